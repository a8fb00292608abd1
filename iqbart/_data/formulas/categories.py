"""From labels to the codes in x. The k-th distinct label that training did not have gets the code -k."""

from __future__ import annotations

import json
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._common.text import listed
from iqbart._data.tables.labels import Label, as_number, match


def by_appearance(value: pd.Categorical) -> pd.Categorical:
    """Keep only the categories that occur, in the order in which they first do."""
    codes, present = np.full(len(value), -1), value.codes >= 0
    codes[present], used = pd.factorize(value.codes[present])
    return pd.Categorical.from_codes(codes, value.categories[used])


def open_codes(value: pd.Categorical, levels: Sequence[Label]) -> tuple[FloatArray, list[Label]]:
    """Return each row's code, with NaN for a missing label, and the unseen labels."""
    value = by_appearance(value)
    codes = match(list(value.categories), levels)
    unseen = codes < 0
    codes[unseen] = -1 - np.arange(unseen.sum())
    return np.append(codes, np.nan)[value.codes], list(value.categories[unseen])


def combined(values: Sequence[pd.Categorical], known: Sequence[Sequence[Label]]) -> pd.Categorical:
    """Return labels such as "a:b", with each part spelled as in training. Any missing part gives none."""
    rows = np.flatnonzero(np.all([value.codes >= 0 for value in values], axis=0))
    spelled = []
    for value, levels in zip(values, known, strict=True):
        given = list(value.categories)
        texts = [
            str(levels[code] if code >= 0 else own)
            for own, code in zip(given, match(given, levels), strict=True)
        ]
        # Quotes keep ("a:b", "c") apart from ("a", "b:c").
        texts = [json.dumps(t, ensure_ascii=False) if ":" in t or '"' in t else t for t in texts]
        spelled.append(np.array(texts, dtype=object)[value.codes[rows]])
    codes = np.full(len(values[0]), -1)
    codes[rows], labels = pd.factorize(np.array(list(map(":".join, zip(*spelled, strict=True))), object))
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))


def warn_of_slips(name: str, value: pd.Categorical, levels: Sequence[Label]) -> None:
    """Warn of a new group whose label is a known one but for letter case, spaces or a number's spelling."""
    if not (unseen := open_codes(value, levels)[1]):
        return
    known = {_plain(level): level for level in levels}
    if slips := [own for own in unseen if _plain(own) in known]:
        warn(
            f"{name!r} has labels unseen in training that resemble known ones: {listed(slips)}. They are "
            f"predicted as new groups. If {slips[0]!r} means {known[_plain(slips[0])]!r}, write it that way."
        )


def _plain(level: Label) -> Label:
    number = as_number(level)
    return "".join(unicodedata.normalize("NFKC", str(level)).casefold().split()) if number is None else number
