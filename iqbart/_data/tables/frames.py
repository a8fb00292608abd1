"""Tables and arrays of any library as pandas frames. Nothing here changes the user's object."""

from __future__ import annotations

import difflib
import numbers
import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.text import listed


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def is_table(data: Any) -> bool:
    """Whether the data carries names for its columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if isinstance(data, list | tuple):
        return len(data) > 0 and all(isinstance(row, Mapping) for row in data)
    if _library(data) in ("polars", "pyarrow"):
        return type(data).__name__ in ("DataFrame", "LazyFrame", "Table", "RecordBatch")
    return isinstance(data, pd.DataFrame | Mapping)


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Return a table as a pandas frame whose column names are text. It may share the user's memory."""
    if not is_table(data):
        hint = " Read the file first, with pd.read_csv." if isinstance(data, str | os.PathLike) else ""
        raise TypeError(
            f"{name} must have named columns (a pandas or polars frame, an Arrow table or a dict of "
            f"columns), not be of type {type(data).__name__}.{hint}"
        )
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, Mapping):
        frame = _from_columns(data, name)
    elif isinstance(data, np.ndarray):
        frame = _from_columns({field: data[field] for field in data.dtype.names or ()}, name)
    elif isinstance(data, list | tuple):
        frame = pd.DataFrame([dict(row) for row in data], dtype=object)
    elif _library(data) == "pyarrow":
        frame = data.to_pandas(integer_object_nulls=True)
    else:
        table = data.collect() if type(data).__name__ == "LazyFrame" else data
        frame = _from_columns({column.name: column for column in table.get_columns()}, name)
    if frame.columns.nlevels > 1:
        raise ValueError(
            f"{name} has several levels of column names. Flatten them: "
            "frame.columns = ['_'.join(map(str, c)) for c in frame.columns]."
        )
    return _renamed(frame, [str(column) for column in frame.columns])


def as_matrix(data: Any, name: str, prefix: str) -> tuple[pd.DataFrame, bool]:
    """Return a table, vector or matrix as a frame, and whether its columns came with names.

    Columns without names, and pandas' default 0, 1, ..., are called prefix1, prefix2, ...
    """
    if isinstance(data, pd.DataFrame) and _numbered(data.columns):
        return _renamed(data, [f"{prefix}{column + 1}" for column in data.columns]), False
    if is_table(data):
        return as_frame(data, name), True
    if isinstance(data, pd.Series | pd.Index) or _library(data) == "polars":
        named = isinstance(data.name, str) and data.name != ""
        return _from_columns({data.name if named else f"{prefix}1": data}, name), named
    if isinstance(data, list | tuple) and any(_is_sequence(row) for row in data):
        if not all(_is_sequence(row) and len(row) == len(data[0]) for row in data):
            raise ValueError(f"The rows of {name} differ in length. Give every row a value per column.")
        columns = [list(column) for column in zip(*data, strict=True)]
    elif len(getattr(data, "shape", ())) == 2:
        matrix = data.toarray() if hasattr(data, "toarray") else data
        matrix = matrix if np.ma.isMaskedArray(matrix) else np.asarray(matrix)
        if matrix.shape[1] == 0:
            return pd.DataFrame(index=pd.RangeIndex(len(matrix))), False
        columns = list(matrix.T)
    elif _is_sequence(data):
        columns = [data]
    else:
        raise TypeError(f"{name} must be an array, a list, a Series or a frame, not {data!r:.80}.")
    return _from_columns({f"{prefix}{j + 1}": column for j, column in enumerate(columns)}, name), False


def shared_index(parts: Mapping[str, Any]) -> pd.Index | None:
    """Return the index of the pandas objects among the parts, refusing to pair rows if they disagree."""
    indexed = [
        (name, part.index) for name, part in parts.items() if isinstance(part, pd.Series | pd.DataFrame)
    ]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise ValueError(
                f"{indexed[0][0]} and {name} have different indexes, so it is unclear which rows belong "
                "together. Pair them by label with .loc[other.index], or by position with .to_numpy()."
            )
    return indexed[0][1] if indexed else None


