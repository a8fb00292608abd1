"""Text and factor levels: what counts as the same level, and text that is not meant as levels."""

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

from iqbart._common.arguments import warn

Label = str | int | float | bool
R_INTEGER_NA = -(2**31)
MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "-", "--", "–", "—", "?", "."}
)
_TRUTH = {"true": 1, "false": 0}
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽]|EUR|USD|GBP|CHF)"
_DECORATED_NUMBER = re.compile(
    rf"""['=<>≤≥~"(]{{0,2}}\s?[-+−–]?{_CURRENCY}?\s?[-+−–]?[.,]?\d+(?:[.,'’\s]\d+)*\.?
    (?:[eE][-+]?\d+)?\s?(?:[%‰-]|{_CURRENCY})?[)"]?""",
    re.VERBOSE,
)
_FRACTION = re.compile(r"\d[.,]\d")
_WITH_UNIT = re.compile(r"[-+−]?\d[\d.,]*(?:\s?[^\W\d]{2,8}\S?|\s[^\d\s]{1,8}|(?::\d\d){1,2})")  # 12 kg, 9:30
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{{0,6}},?\s)?
    (?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){{1,2}}|(?:19|20)\d\d[-/](?:0\d|1[012])
    |(?:\d\d?[-\s])?{_MONTH}[-\s](?:\d\d?,?\s)?(?:\d\d){{1,2}})(?:,?[T\s]\d\d?:\d\d.*)?""",
    re.VERBOSE | re.IGNORECASE,
)
_NEARLY_ALL = 0.8
_FEWEST_MEASUREMENTS = 32  # Fewer may be categories such as "36 months", "1st" or the hours of a day.
_FEWEST_IDENTIFIERS = 10  # Fewer rows than this may well all differ by design.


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
    """Return the number that a level spells beyond doubt, if any."""
    if not isinstance(level, str):
        return level
    text = level.strip().lower()
    if not _NUMBER.fullmatch(text):
        return _TRUTH.get(text)
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 300 else float(text)


def canonical_order(levels: Iterable[Label]) -> list[Label]:
    """Sort levels the same way whatever their dtype: numbers by value, then text by code point."""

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
    """Return each value's position among the levels, or -1.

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


def check_text(name: str, spelling: str, values: pd.Categorical, fix: str) -> None:
    """Refuse text that holds numbers, dates or identifiers: as a factor it would fit, and be wrong."""
    counts = np.bincount(values.codes[values.codes >= 0], minlength=len(values.categories))
    seen = {str(level): int(n) for level, n in zip(values.categories, counts, strict=True) if n}
    filled = {text: n for text, n in seen.items() if text.strip().lower() not in MISSING_WORDS}
    override = f"If its values really are categories, {fix}."

    def nearly_all(texts: Sequence[str]) -> bool:
        by_row = sum(filled[text] for text in texts) >= _NEARLY_ALL * sum(filled.values())
        return bool(texts) and (by_row or len(texts) >= max(5, _NEARLY_ALL * len(filled)))

    dates = [text for text in filled if _DATE.fullmatch(text.strip())]
    if nearly_all(dates):
        raise ValueError(
            f"Column {name!r} holds dates as text, such as {dates[0]!r}. Convert it with "
            f"pd.to_datetime({spelling}, format=...). {override}"
        )
    numeric = [t for t in filled if _DECORATED_NUMBER.fullmatch(t.strip()) or _NUMBER.fullmatch(t.strip())]
    # In a tiny frame one bad cell is a large share; fractions show that the rest are measurements.
    fractions = sum(bool(_FRACTION.search(text)) for text in numeric)
    measured = [text for text in filled if _WITH_UNIT.fullmatch(text.strip())]
    if (
        nearly_all(numeric)
        or (fractions >= 2 and len(numeric) > len(filled) / 2)
        or (len(measured) >= _FEWEST_MEASUREMENTS and nearly_all(measured))
    ):
        offender = min(seen, key=lambda text: (bool(_NUMBER.fullmatch(text.strip())), text == text.strip()))
        raise ValueError(
            f"Column {name!r} is text, but nearly all of it is numbers; one value is {offender!r}. Read the "
            "file again with read_csv's decimal=, thousands= or na_values=, or remove the extra characters "
            f"and use pd.to_numeric({spelling}). {override}"
        )
    if len(filled) >= _FEWEST_IDENTIFIERS and max(filled.values()) == 1:
        raise ValueError(
            f"Column {name!r} is text that is distinct in every row, such as {next(iter(filled))!r}, so it "
            f"cannot say anything about a new row. Leave it out or make it the index. {override}"
        )
    for text in filled:
        if text != text.strip() and text.strip() in filled:
            warn(
                f"Column {name!r} has both {text.strip()!r} and {text!r}, which count as different levels. "
                f"To merge them, use {spelling}.str.strip()."
            )
            break
