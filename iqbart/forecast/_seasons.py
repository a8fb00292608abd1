"""Seasons: the periods to look for, and which of them a series shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from iqbart._common.arguments import choice, number
from iqbart._common.arrays import FloatArray
from iqbart.forecast._dates import COMMON_PERIODS, calendar_periods
from iqbart.forecast._orders import unexplained
from iqbart.forecast._series import TimeSeries

MAX_HARMONICS = 26
TEST_LAGS, TEST_LEVEL = 3, 0.005
# A series that wanders mimics a slow wave, so a season seen fewer times than this needs a smaller p-value.
FEW_CYCLES, STRICT_LEVEL = 8, 1e-5


@dataclass(frozen=True)
class Season:
    """A pattern that repeats every `period` steps, drawn with this many sine waves."""

    period: float
    harmonics: int


def waves(seasons: Sequence[Season], clock: FloatArray) -> FloatArray:
    """Return a cosine and a sine for each distinct frequency, slowest first within a season."""
    frequencies = {round(k / s.period, 12): k / s.period for s in seasons for k in range(1, s.harmonics + 1)}
    columns = [
        wave(2 * np.pi * frequency * clock)
        for key, frequency in frequencies.items()
        for wave in ([np.cos] if key == 0.5 else [np.cos, np.sin])
    ]
    return np.column_stack(columns) if columns else np.empty((len(clock), 0))


def interpolated(z: FloatArray) -> FloatArray:
    """Return the series with straight lines across its missing values."""
    seen = ~np.isnan(z)
    return z if seen.all() else np.interp(np.arange(len(z)), np.flatnonzero(seen), z[seen])


def observed_steps(z: FloatArray, order: int = 1) -> NDArray[np.bool_]:
    """Say of each row whether it and the `order` rows before it, one at least, are all observed."""
    return np.convolve(np.isnan(z), np.ones(max(order, 1) + 1))[: len(z)] == 0


def candidate_periods(series: TimeSeries, period: Any) -> list[float] | None:
    """Return the periods given, or those of the calendar; or None if only the values can tell."""
    if isinstance(period, str):
        choice("period, unless it is a number or a list,", period, ["auto"])
        return calendar_periods(series.history.index, series.step)
    given = {number("period", p, 0) for p in ([] if period is None else np.ravel(period).tolist())} - {1}
    if given and min(given) < 2:
        raise ValueError(
            f"period is the number of steps in a season: 2 or more, or 1 for none, not {period!r}."
        )
    if given and series.n < 2 * max(given):
        raise ValueError(
            f"A season of period={max(given):g} must be seen twice, but the series has {series.n} values. "
            "Use a longer series, or leave out that period."
        )
    return sorted(int(p) if p == int(p) else p for p in given)


def _best_season(
    z: FloatArray, clock: FloatArray, found: list[Season], period: float
) -> tuple[float, float, Season]:
    """Add waves to a regression on a line and a few lags.

    Return the season that AICc prefers, after its gain in BIC and the p-value of its F test.
    """
    lags = max(min(TEST_LAGS, len(z) // 16, int(period) // 3), 1)  # More could stand in for a short season.
    rows, z = lags + np.flatnonzero(observed_steps(z)[lags:]), interpolated(z)
    n = len(rows)
    others = [np.ones(n), (rows - lags) / n, *(z[rows - lag] for lag in range(1, lags + 1))]
    seasons = [Season(period, k) for k in range(1, min(int(period / 2), MAX_HARMONICS) + 1)]
    base = len(others) + waves(found, clock[:1]).shape[1]
    widths = np.array([len(others) + waves([*found, season], clock[:1]).shape[1] for season in seasons])
    usable = (widths > base) & (widths < n - 2)
    if not usable.any():
        return 0.0, 1.0, seasons[0]
    table = np.column_stack([*others, waves([*found, seasons[-1]], clock[rows])])[:, : widths[usable].max()]
    left = unexplained(table, z[rows])
    aicc = n * np.log(left[widths[usable]]) + 2 * widths[usable] * n / (n - widths[usable] - 1)
    # In a series without noise, the lags would stand in exactly for one of the waves.
    best = np.flatnonzero(usable)[-1 if left[-1] < 1e-18 else aicc.argmin()]
    added, free = widths[best] - base, n - widths[best]
    ratio = left[base] / left[widths[best]]
    return (
        n * np.log(ratio) - added * np.log(n),
        fdtrc(added, free, (ratio - 1) * free / added),
        seasons[best],
    )


def find_seasons(z: FloatArray, clock: FloatArray, periods: list[float] | None) -> tuple[Season, ...]:
    """Return the seasons that pass a test, shortest first. Without periods, the best of the common ones."""
    if (span := np.nanmax(z) - np.nanmin(z)) == 0:
        return ()
    z = (z - np.nanmean(z)) / span
    possible = [period for period in (COMMON_PERIODS if periods is None else periods) if len(z) >= 2 * period]
    found: list[Season] = []
    for group in [possible] if periods is None else [[period] for period in possible]:
        tried = [_best_season(z, clock, found, period) for period in group]
        if tried:
            _, pvalue, season = max(tried, key=lambda result: result[0])
            is_slow = season.period > 12 and len(z) < FEW_CYCLES * season.period
            if pvalue < (STRICT_LEVEL if is_slow else TEST_LEVEL) / len(group):
                found.append(season)
    return tuple(found)


def regular_part(z: FloatArray, columns: FloatArray) -> FloatArray:
    """Return the regression of a series on some columns, estimated from changes so that no trend intrudes."""
    seen = np.flatnonzero(~np.isnan(z))
    steps = np.diff(seen)
    design = np.column_stack([steps, np.diff(columns[seen], axis=0)]) / np.sqrt(steps)[:, None]
    return columns @ np.linalg.lstsq(design, np.diff(z[seen]) / np.sqrt(steps), rcond=None)[0][1:]


def roughly_filled(z: FloatArray, columns: FloatArray) -> FloatArray:
    """Fill missing values with their regression on the columns, plus a line between the nearest residuals."""
    if not np.isnan(z).any():
        return z
    pattern = regular_part(z, columns)
    return np.where(np.isnan(z), pattern + interpolated(z - pattern), z)
