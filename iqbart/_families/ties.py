"""Read off the responses which values are possible: their bounds, their lattice and their atoms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._families.family import Family
from iqbart._families.support import Support

FEW_VALUES = 30  # a response with at most this many, nearly all of them repeated, takes no others
MAX_DECIMALS = 3
COARSE_SHARE = 0.05  # a decimal lattice counts only if some value holds this share of the rows
INNER_SHARE = 0.10  # of the rows, for an atom that is not at an extreme
FAINT = 0.1  # of the commonest value's share; a top value with less may match the one below it by chance
MIN_TIES = 5
STANDS_OUT = 4  # an atom has this many times the weight of each neighbouring value


def _lattice(values: FloatArray, coarse: bool) -> tuple[float, float, float] | None:
    for decimals in range(MAX_DECIMALS + 1 if coarse else 1):
        whole = np.rint(values * 10**decimals)
        if np.abs(whole).max() < 2**50 and np.array_equal(whole / 10**decimals, values):
            return whole[0], float(np.gcd.reduce(np.diff(whole).astype(np.int64))), 10.0**decimals
    return None


def find_support(y: FloatArray, weights: FloatArray) -> Support:
    """Read the support off the ties in the response."""
    values, which, ties = np.unique(y, return_inverse=True, return_counts=True)
    share = np.bincount(which, weights) / weights.sum()
    needed = np.r_[0, np.full(len(values) - 2, INNER_SHARE), 0]
    neighbour = np.maximum(np.r_[0, share[:-1]], np.r_[share[1:], 0])
    stands_out = share >= STANDS_OUT * neighbour * (1 - 1e-9)
    is_atom = (share >= needed) & (ties >= MIN_TIES) & stands_out
    atoms, singles = values[is_atom], np.count_nonzero(ties == 1)

    few = len(values) <= min(FEW_VALUES, len(y) / MIN_TIES) and singles <= 0.02 * len(y)
    rest = ~is_atom if np.count_nonzero(~is_atom) > 1 else np.ones(len(values), bool)
    tied = len(values) <= len(y) / 2 and ties.max() >= MIN_TIES
    coarse = share[rest].max() >= COARSE_SHARE * share[rest].sum() and ties[rest].max() >= MIN_TIES
    lattice = _lattice(values, coarse) if tied else None
    # Counts from 0 or 1 that fade out at the top go on, unlike a rating.
    is_faint = ties[-1] < MIN_TIES or share[-1] < max(share[-2] / 2, FAINT * share.max() * ~is_atom[-1])
    fades = len(values) > 2 and lattice in ((0, 1, 1), (1, 1, 1)) and is_faint
    fades = fades and values[share.argmax()] < len(values) / 2
    if few and not fades and (lattice is None or singles == 0):
        return Support(values[0], values[-1], values=values, atoms=atoms)
    # An extreme seen once or twice says that more lies beyond it.
    closed = (ties >= MIN_TIES) & np.r_[np.ones(len(ties) - 1, bool), not fades]
    lower, upper = values[0] if closed[0] else -np.inf, values[-1] if closed[-1] else np.inf
    if lattice is None:
        return Support(lower, upper, atoms=values[is_atom | (values == lower) | (values == upper)])
    return Support(lower, upper, *lattice, atoms=atoms)


def _bounded(support: Support, lower: float, upper: float) -> Support:
    """Set the bounds, moved inwards to possible values."""
    if len(support.values):
        return support
    if support.step:
        places = (np.array([lower, upper]) * support.per_unit - support.origin) / support.step
        whole = np.array([np.ceil(places[0] - 1e-9), np.floor(places[1] + 1e-9)])
        lower, upper = (support.origin + support.step * whole) / support.per_unit
    return replace(support, lower=float(lower), upper=float(upper))


def _censored_support(data: Data, options: Options) -> Support:
    """Read the ties among exact responses. Those among censored ones mark a study's end, visits or limits."""
    assert data.censored is not None
    exact = data[np.flatnonzero(~data.censored)]
    if not options.discrete:
        return Support()
    own = find_support(exact.y, exact.weights) if len(np.unique(exact.y)) > 1 else Support()
    if data.other_end is None:
        ends, tied = data.y, find_support(data.y, data.weights)
        lower = tied.lower
    else:
        ends, tied = np.r_[data.y, data.other_end], own
        lower = own.lower if ends.min() >= own.lower else -np.inf
    lattice = _lattice(np.unique(ends[np.isfinite(ends)]), True) if tied.is_discrete else None
    return Support(lower, np.inf, *(lattice or (0.0, 0.0, 1.0)), atoms=own.atoms)


def _check_bounds(data: Data, lower: float, upper: float) -> None:
    least, most = data.y.min(), data.y.max()
    if least < lower or most > upper:
        raise ValueError(
            f"The response runs from {least:g} to {most:g}, which is outside bounds=({lower:g}, {upper:g}). "
            "Widen the bounds, or correct those rows."
        )
    if data.censored is None:
        return
    above = data.censored if data.other_end is None else data.censored & (data.other_end > data.y)
    if (data.y[above] >= upper).any():
        raise ValueError(
            f"A time is censored at the upper bound of {upper:g}, so it lies beyond. Raise the bound."
        )
    if (data.y[data.censored & ~above] <= lower).any():
        raise ValueError(
            f"A response is left-censored at the lower bound of {lower:g}, so it lies below. Lower the "
            "bound, or if those responses are exactly at the bound, leave out Surv()."
        )


def _own_rows(data: Data) -> Data:
    """Where each unit has one response, its rows are no ties."""
    units = data.units
    if units.are_rows or (data.y != data.y[units.first][units.unit]).any():
        return data
    return replace(data[units.first], weights=units.sums(data.weights))


def read_support(data: Data, options: Options, family: Family) -> Support:
    """Return the support that the family has or the ties reveal, within the bounds given or read."""
    data = _own_rows(data)
    if family.is_categorical:
        values = np.union1d(data.y, np.arange(len(family.labels)))
        support = Support(values[0], values[-1], values=values)
    elif family.counts:
        support = Support(0.0, np.inf, 0.0, 1.0, atoms=find_support(data.y, data.weights).atoms)
    elif data.censored is not None:
        support = _censored_support(data, options)
    else:
        support = find_support(data.y, data.weights) if options.discrete else Support()
    if options.bounds is not None:
        _check_bounds(data, *options.bounds)
        return _bounded(support, *options.bounds)
    if family.counts:
        return support
    least = data.y.min() if data.other_end is None else min(data.y.min(), data.other_end.min())
    lower = max(support.lower, 0 if least >= 0 else -np.inf)
    is_share = least >= 0 and data.y.max() <= 1 and data.censored is None
    return _bounded(support, lower, min(support.upper, 1 if is_share else np.inf))
