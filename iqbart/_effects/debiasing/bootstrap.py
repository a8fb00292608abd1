"""The sampling error of a correction, by a multiplier bootstrap over units or groups."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._data.units import Units
from iqbart._effects.debiasing.clusters import Grouping, outermost

MAX_UNITS = 2000  # More rows or groups than this are merged at random, which saves multipliers.
LOST = 1.0
SCORES = np.linspace(-5, 5, 161)  # between which the quantiles of a chi-squared are interpolated


class Bootstrap:
    """One set of multipliers, which all contrasts share so that their draws are joint.

    Each unit's multipliers are one series of noise, turned round by a step more than the last unit's. The
    noise has a flat spectrum, so the units' multipliers are exactly orthogonal.

    Crossed groupings each get their own multipliers. That adds their variances, and errs on the wide side.
    """

    def __init__(self, groupings: Sequence[Grouping], units: Units, draws: int, samples: int) -> None:
        self.repeats = 2 * -(-samples // (2 * draws))  # of each posterior draw
        rng, self._units = np.random.default_rng(0), units
        clusters = [Grouping(-1, units.unit)] * (units.are_clusters and bool(groupings))
        self._levels = [grouping.indicators for grouping in outermost([*groupings, *clusters])]
        count = sum(level.shape[0] for level in self._levels) or units.size
        self._size = draws * self.repeats // 2
        signs, merged = rng.choice([-1.0, 1.0], count), rng.permutation(count) % min(MAX_UNITS, self._size)
        self._merge = scipy.sparse.csr_matrix((signs, (merged, np.arange(count))))
        spectrum = np.fft.rfft(rng.standard_normal(self._size))
        self._spectrum = spectrum / np.abs(spectrum) * np.sqrt(self._size)
        self._scores = scipy.special.ndtri((rng.permutation(self._size) + 0.5) / self._size)

    @cached_property
    def _multipliers(self) -> FloatArray:
        """Draws by half of the repeats by units."""
        noise, units = np.fft.irfft(self._spectrum, self._size), self._merge.shape[0]
        return noise[np.arange(self._size)[:, None] - np.arange(units)].reshape(-1, self.repeats // 2, units)

    def _multiplied(self, sums: FloatArray) -> FloatArray:
        """Apply the multipliers to units by draws by components. For one draw, that is a convolution."""
        if sums.shape[1] > 1:
            return (self._multipliers @ sums.swapaxes(0, 1)).reshape(self._size, -1)
        return np.fft.irfft(self._spectrum * np.fft.rfft(sums[:, 0].T, self._size), self._size).T

    def row_variances(self, means: FloatArray) -> FloatArray:
        """Return the variance of a sum of rows by components, were the rows of a cluster independent."""
        return np.square(means).sum(axis=0) if self._units.are_clusters else self._units.variance(means)

    def _freedom(self, gamma: FloatArray) -> float:
        """Return Satterthwaite's degrees of freedom, for variances in proportion to the squared weights."""
        units, count = self._units, self._units.count[self._units.first]
        shares: list[tuple[FloatArray, FloatArray | float]] = [
            (level @ gamma**2, 1.0) for level in self._levels
        ]
        shares = shares or [(units.sums(gamma**2) / count, count)]
        found = min(s.sum() ** 2 / max((s**2 / count).sum(), 1e-300) for s, count in shares) - LOST
        return max(min(found, units.degrees), 2.0)

    def errors(self, terms: FloatArray, gamma: FloatArray) -> FloatArray:
        """Return draws of the error in a sum over rows, with the repeats of a posterior draw consecutive.

        `terms` is rows by posterior draws by components, and `gamma` is the weight that each row has in it.
        Units take their mean residuals, which are already restored to full size. The sums of groups are
        taken draw by draw, which makes up for what their effects have absorbed.
        """
        terms = terms if self._levels else terms.mean(axis=1, keepdims=True)
        (_, draws, size), flat = terms.shape, terms.reshape(len(terms), -1)
        sums = scipy.sparse.vstack(self._levels) @ flat if self._levels else self._units.deviations(flat)
        sums = (self._merge @ sums).reshape(-1, draws, size)
        freedom = self._freedom(gamma)
        logs = np.log(scipy.special.chdtri(freedom, scipy.special.ndtr(SCORES)) / freedom)
        out = np.empty((self._size, 2, size))
        out[:, 0] = self._multiplied(sums) * np.exp(-np.interp(self._scores, SCORES, logs) / 2)[:, None]
        out[:, 1] = -out[:, 0]
        return out.reshape(-1, size)
