"""The automatic learning rate.

With a total weight of 1 / L for each row, where L is the mean check loss of the current fit, the posterior
variance of a shift in location about matches its sampling variance under Gaussian noise. The local rate
divides by each row's fitted spread, and rises where its distribution is denser than a normal of that spread.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from iqbart._common.arrays import FloatArray, weighted_quantile
from iqbart._model.forest import Forest, Knots
from iqbart._sampling.augmentation import Levels
from iqbart._sampling.rows import Rows

# A change of shape draws on only some levels' weight, so the match for location leaves it underfitted.
SHAPE_ALLOWANCE = 1.2
LOSS_CAP = 10  # times the mean, for any one row
MIN_LOSS = 1e-5  # on the working scale, where single precision ends
SPREAD_RANGE = 10  # the factor by which a row's spread may differ from the median
MAX_SHARPNESS = 4
WINDOW = 3  # bins over which a density is taken

_Shape = tuple[FloatArray, FloatArray]


def _capped_mean(loss: FloatArray, weights: FloatArray) -> float:
    """Return the L that is the mean of the losses once each is capped at LOSS_CAP times L."""
    level = weighted_quantile(loss, weights, [0.5])[0] or np.average(loss, weights=weights)
    for _ in range(8):
        level = np.average(np.minimum(loss, LOSS_CAP * level), weights=weights)
    return max(float(level), MIN_LOSS)


def _check_loss(residual: NDArray[np.floating], levels: Levels) -> FloatArray:
    """Average over bins, for residuals shaped as anything by bins by rows."""
    shares = levels.shares.astype(residual.dtype)
    tilt = (levels.shares * (levels.tau - 0.5)).astype(residual.dtype)
    return np.einsum("k,...kn->...n", shares / 2, np.abs(residual)) + np.einsum(
        "k,...kn->...n", tilt, residual
    )


def _shape(quantiles: FloatArray, tau: FloatArray) -> _Shape:
    """Return the spread of each column's distribution, and its spread times its mean density."""
    middle = (tau[1:] + tau[:-1]) / 2
    spread = np.maximum(np.einsum("k,kn->n", middle * (1 - middle), np.diff(quantiles, axis=0)), MIN_LOSS)
    mass = (tau[WINDOW:] - tau[:-WINDOW])[:, None]
    density = mass / np.maximum(quantiles[WINDOW:] - quantiles[:-WINDOW], 1e-3 * spread)
    return spread, spread * (mass * density).sum(axis=0) / mass.sum()


def rate_factor(levels: Levels, fixed: bool) -> float:
    """Return the multiple of 1 / L to use. For fixed levels it matches the two variances exactly."""
    if not fixed:
        return SHAPE_ALLOWANCE
    tau, shares = levels.tau, levels.shares
    curvature = shares @ np.exp(-(ndtri(tau) ** 2) / 2) / np.sqrt(2 * np.pi)
    return float(curvature**2 / (shares @ (np.minimum.outer(tau, tau) - np.outer(tau, tau)) @ shares))


def initial_rate(rows: Rows, weights: FloatArray, levels: Levels) -> FloatArray:
    """Return each observation's total weight under a fit that ignores x."""
    y = rows.y.astype(np.float64)
    loss = np.zeros(len(y))
    for share, tau, quantile in zip(
        levels.shares, levels.tau, weighted_quantile(y, weights, levels.tau), strict=True
    ):
        loss += share * (y - quantile) * (tau - (y < quantile))
    return np.full(len(y), 1 / _capped_mean(loss, weights))


def fitted_rate(
    rows: Rows, weights: FloatArray, levels: Levels, forest: Forest, local: bool, threads: int
) -> FloatArray:
    """Return each observation's total weight, given recent draws from all chains."""
    loss, spread, sharpness = np.ones((3, len(rows.y)))
    local = local and len(levels.tau) > 2 * WINDOW

    def summarise(chunk: slice) -> tuple[Knots, _Shape | None]:
        knots = forest.knots(rows.x[:, chunk], sort=False)
        average = knots.mean(axis=0, dtype=np.float64)
        return knots, _shape(np.sort(average, axis=0), levels.tau) if local else None

    which = np.repeat(np.arange(rows.x.shape[1]), np.diff(rows.start))
    chunks = forest.summaries(which, summarise, threads)
    for at, (knots, shape), places in chunks:
        loss[at] = _check_loss(rows.y[at] - knots[:, :, places], levels).mean(axis=0)
        if shape is not None:
            spread[at], sharpness[at] = shape[0][places], shape[1][places]
    if local:
        spread /= weighted_quantile(spread, weights, [0.5])[0]
        spread = np.clip(spread, 1 / SPREAD_RANGE, SPREAD_RANGE)
        sharpness /= _shape(ndtri(levels.tau)[:, None], levels.tau)[1]
        sharpness = np.sqrt(np.clip(sharpness, 1, MAX_SHARPNESS))
    return sharpness / (spread * _capped_mean(loss / spread, weights))
