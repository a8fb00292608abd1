"""Dates written as text or digits: every way in which a column of them can be read."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: at + 1 for at, name in enumerate(_MONTHS.split()) for size in (3, 4, 9)}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,?\s+")
_TIME = re.compile(r"(?:,?\s+|(?<=\d)t)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?$")
_PARTS = {
    "y": r"(?P<y>[12]\d{3}|'?\d\d)",
    "Y": r"(?P<y>[12]\d{3})",
    "m": r"(?P<m>\d\d?|[a-z]{3,9})\.?",
    "M": r"(?P<m>[a-z]{3,9})\.?",
    "d": r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?",
    "q": r"q(?:tr)? ?(?P<q>[1-4])",
    "_": r"(?:[-/.]|,? +)",
}
_DIGITS = r"(?P<y>(?:1[789]|2[01])\d\d)(?P<m>\d\d)"
# Each way to write a date, with its pandas frequency if it names a period. A cell may fit several.
_SPELLINGS = [
    (re.compile(pattern.format_map(_PARTS)), frequency)
    for frequency, patterns in {
        None: [
            "{y}{_}{m}{_}{d}",
            "{d}{_}{m}{_}{y}",
            "{m}{_}{d}{_}{y}",
            "{d}{M}{y}",
            _DIGITS + r"(?P<d>\d\d)",
            r"{Y}[- ]?w(?P<w>\d\d?)",
        ],
        "M": [
            "{M}{_}?{y}",
            "{y}{_}?{M}",
            r"(?P<m>\d\d?)[-/]{Y}",
            r"(?P<m>\d\d)\.{Y}",
            r"{Y}(?:[-/]|[- ]?m)(?P<m>\d\d?)",
            _DIGITS,
        ],
        "Q": ["{y}[-/:. ]?{q}", "{q}[-/ ]{y}", "(?P<q>[1-4])q[- ]?{y}"],
        "no year": ["{M}{_}{d}", "{d}{_}{M}"],
    }.items()
    for pattern in patterns
]
YEARS_AHEAD = 10  # A two-digit year is the latest that is no further ahead than this.

_Fields = tuple[int, int, int, float]  # the year as written, the month, the day, and seconds since midnight


def _split(cell: object) -> tuple[str, float]:
    """Return a cell's date in lower case, without its weekday, and its time of day in seconds."""
    text = _WEEKDAY.sub("", str(cell).strip().lower())
    if not (found := _TIME.search(text)):
        return text, 0.0
    hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
    return text[: found.start()], 3600 * hour + 60 * int(found[2]) + float(found[3] or 0)


def _fields(pattern: re.Pattern[str], text: str, seconds: float) -> _Fields | None:
    if not (found := pattern.fullmatch(text)):
        return None
    parts = {"y": "2000", "m": "1", "d": "1"} | found.groupdict()
    year, day = int(parts["y"].lstrip("'")), int(parts["d"])
    month = int(parts["m"]) if parts["m"].isdigit() else _MONTH_NUMBERS.get(parts["m"], 0)
    try:
        if "w" in parts:
            return *dt.date.fromisocalendar(year, int(parts["w"]), 1).timetuple()[:3], seconds
        dt.date(year if year > 99 else 2000 + year, month, day)
    except ValueError:
        return None
    return year, 3 * int(parts["q"]) - 2 if "q" in parts else month, day, seconds


def looks_like_a_date(cell: object) -> bool:
    parts = _split(cell)
    return any(_fields(pattern, *parts) for pattern, _ in _SPELLINGS)


def _whole_years(written: Iterable[int]) -> list[int]:
    """Give two-digit years their centuries, so that they span as few years as possible."""
    years = list(written)
    if not (short := sorted({year for year in years if year < 100})):
        return years
    latest = dt.date.today().year + YEARS_AHEAD
    last = latest - (latest - short[int(np.argmax(np.diff([*short, short[0] + 100])))]) % 100
    return [year if year > 99 else last - (last - year) % 100 for year in years]


def _index(cells: list[_Fields], frequency: str | None) -> pd.Index:
    years, months, days, seconds = map(np.array, zip(*cells, strict=True))
    ordinals = 12 * (np.array(_whole_years(years.tolist())) - 1970) + months - 1
    if frequency in ("M", "Q"):
        return pd.PeriodIndex.from_ordinals(ordinals // (3 if frequency == "Q" else 1), freq=frequency)
    dates = ordinals.astype("datetime64[M]").astype("datetime64[D]") + (days - 1).astype("timedelta64[D]")
    return pd.DatetimeIndex(dates + np.rint(1e6 * seconds).astype("timedelta64[us]"))


def readings(cells: pd.Index) -> tuple[list[tuple[pd.Index, bool]], list[bool]]:
    """Return each reading that fits every cell and whether it has years, and the cells that fit the best."""
    complete: list[tuple[pd.Index, bool]] = []
    parts, best = [_split(cell) for cell in cells], [False] * len(cells)
    sample = parts[:: max(len(parts) // 20, 1)]
    for pattern, frequency in _SPELLINGS:
        if not any(_fields(pattern, *part) for part in sample):
            continue
        read = [_fields(pattern, *part) for part in parts]
        best = max(best, [fields is not None for fields in read], key=sum)
        if len(valid := [fields for fields in read if fields]) == len(read):
            index = _index(valid, frequency).rename(cells.name)
            if not any(index.equals(other) for other, _ in complete):
                complete.append((index, frequency != "no year"))
    return complete, best
