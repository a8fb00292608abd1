"""Responses that may be censored, and the estimates of their distribution that assume no model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray

TURNBULL_STEPS, TURNBULL_TOLERANCE = 2000, 1e-6


@dataclass(frozen=True, eq=False)
class Times:
    """Each response lies above `low` and at or below `high`. If the two are equal, it is known exactly.

    Both are NaN for a missing response. With delayed entry, a row is in the data only because its response
    exceeded its `entry`.
    """

    low: FloatArray
    high: FloatArray
    entry: FloatArray | None = None

    @classmethod
    def right(cls, y: FloatArray, censored: Any) -> Times:
        return cls(y, np.where(censored & ~np.isnan(y), np.inf, y))

    def __getitem__(self, rows: Any) -> Times:
        return Times(self.low[rows], self.high[rows], None if self.entry is None else self.entry[rows])

    def equals(self, other: Times) -> bool:
        own, others = (np.empty(0) if each.entry is None else each.entry for each in (self, other))
        same = np.array_equal(self.low, other.low) and np.array_equal(self.high, other.high)
        return same and np.array_equal(own, others)

    @property
    def y(self) -> FloatArray:
        """One finite end of each response: the upper one, unless the response is right-censored."""
        return np.where(self.is_right, self.low, self.high)

    @property
    def other_end(self) -> FloatArray:
        return np.where(self.is_right, self.high, self.low)

    @property
    def censored(self) -> NDArray[np.bool_]:
        return self.low < self.high

    @property
    def is_right(self) -> NDArray[np.bool_]:
        return self.censored & (self.high == np.inf)

    @property
    def is_left(self) -> NDArray[np.bool_]:
        return self.censored & (self.low == -np.inf)

    @property
    def kind(self) -> str:
        """The word "right" or "left" if no row is censored in another way, and otherwise "interval"."""
        if np.array_equal(self.censored, self.is_right):
            return "right"
        return "left" if np.array_equal(self.censored, self.is_left) else "interval"

    def mirrored(self) -> Times:
        """Return the negated responses, which turns left censoring into right censoring."""
        return Times(-self.high, -self.low)


def at_risk(times: Times, weights: FloatArray, at: FloatArray) -> FloatArray:
    """Return the weight of the rows that entered before each time and were still followed at it."""

    def from_on(values: FloatArray) -> FloatArray:
        order = np.argsort(values)
        tail = np.cumsum(weights[..., order[::-1]], axis=-1)[..., ::-1]
        return np.concatenate([tail, 0 * tail[..., :1]], axis=-1)[..., np.searchsorted(values[order], at)]

    return from_on(times.y) - (0 if times.entry is None else from_on(times.entry))


def kaplan_meier(times: Times, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the distinct times and Kaplan and Meier's cdf at each, for each row of `weights`.

    A row that is not right-censored counts as an event at its upper end.
    """
    order = np.argsort(times.y)
    at, first = np.unique(times.y[order], return_index=True)
    events = np.add.reduceat((weights * ~times.is_right)[..., order], first, axis=-1)
    hazard = events / np.maximum(at_risk(times, weights, at), np.maximum(events, 1e-300))
    return at, 1 - np.cumprod(1 - hazard, axis=-1)


def _turnbull(times: Times, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Turnbull's (1976) estimate. The mass of each innermost interval is put at its upper end."""
    starts = np.where(times.censored, times.low, np.nextafter(times.low, -np.inf))
    ends = np.unique(times.high)
    ends = ends[np.diff(np.searchsorted(np.sort(starts), np.r_[-np.inf, ends])) > 0]
    first, past = np.searchsorted(ends, starts, "right"), np.searchsorted(ends, times.high, "right")
    size, shares = len(ends) + 1, weights / weights.sum()
    cdf = np.linspace(0, 1, size)
    for _ in range(TURNBULL_STEPS):
        pull = shares / np.maximum(cdf[past] - cdf[first], 1e-300)
        gain = np.cumsum(np.bincount(first, pull, size) - np.bincount(past, pull, size))[:-1]
        previous, cdf = cdf, np.r_[0, np.cumsum(np.diff(cdf) * gain)]
        if np.abs(cdf - previous).max() < TURNBULL_TOLERANCE:
            break
    return ends, np.minimum(cdf[1:], 1)


def nonparametric_cdf(times: Times, weights: FloatArray, at: FloatArray) -> FloatArray:
    """Return the nonparametric maximum likelihood estimate of the cdf, or NaN where the data do not reach."""
    if times.kind == "left":
        return 1 - nonparametric_cdf(times.mirrored(), weights, np.nextafter(-at, -np.inf))
    steps, cdf = (kaplan_meier if times.kind == "right" else _turnbull)(times, weights)
    values = np.r_[0, cdf][np.searchsorted(steps, at, "right")]
    first, last = times.y.min(), times.y.max()
    before = (at < first) & (times.low.min() < first) & (times.low[times.high == steps[0]] < first).any()
    beyond = (at > last) & (values < 1 - 1e-9)
    return np.where(before | beyond, np.nan, values)
