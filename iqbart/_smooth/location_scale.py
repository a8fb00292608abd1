"""Fit the location m and the scale s in turn, each by a smoother of its own.

Every row is judged by the fit to the other rows. Those leave-one-out values set its weight, give s its
residuals, and are what the trees are later centred on, so none of them sees a flattering fit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions
from iqbart._model.centre import CHUNK, with_level
from iqbart._model.surface import Surface
from iqbart._smooth.evidence import (
    BLOCK_ROWS,
    BLOCKS,
    NOISE,
    SCATTERED,
    Family,
    Settings,
    Sites,
    choose_blocks,
    pruned,
    tune,
)
from iqbart._smooth.intervals import Intervals
from iqbart._smooth.smoother import Smoother

# The residuals' sizes are noisy, so s gets no rough part and longer lengths.
LOCATION, SCALE = Family(0.5, 0.2, 0.7), Family(0.1, 0.0, 0.5)
MEAN_SIZE = np.sqrt(2 / np.pi)  # of a standard normal
OUTLYING = 2.5  # standard deviations, past which a row's pull falls away
SIZE_NOISE = np.pi / 2 - 1  # the variance of a normal's size over its mean
MOSTLY_KNOWN = 0.9  # the share of their variance that intervals must remove to count as exact
MAX_SIZE = 4.0  # times the mean: the most that one residual counts for in s
MIN_SCALE = 1e-4
SCALE_LANDMARKS, SCALE_ROUNDS = 100, 2
MAX_ROUNDS, SETTLED_SIZE, SETTLED_MOVE = 6, 0.25, 0.02
# A t that is about as wide as a standard normal, and its density at zero.
T_DF, T_WIDTH, T_PEAK = 5, 0.85, 0.3796
OPTIMISM, MAX_OPTIMISM = 1.5, 1.3


class LocationScale:
    """A fit in progress, on a scale where the response has unit variance. Rows must be in random order."""

    def __init__(self, z: FloatArray, group: Positions, seen: Intervals, weights: FloatArray) -> None:
        self.z, self.weights = z, weights
        self.offset, self.unit = seen.winsorised().marginal(weights)
        self.seen = seen.standardised(self.offset, self.unit)
        self.settings = Settings.initial(LOCATION, group)
        self.scale_settings = Settings.initial(SCALE, np.r_[group, group.max() + 1])
        # For each row given the others: the mean and variance of m, and of log s.
        self.location, self.variance, self.log_scale, self.scale_variance = np.zeros((4, len(z)))

    @property
    def total(self) -> FloatArray:
        """The sd of each row about its leave-one-out location."""
        return np.sqrt(np.exp(2 * self.log_scale) + self.variance)

    @property
    def optimism(self) -> float:
        """How much larger new errors are than the leave-one-out ones, whose rows tuned the priors."""
        return min(1 + OPTIMISM * (self.settings.freedom + self.scale_settings.freedom), MAX_OPTIMISM)

    def _residuals(self) -> Intervals:
        return self.seen.standardised(self.location, self.total)

    def _sites(self) -> Sites:
        """Return the normal observation that moves m as each interval does (expectation propagation)."""
        (mean, variance, _), total = self._residuals().moments(), self.total
        informative = np.maximum(1 - variance, 1e-4)
        trusted = informative * np.minimum(OUTLYING / np.maximum(np.abs(mean), 1e-9), 1) ** 2
        noise = (total**2 / trusted - self.variance) / self.weights
        is_sharp = variance < 0.5  # Only such rows say how large the noise is.
        return Sites(self.location + total * mean / informative, noise * is_sharp, noise * ~is_sharp)

    def _tune(self, sites: Sites, blocks: list[Positions], steps: int, final: bool = False) -> None:
        # Counting a row twice must not suggest that the response repeats itself exactly.
        count = max(self.weights.mean(), 1)
        typical = float(np.median(sites.free[sites.free > 0])) if sites.free.any() else 1.0
        logs = self.settings.logs.copy()
        logs[NOISE] = np.log(typical * count) / 2
        sites = replace(sites, free=sites.free / typical, fixed=sites.fixed * count)
        start = replace(self.settings, logs=logs)
        starts = [start, start.roughened()] if final and len(self.z) <= BLOCKS * BLOCK_ROWS else [start]
        self.settings = min(
            (tune(one, self.z, sites, blocks, steps) for one in starts), key=lambda one: one.loss
        )
        if final:
            self.settings = pruned(self.settings, self.z, sites, blocks)
        if sites.free.any():
            self.log_scale += np.log(self.settings.noise / (typical * count)) / 2

    def _solve(self, landmarks: int, sites: Sites) -> None:
        quiet = float(np.exp(2 * np.quantile(self.log_scale, 0.1)))
        self.smoother = Smoother(self.settings, self.z, quiet, landmarks)
        is_vague, before = self._residuals().moments()[1].mean() > 0.02, self.location
        for done in range(MAX_ROUNDS):
            noise = sites.free + sites.fixed
            self.location, self.variance = self.smoother.solve(sites.target, noise, relearn=done == 0)
            size, moved = self._size(), np.mean(np.abs(self.location - before) / self.total)
            # Gross outliers, and intervals that say little, each take a few rounds to find their weight.
            if abs(np.log(size)) < SETTLED_SIZE and not (is_vague and (done == 0 or moved > SETTLED_MOVE)):
                break
            self.log_scale = np.maximum(self.log_scale + np.log(size), np.log(MIN_SCALE))
            sites, before = self._sites(), self.location

    def _size(self) -> float:
        """Return how large the residuals are, as a multiple of what the fit expects."""
        sizes, size = self._residuals().moments()[2] / MEAN_SIZE, 1.0
        for _ in range(4):
            size = max(np.average(np.minimum(sizes, MAX_SIZE * size), weights=self.weights), 1e-3)
        return float(size)

    def start(self, rng: np.random.Generator, landmarks: int) -> None:
        """Fit m with one scale for all rows."""
        target, noise = self.seen.winsorised().sample(rng), 0.25 / self.weights
        self.log_scale[:] = np.log(0.5)
        self._tune(Sites(target, noise, 0 * noise), choose_blocks(self.z, SCATTERED), 60)
        noise = np.exp(2 * self.log_scale) / self.weights
        self._solve(landmarks, Sites(target, noise, 0 * noise))

    def refit_location(self, landmarks: int) -> None:
        """Fit m again, with each row weighted by its scale and outliers discounted."""
        sites, log_scale = self._sites(), self.log_scale.copy()
        self._tune(sites, choose_blocks(self.z, BLOCKS, self.settings.kernel), 40, final=True)
        self._solve(landmarks, replace(sites, free=sites.free * np.exp(2 * (self.log_scale - log_scale))))

    def count_fine_detail_as_noise(self) -> None:
        """Move into s the variance of m that lies between the rows, up to its usual size.

        The data cannot tell such detail from noise. In m, it would leave each draw's quantiles too narrow.
        """
        detail = np.minimum(self.smoother.unresolved(), self.variance)
        self.usual_detail = float(np.quantile(detail, 0.75))
        detail = np.minimum(detail, self.usual_detail)
        self.variance = self.variance - detail
        self.log_scale = np.log(np.exp(2 * self.log_scale) + detail) / 2

    def refit_scale(self, steps: int) -> None:
        """Fit a gamma regression of the residuals' sizes on the inputs and on m."""
        level = self.offset + self.unit * self.location
        self.level = np.r_[np.quantile(level, [0, 1]), level.mean(), max(level.std(), self.unit / 10)]
        z, common = with_level(self.z, level, self.level), self._size()
        self.log_scale += np.log(common)
        self.scale_offset, free = float(np.average(self.log_scale, weights=self.weights)), 1 / self.weights

        def working_response() -> FloatArray:
            sizes = self._residuals().moments()[2] / MEAN_SIZE
            return self.log_scale - self.scale_offset + np.minimum(sizes, MAX_SIZE) - 1

        # Wide intervals say little of the scale, though their expected sizes look free of noise.
        known = 1 - np.average(self._residuals().moments()[1], weights=self.weights)
        is_vague, vague_noise = known < MOSTLY_KNOWN, SIZE_NOISE / max(known, 0.01) ** 2
        if steps:
            each = free * max(self.weights.mean(), 1)
            sites = Sites(working_response(), each * (not is_vague), each * vague_noise * is_vague)
            self.scale_settings = tune(self.scale_settings, z, sites, choose_blocks(z, BLOCKS), steps)
        noise = max(self.scale_settings.noise, SIZE_NOISE / 2) if steps and not is_vague else vague_noise
        self.scale_smoother = Smoother(self.scale_settings, z, noise, SCALE_LANDMARKS)
        for _ in range(SCALE_ROUNDS):
            log_scale, self.scale_variance = self.scale_smoother.solve(working_response(), noise * free)
            self.log_scale = np.maximum(self.scale_offset + log_scale, np.log(MIN_SCALE))

    def extend(self, z: FloatArray, seen: Intervals, weights: FloatArray) -> None:
        """Take more rows, which begin with those held so far."""
        known, (location, log_scale) = len(self.z), self.surfaces()
        mean, scale = np.empty((2, len(z)))
        for at in range(known, len(z), CHUNK):
            rows = slice(at, at + CHUNK)
            mean[rows] = location.expected(z[rows])
            scale[rows] = log_scale.expected(with_level(z[rows], mean[rows], self.level))
        self.z, self.seen, self.weights = z, seen.standardised(self.offset, self.unit), weights
        self.location = np.r_[self.location, (mean[known:] - self.offset) / self.unit]
        self.log_scale = np.r_[self.log_scale, scale[known:] - np.log(self.unit)]
        self.variance = np.r_[self.variance, np.full(len(z) - known, np.median(self.variance))]

    def frame(self) -> tuple[FloatArray, FloatArray]:
        """Return each row's leave-one-out location, and the spread about it that the draws will add up to."""
        spread = np.sqrt(np.exp(2 * (self.log_scale + np.minimum(self.scale_variance, 0.5))) + self.variance)
        return self.offset + self.unit * self.location, self.unit * spread

    def surfaces(self) -> tuple[Surface, Surface]:
        """Return m and log s on the working scale, without draws."""
        log_scale = self.scale_smoother.surface(self.scale_offset + np.log(self.unit), 1.0)
        return self.smoother.surface(self.offset, self.unit), log_scale

    def draws(self, ndraw: int, rng: np.random.Generator, stretch: float) -> tuple[Surface, Surface]:
        """Return draws of m, and of the log of `stretch` times s."""
        offset = self.scale_offset + np.log(self.unit * stretch * self.optimism)
        location, log_scale = self.surfaces()[0], self.scale_smoother.surface(offset, 1.0)
        spread = self.unit * self.optimism * self._size()
        location = self.smoother.draws(replace(location, in_noise=self.usual_detail), ndraw, spread, rng)
        return location, self.scale_smoother.draws(log_scale, ndraw, 1, rng)

    def log_likelihood(self) -> FloatArray:
        """Return each row's leave-one-out log density on the working scale, or its interval's log mass.

        The errors are taken as Student's t, so that a few wild rows decide nothing.
        """
        location, spread = self.frame()
        low, high = (
            (self.offset + self.unit * end - location) / (T_WIDTH * spread)
            for end in (self.seen.low, self.seen.high)
        )
        density = np.log(T_PEAK / (T_WIDTH * spread)) - (T_DF + 1) / 2 * np.log1p(low**2 / T_DF)
        mass = np.log(np.maximum(scipy.special.stdtr(T_DF, high) - scipy.special.stdtr(T_DF, low), 1e-12))
        return np.where(high > low, mass, density)
