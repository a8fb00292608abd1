"""The posterior of each tail's shape and scale, from the rows that lie beyond their own thresholds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._data.intervals import Intervals
from iqbart._posterior.curves import Curves
from iqbart._posterior.forest import Knots
from iqbart._posterior.tails import Tails, eased, growth

ROWS, ANCHOR_ROWS, NARROWEST = 40_000, 32, 0.25
EXCEEDING, MOST = 3.0, 0.25  # A tail holds this many times the root of the rows, up to this share of them.
INNER = 2.5  # times that share, for the inner knot
# The prior of the shape is narrower above its mode, where errors are costly.
SHAPES, USUAL_SHAPE, LIGHTER_SD, HEAVIER_SD = np.linspace(-1, 1.6, 66), 0.05, 0.5, 0.2
# The log of the scale, relative to that of a Pareto curve through both knots.
LOG_SCALES, LOG_SCALE_SD = 0.4 * np.sinh(np.linspace(-2.2, 3.2, 91)), 0.18
DF = 4  # Both priors are Student's t, so that plenty of data can overrule them.
# Normal tails are common, so this share of the prior is on curves that lie close to one at these depths.
NORMAL, NORMAL_SD, NORMAL_DEPTHS = 0.5, 0.05, np.array([1.0, 3.0, 6.0])
STRAY = 1e-3  # the share of a tail that may lie anywhere, so that one row cannot rule out a bounded tail


def _log_survival(excess: FloatArray, shape: float) -> FloatArray:
    return -np.log(np.maximum(1 + shape * excess, 1e-300)) / shape


def _log_prior(scales: FloatArray, share: float, inner_share: float) -> FloatArray:
    """Return the log probability of each cell, for a tail that holds this share."""
    spread = np.where(SHAPES < USUAL_SHAPE, LIGHTER_SD, HEAVIER_SD)
    shapes, sizes = (SHAPES - USUAL_SHAPE) / spread, LOG_SCALES / LOG_SCALE_SD
    broad = np.outer(*((1 + z**2 / DF) ** (-(DF + 1) / 2) for z in (shapes, sizes)))
    inner, start, *beyond = -scipy.special.ndtri([inner_share, share, *share * np.exp(-NORMAL_DEPTHS)])
    excess = scales[..., None] * growth(SHAPES[:, None, None], NORMAL_DEPTHS)
    gaps = np.log(excess * (start - inner) / (np.array(beyond) - start)) / NORMAL_SD
    broad, normal = np.array([broad, np.exp(-np.square(gaps).mean(axis=2) / 2)]) * np.gradient(LOG_SCALES)
    return np.log((1 - NORMAL) * broad / broad.sum() + NORMAL * normal / normal.sum())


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
    return table + _log_prior(scales, share, 1 - tau[-1 - inner]), scales


def fit_tails(
    knots: FloatArray,
    tau: FloatArray,
    seen: Intervals,
    weights: FloatArray,
    ndraw: int,
    rng: np.random.Generator,
    bent: bool,
) -> Tails | None:
    """Return the tails, given each row's sorted knots, or None if the knots are too few."""
    share = min(EXCEEDING / np.sqrt(min(weights.sum(), len(weights))), MOST)
    start, inner = (int(np.abs(tau - level).argmin()) for level in (share, min(INNER * share, 0.5)))
    if not start < inner < len(tau) - start or 2 * start + 1 >= len(tau):
        return None
    sides = (-knots[:, ::-1], 1 - tau[::-1], Intervals(-seen.high, -seen.low)), (knots, tau, seen)
    shape, scale = np.empty((2, ndraw, 2))
    for side, (own, levels, ends) in enumerate(sides):
        ends = Intervals(eased(ends.low, bent), eased(ends.high, bent))
        table, scales = _side(eased(own, bent), levels, start, inner, ends, weights)
        running = np.cumsum(np.exp(table - table.max()))
        cells = np.searchsorted(running, running[-1] * (rng.permutation(ndraw) + 0.5) / ndraw)
        shape[:, side], scale[:, side] = SHAPES[cells // len(LOG_SCALES)], scales.ravel()[cells]
    return Tails(start, inner, shape, scale)


def anchored(tails: Tails, knots: Knots, bent: bool) -> Tails:
    """Return the tails with scales that offset each draw's own error, given its knots at some rows.

    The exceedances fix the scale itself, so a draw whose knots all lie further apart must not stretch it.
    """
    sides = [
        own[:, tails.start] - own[:, tails.inner]
        for own in (eased(-knots, bent), eased(knots[:, ::-1], bent))
    ]
    units = np.abs(np.stack(sides, axis=1), dtype=np.float64) + 1e-300
    return replace(
        tails, scale=tails.scale / np.maximum((units / units.mean(axis=0)).mean(axis=2), NARROWEST)
    )
