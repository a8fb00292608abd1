"""One column at a time: from any dtype to a few tidy ones, and from those to numbers.

A tidy column is a Series of NumPy numbers or booleans, nullable integers or booleans, dates, periods,
durations, or a categorical of plain labels, which is also what text becomes.
"""

from __future__ import annotations

import datetime as dt
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray
from iqbart._data.tables.labels import MISSING_WORDS, R_INTEGER_NA, as_number, categorical, pandas_time

# What a column holds. It must hold the same in new data as in training.
HOLDS = {
    "number": "numbers",
    "text": "text",
    "date": "dates without a time zone",
    "zoned": "dates with a time zone",
    "duration": "durations",
}
_DATES = (dt.date, np.datetime64, pd.Period)
_TIMES = (*_DATES, dt.timedelta, np.timedelta64, dt.time)
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def tidy(column: pd.Series, name: str) -> pd.Series:
    """Return the column in a tidy dtype. The result may share memory with it."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.array.__arrow_array__().to_pandas(integer_object_nulls=True)
    elif isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return pd.Series(categorical(column.array.codes, _scalars(dtype.categories), bool(dtype.ordered)))
    if dtype.kind == "c":
        raise TypeError(f"Column {name!r} holds complex numbers. Use its real part or its modulus.")
    if dtype.kind == "f" and (not isinstance(dtype, np.dtype) or dtype.itemsize not in (4, 8)):
        return pd.Series(column.to_numpy(np.float32 if dtype.itemsize == 4 else np.float64, na_value=np.nan))
    if dtype.kind == "i" and dtype.itemsize >= 4 and (absent := column == R_INTEGER_NA).any():
        return column.astype("Int64").mask(absent.to_numpy(bool, na_value=False))
    if dtype.kind in "biufmM" or isinstance(dtype, pd.PeriodDtype):
        return column
    return _from_objects(column, name)


def declares_levels(column: pd.Series) -> bool:
    """Whether the user's own dtype says that the column is a factor."""
    dtype = column.dtype
    return isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary<")


