"""Array types, and a few small operations on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
Positions = NDArray[np.intp]


def weighted_quantile(
    values: FloatArray, weights: FloatArray, tau: FloatArray | Sequence[float]
) -> FloatArray:
    """Return the smallest values with at least a share `tau` of the weight at or below them."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return values[order[np.searchsorted(cumulative, np.asarray(tau) * cumulative[-1])]]


def evenly(total: int, limit: int) -> Positions:
    """Return at most `limit` evenly spaced positions in range(total), the ends included."""
    return np.linspace(0, total - 1, min(total, limit)).round().astype(np.intp)


def open_uniform(rng: np.random.Generator, shape: int | tuple[int, ...]) -> FloatArray:
    """Draw levels that are never exactly 0."""
    return np.maximum(rng.random(shape), 2.0**-54)


def evenly_by_weight(weights: FloatArray, size: int) -> Positions:
    """Return `size` positions at equal steps of the running weight. On sorted rows they are stratified."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(size) + 0.5) / size * cumulative[-1])


def resample_rows(weights: FloatArray, size: int) -> Positions:
    """Return `size` rows, in which each row's count is within one of its share of the weight."""
    order = np.random.default_rng(0).permutation(len(weights))  # Sorted or periodic data must not alias.
    return order[evenly_by_weight(weights[order], size)]
