"""Harrell's concordance index, with the infinitesimal jackknife for its standard error."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.times import Times

BLOCK = 3000  # More rows than this are paired only within random blocks, which keeps the time linear.


def _pairs(times: Times, predicted: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weight of each row's concordant partners, and of all those that it can be ordered with."""
    end = times.high[:, None]
    earlier = (end < times.low) | ((end == times.low) & times.censored)
    if times.entry is not None:
        earlier &= end > times.entry
    right, tied = earlier & (predicted[:, None] < predicted), earlier & (predicted[:, None] == predicted)
    right_, tied_, every = (np.einsum("ij,j->i", m | m.T, weights) for m in (right, tied, earlier))
    return np.array([right_ + tied_ / 2, every])


def concordance(
    times: Times, predicted: FloatArray, weights: FloatArray, folds: Positions | None = None
) -> FloatArray:
    """Return a pseudo-value for each row. Their weighted mean is the index, and has its standard error.

    The index is the share of the pairs with a known order in which the earlier time is predicted to be
    shorter. Only rows of one fold are paired, because different fits predicted the others.
    """
    order = np.random.default_rng(0).permutation(len(weights))
    folds = np.zeros(len(order), np.intp) if folds is None else folds
    sums = np.zeros((2, len(order)))
    for fold in np.unique(folds):
        rows = order[folds[order] == fold]
        for block in np.array_split(rows, -(-len(rows) // BLOCK)):
            sums[:, block] = _pairs(times[block], predicted[block], weights[block])
    concordant, comparable = sums @ weights / 2
    if comparable == 0:
        return np.full(len(order), np.nan)
    index = concordant / comparable
    return index + weights.sum() * (sums[0] - index * sums[1]) / comparable
