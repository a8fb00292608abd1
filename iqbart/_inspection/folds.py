"""Assign rows to the folds of a cross-validation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import count


def assign_folds(folds: Any, index: pd.Index, seed: int) -> pd.Series:
    """Return each row's fold, from a number of random folds or a label for each row."""
    rows = len(index)
    if np.ndim(folds) == 0:
        labels = np.random.default_rng(seed).permutation(rows) % count("folds", folds, 2, rows)
        return pd.Series(labels, index=index, name="fold")
    if isinstance(folds, pd.Series) and not folds.index.equals(index):
        folds = folds.reindex(index)
    given = pd.Series(np.asarray(folds), name="fold")
    if len(given) != rows or given.isna().any() or given.nunique() < 2:
        raise ValueError(
            f"folds must be a count, or give one of two or more labels to each of the {rows} rows that "
            "have a response. A Series is matched to the data by its index."
        )
    return given.set_axis(index)
