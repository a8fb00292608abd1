"""Which values a response can take: any, a lattice, or a few; and which of them are atoms."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from iqbart._common.arrays import FloatArray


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
