"""What the dates of a series tell a forecast: each time's place in the calendar, and the events on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray
from iqbart._common.text import many
from iqbart.forecast._dates import YEAR, whole_days

Days = NDArray[np.datetime64]

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# How a date moves, as the direction and the days of the week on which it may stop.
MOVES = {
    "": ("forward", "1111111"),
    **{f"the {name} on or after": ("forward", name[:3]) for name in WEEKDAYS},
    "the working day on or before": ("backward", "1111100"),
    "the working day on or after": ("forward", "1111100"),
}


def local_dates(times: pd.Index) -> pd.DatetimeIndex | None:
    """Return the times on the local clock, or None unless they are dates at most a week apart."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if not isinstance(times, pd.DatetimeIndex):
        return None
    times = times.tz_localize(None)
    return times if (times[1:] - times[:-1]).median() <= pd.Timedelta(days=7) else None


def starts(cycle: str, offsets: NDArray[np.int64], move: str, days: Days) -> Days:
    """Return offsets × cycles: the day on which an event begins, in each cycle that may touch `days`.

    An offset counts days from the start of a month or a quarter, from Easter Sunday, or from 1 March, which
    keeps leap days from shifting the other dates of a year.
    """
    years = np.arange(days[0].astype("datetime64[Y]") - 1, days[-1].astype("datetime64[Y]") + 2)
    months = np.arange(years[0], years[-1] + 1, dtype="datetime64[M]")
    if cycle == "Easter":
        origins = whole_days(pd.DatetimeIndex([pd.Timestamp(year) + pd.offsets.Easter() for year in years]))
    else:
        origins = {"month": months, "quarter": months[::3], "year": months[2::12]}[cycle].astype(days.dtype)
    roll, weekmask = MOVES[move]
    return np.busday_offset(origins + offsets[:, None], 0, roll, weekmask)  # type: ignore[call-overload]


@dataclass(frozen=True)
class Event:
    """The `length` days that return in every cycle. `starts` says where they begin."""

    cycle: str
    offset: int
    move: str
    length: int

    def covers(self, days: Days) -> NDArray[np.bool_]:
        first = starts(self.cycle, np.array([self.offset]), self.move, days)[0]
        return np.isin(days, first[:, None] + np.arange(self.length))

    def __str__(self) -> str:
        if self.cycle == "year":
            date = pd.Timestamp("2001-03-01") + pd.Timedelta(days=self.offset)
            day = f"{date.day} {date.month_name()}"
        elif self.cycle == "Easter":
            side = "before" if self.offset < 0 else "after"
            day = f"{many(abs(self.offset), 'day')} {side} Easter" if self.offset else "Easter"
        elif self.offset >= 0:
            day = f"day {self.offset + 1} of each {self.cycle}"
        else:
            before = f"{many(-self.offset - 1, 'day')} before " if self.offset < -1 else ""
            day = f"{before}the last day of each {self.cycle}"
        first = f"{self.move} {day}".strip()
        return first if self.length == 1 else f"{self.length} days from {first}"


def event_columns(events: tuple[Event, ...], times: pd.Index) -> FloatArray:
    """Return times × events, with 1 where the event covers the time."""
    if not events or (dates := local_dates(times)) is None:
        return np.empty((len(times), 0))
    return np.column_stack([event.covers(whole_days(dates)) for event in events]).astype(float)


def calendar_table(events: tuple[Event, ...], times: pd.Index) -> pd.DataFrame:
    """Return every predictor that the calendar can give the trees."""
    if (dates := local_dates(times)) is None:
        return pd.DataFrame(index=range(len(times)))
    columns = {
        "calendar_hour": dates.hour + dates.minute / 60,
        "calendar_weekday": dates.day_of_week,
        "calendar_day_of_month": dates.day,
        "calendar_day_of_year": dates.day_of_year,
        "calendar_event": event_columns(events, times).any(axis=1),
    }
    return pd.DataFrame({name: np.asarray(values, float) for name, values in columns.items()})


def calendar_predictors(events: tuple[Event, ...], times: pd.Index) -> tuple[str, ...]:
    """Name those that vary, and whose cycle is seen twice. In a single cycle they would only date a row."""
    if (dates := local_dates(times)) is None:
        return ()
    span, table = (dates[-1] - dates[0]) / pd.Timedelta(days=1), calendar_table(events, times)
    cycles = dict(zip(table, (1, 7, YEAR / 12, YEAR, 0), strict=True))
    return tuple(name for name, days in cycles.items() if span >= 2 * days and table[name].nunique() > 1)
