"""Outages: long runs of zeros, as in a stock-out or before a launch."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from iqbart.forecast._closures import CHANCE, MIN_ZEROS
from iqbart.forecast._dates import COMMON_PERIODS, YEAR
from iqbart.forecast._orders import MAX_DIFFERENCE
from iqbart.forecast._seasons import observed_steps
from iqbart.forecast._series import MIN_ROWS, TimeSeries
from iqbart.forecast._shocks import MAX_SHOCKS, Spells, blanked, runs

NEAR = 10  # rows on each side of a run, which show whether the series was fading to zero anyway
MAX_SHARE = 1 / 3  # Many runs that cover more of a series than this are a feature of it.


def find_outages(series: TimeSeries, periods: Collection[float] | None) -> Spells:
    """Return the runs of zeros that are too long to be chance, and that do not return with a season."""
    y = series.history.to_numpy()
    zero = series.history.ffill().to_numpy() == 0
    longest = sorted(runs(zero), key=lambda run: run[0] - run[1])

    def is_outage(start: int, stop: int, taken: Spells) -> bool:
        rest, others = blanked(y, taken), [b - a for a, b in longest[len(taken) :]]
        near = rest[max(start - NEAR, 0) : stop + NEAR]
        share = max((np.sum(part == 0) + 1) / (np.sum(~np.isnan(part)) + 1) for part in (rest, near))
        persistence = 1 - len(others) / sum(others) if others else 0
        zeros = np.sum(y[start:stop] == 0)
        if zeros < MIN_ZEROS or len(y) * max(share, persistence) ** zeros >= CHANCE:
            return False
        lags = [round(p) for p in ((*COMMON_PERIODS, YEAR) if periods is None else periods)]
        shifts = [sign * lag for lag in lags for sign in (1, -1) if lag > stop - start]
        echoes = [zero[max(start + shift, 0) : max(stop + shift, 0)] for shift in shifts]
        return not any(len(echo) >= MIN_ZEROS and echo.mean() > (1 + share) / 2 for echo in echoes)

    for count in range(sum(stop - start >= MIN_ZEROS for start, stop in longest), 0, -1):
        taken = tuple(longest[:count])
        if count > MAX_SHOCKS and sum(stop - start for start, stop in taken) > MAX_SHARE * len(y):
            continue
        left = observed_steps(blanked(y, taken), MAX_DIFFERENCE).sum()
        if left >= MIN_ROWS + series.longest_lag and all(is_outage(*run, taken) for run in taken[::-1]):
            return tuple(sorted(taken))
    return ()


def without_outages(series: TimeSeries, outages: Spells) -> TimeSeries:
    """Return the series with its outages missing. It begins after one with which it began."""
    if not outages:
        return series
    table, first = series.table.copy(), outages[0][1] if outages[0][0] == 0 else 0
    table[series.response] = blanked(table[series.response].to_numpy(), outages)
    ticks = None if series.ticks is None else series.ticks[first:] - series.ticks[first]
    return replace(series, table=table.iloc[first:], n=series.n - first, ticks=ticks)
