"""Which levels of censored times the follow-up can identify."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, evenly
from iqbart._model.surface import squared_distances

MIN_NEIGHBOURS, NEIGHBOUR_SHARE = 50, 0.2
MAX_ROWS = 2000


def kaplan_meier(
    times: FloatArray, censored: NDArray[np.bool_], weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the sorted times, and Kaplan and Meier's cdf at each, for each row of weights."""
    order = np.lexsort((censored, times))
    weights = weights[..., order]
    at_risk = np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1]
    return times[order], 1 - np.cumprod(1 - ~censored[order] * weights / np.maximum(at_risk, 1e-300), axis=-1)


def kaplan_meier_reach(times: FloatArray, censored: NDArray[np.bool_], weights: FloatArray) -> FloatArray:
    """Return the highest level that this estimate reaches."""
    return kaplan_meier(times, censored, weights)[1][..., -1]


def local_reach(
    new: FloatArray, x: FloatArray, times: FloatArray, censored: NDArray[np.bool_], weights: FloatArray
) -> FloatArray:
    """Return that reach among the training rows nearest to each new row, by the ranks of the predictors."""
    kept = evenly(len(x), MAX_ROWS)
    x, both = x[kept], np.vstack([x[kept], new])
    ranks = np.empty(both.shape)
    for j, ordered in enumerate(np.sort(x, axis=0).T):
        ranks[:, j] = np.searchsorted(ordered, both[:, j]) + np.searchsorted(ordered, both[:, j], "right")
    distance = squared_distances(ranks[len(x) :] / len(x), ranks[: len(x)] / len(x))
    size = min(max(MIN_NEIGHBOURS, round(NEIGHBOUR_SHARE * len(x))), len(x))
    near = distance <= np.partition(distance, size - 1, axis=1)[:, [size - 1]] + 1e-9
    return kaplan_meier_reach(times[kept], censored[kept], near * weights[kept])
