"""Which quantile levels and which times the follow-up of censored rows can identify."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray, evenly
from iqbart._data.times import Times, kaplan_meier
from iqbart._posterior.surface import squared_distances

MIN_NEIGHBOURS, NEIGHBOUR_SHARE = 50, 0.2
MAX_ROWS = 2000


@dataclass(frozen=True)
class Reach:
    """The data identify the quantile levels from `lowest` to `highest`, and times from `first` to `last`."""

    lowest: FloatArray
    highest: FloatArray
    first: FloatArray
    last: FloatArray


def reach(times: Times, weights: FloatArray) -> Reach:
    """Return how far Kaplan and Meier's estimate gets in each direction, for each row of `weights`."""
    highest = kaplan_meier(times, weights)[1][..., -1]
    lowest = 1 - kaplan_meier(times.mirrored(), weights)[1][..., -1] if times.is_left.any() else 0 * highest
    first = np.where(weights > 0, times.y, np.inf).min(axis=-1)
    last = np.where(weights > 0, times.y, -np.inf).max(axis=-1)
    return Reach(lowest, highest, first, last)


def within_follow_up(draws: FloatArray, times: Times | None) -> FloatArray:
    """Pull draws of quantiles in to the times that were seen. Beyond them, chains need not agree."""
    return (
        draws if times is None or not times.censored.any() else np.clip(draws, times.y.min(), times.y.max())
    )


def local_reach(new: FloatArray, x: FloatArray, times: Times, weights: FloatArray) -> Reach:
    """Return the reach among the training rows nearest to each new row, by the ranks of the predictors."""
    kept = evenly(len(x), MAX_ROWS)
    x, both = x[kept], np.vstack([x[kept], new])
    ranks = np.empty(both.shape)
    for j, ordered in enumerate(np.sort(x, axis=0).T):
        ranks[:, j] = np.searchsorted(ordered, both[:, j]) + np.searchsorted(ordered, both[:, j], "right")
    distance = squared_distances(ranks[len(x) :] / len(x), ranks[: len(x)] / len(x))
    size = min(max(MIN_NEIGHBOURS, round(NEIGHBOUR_SHARE * len(x))), len(x))
    near = distance <= np.partition(distance, size - 1, axis=1)[:, [size - 1]] + 1e-9
    return reach(times[kept], near * weights[kept])
