"""Values cross to and from R as tagged lists whose data are raw bytes (rpkg/R/wire.R is the other end).

reticulate's own conversion depends on the versions of NumPy and pandas, and makes R's integer NA a number.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def _texts(data: bytes) -> list[str]:
    return bytes(data).decode("utf-8", "backslashreplace").split("\0")[:-1]


def _vector(value: dict[str, Any]) -> Any:
    """Return an R vector as a column. Every kind arrives as doubles, with NaN for NA."""
    kind, numbers = value["kind"], np.frombuffer(bytes(value["data"]), "<f8")
    numbers = np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that makes arithmetic warn.
    if kind == "number":
        return numbers
    if kind == "logical":
        return pd.arrays.BooleanArray(numbers == 1, np.isnan(numbers))
    if kind in ("time", "duration"):
        unit = "datetime64[us]" if kind == "time" else "timedelta64[us]"
        return np.round(numbers * 1e6).astype(unit)
    codes = np.nan_to_num(numbers).astype(np.int64) - 1
    labels = _texts(value["levels"])
    if kind == "text":
        return np.array([*labels, None], dtype=object)[codes]
    return pd.Categorical.from_codes(codes, labels, ordered=kind == "ordered")


def decode(value: dict[str, Any]) -> Any:
    """Read a value that R encoded."""
    kind = value["kind"]
    if kind == "null":
        return None
    if kind == "raw":
        return bytes(value["data"])
    if kind == "list":
        return dict(zip(_texts(value["names"]), map(decode, value["items"]), strict=True))
    if kind == "frame":
        columns = dict(zip(_texts(value["names"]), map(_vector, value["items"]), strict=True))
        return pd.DataFrame(columns or None, None if columns else pd.RangeIndex(value.get("rows", 0)))
    if kind == "function":
        return lambda **arguments: decode(value["call"](encode(arguments)))
    items = [None if pd.isna(item) else item for item in _vector(value).tolist()]
    return items[0] if len(items) == 1 else items


def _pack(texts: Any) -> bytearray:
    return bytearray("".join(str(text).replace("\0", "") + "\0" for text in texts), "utf-8")


def encode(value: Any) -> dict[str, Any]:
    """Write a value for R to read. Frames lose their index."""
    if value is None:
        return {"kind": "null"}
    if isinstance(value, bytes):
        return {"kind": "raw", "data": bytearray(value)}
    if isinstance(value, dict | pd.DataFrame):
        kind = "list" if isinstance(value, dict) else "frame"
        return {"kind": kind, "names": _pack(value), "items": [encode(item) for _, item in value.items()]}
    array = _plain(value)
    if array.dtype.kind not in "fiub":
        texts = array.ravel("F")
        missing = _doubles(np.flatnonzero(pd.isna(texts)))
        return {"kind": "text", "data": _pack(texts), "missing": missing, "dim": _doubles(array.shape)}
    kind = "logical" if array.dtype.kind == "b" else "number"
    return {"kind": kind, "data": _doubles(array), "dim": _doubles(array.shape)}


def _doubles(values: Any) -> bytearray:
    return bytearray(np.asarray(values, "<f8").tobytes(order="F"))


def _plain(value: Any) -> NDArray[Any]:
    """Return an array of numbers or truth values if the value holds only those, with times in seconds."""
    array = np.asarray(float(value) if type(value) is int else value)  # A seed may not fit in 64 bits.
    if array.dtype.kind == "O":
        missing = pd.isna(array)
        held = pd.api.types.infer_dtype(array[~missing])
        if held in ("floating", "integer", "mixed-integer-float", "boolean", "empty"):
            return np.where(missing, np.nan, array).astype(np.float64)
        if held == "datetime":
            array = pd.to_datetime(array, utc=True).tz_localize(None).to_numpy()
        elif held == "timedelta":
            array = pd.to_timedelta(array).to_numpy()
    if array.dtype.kind in "mM":
        ticks = array.astype(f"{array.dtype.kind}8[us]")
        return np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64) / 1e6)
    return array


def listed_values(options: dict[str, Any]) -> dict[str, Any]:
    """R sends a vector as a frame of one column, so that a vector of one element is still a list."""
    return {
        name: value.iloc[:, 0].tolist() if isinstance(value, pd.DataFrame) else value
        for name, value in options.items()
    }
