"""Assign rows to the folds of a cross-validation, and say whether rows or whole groups are held out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import count, warn
from iqbart._common.arrays import Positions
from iqbart._data.units import Units

MAX_LABELS, DEALT_FOLDS = 50, 10  # A column with more labels is dealt into this many folds.
FEW_LABELS = 10  # A column with no more labels than this may simply number the folds.


@dataclass(frozen=True, eq=False)
class Folds:
    """Each row's fold. Where whole groups are held out, `clusters` numbers each row's group."""

    labels: pd.Series
    clusters: Positions | None = None
    note: str = ""


def _labels(folds: Any, index: pd.Index, seed: int, units: Units) -> pd.Series:
    """Return each row's fold, from a number of random folds or a label for each row."""
    rows = len(index)
    if np.ndim(folds) == 0:
        labels = units.folds(count("folds", folds, 2, units.size), np.random.default_rng(seed))
        return pd.Series(labels, index=index, name="fold")
    if isinstance(folds, pd.Series) and not folds.index.equals(index):
        folds = folds.reindex(index)
    given = pd.Series(np.asarray(folds), name="fold")
    if len(given) != rows or given.isna().any() or given.nunique() < 2:
        raise ValueError(
            f"folds must be a count or a column's name, or give one of two or more labels to each of the "
            f"{rows} rows that have a response. A Series is matched to the data by its index."
        )
    if given.groupby(units.unit).nunique().max() > 1:
        warn(
            "These folds part the rows of one cluster, or the copies of one row, which flatters the scores. "
            "Give folds a number, and they stay together."
        )
    return given.set_axis(index)


def _numbered(labels: Any) -> Positions:
    """Number the groups from 0. A row without a label is a group of its own."""
    codes = pd.factorize(pd.Series(labels))[0]
    return np.where(codes < 0, codes.max() + np.cumsum(codes < 0), codes)


def assign_folds(
    folds: Any,
    index: pd.Index,
    seed: int,
    groupings: Mapping[str, Any],
    column: str | None = None,
    units: Units | None = None,
) -> Folds:
    """Return the folds. `groupings` are those of the models' grouped terms, with a label for each row.

    `column` is the name of the column that `folds` came from, if the user named one.
    """
    groups = {name: _numbered(labels) for name, labels in groupings.items()}
    if column is not None:
        if missing := int(pd.isna(folds).sum()):
            raise ValueError(
                f"The column {column!r} is missing in {missing:,} of the rows, so they have no fold. Give "
                "them a label, or remove them."
            )
        codes = _numbered(folds)
        if codes.max() >= FEW_LABELS:
            groups.setdefault(column, codes)
        if codes.max() >= MAX_LABELS:
            folds = np.random.default_rng(seed).permutation(codes.max() + 1)[codes] % DEALT_FOLDS
    labels = _labels(folds, index, seed, units or Units.of(np.ones(len(index))))
    fold = pd.Series(pd.factorize(labels)[0])
    whole = {name: codes for name, codes in groups.items() if fold.groupby(codes).nunique().max() == 1}
    if whole:
        name = min(whole, key=lambda name: whole[name].max())
        note = (
            f"Whole groups of {name} were held out, so the scores are those for new groups. The standard "
            f"errors treat its {whole[name].max() + 1:,} groups as the independent units."
        )
        if split := [other for other in groupings if other not in whole]:
            note += f" The groups of {', '.join(split)} were split between folds."
        return Folds(labels, whole[name], note)
    if not groupings:
        return Folds(labels, None, "" if units is None or units.are_rows else f"{units.describe()}.")
    note = (
        f"Rows were held out, not whole groups of {', '.join(groupings)}, so the scores are those for new "
        "rows of known groups. To score new groups, give folds the name of the grouping's column."
    )
    return Folds(labels, None, note)
