"""The centre's one likelihood: Student's t, for responses that are points or intervals.

It discounts wild rows in the fit of m and of s, chooses between working scales, and guides the prior's tails.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from iqbart._centre.sites import Sites
from iqbart._common.arrays import FloatArray
from iqbart._data.intervals import Intervals

DEGREES = 2.0 ** np.arange(1, 7)  # of freedom
USUAL_DEGREES = 20.0  # the mean of their gamma prior (Juárez and Steel, 2010)
EM_STEPS = 12
MIN_SCALE = 1e-4
MEAN_SIZE, SIZE_VARIANCE = np.sqrt(2 / np.pi), np.pi / 2 - 1  # of |z|, and of |z| over its mean


def log_mass(seen: Intervals, df: float) -> FloatArray:
    """Return the log density of a standard t at each point, or its log probability of each interval."""
    constant = scipy.special.betaln(df / 2, 0.5) + np.log(df) / 2
    out, wide = -constant - (df + 1) / 2 * np.log1p(seen.low**2 / df), seen.high > seen.low
    mass = scipy.special.stdtr(df, seen.high[wide]) - scipy.special.stdtr(df, seen.low[wide])
    out[wide] = np.log(np.maximum(mass, 1e-12))
    return out


def trust_in(mean: FloatArray, variance: FloatArray, df: float) -> FloatArray:
    """Return each row's expected precision, when the t is written as a mixture of normals."""
    return (df + 1) / (df + mean**2 + variance)


def fit_t(residuals: Intervals, weights: FloatArray) -> tuple[float, float]:
    """Return the scale and the degrees of freedom of the most probable t about zero, by EM."""
    fits, size = [], 1.0
    for df in DEGREES:
        for _ in range(EM_STEPS if df == DEGREES[0] else EM_STEPS // 4):
            mean, variance, _ = residuals.standardised(0, size).moments()
            square = np.average(mean**2 + variance, weights=weights * trust_in(mean, variance, df))
            size = max(size * np.sqrt(square), MIN_SCALE)
        each = log_mass(residuals.standardised(0, size), df) - np.log(size) * (
            residuals.high == residuals.low
        )
        prior = 2 * (np.log(df) - df / USUAL_DEGREES)
        fits.append((weights @ each / max(weights.mean(), 1) + prior, float(size), float(df)))
    return max(fits)[1:]


@dataclass(frozen=True)
class Estimate:
    """What the other rows say of each row: the mean and variance of m, log s, and the t's shape."""

    location: FloatArray
    variance: FloatArray
    log_scale: FloatArray
    df: float

    @classmethod
    def constant(cls, seen: Intervals, weights: FloatArray) -> Estimate:
        """Return the fit that ignores x, by EM from the working scale's centre and range."""
        zero = np.zeros(len(weights))
        found = cls(zero, zero, zero + np.log(0.25), DEGREES[1])
        for _ in range(2):
            found = found.rescaled(seen, weights)
            for _ in range(EM_STEPS):
                mean, variance, _ = found.residuals(seen).moments()
                step = np.average(mean, weights=weights * trust_in(mean, variance, found.df))
                found = replace(found, location=found.location + step * found.total)
        return found

    @property
    def total(self) -> FloatArray:
        """The scale of a t that is as wide as the noise and the error of m together."""
        narrowing = scipy.special.ndtri(0.95) / scipy.special.stdtrit(self.df, 0.95)
        return np.sqrt(np.exp(2 * self.log_scale) + self.variance * narrowing**2)

    def residuals(self, seen: Intervals) -> Intervals:
        return seen.standardised(self.location, self.total)

    def rescaled(self, seen: Intervals, weights: FloatArray) -> Estimate:
        """Multiply s by the size of the residuals, and learn the degrees of freedom."""
        size, df = fit_t(self.residuals(seen), weights)
        return replace(self, log_scale=np.maximum(self.log_scale + np.log(size), np.log(MIN_SCALE)), df=df)

    def location_sites(self, seen: Intervals) -> Sites:
        """Return the normal observation that moves m as each row does (expectation propagation)."""
        (mean, variance, _), total = self.residuals(seen).moments(), self.total
        known = np.maximum(1 - variance, 1e-4)
        # Only the noise's share of a residual can make a row an outlier. The rest is the error of m.
        noise = np.exp(2 * self.log_scale)
        trust = trust_in(np.sqrt(noise) * mean / total, 1 - known * noise / total**2, self.df)
        # A t holds less information on its location than those precisions suggest.
        noise *= (self.df + 3) / (self.df + 1) / trust
        return Sites(self.location + total * mean / known, noise, total**2 * variance / known)

    def scale_sites(self, seen: Intervals, weights: FloatArray) -> Sites:
        """Return the working response of a gamma regression of the residuals' sizes."""
        mean, variance, size = self.residuals(seen).moments()
        size = size * np.sqrt(trust_in(mean, variance, self.df)) / MEAN_SIZE
        # Wide intervals say little of the scale, though their expected sizes look free of noise.
        known = max(1 - np.average(variance, weights=weights), 1e-2)
        fixed = np.full(len(size), SIZE_VARIANCE * (1 / known**2 - 0.5))
        return Sites(self.log_scale + size - 1, np.full(len(size), SIZE_VARIANCE), fixed)

    def imputed(self, seen: Intervals, rng: np.random.Generator) -> FloatArray:
        """Return a value drawn from within each interval."""
        return np.clip(self.location + self.total * self.residuals(seen).sample(rng), seen.low, seen.high)

    def log_density(self, seen: Intervals) -> FloatArray:
        """Return each row's leave-one-out log density, or its interval's log probability."""
        return log_mass(self.residuals(seen), self.df) - np.log(self.total) * (seen.high == seen.low)
