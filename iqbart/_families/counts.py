"""The reference distribution of a count: negative binomial, or beta-binomial if there are trials.

A count stands for an interval of normal scores under its row's reference. The trees fit those scores, so they
learn whatever the reference gets wrong. `eta` is the log mean or the log odds, with any offset.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from iqbart import _core
from iqbart._common.arrays import FloatArray
from iqbart._data.intervals import Intervals

CELLS, REACH, ROWS_AT_ONCE = 192, 9.0, 1024  # A distribution is summed over cells, out to this many sds.
MAX_ETA, MAX_SCORE = 30.0, 7.0
# Quantiles are tabulated at these steps of eta, of the normal score, and of the log dispersion.
STEP, DISPERSION_STEP = 0.125, 0.1
SCORES = np.arange(-MAX_SCORE, MAX_SCORE + STEP, STEP)
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


@dataclass(frozen=True)
class Reference:
    """The dispersion d gives a variance of μ + dμ², or a correlation between trials of d / (1 + d)."""

    has_trials: bool

    def mean(self, eta: FloatArray) -> FloatArray:
        """Return the mean for one trial."""
        eta = np.clip(eta, -MAX_ETA, MAX_ETA)
        return scipy.special.expit(eta) if self.has_trials else np.exp(eta)

    def link(self, mean: FloatArray) -> FloatArray:
        mean = np.clip(mean, np.exp(-MAX_ETA), 1 - np.exp(-MAX_ETA) if self.has_trials else np.inf)
        return scipy.special.logit(mean) if self.has_trials else np.log(mean)

    def variance(self, mean: FloatArray, trials: FloatArray, dispersion: FloatArray | float) -> FloatArray:
        """Return the variance of the count, given its `mean` for one trial."""
        if self.has_trials:
            return trials * mean * (1 - mean) * (1 + (trials - 1) * dispersion / (1 + dispersion))
        return mean * (1 + dispersion * mean)

    def averaged(self, eta: FloatArray, spread: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean for one trial and its slope in eta, averaged over a normal error of eta."""
        if not self.has_trials:
            return (mean := self.mean(eta + spread / 2)), mean
        chances = self.mean(eta[..., None] + np.sqrt(spread)[..., None] * NODES)
        shares = NODE_WEIGHTS / NODE_WEIGHTS.sum()
        return chances @ shares, (chances * (1 - chances)) @ shares

    def widened(
        self, eta: FloatArray, spread: FloatArray, dispersion: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return the eta and the dispersion that absorb a normal error of eta, whose variance is `spread`."""
        mean, slope = self.averaged(eta, spread)
        factor = np.maximum(mean * (1 - mean) / slope, 1) if self.has_trials else 1 + spread
        return self.link(mean), dispersion + (1 + dispersion) * (factor - 1)

    def log_mass(
        self, y: FloatArray, eta: FloatArray, trials: FloatArray, dispersion: FloatArray | float
    ) -> FloatArray:
        mean, size, beta = self.mean(eta), 1 / np.asarray(dispersion), scipy.special.betaln
        if self.has_trials:
            a, b = size * mean, size * self.mean(-eta)
            return beta(y + a, trials - y + b) - beta(a, b) - beta(y + 1, trials - y + 1) - np.log1p(trials)
        return (
            -beta(y + 1, size) - np.log(y + size) - size * np.log1p(mean / size) - y * np.log1p(size / mean)
        )

    def _edges(
        self, eta: FloatArray, trials: FloatArray, dispersion: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return, for each row, increasing edges between counts and their normal scores.

        Past the first and the last edge that a row has, both run on along a straight line.
        """
        each = self.mean(eta)
        mean, reach = trials * each, REACH * np.sqrt(self.variance(each, trials, dispersion)) + 10
        most = (
            np.minimum(mean + 2 * reach, trials) if self.has_trials else mean + 2 * reach * (1 + dispersion)
        )
        least = np.floor(np.maximum(mean - 2 * reach, 0))
        span, step = (np.ceil(most) + 1 - least)[:, None], np.arange(CELLS + 1)
        # Cells hold single counts at the ends, where the mass may change quickly, and more in between.
        extra = np.rint(np.maximum(span - CELLS, 0) * scipy.special.betainc(3, 2, step / CELLS))
        edges = least[:, None] - 0.5 + step + extra
        inside = step[1:] <= span
        middle = np.where(inside, (edges[:, 1:] + edges[:, :-1]) / 2, 0)
        log_mass = self.log_mass(middle, eta[:, None], trials[:, None], dispersion[:, None])
        mass = np.exp(np.where(inside, log_mass, -np.inf)) * np.diff(edges) + 1e-300
        below, above = np.cumsum(mass, axis=1)[:, :-1], np.cumsum(mass[:, ::-1], axis=1)[:, -2::-1]
        z = np.sign(above - below) * scipy.special.ndtri(np.minimum(below, above) / (below + above))
        last, rows = np.minimum(span[:, 0], CELLS).astype(np.intp) - 2, np.arange(len(z))
        gain = np.where(last > 0, z[rows, last] - z[rows, last - 1], 1)[:, None]
        beyond = step[:-2] - last[:, None]
        z = np.where(beyond > 0, z[rows, last][:, None] + np.maximum(gain, 1e-3) * beyond, z)
        return edges[:, 1:-1], np.maximum.accumulate(z, axis=1) + 1e-9 * step[:-2]

    def scores(self, y: FloatArray, eta: FloatArray, trials: FloatArray, dispersion: FloatArray) -> Intervals:
        """Return the interval of normal scores that each count stands for."""
        ends = np.empty((len(y), 2))
        for rows in (slice(at, at + ROWS_AT_ONCE) for at in range(0, len(y), ROWS_AT_ONCE)):
            edges = self._edges(eta[rows], trials[rows], dispersion[rows])
            ends[rows] = _core.interpolate(y[rows, None] + [-0.5, 0.5], *edges)
        low, high = np.clip(ends, -MAX_SCORE, MAX_SCORE).T
        return Intervals(
            np.where(y == 0, -np.inf, low), np.where(self.has_trials & (y == trials), np.inf, high)
        )

    def quantiles(
        self, z: FloatArray, eta: FloatArray, trials: FloatArray, dispersion: float, wider: FloatArray
    ) -> FloatArray:
        """Return asinh of the count at each normal score, before it is rounded.

        z is draws by quantile levels by rows. eta is draws by rows, and so is `wider`, the dispersion to use.
        """
        place = np.clip(eta, -MAX_ETA, MAX_ETA) / STEP
        node, level = np.floor(place), np.rint(np.log(wider / dispersion) / DISPERSION_STEP)
        sizes, size = np.unique(trials, return_inverse=True)
        width, levels = 2 * int(MAX_ETA / STEP) + 2, int(level.max(initial=0)) + 1
        keys = ((size * levels + level) * width + node + width // 2 - 1).astype(np.int64)
        used = np.union1d(found := np.unique(keys), found + 1)
        table = np.empty((len(used), len(SCORES)), np.float32)
        for at in range(0, len(used), ROWS_AT_ONCE):
            (rest, nodes), rows = np.divmod(used[at : at + ROWS_AT_ONCE], width), slice(at, at + ROWS_AT_ONCE)
            own = dispersion * np.exp(DISPERSION_STEP * (rest % levels))
            edges, scores = self._edges(STEP * (nodes - width // 2 + 1), sizes[rest // levels], own)
            table[rows] = np.arcsinh(_core.interpolate(np.tile(SCORES, (len(edges), 1)), scores, edges))
        along = (np.clip(z, -MAX_SCORE, MAX_SCORE - 1e-3) + np.float32(MAX_SCORE)) / np.float32(STEP)
        cell = along.astype(np.intp)
        along -= cell
        cell += (np.searchsorted(used, keys) * len(SCORES))[:, None]
        flat, rise = table.ravel(), np.diff(table.ravel())
        first, second = (flat[at] + along * rise[at] for at in (cell, cell + len(SCORES)))
        out = first + (place - node).astype(np.float32)[:, None] * (second - first)
        return np.minimum(out, np.arcsinh(trials + 0.4).astype(np.float32)) if self.has_trials else out
