"""What goes into a pickle. It holds none of pandas' own state, which one version cannot read from another.

A fit pickles as the contents of its model file, with what such a file cannot hold. Pickles name the functions
`restore` and `restore_*`, so these keep their place and their parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iqbart._data.formulas.evaluator import Functions
from iqbart._fitted import Fitted, JointFitted
from iqbart._storage.migrations import VERSION, migrate
from iqbart._storage.model_codec import pack, unpack
from iqbart._storage.pandas_codec import Arrays, pack_index, read_index


@dataclass
class Pickled:
    """Stands for a record on its way into a pickle, from which the record itself comes out."""

    record: Fitted | JointFitted

    def __reduce__(self) -> tuple[Any, ...]:
        training = self.record.training
        # A file keeps row labels of other types as their text.
        index = _portable(training.index) if training.index.dtype == object else None
        return restore, (VERSION, *pack(self.record, pickling=True), dict(training.design.functions), index)


def restore(
    version: int, meta: Any, arrays: Arrays, functions: Functions, index: pd.Index | None
) -> Fitted | JointFitted:
    """Rebuild a record."""
    return unpack(*migrate(version, meta, arrays), functions, index)


class Portable:
    """The base of every result that holds pandas objects, directly or in dicts, lists and tuples."""

    def __getstate__(self) -> dict[str, Any]:
        return _portable(vars(self))

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


class _Call:
    """Stands in a pickle for the value of a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.call = function, _portable(arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.call


def _portable(value: Any) -> Any:
    if type(value) is dict:
        return {key: _portable(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_portable, value))
    if isinstance(value, pd.DataFrame):
        is_matrix = set(value.dtypes) == {np.dtype(float)}
        columns = value.to_numpy() if is_matrix else [_values(column) for _, column in value.items()]
        return _Call(restore_frame, columns, value.index, value.columns, value.attrs)
    if isinstance(value, pd.Series):
        return _Call(restore_series, _values(value), value.index, value.name, value.attrs)
    if isinstance(value, pd.MultiIndex):
        return _Call(restore_levels, list(value.levels), list(map(np.array, value.codes)), list(value.names))
    if isinstance(value, pd.Index) and value.dtype == object:
        return _Call(restore_objects, value.to_numpy(), value.name)
    return _Call(restore_index, *pack_index(value)) if isinstance(value, pd.Index) else value


def _values(column: pd.Series) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else pd.Index(column.array)


def restore_index(meta: Any, arrays: Arrays) -> pd.Index:
    return read_index(meta, arrays)


def restore_objects(labels: Any, name: Hashable) -> pd.Index:
    return pd.Index(labels, dtype=object, name=name, tupleize_cols=False)


def restore_levels(levels: list[pd.Index], codes: list[Any], names: list[Hashable]) -> pd.MultiIndex:
    return pd.MultiIndex(levels, codes, names=names)


def restore_series(values: Any, index: pd.Index, name: Hashable, attrs: dict[str, Any]) -> pd.Series:
    series = pd.Series(values, index, values.dtype, name, copy=True)
    series.attrs = attrs
    return series


def restore_frame(values: Any, index: pd.Index, columns: pd.Index, attrs: dict[str, Any]) -> pd.DataFrame:
    if isinstance(values, list):
        values = {place: pd.Series(column, dtype=column.dtype) for place, column in enumerate(values)}
    frame = pd.DataFrame(values, pd.RangeIndex(len(index)), copy=True)
    frame.index, frame.columns, frame.attrs = index, columns, attrs
    return frame