def require_columns(wanted: Iterable[str], columns: Sequence[str], name: str) -> None:
    """Check that each wanted column is there exactly once."""
    counts = Counter(columns)
    for column in wanted:
        if counts[column] > 1:
            raise ValueError(f"{name} has {counts[column]} columns named {column!r}. Rename or drop one.")
        if counts[column] == 0:
            raise ValueError(f"{name} has no column {column[:200]!r}. {_suggestion(column, columns)}")


def _suggestion(wanted: str, columns: Sequence[str]) -> str:
    def plain(text: str) -> str:
        text = unicodedata.normalize("NFKC", text.removeprefix("ï»¿")).casefold()
        return "".join(filter(str.isalnum, text))

    by_plain = {plain(column): column for column in columns}
    if len(columns) == 1 and any(separator in columns[0] for separator in ";\t|,"):
        return f"Its only column is {columns[0][:80]!r}: read the file again with the right sep=."
    if near := difflib.get_close_matches(plain(wanted), by_plain, n=1, cutoff=0.75):
        return f"Did you mean {by_plain[near[0]]!r}? Rename it, or write an unusual name in `backticks`."
    shown = listed(columns, 12) or "none"
    return f"Its columns are: {shown}. Add it: names never refer to the index or to your variables."


def _numbered(columns: pd.Index) -> bool:
    whole = all(isinstance(column, numbers.Integral) and not isinstance(column, bool) for column in columns)
    return whole and set(columns) == set(range(len(columns)))


def _renamed(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    frame.columns = pd.Index(names)
    return frame


def _is_sequence(value: Any) -> bool:
    if isinstance(value, str | bytes | Mapping | set | frozenset):
        return False
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def _from_columns(columns: Mapping[Any, Any], name: str) -> pd.DataFrame:
    """Build a frame by position. A single value stands for every row."""
    vectors = {
        key: _vector(value, f"{name}[{key!r}]") for key, value in columns.items() if _is_sequence(value)
    }
    lengths = {len(vector): key for key, vector in vectors.items()}
    if len(lengths) > 1:
        sizes = ", ".join(f"{key!r} has {length}" for length, key in lengths.items())
        raise ValueError(f"The columns of {name} differ in length: {sizes}. Give each a value per row.")
    rows = next(iter(lengths), 1 if columns else 0)
    for key, value in columns.items():
        if key not in vectors:
            single = value[()] if isinstance(value, np.ndarray) else value
            if not pd.api.types.is_scalar(single):
                raise TypeError(f"{name}[{key!r}] is a {type(value).__name__}. Pass a list or an array.")
            vectors[key] = pd.Series([single] * rows, dtype=object)
    frame = pd.DataFrame({key: vectors[key] for key in columns}, copy=False)
    index = shared_index({f"{name}[{key!r}]": value for key, value in columns.items()})
    if index is not None:
        frame.index = index
    return frame


def _vector(values: Any, name: str) -> pd.Series:
    if _library(values) == "polars" and not is_table(values):
        return _from_polars(values)
    if _library(values) == "pyarrow" and not is_table(values):
        return values.to_pandas(integer_object_nulls=True)
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values, dtype=values.dtype, copy=False).reset_index(drop=True)
    if isinstance(values, list | tuple):
        return pd.Series(values, dtype=object)
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or array.dtype.kind == "V":
        raise ValueError(f"{name} must hold one value per row, but has the shape {array.shape}.")
    if not array.dtype.isnative:
        array = array.astype(array.dtype.newbyteorder("="))
    if np.ma.is_masked(values):
        items = [None if hide else item for item, hide in zip(array, values.mask.ravel(), strict=True)]
        return pd.Series(items, dtype=object)
    return pd.Series(array, dtype=object if array.dtype.kind in "OSUT" else None, copy=False)


def _from_polars(column: Any) -> pd.Series:
    """Convert without pyarrow, which polars' own to_pandas needs."""
    kind = column.dtype.base_type().__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True))
    if kind == "Categorical":
        return pd.Series(pd.Categorical(column.to_list()))
    if kind == "Datetime" and column.dtype.time_zone is not None:
        return pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(column.dtype.time_zone)
    exact = column.dtype.is_integer() and column.null_count() == 0 and not kind.endswith("128")
    if exact or kind in ("Float32", "Float64", "Date", "Datetime", "Duration"):
        return pd.Series(column.to_numpy(), copy=False)
    return pd.Series(column.to_list(), dtype=object)
