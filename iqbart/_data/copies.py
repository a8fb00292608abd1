"""Decide, once for a fit, what its rows and weights are: separate observations, duplicates or clusters.

A whole weight and that many copies of a row lead to one decision, because equal rows are merged first.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.binning import distinct_rows
from iqbart._data.likeness import Likeness
from iqbart._data.tables.weights import Weighting
from iqbart._data.times import Times
from iqbart._data.units import Units, numbered

MAX_UNFOLDED = 20_000  # rows, unless the data have more
ISOLATED = 0.25  # From this share of the distinct rows on, chance cannot explain their copies.
MULTIPLES = 16  # Nor can it explain that so many totals are all multiples of the least.
NOTABLE = 0.1  # the share of the rows from which copies are remarked on


@dataclass(frozen=True, eq=False)
class Layout:
    """The rows as they are fitted, in an order that does not depend on the data's own.

    Duplicates are one row, and so are rows that share one response, as after a join. A cell of a table is
    several, as one imputed response cannot stand for many.
    """

    rows: Positions
    weight: FloatArray
    unit: Positions | None  # if any rows share one
    surplus: float  # the separate observations for each of these rows


def _steps_apart(y: FloatArray) -> float:
    """Return how many steps of rounding lie between close values, or infinity if y is not rounded."""
    gaps = np.sort(np.diff(np.unique(y)))
    with np.errstate(all="ignore"):
        steps = gaps[: max(len(gaps) // 4 + 1, min(len(gaps) // 2, 2))] / gaps[:1]
    return float(steps[-1]) if len(steps) and (np.abs(steps - np.rint(steps)) < 1e-3).all() else np.inf


def _separate(likeness: Likeness, times: Times, totals: FloatArray, which: Positions) -> FloatArray:
    """Return how many separate observations each distinct row is, or NaN if it is one with duplicates.

    A row that chance would not repeat shows how often every observation was copied.
    """
    first, y = np.unique(which, return_index=True)[1], times.y
    distinct, steps = likeness[first], _steps_apart(y)
    at_atom, shares_x = (
        (y == y.min()) | (y == y.max()) | (y == 0) | times.censored,
        distinct.shares_predictors()[which],
    )
    crowded = distinct.crowded(on_lattice=steps < 1.5)[which] | (shares_x & at_atom)
    if np.mean(~crowded) < ISOLATED:
        least = max(totals.min(), 1)
        are_multiples = np.allclose(totals, least * np.rint(totals / least), rtol=0, atol=0.1)
        return totals / least if are_multiples and len(totals) >= MULTIPLES else totals
    usual = np.quantile(totals[~crowded], 0.25)
    # Rounding makes the odd tie between responses with the same predictors, even where most are alone.
    return np.where(
        crowded, totals / usual, np.where(shares_x & (steps < np.inf), np.maximum(totals / usual, 1), np.nan)
    )


def _layout(
    pattern: Positions, given: Weighting, pieces: FloatArray, unit: Positions | None, observations: float
) -> Layout:
    """Turn each distinct row into about `pieces` rows, which are spread evenly over its copies."""
    limit, totals = max(MAX_UNFOLDED, len(pattern)), np.bincount(pattern, given.frequency)
    whole = np.maximum(np.rint(pieces * min(limit / pieces.sum(), 1)), 1).astype(np.intp)
    own, order = np.repeat(np.arange(len(whole)), whole), np.argsort(pattern, kind="stable")
    rank = np.arange(len(own)) - (np.cumsum(whole) - whole)[own]
    running = np.cumsum(given.frequency[order] / totals[pattern[order]])
    rows = order[np.searchsorted(running, own + (rank + 0.5) / whole[own])]
    weight = (np.bincount(pattern, given.combined) / whole)[own]
    if unit is not None:  # Number the units by their first rows, so that their labels do not matter.
        _, first, which = np.unique(unit[rows], return_index=True, return_inverse=True)
        unit = numbered(first)[which] if len(first) < len(rows) else None
    return Layout(rows, weight, unit, max(observations / len(rows), 1) if unit is None else 1.0)


def _one_each(layout: Layout, sets: Positions) -> Layout:
    """Fit one row of each set, picked by weight. A smooth function could otherwise learn each set's noise."""
    own = numbered(sets[layout.rows])
    order, totals = np.argsort(own, kind="stable"), np.bincount(own, layout.weight).astype(np.float64)
    running = np.cumsum((layout.weight / totals[own])[order])
    kept = np.sort(order[np.searchsorted(running, np.arange(len(totals)) + 0.499)])
    unit = None if layout.unit is None else numbered(layout.unit[kept])
    is_shared = unit is not None and unit.max() + 1 < len(unit)
    return Layout(layout.rows[kept], totals[own[kept]], unit if is_shared else None, 1.0)


