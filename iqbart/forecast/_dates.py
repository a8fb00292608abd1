"""The time axis of a series: read it, check that it is regular, and continue it."""

from __future__ import annotations

from bisect import bisect_left
from typing import Any

import numpy as np
import pandas as pd

_DATE_TEXT = r"\d{4}-?Q[1-4]|\d{4}-\d\d|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T].*)?"


def holds_dates(values: pd.Series | pd.Index) -> bool:
    """Say whether values are dates, or text that looks like them."""
    kind = pd.api.types.infer_dtype(values)
    if kind == "string":
        return bool(values.dropna()[:20].str.fullmatch(_DATE_TEXT).all())
    return kind in ("datetime64", "datetime", "date", "period")


def _read_text(index: pd.Index) -> pd.Index:
    """Read the spellings that have only one meaning: 03/04/2020 has two."""
    if index.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(index, freq="Q")
    if index.str.fullmatch(r"\d{4}-\d\d").all():
        return pd.PeriodIndex(index, freq="M")
    if index.str.match(r"\d{4}-\d\d-\d\d").all():
        return pd.to_datetime(index, format="ISO8601")
    raise TypeError(
        f"The times are text, such as {index[0]!r}. Convert them with pd.to_datetime(..., format=...)."
    )


def _as_times(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        raise TypeError(
            "The index has several levels. Call reset_index() and name the dates with time=; "
            "for several series use forecast_many(..., by=...)."
        )
    if index.hasnans:
        raise ValueError(f"The time at position {np.argmax(index.isna())} is missing. Fill or drop that row.")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex | pd.RangeIndex):
        return index
    index = pd.Index(index.tolist(), name=index.name)  # Plain values, from categorical or Arrow columns.
    if index.inferred_type == "string":
        return _read_text(index)
    if index.inferred_type == "date":
        return pd.DatetimeIndex(index)
    if index.dtype.kind not in "iufmM" and not isinstance(index, pd.PeriodIndex):
        raise TypeError(f"The times must be dates, periods or numbers of one type, not {index[0]!r}.")
    return index


def _step(index: pd.Index) -> Any:
    """Return the step of three or more rising times, or None if they are unevenly spaced."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        step = index.freq or type(index)(index, freq="infer").freq
        if step is None and isinstance(index, pd.DatetimeIndex) and index.day.nunique() == 1:
            months = _step(index.year * 12 + index.month)  # pandas has no name for "the 15th of each month".
            return pd.DateOffset(months=int(months)) if months else None
        return step
    steps = np.diff(index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy())
    if steps.dtype.kind == "f":  # Decimal years are often rounded.
        return steps.mean() if np.allclose(steps, steps[0], rtol=0.25, atol=0) else None
    return int(steps[0]) if (steps == steps[0]).all() else None


def ordered_times(index: pd.Index) -> pd.Index:
    """Return the index as times, which must rise strictly."""
    times = _as_times(index)
    if times.has_duplicates:
        raise ValueError(
            f"The time {times[times.duplicated()][0]} is repeated. Keep one row per time; "
            "if the rows belong to several series, use forecast_many(..., by=...)."
        )
    if not times.is_monotonic_increasing:
        at = int(np.argmax(times[1:] < times[:-1]))
        raise ValueError(f"The times are not sorted: {times[at + 1]} follows {times[at]}. Sort oldest first.")
    return times


def regular_step(times: pd.Index) -> Any:
    """Return the step between ordered times, or say where the spacing breaks."""
    step = _step(times)
    if step is None:
        end = bisect_left(range(len(times)), True, lo=3, key=lambda n: _step(times[:n]) is None)
        raise ValueError(
            f"The times have a gap or uneven spacing at {', '.join(times[end - 3 : end].astype(str))}. "
            "Fill it, as with asfreq(...).interpolate(). To treat the rows as consecutive, as for "
            "trading days, leave the dates out and call reset_index(drop=True)."
        )
    return step


def following(times: pd.Index, step: Any, n: int) -> pd.Index:
    """Return the n times after the last."""
    ahead = np.arange(1, n + 1)
    if isinstance(times, pd.DatetimeIndex):
        return pd.date_range(times[-1], periods=n + 1, freq=step, name=times.name)[1:]
    if isinstance(times, pd.TimedeltaIndex):
        return pd.timedelta_range(times[-1], periods=n + 1, freq=step, name=times.name)[1:]
    if isinstance(times, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(times.asi8[-1] + step * ahead, freq=times.freq, name=times.name)
    return pd.Index(times[-1] + step * ahead, name=times.name)
