"""Repeatable subsets of rows and draws, which keep summaries and plots quick on large fits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ._checks import FloatArray
from ._forest import Forest, Positions
from ._posterior import Posterior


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


def evenly(total: int, limit: int) -> Positions:
    """Return at most `limit` evenly spaced positions in range(total), the ends included."""
    return np.linspace(0, total - 1, min(total, limit)).round().astype(np.intp)


def thinned(posterior: Posterior, limit: int) -> Posterior:
    """Return a posterior to predict from, with at most `limit` draws taken evenly from all chains."""
    forest = posterior.draws.forest
    if len(forest) <= limit:
        return posterior
    kept = evenly(len(forest), limit)
    nodes = np.concatenate([forest.nodes[forest.start[draw] : forest.start[draw + 1]] for draw in kept])
    forest = Forest(nodes, forest.gamma[kept], forest.tau, forest.ntree, forest.ncolumn)
    draws = replace(posterior.draws, forest=forest, sigma=posterior.draws.sigma[kept])
    return replace(posterior, options=replace(posterior.options, ndpost=limit), draws=draws)
