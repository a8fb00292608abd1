"""What the user says of the rows: how often each occurs, how it was sampled, and its cluster."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.text import many
from iqbart._data.tables.columns import HOLDS, as_floats, holds, tidy
from iqbart._data.tables.frames import as_matrix, is_table

_SMALL_MEAN, _SMALL_COUNT, _SMALL_TABLE = 0.25, 10, 30


@dataclass(frozen=True)
class SurveyDesign:
    """A value for each row of the data. R's `svydesign` arrives as this, in place of `sampling_weights`."""

    weights: Any
    cluster: Any = None
    strata: Any = None


@dataclass(frozen=True, eq=False)
class Weighting:
    """Each array has a value for each kept row."""

    frequency: FloatArray
    sampling: FloatArray | None = None
    cluster: Positions | None = None
    strata: Positions | None = None
    has_groups: bool = False  # whether the formula has group terms, which also say what belongs together

    @property
    def combined(self) -> FloatArray:
        """The weight of each row in an estimate. The total is that of the frequencies."""
        if self.sampling is None:
            return self.frequency
        relative = self.sampling / self.sampling.max()
        return self.frequency * relative / np.average(relative, weights=self.frequency)

    @property
    def looks_sampled(self) -> bool:
        """Counts are whole, and a frequency table of any size has rare cells."""
        weights = self.frequency
        if self.sampling is not None or np.ptp(weights) == 0:
            return bool(weights.mean() < _SMALL_MEAN)
        is_large = len(weights) >= _SMALL_TABLE and np.quantile(weights, 0.1) >= _SMALL_COUNT
        return bool(is_large or np.mean(weights != np.rint(weights)) > 0.5)


def read_weights(weights: Any, rows: int, name: str = "weights") -> FloatArray:
    """Return one finite weight, 0 or more, for each row."""
    if weights is None:
        return np.ones(rows)
    frame, _ = as_matrix(weights, name, "w")
    if frame.shape != (rows, 1) or (is_table(weights) and isinstance(weights, Mapping)):
        raise ValueError(
            f"{name} must be a column name or one number for each of the {rows} rows, but has the shape "
            f"{frame.shape}."
        )
    column = tidy(frame.iloc[:, 0], name)
    if holds(column) != "number":
        raise TypeError(f"{name} must be numbers, not {HOLDS[holds(column)]}. Convert with pd.to_numeric.")
    values = as_floats(column)
    if (bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))).size:
        found = "missing" if np.isnan(value := values[bad[0]]) else "negative" if value < 0 else "infinite"
        raise ValueError(
            f"{name} must be finite and at least 0, but the weight at position {bad[0]} is {found} "
            f"({value:g}). Use 0 to leave a row out."
        )
    if rows and not values.any():
        raise ValueError(
            f"All {name} are zero, which leaves no rows. Give at least 2 rows a positive weight."
        )
    return values


def read_labels(labels: Any, what: str) -> Positions:
    """Number the clusters or strata of the kept rows from 0."""
    codes = pd.factorize(pd.Series(labels), sort=True)[0]
    if missing := int((codes < 0).sum()):
        raise ValueError(f"{what} is missing in {many(missing, 'row')}. Give each a label, or remove them.")
    return codes.astype(np.intp)
