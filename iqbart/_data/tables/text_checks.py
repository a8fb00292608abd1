"""Text that is not meant as categories, and categories that are probably one category written in two ways."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._data.tables.labels import MISSING_WORDS, PLAIN_NUMBER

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


def check_text(name: str, spelling: str, values: pd.Categorical, whole: pd.Series, fix: str) -> None:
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
        odd = next((text for text in map(str, whole.dropna().unique()) if _is_no_date(text)), None)
        blame = (
            "" if odd is None else f", and one value that is no date, {odd!r}. Correct that or drop its row"
        )
        raise ValueError(
            f"Column {name!r} holds dates as text, such as {dates[0]!r}{blame}. Convert it with "
            f"pd.to_datetime({spelling}, format=...). {override}"
        )
    numeric = [text for text in filled if any(_number_likeness(text))]
    # In a tiny frame one bad cell is a large share; fractions show that the rest are measurements.
    fractions = sum(bool(_FRACTION.search(text)) for text in numeric)
    measured = [text for text in filled if _WITH_UNIT.fullmatch(text.strip())]
    if (
        nearly_all(numeric)
        or (fractions >= 2 and len(numeric) > len(filled) / 2)
        or (len(measured) >= _FEWEST_MEASUREMENTS and nearly_all(measured))
    ):
        raise ValueError(
            f"Column {name!r} is text, but nearly all of it is numbers; {not_a_number(seen, whole)}. Read "
            "the file again with read_csv's decimal=, thousands= or na_values=, or remove the extra "
            f"characters and use pd.to_numeric({spelling}). {override}"
        )
    if len(filled) >= _FEWEST_IDENTIFIERS and max(filled.values()) == 1:
        raise ValueError(
            f"Column {name!r} is text that is distinct in every row, such as {next(iter(filled))!r}, so it "
            f"cannot say anything about a new row. Leave it out or make it the index. {override}"
        )


def _is_no_date(text: str) -> bool:
    """Say whether a cell would keep a column of dates as text: a note, a total, or a 30 February."""
    if (text := text.strip()).lower() in MISSING_WORDS:
        return False
    if re.match(r"\d{4}-\d\d-\d\d", text):
        try:
            dt.date.fromisoformat(text[:10])
        except ValueError:
            return True
    return not _DATE.fullmatch(text)


def not_a_number(kept: Iterable[object], whole: pd.Series) -> str:
    """Say which value made a column text. It may be in the `whole` column's rows that were dropped."""
    for values, place in ((kept, ""), (whole.dropna(), ", in a row that is left out,")):
        odd = (str(value) for value in values if not PLAIN_NUMBER.fullmatch(str(value)))
        if (worst := min(odd, key=_number_likeness, default=None)) is not None:
            return f"one value{place} is {worst!r}"
    return "its numbers are stored as text"


def _number_likeness(text: str) -> tuple[bool, bool]:
    """Say whether a text is a number but for spaces, and whether it is one but for signs such as %."""
    return bool(PLAIN_NUMBER.fullmatch(text.strip())), bool(_DECORATED_NUMBER.fullmatch(text.strip()))


def check_spellings(name: str, spelling: str, values: pd.Categorical) -> None:
    """Warn of categories that differ only in spaces, letter case or Unicode form."""
    alike = defaultdict(list)
    for level in values.remove_unused_categories().categories:
        if isinstance(level, str):
            alike[" ".join(_composed(level).casefold().split())].append(level)
    groups = [texts for texts in alike.values() if len(texts) > 1]
    if not groups:
        return
    shown = "; ".join(map(_told_apart, groups[:3]))
    more = f" (and {len(groups) - 3:,} more such sets)" if len(groups) > 3 else ""
    warn(
        f"Column {name!r} has {shown}{more}, which count as different categories but differ only in spaces, "
        f"letter case or Unicode form. To merge them, use {spelling}.str.normalize('NFKC').str.casefold()"
        ".str.split().str.join(' '). To keep them apart, give the column a categorical dtype."
    )


def _composed(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _told_apart(texts: Sequence[str]) -> str:
    """Quote some texts, with escapes if two of them would look the same."""
    quote = ascii if len(set(map(_composed, texts))) < len(texts) else repr
    return " and ".join(map(quote, texts[:4]))
