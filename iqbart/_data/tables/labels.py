"""Text and categories: what counts as the same category."""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Label = str | int | float | bool
R_INTEGER_NA = -(2**31)
MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "-", "--", "–", "—", "?", "."}
)
_TRUTH = {"true": 1, "false": 0}
PLAIN_NUMBER = re.compile(
    r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE
)


def label(value: Any) -> Label | None:
    """Return a value as a plain scalar that JSON can hold, or None if it is R's integer NA."""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, np.timedelta64):
        return None if value == R_INTEGER_NA else int(value)
    if isinstance(value, float | np.floating | Decimal):
        real = float(str(value))  # The shortest digits, so that 0.1 is one level at any precision.
        if not math.isfinite(real):
            return str(real)
        return int(real) if real.is_integer() else real
    if isinstance(value, dt.date | dt.time | dt.timedelta):
        with contextlib.suppress(ValueError, OverflowError):
            return str(pandas_time(value)).removesuffix(" 00:00:00")
    return str(value)


def pandas_time(value: Any) -> pd.Timestamp | pd.Timedelta:
    """Return any library's date, period, duration or time of day as pandas' own, with zones as UTC."""
    if isinstance(value, dt.time):
        return pd.Timedelta(value.replace(tzinfo=None).isoformat())
    if isinstance(value, dt.timedelta | np.timedelta64):
        return pd.Timedelta(value)
    stamp = value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
    return stamp if stamp.tz is None else stamp.tz_convert("UTC")


def as_number(level: Label) -> int | float | None:
    """Return the number that a category spells beyond doubt, if any."""
    if not isinstance(level, str):
        return level
    text = level.strip().lower()
    if not PLAIN_NUMBER.fullmatch(text):
        return _TRUTH.get(text)
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 300 else float(text)


def canonical_order(levels: Iterable[Label]) -> list[Label]:
    """Sort categories the same way whatever their dtype: numbers by value, then text by code point."""

    def key(level: Label) -> tuple[bool, float, str]:
        value = as_number(level)
        return value is None, value or 0, str(level)

    return sorted(levels, key=key)


def categorical(codes: NDArray[Any], values: Iterable[Any], ordered: bool | None) -> pd.Categorical:
    """Build a categorical of labels. With `ordered=None` the values came in no order, and are sorted."""
    labels = [label(value) for value in values]
    distinct = list({str(level): level for level in labels if level is not None}.values())
    levels = list(dict.fromkeys(canonical_order(distinct) if ordered is None else distinct))
    recode = np.append(match(labels, levels), -1)
    return pd.Categorical.from_codes(recode[codes], pd.Index(levels, dtype=object), ordered=bool(ordered))


def match(values: Sequence[Label | None], levels: Sequence[Label]) -> NDArray[np.intp]:
    """Return each value's position among the categories, or -1.

    Text meets text only when equal, as "1.1" and "1.10" may be different things. Text meets a number
    that it spells, unless two levels spell that number.
    """
    exact = {str(level): code for code, level in enumerate(levels)}
    real = {level: code for code, level in enumerate(levels) if not isinstance(level, str)}
    spelled: dict[float, int] = {}
    for code, level in enumerate(levels):
        if isinstance(level, str) and (number := as_number(level)) is not None:
            spelled[number] = -1 if number in spelled else code

    def find(value: Label | None) -> int:
        if value is None:
            return -1
        if str(value) in exact:
            return exact[str(value)]
        number = as_number(value)
        if number is None:
            return -1
        return real.get(number, -1 if isinstance(value, str) else spelled.get(number, -1))

    return np.array([find(value) for value in values], dtype=np.intp)