def _sharing(responses: FloatArray, joined: Positions | None, cluster: Positions | None) -> Positions | None:
    """Return the sets of rows that have one response between them, if there are any."""
    if cluster is None:
        return joined
    if len(distinct_rows(np.column_stack([cluster, responses]))[0]) == len(np.unique(cluster)):
        return cluster
    return None if joined is None else distinct_rows(np.column_stack([cluster, joined]))[1]


def count_rows(
    x: FloatArray,
    is_factor: Sequence[bool],
    y: FloatArray,
    times: Times | None,
    given: Weighting,
    copies: str,
) -> tuple[Units, Layout]:
    """Return the units of some rows, and the rows to fit. y is rows by responses."""
    times = times or Times(y[:, 0], y[:, 0])
    ends = [times.censored * times.other_end.clip(-1e300, 1e300), times.censored] * bool(times.censored.any())
    responses = np.column_stack([y, *ends, *([] if times.entry is None else [times.entry])])
    likeness = Likeness.of(responses, x, is_factor)
    equal = numbered(likeness.keys)
    apart = [numbered(part) for part in (given.sampling, given.cluster, given.strata) if part is not None]
    first, pattern = distinct_rows(np.column_stack([equal, *apart]))
    totals = np.bincount(pattern, given.frequency).astype(np.float64)

    separate = np.full(len(first), np.nan)
    if copies != "duplicates" and (totals != 1).any():
        separate = _separate(likeness[first], times[first], totals, equal[first])
    counts = totals if copies == "separate" else separate
    is_alone, sets = np.isnan(counts)[pattern], None
    if copies != "separate" and not given.has_groups:
        joined = likeness[first].joined()
        sets = _sharing(responses, None if joined is None else joined[pattern], given.cluster)
    cluster, kind = (sets, "joined") if given.cluster is None else (given.cluster, "cluster")

    if cluster is not None:
        unit, count = cluster, np.ones(len(y))
    else:
        unit = numbered(np.where(is_alone, pattern, len(y) + np.arange(len(y))))
        count = np.where(is_alone, 1, (counts / totals)[pattern] * given.frequency)
        is_same = np.allclose(np.nan_to_num(counts, nan=1), totals)
        kind = "rows" if (totals == 1).all() else "separate" if is_same else "duplicates"
    units = Units(unit, given.combined, count, given.strata, kind, given.sampling is not None)
    if copies == "auto":
        _remark(units, given)
    layout = _layout(pattern, given, np.nan_to_num(separate, nan=1), cluster, units.observations)
    return units, layout if sets is None else _one_each(layout, sets)


def _remark(units: Units, given: Weighting) -> None:
    rows = len(units)
    lost = rows - units.observations
    if units.kind == "joined":
        warn(
            f"The {rows:,} rows form {units.size:,} sets that each share the response and most predictors, "
            "as after a join, so each set counts as one observation. To name the units yourself, add "
            'cluster(id) to the formula. If the rows are independent, give copies="separate".'
        )
    elif units.kind == "duplicates" and units.size < rows and lost > NOTABLE * rows + 2:
        warn(
            f"About {lost:,.0f} of the {rows:,} rows are exact copies of other rows, so they count towards "
            'the estimates but add no precision. If they are separate observations, give copies="separate".'
        )
    elif given.looks_sampled:
        warn(
            "The weights look like sampling weights or shares, but weights= counts copies of a row. For "
            "inverse probabilities of inclusion use sampling_weights=, whose scale does not matter. If they "
            'are counts of separate observations, give copies="separate".'
        )
