"""Case weights: each is the number of rows that its row stands for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._data.tables.columns import HOLDS, as_floats, holds, tidy
from iqbart._data.tables.frames import as_matrix, is_table

_FAR = 4  # The factor by which the mean must differ from 1 to be remarked on.
_SMALL_COUNT = 10
_SMALL_TABLE = 30  # Rows.


def read_weights(weights: Any, rows: int) -> FloatArray:
    """Return one finite weight, 0 or more, for each row."""
    if weights is None:
        return np.ones(rows)
    frame, _ = as_matrix(weights, "weights", "w")
    if frame.shape != (rows, 1) or (is_table(weights) and isinstance(weights, Mapping)):
        raise ValueError(
            f"weights must be a column name or one number for each of the {rows} rows, but has the shape "
            f"{frame.shape}."
        )
    column = tidy(frame.iloc[:, 0], "weights")
    if holds(column) != "number":
        raise TypeError(f"weights must be numbers, not {HOLDS[holds(column)]}. Convert with pd.to_numeric.")
    values = as_floats(column)
    if (bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))).size:
        found = "missing" if np.isnan(value := values[bad[0]]) else "negative" if value < 0 else "infinite"
        raise ValueError(
            f"weights must be finite and at least 0, but the weight at position {bad[0]} is {found} "
            f"({value:g}). Use 0 to leave a row out."
        )
    if rows and not values.any():
        raise ValueError(
            "All weights are zero, which leaves no rows. Give at least 2 rows a positive weight."
        )
    return values


def check_scale(weights: FloatArray) -> None:
    """Warn of positive weights that look like shares, or like the people that each row represents."""
    mean = weights.mean()
    if mean < 1 / _FAR:
        kind, effect = "shares", "wide"
    elif mean > _FAR and not _could_be_counts(weights):
        kind, effect = "population weights", "narrow"
    else:
        return
    warn(
        f"The weights have the mean {mean:.3g}, and look like {kind}. A weight is a number of observations, "
        f"so these {len(weights):,} rows count as {weights.sum():,.6g}, and credible bands may be much too "
        f"{effect}. Unless that is meant, divide the weights by their mean."
    )


def _could_be_counts(weights: FloatArray) -> bool:
    """Counts are whole, and a frequency table of any size has rare cells."""
    whole = (weights == np.rint(weights)).all()
    return bool(whole and (len(weights) < _SMALL_TABLE or np.quantile(weights, 0.1) < _SMALL_COUNT))
