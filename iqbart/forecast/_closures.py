"""Times at which a series is certain to be zero, such as nights and closed days.

They are taken out of the series, as weekends are absent from trading days, and put back in the forecast.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray
from iqbart.forecast._dates import COMMON_PERIODS
from iqbart.forecast._series import MIN_ROWS, TimeSeries

MIN_ZEROS = 4
CHANCE = 1e-3  # at most, that any group would be all zeros if zeros were as frequent there as elsewhere
CYCLES = 52  # The latest so many cycles count, or the longest season if that is longer.


def _always_zero(y: FloatArray, groups: Any) -> list[Any]:
    """Return the groups in which every value is zero, too often to be chance."""
    seen = ~np.isnan(y)
    zeros = pd.Series(y[seen] == 0).groupby(np.asarray(groups)[seen], sort=False).agg(["sum", "size"])
    is_zero = (zeros["sum"] == zeros["size"]) & (zeros["size"] >= MIN_ZEROS)
    elsewhere = (zeros["sum"][~is_zero].sum() + 1) / (zeros["size"][~is_zero].sum() + 1)
    return zeros.index[is_zero & (len(zeros) * elsewhere ** zeros["size"] < CHANCE)].tolist()


@dataclass(frozen=True)
class Closures:
    """The series is zero at some `phases` of a cycle, and at some values of the columns known in advance."""

    period: int = 1
    phases: tuple[int, ...] = ()
    values: tuple[tuple[Hashable, Any], ...] = ()  # (column, value)
    by_phase: bool = True  # False if the known columns account for the phases, and so may overrule them
    removes: bool = False  # whether the model is fitted to the open times alone

    @classmethod
    def find(cls, series: TimeSeries, periods: list[float] | None, may_remove: bool) -> Closures:
        y, ticks = series.history.to_numpy(), series.clock(0).astype(int)
        if np.sum(y == 0) < MIN_ZEROS:
            return cls()
        known = {name: series.table[name].iloc[: series.n] for name in series.known}
        values = tuple((name, value) for name, column in known.items() for value in _always_zero(y, column))
        found = by_values = cls(values=values)
        for period in (int(p) for p in (COMMON_PERIODS if periods is None else periods) if p == int(p)):
            latest = slice(-round(max([CYCLES * period, *(periods or [])])), None)
            phases = _always_zero(y[latest], ticks[latest] % period)
            if len(phases) * found.period > len(found.phases) * period:
                found = cls(period, tuple(sorted(phases)), values)
        closed = found.closed(series, 0)
        enough = np.sum(~np.isnan(y[~closed])) >= 2 * MIN_ROWS
        by_phase = not values or bool((closed & ~by_values.closed(series, 0)).any())
        return replace(found, by_phase=by_phase, removes=bool(may_remove and enough and closed.any()))

    def closed(self, series: TimeSeries, horizon: int) -> NDArray[np.bool_]:
        """Say of each observed time, and of the next `horizon`, whether the series must be zero."""
        closed = np.zeros(series.n + horizon, bool)
        if self.phases and self.by_phase:
            closed |= np.isin(series.clock(horizon) % self.period, self.phases)
        for name, value in self.values:
            column = series.table[name].iloc[: len(closed)]
            closed[: len(column)] |= column.isin([value]).to_numpy(bool)
        return closed

    @property
    def _is_open(self) -> NDArray[np.bool_]:
        return ~np.isin(np.arange(self.period), self.phases)

    def open_part(self, series: TimeSeries, horizon: int) -> TimeSeries:
        """Return the series at its open times, on a clock that stands still at the closed phases."""
        if not self.removes:
            return series
        kept, times = ~self.closed(series, horizon), series.times(horizon)
        cycle, phase = np.divmod(series.clock(horizon).astype(int), self.period)
        ticks = (cycle * self._is_open.sum() + self._is_open.cumsum()[phase])[kept].astype(float)
        table = series.table.reindex(times)[kept]
        return replace(series, table=table, n=int(kept[: series.n].sum()), ticks=ticks - ticks[0])

    def open_periods(self, periods: list[float] | None) -> dict[float, float] | None:
        """Return each season's length in open times, with its length in all times."""
        if not (self.removes and self.phases):
            return None if periods is None else {period: period for period in periods}
        lengths: dict[float, float] = {}
        for period in [self.period] if periods is None else periods:
            if period >= self.period:
                lengths[period * int(self._is_open.sum()) / self.period] = period
            elif self.period % period == 0:  # A day within a week counts if all open days are as long.
                counts = set(self._is_open.reshape(-1, int(period)).sum(axis=1).tolist()) - {0}
                lengths |= {counts.pop(): period} if len(counts) == 1 else {}
        return {length: period for length, period in lengths.items() if length >= 2}


ALWAYS_OPEN = Closures()
