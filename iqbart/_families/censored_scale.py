"""A working scale on which censored responses are normal overall, whatever the shape of their curve."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, weighted_quantile
from iqbart._data.sample import Data
from iqbart._data.times import nonparametric_cdf
from iqbart._families.placement import Placed
from iqbart._families.working_scale import Warp

MIN_EVENTS, MAX_MARKS = 20, 12
STILL_FOLLOWED = 10  # rows, at the last mark


def marked_times(data: Data) -> FloatArray:
    """Return a few times that trace the curve: quantiles of the events, and the end of a plateau."""
    times = data.times
    assert times
    known = ~times.is_right & ~times.is_left
    if known.sum() < MIN_EVENTS:
        return np.empty(0)
    count = min(round(1.5 * np.cbrt(known.sum())), MAX_MARKS)
    beyond = max(0.02, STILL_FOLLOWED / 2 / known.sum())
    marks = weighted_quantile(times.y[known], data.weights[known], np.linspace(beyond, 1 - beyond, count))
    last = np.sort(times.y)[-STILL_FOLLOWED]
    return np.unique(np.r_[marks, max(last, marks[-1])])


def along_survival_curve(data: Data, placed: Placed) -> Warp | None:
    """Return the map to the normal scores of Kaplan and Meier's estimate, or of Turnbull's.

    Past the marks it runs on at its average slope, so a plateau is not taken to last for ever.
    """
    assert data.times
    if len(at := marked_times(data)) < 3:
        return None
    levels = nonparametric_cdf(data.times, data.weights, at) + np.arange(len(at)) / (4 * len(data.y))
    places = placed.response.to_working(placed.response.support.top(at), "right")
    kept = np.isfinite(places) & (levels > 0) & (levels < 1) & (np.diff(places, prepend=-np.inf) > 1e-9)
    if kept.sum() < 3:
        return None
    places, scores = places[kept], scipy.special.ndtri(levels[kept]) / 4
    slope = np.ptp(scores) / np.ptp(places)
    return Warp(
        np.r_[places[0] - 1, places, places[-1] + 1], np.r_[scores[0] - slope, scores, scores[-1] + slope]
    )
