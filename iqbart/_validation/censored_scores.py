"""Proper scores for censored responses. Each takes sorted quantiles, as rows by the quantile levels `tau`."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions, weighted_quantile
from iqbart._data.times import Times, at_risk
from iqbart._posterior.curves import Curves

LEAST_FOLLOWED = 0.1  # The default horizon keeps every weight at or below the inverse of this.
CELLS = 20  # For the log score, an exact time stands for one of this many cells.
LEAST_PROBABILITY = 1e-4


def _origin(times: Times) -> FloatArray:
    if times.entry is None:
        return np.zeros(len(times.low))
    if np.isinf(times.entry).any():
        raise ValueError(
            "Scores count the time since entry, but some entry is minus infinity. Write Surv() with the "
            "times themselves: the fit chooses a logarithmic scale by itself."
        )
    return times.entry


def _still_followed(times: Times, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the distinct times since entry, and the probability of being followed beyond each.

    It is Kaplan and Meier's estimate for the censoring. At a tie, events come before censoring.
    """
    elapsed = Times.right(times.y - _origin(times), times.censored)
    at, which = np.unique(elapsed.y, return_inverse=True)
    lost, events = (np.bincount(which, weights * rows) for rows in (times.censored, ~times.censored))
    hazard = lost / np.maximum(at_risk(elapsed, weights, at) - events, np.maximum(lost, 1e-300))
    return at, np.cumprod(1 - hazard, dtype=np.float64)


def choose_horizon(times: Times, weights: FloatArray, given: float | None) -> float:
    """Return the time at which scoring stops: an upper limit, or for left censoring a lower one."""
    sign = -1 if times.kind == "left" else 1
    at, followed = _still_followed(times.mirrored() if sign < 0 else times, weights)
    if given is None:
        last = at[-1] if times.censored.any() else np.inf
        return sign * float(at[followed < LEAST_FOLLOWED].min(initial=last))
    if sign * given > at[-1] and followed[-1] < LEAST_FOLLOWED:
        raise ValueError(
            f"horizon={given:g} lies beyond {sign * at[-1]:g}, where the follow-up of these rows ends. "
            "Nothing can be scored there. Choose a horizon within the follow-up."
        )
    return given


def check_losses(
    times: Times, weights: FloatArray, quantiles: FloatArray, tau: FloatArray, horizon: float
) -> FloatArray:
    """Return each quantile's check loss for the time cut off at the horizon, weighted for censoring.

    The loss is tau for each unit of time that a subject lives past the quantile, and 1 - tau for each unit
    from an event to the quantile. Each part is divided by the probability of having been followed long enough
    to see it. Twice the mean over tau is the integrated Brier score of Graf and others (1999).
    """
    if times.kind == "left":
        return check_losses(times.mirrored(), weights, -quantiles, 1 - tau, -horizon)
    at, followed = _still_followed(times, weights)
    before = np.maximum(np.r_[1, followed[:-1]], 1e-12)
    stretched = np.r_[0, np.cumsum(np.diff(at) / before[1:])]

    def clock(t: FloatArray) -> FloatArray:
        """Return the integral of one over the probability of being followed."""
        return np.interp(t, at, stretched) + np.minimum(t - at[0], 0)

    origin = _origin(times)[:, None]
    y, quantiles = times.y[:, None] - origin, np.minimum(quantiles - origin, horizon)
    outlived = np.maximum(clock(np.minimum(y, horizon)) - clock(quantiles), 0)
    early = ~times.censored[:, None] * np.maximum(quantiles - y, 0) / before[np.searchsorted(at, y)]
    return tau * outlived + (1 - tau) * early


def _cdf(quantiles: FloatArray, tau: FloatArray, *values: FloatArray) -> FloatArray:
    at = np.column_stack(values)
    found = Curves(quantiles, scipy.special.logit(tau)).cdf(np.where(np.isinf(at), 0, at))
    return np.where(np.isinf(at), at > 0, found).T


def given_entry(quantiles: FloatArray, tau: FloatArray, entry: FloatArray) -> FloatArray:
    """Return the quantiles among those who survive to each row's entry."""
    before = np.minimum(_cdf(quantiles, tau, entry).T, 1 - 1e-9)
    later = Curves(quantiles, scipy.special.logit(tau)).quantile(before + (1 - before) * tau)
    return np.maximum(later, entry[:, None])


def coverage(times: Times, quantiles: FloatArray, tau: FloatArray, ends: Positions) -> FloatArray:
    """Return whether each interval holds the response, or if censoring hides that, its predicted chance."""
    lower, upper = quantiles[:, ends].T
    inside, outside = (lower <= times.low) & (times.high <= upper), (times.high < lower) | (upper < times.low)
    low, high = _cdf(quantiles, tau, times.low, times.high)
    shared = np.maximum(np.minimum(high, tau[ends[1]]) - np.maximum(low, tau[ends[0]]), 0)
    return np.select([inside, outside], [1.0, 0.0], shared / np.maximum(high - low, 1e-300))


def log_score(times: Times, weights: FloatArray, quantiles: FloatArray, tau: FloatArray) -> FloatArray:
    """Return minus the log probability of each interval. Cells of equal weight stand in for exact times."""
    edges = np.r_[
        -np.inf, np.unique(weighted_quantile(times.y, weights, np.arange(1, CELLS) / CELLS)), np.inf
    ]
    cell = np.searchsorted(edges, times.y)
    low, high = _cdf(
        quantiles, tau, *np.where(times.censored, [times.low, times.high], edges[[cell - 1, cell]])
    )
    return -np.log(np.maximum(high - low, LEAST_PROBABILITY))
