"""Correct for delayed entry.

A subject who entered the study at time e was seen only because the event had not happened by then. Such a
subject stands for F(e | x) / (1 - F(e | x)) unseen others with the same predictors, whose events came before
e. Turnbull (1976) calls them ghosts. With the ghosts added as weighted, censored rows, the sample is no
longer truncated, and both the smooth centre and the trees can be fitted as usual. A later period of a
subject's follow-up is such an entry too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._data.binning import distinct_rows
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._data.times import Times, at_risk
from iqbart._estimation.hazards import cumulative_hazards
from iqbart._estimation.problem import Problem
from iqbart._families.family import Family

PILOTS = 2
MAX_GHOSTS = 50.0  # for one subject
MAX_COPIES = 4  # Each row has one imputed time, so a heavy ghost is split into several rows.
MAX_UNDERSTATEMENT = 2.0  # of a standard error, before a warning


def with_periods_joined(data: Data) -> Data:
    """Join a unit's consecutive periods, where nothing changes between them."""
    if data.unit is None or data.times is None or data.times.entry is None:
        return data
    alike = distinct_rows(np.column_stack([data.unit, data.weights, data.x]))[1]
    order = np.lexsort((data.times.entry, alike, data.unit))
    times, entry = data.times[order], data.times.entry[order]
    goes_on = (np.diff(alike[order]) == 0) & times.is_right[:-1] & (times.y[:-1] == entry[1:])
    joined = data[order[np.r_[~goes_on, True]]]
    assert joined.times
    times, unit = replace(joined.times, entry=entry[np.r_[True, ~goes_on]]), joined.unit
    return replace(joined, times=times, unit=None if joined.units.are_rows else unit)


def _with_ghosts(data: Data, odds: FloatArray) -> Data:
    """Add each row's ghosts, whose times lie between the earliest entry and the row's own."""
    times = data.times
    assert times and times.entry is not None
    start, n = times.entry.min(), len(odds)
    odds = np.where(times.entry > start, np.minimum(odds, MAX_GHOSTS), 0)
    copies = np.minimum(np.ceil(odds - 1e-3), MAX_COPIES).astype(np.intp)
    haunted = np.repeat(np.arange(n), copies)
    ghosts, events = data.weights[haunted] * odds[haunted] / copies[haunted], data.weights @ ~times.censored
    # Evidence comes with events. Ghosts are no new ones, so the events' total weight must not grow.
    weights = np.r_[data.weights, ghosts] * events / (events + ghosts.sum())
    whole = Times(np.r_[times.low, np.full(len(haunted), start)], np.r_[times.high, times.entry[haunted]])
    rows = data[np.r_[np.arange(n), haunted]]
    return replace(rows, y=whole.y, weights=weights, times=whole, has_ghosts=bool(len(haunted)))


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
    implied = (followed + unseen) * events.sum() / (events.sum() + (stands_for - weights).sum())
    early = before[:-1] < np.log(2)
    return float(np.sqrt((hazard / followed)[early].sum() / (hazard / implied)[early].sum()))


def completed(data: Data, family: Family, options: Options) -> Data:
    """Return the rows with their ghosts, whose weights a Cox model starts and short pilot fits refine."""
    times = data.times
    if times is None or times.entry is None:
        return data
    if (factor := _understatement(times, data.weights)) > MAX_UNDERSTATEMENT:
        warn(
            "Few subjects had entered when the first events happened, so survival over that period is poorly "
            f"known. Credible intervals may be about {factor:.1f} times too narrow. Consider a later start: "
            "drop the rows that end by then, and raise earlier entries to it."
        )
    odds = np.expm1(cumulative_hazards(data)[0])
    pilot = replace(options, ntree=min(options.trees(), 50), nchain=1, nskip=100, ndpost=100, keepevery=1)
    pilot = replace(pilot, verbose=False)
    for _ in range(PILOTS if (times.entry > times.entry.min()).any() else 0):
        # A pilot has no fitted tails. The lower would rest on the ghosts, and feed its error back to them.
        whole = _with_ghosts(data, odds)
        posterior, _ = Problem.of(whole, family, pilot).solve(whole.weights, pilot)
        entry = np.maximum(times.entry, -1e300) + family.shift(data.x)
        before = posterior.cdf(data.x, entry[:, None], "mean")[:, 0]
        odds = before / np.maximum(1 - before, 1e-9)
    return _with_ghosts(data, odds)
