"""Find the column of a frame that holds its times."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart.forecast._times import holds_dates, spells_dates

# Columns with these names may hold the times, though not as dates. The longest unit comes first.
_TIME_NAMES = ("date", "time", "timestamp", "year", "yr", "quarter", "month", "week", "day", "period", "t")
_YEAR = r"(?:1[789]|2[01])\d\d"
_DIGITS_OF_A_DATE = _YEAR + r"(?:(?:0[1-9]|1[0-2])(?:[0-3]\d)?)?"  # 2020, 202001 or 20200131
SAMPLE = 10  # cells that are tried first, as text is slow to read


def column_name(frame: pd.DataFrame, argument: str, name: Any) -> Hashable:
    """Return the name, which must be that of exactly one column."""
    found = list(frame.columns).count(name)
    if found != 1:
        raise ValueError(
            f"{argument} must name one column, but {name!r} matches {found} of {list(frame.columns)}."
        )
    return name


def _readings(values: pd.Series) -> pd.Series:
    """Return the cells that are numbers, if most are, and otherwise those that are dates."""
    read = pd.to_numeric(values.astype(object), errors="coerce").dropna()
    if len(read) > max(len(values) / 2, 2):
        return read
    dated = values[values.astype(str).str.contains(r"\d{4}", na=False)].astype(str)
    return pd.to_datetime(dated, format="mixed", errors="coerce", utc=True).dropna()


def _refuse_falling(values: pd.Series, read: pd.Series) -> None:
    if read.nunique() > 1 and read.is_monotonic_decreasing:
        raise ValueError(
            f"The rows are not sorted: {values.name!r} falls from {values.iloc[0]} to {values.iloc[-1]}. "
            "Sort oldest first, or drop that column if it does not hold times."
        )


def _is_calendar(read: pd.Series) -> bool:
    """Say whether readings are dates, or digits such as 2020 or 202001 whose year moves in equal steps."""
    if read.dtype.kind == "M":
        return len(read) > 2
    digits = read.astype(str).str.removesuffix(".0")
    if not digits.str.fullmatch(_DIGITS_OF_A_DATE).all():
        return False
    return len(set(np.diff(digits.str[:4].astype(int))) - {0}) <= 1


def _warn_if_unread(values: pd.Series) -> None:
    """Point out text that seems to label each row with its time, in a spelling that is not understood."""
    if values.dtype.kind != "O" or not (text := values.astype(str)).is_unique:
        return
    years = text.str.extract(rf"(?<!\d)({_YEAR})(?!\d)", expand=False)
    has_years = years.notna().mean() > 0.9 and years.nunique() <= len(years) / 2 + 1
    if has_years or str(values.name).strip().lower() in _TIME_NAMES:
        warn(
            f"{values.name!r} seems to hold times, but {text.iloc[0]!r} is no known way to write one. The "
            "rows are taken as consecutive and oldest first. To have that checked, convert the column with "
            "pd.to_datetime(..., format=...)."
        )


def _numbered_times(frame: pd.DataFrame, taken: list[Hashable]) -> Hashable | None:
    """Return a column such as `year` that numbers the rows evenly. Refuse rows that are newest first."""
    spare = [values for name, values in frame.items() if name not in taken and values.count() > 1]
    for unit in _TIME_NAMES:
        for values in (values for values in spare if str(values.name).strip().lower() == unit):
            read = _readings(values)
            is_number = read.dtype.kind != "M"
            if is_number:
                steps = np.diff(read.to_numpy(float))
                if len(steps) and steps[0] and np.allclose(steps, steps[0], rtol=0.25, atol=0):
                    return values.name
            _refuse_falling(values, read)
            if read.nunique() > 1 and read.is_monotonic_increasing:
                if read.is_unique and is_number and unit == "year":
                    warn(
                        f"{values.name!r} is unevenly spaced, but the rows are taken as consecutive. "
                        "Fill its gaps."
                    )
                return None
    for values in spare:  # Under any other name, only the calendar's own values say that these are times.
        if _is_calendar(_readings(values.iloc[:SAMPLE])) and _is_calendar(read := _readings(values)):
            _refuse_falling(values, read)
        _warn_if_unread(values)
    return None


def index_by_time(frame: pd.DataFrame, time: Hashable | None, taken: list[Hashable]) -> pd.DataFrame:
    """Move the times to the index. Unless named, they are a dated index or a column of dates or years."""
    if not len(frame):
        raise ValueError("The series is too short: the data have no rows. Check how they were read.")
    if time is None and not holds_dates(frame.index):
        dated = [name for name, values in frame.items() if name not in taken and holds_dates(values)]
        if not dated and spells_dates(frame.index) and frame.index.dtype.kind == "O":
            return frame
        if not dated and frame.shape[1] > 1:
            dated = [name for name, values in frame.items() if name not in taken and spells_dates(values)]
        if len(dated) > 1:
            raise ValueError(f"The columns {dated} all hold dates. Choose one with time=.")
        if dated:
            time = dated[0]
        elif frame.index.name is None and frame.shape[1] > 1:
            time = _numbered_times(frame, taken)
    if time is None or (time == frame.index.name and time not in frame.columns):
        return frame
    return frame.set_index([column_name(frame, "time", time)])
