"""Hand censored times to the estimator, and correct for delayed entry.

A subject who entered the study at time e was seen only because the event had not happened by then. Such a
subject stands for F(e | x) / (1 - F(e | x)) unseen others with the same predictors, whose events came before
e. Turnbull (1976) calls them ghosts. With the ghosts added as weighted, censored rows, the sample is no
longer truncated, and both the smooth centre and the trees can be fitted as usual.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._data.times import Times, at_risk
from iqbart._estimation.hazards import cumulative_hazards
from iqbart._estimation.rate_search import estimate
from iqbart._posterior.posterior import Posterior

PILOTS = 2
MAX_GHOSTS = 50.0  # for one subject
MAX_COPIES = 4  # Each row has one imputed time, so a heavy ghost is split into several rows.
MAX_UNDERSTATEMENT = 2.0  # of a standard error, before a warning


def _with_times(data: Data, times: Times) -> Data:
    if not times.censored.any():
        return data
    other_end = None if times.kind == "right" else times.other_end
    return replace(data, y=times.y, censored=times.censored, other_end=other_end)


def _with_ghosts(data: Data, times: Times, odds: FloatArray) -> Data:
    """Add each row's ghosts, whose times lie between the earliest entry and the row's own."""
    assert times.entry is not None
    start, n = times.entry.min(), len(odds)
    odds = np.where(times.entry > start, np.minimum(odds, MAX_GHOSTS), 0)
    copies = np.minimum(np.ceil(odds - 1e-3), MAX_COPIES).astype(np.intp)
    haunted = np.repeat(np.arange(n), copies)
    weights = np.r_[data.weights, data.weights[haunted] * odds[haunted] / copies[haunted]]
    # Ghosts are no new observations, so the total weight must not grow.
    weights *= data.weights.sum() / weights.sum()
    whole = Times(np.r_[times.low, np.full(len(haunted), start)], np.r_[times.high, times.entry[haunted]])
    return _with_times(replace(data[np.r_[np.arange(n), haunted]], y=whole.y, weights=weights), whole)


def _understatement(times: Times, weights: FloatArray) -> float:
    """Return the true standard error of the cumulative hazard at the median, over the one that ghosts imply.

    The number of ghosts is taken as known. That is far from true if few subjects enter early.
    """
    assert times.entry is not None
    at, which = np.unique(times.y[~times.censored], return_inverse=True)
    events, followed = np.bincount(which, weights[~times.censored]), at_risk(times, weights, at)
    hazard = events / followed
    before = np.minimum(np.r_[0, np.cumsum(hazard)], 100)
    stands_for = weights * np.exp(before[np.searchsorted(at, times.entry, "right")])
    unseen = np.exp(-before[:-1]) * at_risk(Times(times.entry, times.entry), stands_for, at)
    implied = (followed + unseen) * weights.sum() / stands_for.sum()
    early = before[:-1] < np.log(2)
    return float(np.sqrt((hazard / followed)[early].sum() / (hazard / implied)[early].sum()))


def _completed(data: Data, times: Times, options: Options) -> Data:
    """Return the rows with their ghosts, whose weights a Cox model starts and short pilot fits refine."""
    assert times.entry is not None
    if (factor := _understatement(times, data.weights)) > MAX_UNDERSTATEMENT:
        warn(
            "Few subjects had entered when the first events happened, so survival over that period is poorly "
            f"known. Credible intervals may be about {factor:.1f} times too narrow. Consider a later start: "
            "drop the rows that end by then, and raise earlier entries to it."
        )
    odds = np.expm1(cumulative_hazards(data, times))
    rate = "auto" if options.learning_rate == "bootstrap" else options.learning_rate
    pilot = replace(options, learning_rate=rate, ntree=min(options.ntree, 50), verbose=False)
    pilot = replace(pilot, nchain=1, nskip=100, ndpost=100, keepevery=1)
    for _ in range(PILOTS if odds.any() else 0):
        posterior, _ = estimate(_with_ghosts(data, times, odds), pilot)
        before = posterior.cdf(data.x, np.maximum(times.entry, -1e300)[:, None], "mean")[:, 0]
        odds = before / np.maximum(1 - before, 1e-9)
    return _with_ghosts(data, times, odds)


def _bounds(times: Times, options: Options, is_logarithm: bool) -> tuple[float, float] | None:
    if times.entry is not None:
        # Only the distribution among those who survive to the earliest entry is identified.
        lower, upper = options.bounds or (-np.inf, np.inf)
        return max(lower, float(times.entry.min())), upper
    is_positive = times.y.min() > 0 and (times.is_left | (times.low >= 0)).all() and not is_logarithm
    if options.bounds is None and times.is_left.any() and is_positive:
        return 0.0, np.inf  # A positive response is not negative below a detection limit either.
    return options.bounds


def estimate_censored(
    data: Data, times: Times, options: Options, *, is_logarithm: bool
) -> tuple[Posterior, pd.DataFrame | None]:
    """Return what `estimate` does, for the responses `times`."""
    bounded = replace(options, bounds=_bounds(times, options, is_logarithm))
    data = _with_times(data, times)
    if times.entry is None:
        data = data.prepared(options.adapts_rate)
    else:
        # Prepare first, as rows with their ghosts would look like a table. `other_end` carries the entries.
        data = replace(data, other_end=times.entry).prepared(options.adapts_rate)
        own = Times.right(data.y, data.censored is not None and data.censored)
        data = _completed(replace(data, other_end=None), replace(own, entry=data.other_end), bounded)
    posterior, path = estimate(data, bounded)
    return replace(posterior, options=replace(posterior.options, bounds=options.bounds)), path
