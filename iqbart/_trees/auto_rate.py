"""The automatic learning rate.

With a total weight of 1 / L for each row, where L is the mean check loss of the current fit, the posterior
variance of a shift in location about matches its sampling variance under Gaussian noise. The local rate
divides by each row's fitted spread, and rises where its distribution is denser than a normal of that spread.
"""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions, evenly_by_weight, weighted_quantile
from iqbart._common.parallel import in_waves
from iqbart._data.binning import ByteArray
from iqbart._posterior.forest import Forest
from iqbart._trees.augmentation import Levels
from iqbart._trees.rows import Rows

# A change of shape draws on only some levels' weight, so the match for location leaves it underfitted.
SHAPE_ALLOWANCE = 1.2
LOSS_CAP = 10  # times the mean, for any one row
MIN_LOSS = 1e-5  # on the working scale, where single precision ends
SPREAD_RANGE = 10  # the factor by which a row's spread may differ from the median
MAX_SHARPNESS = 4
CHUNK_ROWS = 2048
LOSS_ROWS = 2048  # that stand for all in the mean loss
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
    by_bin = "k,...kn->...n"
    return np.einsum(by_bin, shares / 2, np.abs(residual)) + np.einsum(by_bin, tilt, residual)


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
    curvature = shares @ np.exp(-(scipy.special.ndtri(tau) ** 2) / 2) / np.sqrt(2 * np.pi)
    return float(curvature**2 / (shares @ (np.minimum.outer(tau, tau) - np.outer(tau, tau)) @ shares))


def _standing_for_all(weights: FloatArray) -> tuple[Positions, FloatArray]:
    if len(weights) <= LOSS_ROWS:
        return np.arange(len(weights)), weights
    return evenly_by_weight(weights, LOSS_ROWS), np.ones(LOSS_ROWS)


def initial_rate(rows: Rows, weights: FloatArray, levels: Levels) -> FloatArray:
    """Return each observation's total weight under a fit that ignores x."""
    some, counts = _standing_for_all(weights)
    y = rows.y[some].astype(np.float64)
    loss = _check_loss(y - weighted_quantile(y, counts, levels.tau)[:, None], levels)
    return np.full(len(weights), 1 / _capped_mean(loss, counts))


def _row_shapes(x: ByteArray, forest: Forest, threads: int) -> FloatArray:
    """Return the two results of `_shape` for the average draw at each row of the table."""
    average, shapes = forest.average(), np.empty((2, x.shape[1]))

    def work(first: int) -> None:
        part = slice(first, first + CHUNK_ROWS)
        shapes[:, part] = _shape(average.mean_knots(x[:, part])[0], forest.tau)

    list(in_waves(work, range(0, x.shape[1], CHUNK_ROWS), threads))
    return shapes


def fitted_rate(
    rows: Rows, weights: FloatArray, levels: Levels, forest: Forest, local: bool, threads: int
) -> FloatArray:
    """Return each observation's total weight, given recent draws from all chains."""
    some, counts = _standing_for_all(weights)
    their_rows = np.searchsorted(rows.start, some, "right") - 1
    if local and len(levels.tau) > 2 * WINDOW:
        # The spread is taken relative to the median row's, and the sharpness relative to a normal's.
        # All of this is done in place, because there may be millions of rows.
        spread, sharpness = _row_shapes(rows.x, forest, threads)
        spread /= weighted_quantile(spread[their_rows], counts, [0.5])[0]
        sharpness /= _shape(scipy.special.ndtri(forest.tau)[:, None], forest.tau)[1]
        np.clip(spread, 1 / SPREAD_RANGE, SPREAD_RANGE, out=spread)
        np.sqrt(np.clip(sharpness, 1, MAX_SHARPNESS, out=sharpness), out=sharpness)
    else:
        spread, sharpness = np.ones((2, rows.x.shape[1]))
    knots = forest.knots(rows.x[:, their_rows], sort=False)
    loss = _check_loss(rows.y[some] - knots, levels).mean(axis=0, dtype=np.float64)
    spread *= _capped_mean(loss / spread[their_rows], counts)
    sharpness /= spread
    return np.repeat(sharpness, np.diff(rows.start))
