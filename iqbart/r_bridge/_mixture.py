"""Quantiles of a large mixture of normal distributions."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from iqbart._common.arrays import FloatArray

_START_POINTS = 24
_TOLERANCE = 1e-7  # On the normal score of the level.


def _scores(
    weight: FloatArray, mean: FloatArray, sd: FloatArray, y: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the normal score of the CDF at each y, and its slope. The score is nearly linear in y."""
    cdf, density = np.empty((2, y.size))
    height = weight / sd
    for i, point in enumerate(y):
        z = (point - mean) / sd
        cdf[i], density[i] = (weight * ndtr(z)).sum(), (height * np.exp(-0.5 * z * z)).sum()
    score = ndtri(np.clip(cdf, 1e-300, 1 - 1e-16))
    return score, density * np.exp(0.5 * score * score)


def mixture_quantiles(weight: FloatArray, mean: FloatArray, sd: FloatArray, tau: FloatArray) -> FloatArray:
    """Invert the mixture's CDF by Newton's method, bisecting whenever a step leaves its bracket."""
    target = ndtri(tau)
    # A mixture's quantile lies between the least and the greatest of its components' quantiles.
    grid = np.linspace((mean + sd * target.min()).min(), (mean + sd * target.max()).max(), _START_POINTS)
    on_grid = np.maximum.accumulate(_scores(weight, mean, sd, grid)[0])
    above = np.clip(np.searchsorted(on_grid, target), 1, grid.size - 1)
    low, high, y = grid[above - 1], grid[above], np.interp(target, on_grid, grid)
    todo = np.arange(tau.size)
    for step in range(100):
        score, slope = _scores(weight, mean, sd, y[todo])
        miss = score - target[todo]
        unsettled = np.abs(miss) > _TOLERANCE
        todo, miss, slope = todo[unsettled], miss[unsettled], slope[unsettled]
        if not todo.size:
            break
        low[todo[miss < 0]], high[todo[miss > 0]] = y[todo[miss < 0]], y[todo[miss > 0]]
        with np.errstate(divide="ignore", over="ignore"):
            newton = y[todo] - miss / slope
        # Newton's method can cycle inside the bracket, so late steps only bisect.
        trusted = (low[todo] < newton) & (newton < high[todo]) & (step < 20)
        y[todo] = np.where(trusted, newton, (low[todo] + high[todo]) / 2)
    return y
