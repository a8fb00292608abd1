"""Case weights: each is the number of rows that its row stands for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._tables.columns import HOLDS, as_floats, holds, tidy
from iqbart._tables.frames import as_matrix, is_table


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
