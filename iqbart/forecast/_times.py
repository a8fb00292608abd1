"""Read a column or an index as times, and name the cell that is not one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from iqbart.forecast._date_text import looks_like_a_date, readings
from iqbart.forecast._dates import any_step, the_times, time_text

_DATE_TEXT = r"\d{4}-?Q[1-4]|\d{4}-\d\d|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T].*)?"
_CONVERT = "Convert them with pd.to_datetime(..., format=...)."


def holds_dates(values: pd.Series | pd.Index) -> bool:
    """Say whether values are dates or dates written in figures, but for a few odd cells."""
    kind = pd.api.types.infer_dtype(values)
    if kind in ("string", "mixed"):
        return bool(np.mean(pd.Index(values).dropna()[:20].astype(str).str.fullmatch(_DATE_TEXT)) > 0.5)
    return kind in ("datetime64", "datetime", "date", "period")


def spells_dates(values: pd.Series | pd.Index) -> bool:
    """Say whether values are mostly distinct dates in any spelling, such as Dec-22 or the number 202212."""
    if values.dtype.kind not in "iuO" and not _is_whole(values):
        return False
    cells = pd.Index(values).dropna()
    if values.dtype.kind != "O":
        return len(cells) > 0 and _are_date_digits(cells)
    is_date = [looks_like_a_date(cell) for cell in cells[:20]]
    return sum(is_date) > len(is_date) / 2 and cells.astype(str).nunique() > len(cells) / 2


def _is_whole(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "f" and bool(np.all(values.dropna() % 1 == 0))


def _are_date_digits(numbers: pd.Index) -> bool:
    """Say whether whole numbers are distinct and all like 202212 or 20221231."""
    plausible = numbers.min() >= 170001 and numbers.max() <= 21991231 and numbers.is_unique
    return plausible and looks_like_a_date(int(numbers[0])) and bool(readings(numbers.astype(np.int64))[0])


def _refuse_odd(index: pd.Index, usual: Any, kind: str) -> None:
    if not np.all(usual):
        at = int(np.argmin(usual))
        raise ValueError(
            f"{the_times(index)} are {kind}, but the one at position {at} is {index[at]!r}. Correct it, or "
            "drop that row if it holds a total or a note."
        )


def _is_sorted(times: pd.Index) -> bool:
    return times.is_unique and (times.is_monotonic_increasing or times.is_monotonic_decreasing)


def _is_even(times: pd.Index) -> bool:
    return _is_sorted(times) and len(times) > 2 and any_step(times.sort_values()) is not None


def _read_spelling(index: pd.Index) -> pd.Index | None:
    """Read dates if only one reading fits all the cells, or only one is in order, or is evenly spaced."""
    found, usual = readings(index)
    if not found:
        if np.mean(usual) > 0.5:
            _refuse_odd(index, usual, f"dates written like {index[np.argmax(usual)]!r}")
        return None
    for test in (_is_sorted, _is_even):
        found = [reading for reading in found if test(reading[0])] or found
    dated = [times for times, has_years in found if has_years]
    # Dec-22 is a month, unless the cells make sense as days, or make none as months.
    if len(dated) == 1 and not any(_is_even(times) for times, has_years in found if not has_years):
        return dated[0]
    if len(dated) > 1:
        at = int(np.argmax(dated[0].astype(str) != dated[1].astype(str)))
        fault = f"{index[at]!r} may be {time_text(dated[0][at])} or {time_text(dated[1][at])}"
    else:
        fault = f"{index[0]!r} may be a day without its year"
    raise ValueError(f"{the_times(index)} are ambiguous: {fault}. {_CONVERT}")


def _read_text(index: pd.Index) -> pd.Index:
    text = index.str.strip()
    if np.mean(usual := text.str.match(r"\d{4}-\d\d-\d\d")) > 0.5:
        real = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        _refuse_odd(index, usual & real.notna(), "dates")
        # Offsets that change with the clocks have no one zone, so such times are kept in UTC.
        offsets = text.str.extract(r":\d\d(?:\.\d+)?\s?(Z|[-+][\d:]+)$", expand=False)
        return real if offsets.nunique() > 1 else pd.to_datetime(text, format="ISO8601")
    if np.mean(usual := text.str.fullmatch(r"\d+")) > 0.5:
        _refuse_odd(index, usual, "numbers")
        return _as_times(text.astype(np.int64))
    if (times := _read_spelling(index)) is None:
        raise TypeError(
            f"{the_times(index)} are text that is no known date, such as {index[0]!r}. {_CONVERT}"
        )
    return times


def _as_times(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        raise TypeError(
            "The index has several levels. Call reset_index() and name the column of dates with time=. "
            "For several series, use forecast_many(..., by=...)."
        )
    if index.hasnans:
        raise ValueError(f"The time at position {np.argmax(index.isna())} is missing. Fill or drop that row.")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex | pd.RangeIndex):
        return index
    index = pd.Index(index.tolist(), name=index.name)  # Plain values, from categorical or Arrow columns.
    if index.inferred_type == "string":
        return _read_text(index)
    if index.dtype.kind in "iuf" and spells_dates(index):
        return readings(index.astype(np.int64))[0][0][0]
    if index.inferred_type == "date":
        return pd.DatetimeIndex(index)
    if index.dtype.kind not in "iufmM" and not isinstance(index, pd.PeriodIndex):
        types = pd.Series([type(time).__name__ for time in index])
        _refuse_odd(index, types == types.mode()[0], f"of type {types.mode()[0]}")
        raise TypeError(f"The times must be dates, periods or numbers of one type, not {index[0]!r}.")
    return index


def ordered_times(index: pd.Index) -> pd.Index:
    """Return the index as times, which must rise strictly."""
    times = _as_times(index)
    if times.has_duplicates:
        raise ValueError(
            f"The time {time_text(index[times.duplicated()][0])} is repeated. Keep one row per time. "
            "If the rows belong to several series, use forecast_many(..., by=...)."
        )
    if not times.is_monotonic_increasing:
        at = int(np.argmax(times[1:] < times[:-1]))
        raise ValueError(
            f"The rows are not sorted: {'the time' if index.name is None else repr(index.name)} falls from "
            f"{time_text(index[at])} to {time_text(index[at + 1])}. Sort oldest first."
        )
    return times
