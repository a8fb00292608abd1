"""The two ways to give data, a formula with a table or x with y, brought to one form."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from iqbart._data.formulas.syntax import column_node
from iqbart._data.formulas.terms import Roles, read_formula
from iqbart._data.tables.frames import as_frame, as_matrix, require_columns, shared_index


@dataclass(frozen=True)
class Source:
    """One table, and the expressions to compute from it."""

    table: pd.DataFrame
    roles: Roles
    indexed: Mapping[str, pd.DataFrame]  # The arguments that came with an index of the user's own.
    formula: str | None = None
    named: bool = True  # False if the predictors came as a bare array.

    @property
    def argument(self) -> str:
        """What messages call the table."""
        return "x_train" if self.formula is None else "data"


def from_formula(formula: str, data: Any, weight_columns: Collection[str], own: Collection[str]) -> Source:
    table = as_frame(data)
    roles = read_formula(formula, list(table.columns), weight_columns, own)
    return Source(table, roles, {"data": table} if _has_index(data) else {}, formula)


def from_arrays(x_train: Any, y_train: Any, weight_columns: Collection[str]) -> Source:
    """Put x and y side by side in one frame, under distinct names."""
    if isinstance(y_train, str):
        raise TypeError("Give the formula first and the data second, as in iqbart('y ~ x', data).")
    x, named = as_matrix(x_train, "x_train", "x")
    y, y_named = as_matrix(y_train, "y_train", "y")
    if len(x) != len(y):
        raise ValueError(f"x_train has {len(x)} row(s) but y_train has {len(y)}. Give both a row per case.")
    if y.shape[1] == 0:
        raise ValueError("y_train has no columns. Pass the response as a vector.")
    require_columns(y.columns, list(y.columns), "y_train")
    require_columns(x.columns, list(x.columns), "x_train")
    parts = {"x_train": (x_train, x), "y_train": (y_train, y)}
    indexed = {name: frame for name, (given, frame) in parts.items() if _has_index(given)}
    shared_index(indexed)
    x, y = x.copy(deep=False), y.copy(deep=False)
    x.index = y.index = pd.RangeIndex(len(x))
    names = ["y"] if not y_named and y.shape[1] == 1 else list(y.columns)
    for j, name in enumerate(names):
        if name in x.columns and x[name].equals(y.iloc[:, j]):
            raise ValueError(f"x_train holds the response {name!r} itself. Drop that column from x_train.")
        while names[j] in x.columns or names.count(names[j]) > 1:
            names[j] += "_"
    if not named:
        x = x[[f"x{j + 1}" for j in range(x.shape[1])]]
    predictors = [column_node(name) for name in x.columns if name not in weight_columns]
    columns = {**dict(x.items()), **{name: y.iloc[:, j] for j, name in enumerate(names)}}
    roles = Roles([column_node(name) for name in names], predictors)
    return Source(pd.DataFrame(columns, copy=False), roles, indexed, named=named)


def _has_index(data: Any) -> bool:
    parts = data.values() if isinstance(data, Mapping) else [data]
    return any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)
