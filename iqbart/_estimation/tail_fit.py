"""The posterior of each tail's shape and scale, from the rows that lie beyond their own thresholds."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._data.intervals import Intervals
from iqbart._posterior.curves import Curves
from iqbart._posterior.tails import Tails, growth

ROWS = 40_000
EXCEEDING, MOST = 3.0, 0.25  # A tail holds this many times the root of the rows, up to this share of them.
INNER = 2.5  # times that share, for the inner knot
# The prior of the shape is normal on each side of its mode. It is narrower above, where errors are costly.
SHAPES, USUAL_SHAPE, LIGHTER_SD, HEAVIER_SD = np.linspace(-1, 1.6, 66), 0.05, 0.5, 0.25
# The log of the scale, relative to that of a Pareto curve through both knots.
# Its prior is Student's t, since a narrow body may have wide tails.
LOG_SCALES, LOG_SCALE_SD, LOG_SCALE_DF = 0.4 * np.sinh(np.linspace(-2.2, 3.2, 91)), 0.18, 4
STRAY = 1e-3  # the share of a tail that may lie anywhere, so that one row cannot rule out a bounded tail


def _log_survival(excess: FloatArray, shape: float) -> FloatArray:
    return -np.log(np.maximum(1 + shape * excess, 1e-300)) / shape


def _side(
    knots: FloatArray, tau: FloatArray, start: int, inner: int, seen: Intervals, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the log posterior of an upper tail as SHAPES by LOG_SCALES, and the scale at each."""
    threshold, share = knots[:, -1 - start], 1 - tau[-1 - start]
    unit = threshold - knots[:, -1 - inner]
    rows = np.flatnonzero(
        (seen.high > threshold) & (unit > 0) & ((seen.low > threshold) | (seen.high < np.inf))
    )
    seen, weights = seen[rows], weights[rows]
    # An interval that reaches back past the threshold has some probability in the body too.
    body = np.maximum(
        1 - share - Curves(knots[rows], scipy.special.logit(tau)).cdf(seen.low[:, None])[:, 0], 0
    )
    low, high = np.clip((np.array([seen.low, seen.high]) - threshold[rows]) / unit[rows], 0, 1e12)
    exact = seen.low == seen.high
    scales = np.exp(LOG_SCALES) / -growth(SHAPES, -np.log((1 - tau[-1 - inner]) / share))[:, None]
    table = np.empty(scales.shape)
    for k, (shape, scale) in enumerate(zip(SHAPES + 1e-6, scales[..., None], strict=True)):
        density = np.exp((1 + shape) * np.maximum(_log_survival(low[exact] / scale, shape), -1e6)) / scale
        density *= shape * low[exact] > -scale
        mass = np.subtract(*(np.exp(_log_survival(end[~exact] / scale, shape)) for end in (low, high)))
        stray = STRAY * (1 / (1 + low) - 1 / (1 + high) + exact / (1 + low) ** 2) + 1e-300
        table[k] = np.log(density + stray[exact]) @ weights[exact]
        table[k] += np.log(mass + (stray + body / share)[~exact]) @ weights[~exact]
    spread = np.where(SHAPES < USUAL_SHAPE, LIGHTER_SD, HEAVIER_SD)
    prior = np.square((SHAPES - USUAL_SHAPE) / spread)[:, None]
    prior = prior + (LOG_SCALE_DF + 1) * np.log1p(np.square(LOG_SCALES / LOG_SCALE_SD) / LOG_SCALE_DF)
    return table - prior / 2 + np.log(np.gradient(LOG_SCALES)), scales


def fit_tails(
    knots: FloatArray,
    tau: FloatArray,
    seen: Intervals,
    weights: FloatArray,
    ndraw: int,
    is_log_like: bool,
    rng: np.random.Generator,
) -> Tails | None:
    """Return the tails, given each row's sorted knots, or None if the knots are too few.

    On a log-like scale an exponential tail is already a Pareto tail of y, so no shape there is positive.
    """
    share = min(EXCEEDING / np.sqrt(min(weights.sum(), len(weights))), MOST)
    start, inner = (int(np.abs(tau - level).argmin()) for level in (share, min(INNER * share, 0.5)))
    if not start < inner < len(tau) - start or 2 * start + 1 >= len(tau):
        return None
    sides = (-knots[:, ::-1], 1 - tau[::-1], Intervals(-seen.high, -seen.low)), (knots, tau, seen)
    shape, scale = np.empty((2, ndraw, 2))
    for side, (own, levels, ends) in enumerate(sides):
        table, scales = _side(own, levels, start, inner, ends, weights)
        table[is_log_like & (SHAPES > 1e-9)] = -np.inf
        running = np.cumsum(np.exp(table - table.max()))
        cells = np.searchsorted(running, running[-1] * (rng.permutation(ndraw) + 0.5) / ndraw)
        shape[:, side], scale[:, side] = SHAPES[cells // len(LOG_SCALES)], scales.ravel()[cells]
    return Tails(start, inner, shape, scale)
