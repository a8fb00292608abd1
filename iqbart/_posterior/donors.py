"""Values for a number that is missing in a new row, though it never was in training.

They come from training rows for which a regression on the other predictors expects about the same value. That
is predictive mean matching (Little, 1988).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions, resample_rows
from iqbart._common.blas import one_blas_thread

ROWS, MATCHES, COUNT = 1000, 24, 12  # of the training rows, of the nearest among them, and of those used
CATEGORIES, PENALTY = 20, 5.0


@dataclass(frozen=True, eq=False)
class Donors:
    training: FloatArray
    is_factor: Sequence[bool]
    weights: FloatArray

    @cached_property
    def _complete(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.training).any(axis=0) & ~np.array(self.is_factor, bool)

    @cached_property
    def _pool(self) -> FloatArray:
        return self.training[resample_rows(self.weights, min(len(self.weights), ROWS))]

    def lacking(self, x: FloatArray) -> NDArray[np.bool_]:
        """Return rows by predictors."""
        return np.isnan(x) & self._complete

    def _features(self, x: FloatArray, j: int) -> FloatArray:
        """Return a factor's indicators, or a number's rank in the pool, with a standard deviation near 1."""
        seen = np.sort(self._pool[~np.isnan(self._pool[:, j]), j])
        if self.is_factor[j]:
            codes, counts = np.unique(seen, return_counts=True)
            common = np.argsort(-counts, kind="stable")[:CATEGORIES]
            return 2 * ((x[:, [j]] == codes[common]) - counts[common] / len(seen))
        ranks = (np.searchsorted(seen, x[:, [j]]) + np.searchsorted(seen, x[:, [j]], "right")) / max(
            len(seen), 1
        )
        return np.where(np.isnan(x[:, [j]]), 0, np.sqrt(3) * (ranks - 1))

    def values(self, x: FloatArray, absent: Positions) -> FloatArray:
        """Return COUNT by rows by the `absent` columns, which all these rows lack."""
        pool, others = self._pool, [j for j in range(x.shape[1]) if j not in absent]
        known, new = (
            np.hstack([np.empty((len(rows), 0)), *(self._features(rows, j) for j in others)])
            for rows in (pool, x)
        )
        target = self._features(pool, absent[0])[:, 0]
        with one_blas_thread():
            slopes = np.linalg.solve(known.T @ known + PENALTY * np.eye(known.shape[1]), target @ known)
        expected, wanted = (np.einsum("nk,k->n", rows, slopes) for rows in (known, new))
        # The less is explained, the more rows match.
        left = np.var(target - expected) / max(np.var(target), 1e-9)
        size = int(np.clip(len(pool) * left**2, min(MATCHES, len(pool)), len(pool)))
        near = np.argsort(np.abs(wanted[:, None] - expected), axis=1, kind="stable")[:, :size]
        near = np.take_along_axis(near, np.argsort(target[near], axis=1, kind="stable"), axis=1)
        return pool[:, absent][near[:, (2 * np.arange(COUNT) + 1) * size // (2 * COUNT)].T]
