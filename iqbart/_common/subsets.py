"""Repeatable subsets of rows, which keep summaries and plots quick on large fits."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray, Positions, resample_rows


def some_rows(weights: FloatArray, limit: int) -> tuple[Positions, FloatArray]:
    """Return at most `limit` distinct rows that stand for all, and their weights, which sum to one."""
    if len(weights) <= limit:
        return np.arange(len(weights)), weights / weights.sum()
    rows, counts = np.unique(resample_rows(weights, limit), return_counts=True)
    return rows, counts / limit