def holds(column: pd.Series) -> str:
    """Return the key of HOLDS that describes a tidy column."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "text"
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return "zoned"
    if isinstance(column.dtype, pd.PeriodDtype):
        return "date"
    return {"M": "date", "m": "duration"}.get(column.dtype.kind, "number")


def as_levels(column: pd.Series) -> pd.Categorical:
    """Return a tidy column as a categorical of labels."""
    if holds(column) == "text":
        return column.array
    codes, values = pd.factorize(column)
    return categorical(codes, _scalars(values), None)


def as_floats(column: pd.Series) -> FloatArray:
    """Return a tidy column other than text as floats: durations in days, dates in days since 1970."""
    if holds(column) == "number":
        if isinstance(column.dtype, np.dtype):
            return np.asarray(column, dtype=np.float64)
        return column.to_numpy(np.float64, na_value=np.nan)
    times = column.array.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column.array
    # Splitting off whole seconds first gives one instant the same float in every unit.
    seconds, ticks = np.divmod(times.asi8, _TICKS_PER_SECOND[times.unit])
    return np.where(times.isna(), np.nan, (seconds + ticks / _TICKS_PER_SECOND[times.unit]) / 86400)


def parse_numbers(values: pd.Categorical, what: str) -> FloatArray:
    """Read text as numbers, refusing any spelling that could be read in two ways."""
    values = values.remove_unused_categories()
    table = np.full(len(values.categories) + 1, np.nan)
    for code, level in enumerate(values.categories):
        if (number := as_number(level)) is not None:
            table[code] = np.nan if number == R_INTEGER_NA else _real(number)
        elif level.strip().lower() not in MISSING_WORDS:
            raise ValueError(
                f"{what} must hold numbers, but has the text {level!r}. Correct such values, or read the "
                "file again with read_csv's decimal=, thousands= or na_values=."
            )
    return table[values.codes]


def parse_dates(values: pd.Categorical, what: str) -> pd.Series:
    """Read text as dates. Only year-month-day is taken, as 01/02/2024 has two readings."""
    values = values.remove_unused_categories()
    dates = []
    for level in map(str, values.categories):
        try:
            blank = level.strip().lower() in MISSING_WORDS
            dates.append(None if blank else dt.datetime.fromisoformat(level.strip().replace("Z", "+00:00")))
        except ValueError:
            raise ValueError(
                f"{what} must hold dates, but has the text {level!r}. Convert it with pd.to_datetime and "
                "the format it is written in."
            ) from None
    return _from_objects(pd.Series(np.array([*dates, None], dtype=object)[values.codes], dtype=object), what)


def conform(column: pd.Series, name: str, trained: str) -> pd.Series:
    """Return a tidy column of new data as what it held in training, or say why it cannot be."""
    if holds(column) == trained:
        return column
    if trained == "text":
        return pd.Series(as_levels(column))
    if holds(column) == "text" and trained == "number":
        return pd.Series(parse_numbers(column.array, f"Column {name!r}"))
    if holds(column) == "text" and trained != "duration":
        column = parse_dates(column.array, f"Column {name!r}")
    if column.isna().all():
        return pd.Series(np.full(len(column), np.nan))
    if holds(column) != trained:
        zones = {holds(column), trained} == {"date", "zoned"}
        remedy = "Add or remove the zone with .dt.tz_localize" if zones else "Convert it to the same type"
        raise ValueError(
            f"Column {name!r} held {HOLDS[trained]} in training, but now holds {HOLDS[holds(column)]}. "
            f"{remedy}."
        )
    return column


def check_precision(column: pd.Series, name: str) -> None:
    """Refuse integers so large that different ones become the same float."""
    if column.dtype.kind in "iu":
        values = column.dropna()
        large = len(values) and max(int(values.max()), -int(values.min())) > 2**53
        if large and values.astype(np.float64).nunique() < values.nunique():
            raise ValueError(
                f"Column {name!r} holds integers such as {values.max()}, too large to tell apart as floats. "
                "Subtract a constant from the column, or make it a factor if they are labels."
            )


def _scalars(values: pd.Index) -> Any:
    """Iterating over an index would widen float32 values, and so change their digits."""
    return values.to_numpy() if values.dtype.kind == "f" else values


def _real(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def _from_objects(column: pd.Series, name: str) -> pd.Series:
    """Find what a column of Python objects holds, looking at each distinct value once."""
    if pd.api.types.infer_dtype(column, skipna=False) == "floating":
        return column.astype(np.float64)
    try:
        codes, index = pd.factorize(column)
    except TypeError:
        raise TypeError(
            f"Column {name!r} holds lists or other containers. Give each cell a single value."
        ) from None
    values = list(index)
    types = set(map(type, values))

    def only(*allowed: type) -> bool:
        return all(issubclass(found, allowed) for found in types)

    if not values:
        return pd.Series(np.full(len(codes), np.nan))
    if any(issubclass(found, complex | np.complexfloating) for found in types):
        raise TypeError(f"Column {name!r} holds complex numbers. Use its real part or its modulus.")
    if any(issubclass(found, _TIMES) for found in types):
        distinct = _times(values, name)
    elif only(bool, np.bool_):
        distinct = pd.array(values, dtype="boolean")
    elif only(numbers.Integral) and all(-(2**63) <= int(value) < 2**63 for value in values):
        distinct = pd.array([None if v == R_INTEGER_NA else int(v) for v in values], dtype="Int64")
    elif only(numbers.Integral) and all(0 <= int(value) < 2**64 for value in values):
        distinct = pd.array(np.array([int(value) for value in values], dtype=np.uint64), dtype="UInt64")
    elif only(numbers.Real, Decimal, np.bool_):
        reals = [
            np.nan if isinstance(v, numbers.Integral) and v == R_INTEGER_NA else _real(v) for v in values
        ]
        if only(numbers.Integral) and len(set(reals)) < len(values):
            return pd.Series(categorical(codes, values, None))  # As floats, some would merge.
        return pd.Series(np.array([*reals, np.nan])[codes])
    else:
        distinct = categorical(np.arange(len(values)), values, None)
    return pd.Series(distinct.take(codes, allow_fill=True))


def _times(values: list[Any], name: str) -> Any:
    """Return dates or durations as an array. A time of day is the duration since midnight."""
    first = next(value for value in values if isinstance(value, _TIMES))
    dated = isinstance(first, _DATES)
    for value in values:
        if not isinstance(value, _TIMES) or isinstance(value, _DATES) != dated:
            raise ValueError(
                f"Column {name!r} mixes values such as {first!r} and {value!r}. Correct the odd ones, or "
                f"make them missing with pd.to_{'datetime' if dated else 'timedelta'}(..., errors='coerce')."
            )
    zoned = {getattr(value, "tzinfo", None) is not None for value in values}
    if len(zoned) > 1:
        raise ValueError(
            f"Column {name!r} mixes times with and without a time zone. Give all of them a zone, or none."
        )
    try:
        build = pd.DatetimeIndex if dated else pd.TimedeltaIndex
        times = build([pandas_time(value).to_numpy() for value in values])
    except (ValueError, OverflowError) as error:
        raise ValueError(f"Column {name!r} holds a time out of range ({error}). Set it to missing.") from None
    return (times.tz_localize("UTC") if dated and True in zoned else times).array
