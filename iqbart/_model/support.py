"""Which values a response can take: any, a lattice, or a few; and which of them are atoms."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iqbart._common.arrays import FloatArray

FEW_VALUES = 30  # a response with at most this many, nearly all of them repeated, takes no others
MAX_DECIMALS = 3
COARSE_SHARE = 0.05  # a decimal lattice counts only if some value holds this share of the rows
BOUND_SHARE, INNER_SHARE = 0.02, 0.10  # of the rows, for an atom at an extreme and for one elsewhere
MIN_TIES = 5
STANDS_OUT = 4  # an atom has this many times the weight of each neighbouring value


def _none() -> FloatArray:
    return np.empty(0)


@dataclass(frozen=True)
class Support:
    """The values from `lower` to `upper`: all, or those in `values`, or (origin + k step) / per_unit."""

    lower: float = -np.inf
    upper: float = np.inf
    origin: float = 0.0
    step: float = 0.0
    per_unit: float = 1.0
    values: FloatArray = field(default_factory=_none)
    atoms: FloatArray = field(default_factory=_none)

    @property
    def is_discrete(self) -> bool:
        return self.step > 0 or len(self.values) > 0

    @property
    def is_plain(self) -> bool:
        """Whether the response is continuous throughout."""
        return not self.is_discrete and len(self.atoms) == 0

    def snap(self, y: FloatArray) -> FloatArray:
        """Return the nearest possible values."""
        if self.step:
            place = np.rint((y * self.per_unit - self.origin) / self.step)
            y = (self.origin + self.step * place) / self.per_unit
        elif len(self.values):
            y = self.values[np.searchsorted((self.values[:-1] + self.values[1:]) / 2, y)]
        return np.clip(y, self.lower, self.upper)

    def cell(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the ends of the stretch of numbers that each possible value stands for."""
        if len(self.values):
            half = np.diff(self.values) / 2
            at = np.minimum(np.searchsorted(self.values, y), len(half))
            return y - np.r_[half[0], half][at], y + np.r_[half, half[-1]][at]
        return y - self.step / self.per_unit / 2, y + self.step / self.per_unit / 2

    def top(self, y: FloatArray) -> FloatArray:
        """Return the largest number that snaps to y or less."""
        nearest = self.snap(y)
        low, high = self.cell(nearest)
        top = np.where(nearest <= y, high, low)
        return np.where(y < self.lower, -np.inf, np.where(y >= self.upper, np.inf, top))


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
    needed = np.r_[BOUND_SHARE, np.full(len(values) - 2, INNER_SHARE), BOUND_SHARE]
    neighbour = np.maximum(np.r_[0, share[:-1]], np.r_[share[1:], 0])
    is_atom = (share >= needed) & (ties >= MIN_TIES) & (share >= STANDS_OUT * neighbour)
    atoms, singles = values[is_atom], np.count_nonzero(ties == 1)

    few = len(values) <= min(FEW_VALUES, len(y) / MIN_TIES) and singles <= 0.02 * len(y)
    rest = ~is_atom if np.count_nonzero(~is_atom) > 1 else np.ones(len(values), bool)
    tied = len(values) <= len(y) / 2 and ties.max() >= MIN_TIES
    coarse = share[rest].max() >= COARSE_SHARE * share[rest].sum() and ties[rest].max() >= MIN_TIES
    lattice = _lattice(values, coarse) if tied else None
    if few and (lattice is None or singles == 0):
        return Support(values[0], values[-1], values=values, atoms=atoms)
    if lattice is None:
        return Support(
            values[0] if is_atom[0] else -np.inf, values[-1] if is_atom[-1] else np.inf, atoms=atoms
        )
    origin, step, per_unit = lattice
    # An extreme seen once or twice says that more lies beyond it, though counts end at zero.
    floor = origin % step / per_unit if values[0] >= 0 else -np.inf
    lower, upper = values[0] if ties[0] >= MIN_TIES else floor, values[-1] if ties[-1] >= MIN_TIES else np.inf
    return Support(lower, upper, origin, step, per_unit, atoms=atoms)
