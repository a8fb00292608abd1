"""Repeatable subsets of rows, which keep summaries and plots quick on large fits."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray, Positions


def resample_rows(weights: FloatArray, size: int) -> Positions:
    """Return `size` rows, in which each row's count is within one of its share of the weight."""
    order = np.random.default_rng(0).permutation(len(weights))  # Sorted or periodic data must not alias.
    cumulative = np.cumsum(weights[order])
    return order[np.searchsorted(cumulative, (np.arange(size) + 0.5) / size * cumulative[-1])]


def some_rows(weights: FloatArray, limit: int) -> tuple[Positions, FloatArray]:
    """Return at most `limit` distinct rows that stand for all, and their weights, which sum to one."""
    if len(weights) <= limit:
        return np.arange(len(weights)), weights / weights.sum()
    rows, counts = np.unique(resample_rows(weights, limit), return_counts=True)
    return rows, counts / limit
