"""Responses that are known only to lie in an interval, under a normal distribution.

A count or a rating stands for its cell, a value at a bound for all beyond it, and a censored time for all
later ones. An exact response is an interval of no width.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions

NARROW, FAR = 0.02, 6.0  # in standard deviations: such an interval counts as its nearest point


def _density(z: FloatArray) -> FloatArray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Intervals:
    low: FloatArray
    high: FloatArray

    def __getitem__(self, rows: Positions | slice) -> Intervals:
        return Intervals(self.low[rows], self.high[rows])

    def standardised(self, mean: FloatArray | float, sd: FloatArray | float) -> Intervals:
        return Intervals((self.low - mean) / sd, (self.high - mean) / sd)

    def _wide(self) -> tuple[FloatArray, Positions, FloatArray, FloatArray]:
        """Return each interval's point nearest zero, and the rows and ends of those that are more than it."""
        nearest = np.clip(0, self.low, self.high)
        rows = np.flatnonzero((self.high - self.low > NARROW) & (np.abs(nearest) < FAR))
        return nearest, rows, np.maximum(self.low[rows], -2 * FAR), np.minimum(self.high[rows], 2 * FAR)

    def moments(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the mean, variance and mean absolute value of a standard normal within each interval."""
        mean, rows, low, high = self._wide()
        variance, size = np.zeros(len(mean)), np.abs(mean)
        if not len(rows):
            return mean, variance, size
        mass, at_low, at_high = (
            scipy.special.ndtr(high) - scipy.special.ndtr(low),
            _density(low),
            _density(high),
        )
        size[rows] = (2 * _density(mean[rows]) - at_low - at_high) / mass
        mean[rows] = (at_low - at_high) / mass
        variance[rows] = np.clip(1 + (low * at_low - high * at_high) / mass - mean[rows] ** 2, 0, 1)
        return mean, variance, size

    def sample(self, rng: np.random.Generator) -> FloatArray:
        """Draw a standard normal within each interval."""
        out, rows, low, high = self._wide()
        level = scipy.special.ndtr(low) + rng.random(len(rows)) * (
            scipy.special.ndtr(high) - scipy.special.ndtr(low)
        )
        out[rows] = np.clip(scipy.special.ndtri(level), low, high)
        return out

    def within(self, least: float, most: float) -> Intervals:
        """Pull the finite ends in."""
        return Intervals(
            *(np.where(np.isinf(end), end, np.clip(end, least, most)) for end in (self.low, self.high))
        )
