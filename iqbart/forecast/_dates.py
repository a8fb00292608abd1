"""The time axis of a series: check that it is regular, and continue it."""

from __future__ import annotations

from bisect import bisect_left
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray

_WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
# Trading days: the share of working days that may be holidays, and the most in a row.
MAX_HOLIDAYS, LONGEST_HOLIDAY = 0.12, 7
YEAR = 365.25
COMMON_PERIODS = (4, 5, 7, 12, 24, 52, YEAR / 7)


def time_text(time: Any) -> str:
    """Return a time as messages show it."""
    return f"{time:.7g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")


def the_times(index: pd.Index) -> str:
    return "The times" if index.name is None else f"The times in {index.name!r}"


def whole_days(times: pd.DatetimeIndex) -> NDArray[np.datetime64]:
    return times.tz_localize(None).to_numpy().astype("datetime64[D]")


def _working_days(times: pd.DatetimeIndex, step: pd.offsets.BusinessDay) -> NDArray[np.int64]:
    """Return each date's distance from the first, in days of the working week."""
    days = whole_days(times)
    return np.busday_count(days[0], days, weekmask=getattr(step, "weekmask", None) or "1111100")


def _trading_step(times: pd.DatetimeIndex) -> pd.offsets.BusinessDay | None:
    """Return the working week of dates that skip the same days of every week, and a few holidays."""
    worked = np.unique(times.day_of_week)
    if not 4 <= len(worked) <= 6:
        return None
    step = pd.offsets.CustomBusinessDay(weekmask=" ".join(_WEEKDAYS[worked]))
    skipped = np.diff(_working_days(times, step)) - 1
    few = skipped.mean() <= MAX_HOLIDAYS and skipped.max() <= LONGEST_HOLIDAY
    return step if few and skipped.min() == 0 else None


def _step(index: pd.Index) -> Any:
    """Return the step of three or more rising times, or None if they are unevenly spaced."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        step = index.freq or type(index)(index, freq="infer").freq
        if step is None and isinstance(index, pd.DatetimeIndex):
            months = _step(index.year * 12 + index.month)  # pandas has no name for "the 15th of each month".
            return pd.DateOffset(months=int(months)) if months else None
        return step
    steps = np.diff(index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy())
    if steps.dtype.kind == "f":  # Decimal years are often rounded.
        return steps.mean() if np.allclose(steps, steps[0], rtol=0.25, atol=0) else None
    return int(steps[0]) if (steps == steps[0]).all() else None


def any_step(times: pd.Index) -> Any:
    step = _step(times)
    return _trading_step(times) if step is None and isinstance(times, pd.DatetimeIndex) else step


def regular_step(times: pd.Index) -> Any:
    """Return the step between ordered times, or say where the spacing breaks."""
    if (step := any_step(times)) is None:
        end = bisect_left(range(len(times)), True, lo=3, key=lambda n: _step(times[:n]) is None)
        if isinstance(times, pd.DatetimeIndex) and (gaps := np.diff(whole_days(times))).max() > 7 * np.median(
            gaps
        ):
            end = max(int(gaps.argmax()) + 2, 3)  # Not a weekend or a holiday before it.
        raise ValueError(
            f"{the_times(times)} have a gap or uneven spacing at "
            f"{', '.join(times[end - 3 : end].astype(str))}. Add a row for each absent time, with a missing "
            "value, or with 0 if nothing happened then. To treat the rows as consecutive, leave the dates "
            "out and call reset_index(drop=True)."
        )
    return step


def _following_months(times: pd.DatetimeIndex, months: int, n: int) -> pd.DatetimeIndex:
    """Continue dates at the months' midpoints, or else on their usual day."""
    local = times.tz_localize(None)
    periods = pd.period_range(local[0], periods=len(local) + n, freq=f"{months}M")
    starts = periods.asfreq("M", "start").to_timestamp()
    ahead = starts + pd.to_timedelta(starts.days_in_month / 2, "D")
    if not (ahead[: len(local)] == local).all():
        day = np.minimum(np.bincount(local.day).argmax(), starts.days_in_month)
        ahead = starts + pd.to_timedelta(day - 1, "D") + (local[-1] - local[-1].normalize())
    return ahead[len(local) :].tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")


def following(times: pd.Index, step: Any, n: int) -> pd.Index:
    """Return the n times after the last."""
    ahead = np.arange(1, n + 1)
    if isinstance(times, pd.DatetimeIndex):
        if type(step) is pd.DateOffset and step.kwds.keys() == {"months"}:
            return _following_months(times, step.n * step.kwds["months"], n).rename(times.name)
        return pd.date_range(times[-1], periods=n + 1, freq=step, name=times.name)[1:]
    if isinstance(times, pd.TimedeltaIndex):
        return pd.timedelta_range(times[-1], periods=n + 1, freq=step, name=times.name)[1:]
    if isinstance(times, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(times.asi8[-1] + step * ahead, freq=times.freq, name=times.name)
    return pd.Index(times[-1] + step * ahead, name=times.name)


def _counts_working_days(times: pd.Index, step: Any) -> bool:
    return isinstance(times, pd.DatetimeIndex) and isinstance(step, pd.offsets.BusinessDay) and step.n == 1


def clock(times: pd.Index, step: Any) -> FloatArray:
    """Return the steps from the first time to each. Holidays count, so that a season keeps its place."""
    steps = _working_days(times, step) if _counts_working_days(times, step) else np.arange(len(times))
    return steps.astype(float)


def calendar_periods(times: pd.Index, step: Any) -> list[float] | None:
    """Return the steps in a day, a week and a year, where two or more; or None if the times do not say."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(step, pd.offsets.BusinessHour):
        return None
    if _counts_working_days(times, step):
        week = times.day_of_week.nunique()
        periods = [week, YEAR * week / 7]
    elif isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        days = np.asarray((times[1:] - times[:-1]) / pd.Timedelta(days=1))
        usual = np.median(days)
        in_months = usual > 12 and np.ptp(days) >= 1
        periods = [round(YEAR / days.mean())] if in_months else [1 / usual, 7 / usual, YEAR / usual]
    elif step < 1:  # As in R, where the unit of time is a season.
        periods = [1 / step]
    else:
        return [] if 1500 <= times[0] <= 2100 else None  # Years, or else row numbers.
    return [round(p) if abs(p - round(p)) < 0.05 else float(p) for p in periods if p > 1.95]
