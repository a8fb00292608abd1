"""Indexes and columns as JSON plus plain numeric arrays, for model files.

Each packed vector is a dict with a "type". Its arrays are stored under the key it was given, with suffixes.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import re
import zoneinfo
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    """Report whatever goes wrong with stored state as one kind of error."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # pandas rejects nonsense with many kinds of exception.
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"The stored {what} is damaged: {cause}. Save the fit again.") from error


def expect(condition: Any, fault: str) -> None:
    """Raise the fault unless the condition holds."""
    if not condition:
        raise ValueError(fault)


def stored(arrays: Mapping[str, Any], key: str, kinds: str, ndim: int = 1) -> NDArray[Any]:
    """Return an array with one of the dtype kinds, in this machine's byte order."""
    array = arrays[key]
    expect(
        isinstance(array, np.ndarray) and array.dtype.kind in kinds and array.ndim == ndim,
        f"the array {key!r} has the wrong type or shape",
    )
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def pack_index(index: pd.Index, key: str = "index") -> tuple[dict[str, Any], Arrays]:
    """Return an index as JSON and arrays, whose names all start with `key`."""
    arrays: Arrays = {}
    meta: dict[str, Any] = {"key": key, "names": [_pack_scalar(name) for name in index.names]}
    if isinstance(index, pd.RangeIndex):
        meta["range"] = [index.start, index.stop, index.step]
    else:
        parts = [index.get_level_values(level) for level in range(index.nlevels)]
        meta["multi"] = isinstance(index, pd.MultiIndex)
        meta["levels"] = [pack_vector(part, f"{key}.{level}", arrays) for level, part in enumerate(parts)]
        meta["freq"] = index.freqstr if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return meta, arrays


def read_index(meta: Any, arrays: Mapping[str, Any]) -> pd.Index:
    """Rebuild an index, for callers that are already within `reading`."""
    names = [_unpack_scalar(name) for name in meta["names"]]
    if "range" in meta:
        start, stop, step = meta["range"]
        expect(len(range(start, stop, step)) < 2**40, "a range is too long")
        return pd.RangeIndex(start, stop, step).set_names(names)
    parts = [
        unpack_vector(part, f"{meta['key']}.{level}", arrays) for level, part in enumerate(meta["levels"])
    ]
    if meta["multi"]:
        return pd.MultiIndex.from_arrays(parts, names=names)
    (index,) = parts
    if meta["freq"] is not None:
        # A frequency with its own holidays cannot be rebuilt from its name; the dates stand without it.
        with contextlib.suppress(ValueError):
            index = type(index)(index, freq=meta["freq"])
    return index.set_names(names)


def pack_vector(values: pd.Series | pd.Index, key: str, arrays: Arrays) -> dict[str, Any]:
    """Describe a column or a flat index, adding its arrays to `arrays`."""
    dtype, array = values.dtype, values.array
    if isinstance(dtype, pd.CategoricalDtype):
        arrays[key] = np.asarray(array.codes)
        categories = pack_vector(dtype.categories, f"{key}.categories", arrays)
        return {"type": "category", "categories": categories, "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.IntervalDtype):
        ends = {end: pack_vector(getattr(array, end), f"{key}.{end}", arrays) for end in ("left", "right")}
        return {"type": "interval", "closed": array.closed, **ends}
    if isinstance(array, pd.arrays.PeriodArray | pd.arrays.DatetimeArray | pd.arrays.TimedeltaArray):
        arrays[key] = array.asi8
        if isinstance(dtype, pd.PeriodDtype):
            return {"type": "period", "freq": array.freqstr}
        if dtype.kind == "m":
            return {"type": "duration", "unit": array.unit}
        return {"type": "date", "unit": array.unit, "zone": _pack_zone(array.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        arrays[key] = values.to_numpy()
        return {"type": "number"}
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype"):
        arrays[key] = values.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        arrays[f"{key}.missing"] = np.asarray(values.isna())
        return {"type": "nullable"}
    return {"type": "object" if dtype.kind == "O" and isinstance(dtype, np.dtype) else "inferred"} | {
        "values": [_pack_scalar(value) for value in values]
    }


def unpack_vector(meta: Any, key: str, arrays: Mapping[str, Any]) -> pd.Index:
    """Rebuild the values that `pack_vector` described."""
    kind = meta["type"]
    if kind == "category":
        categories = unpack_vector(meta["categories"], f"{key}.categories", arrays)
        return pd.Index(pd.Categorical.from_codes(stored(arrays, key, "i"), categories, meta["ordered"]))
    if kind == "interval":
        left, right = (unpack_vector(meta[end], f"{key}.{end}", arrays) for end in ("left", "right"))
        return pd.IntervalIndex.from_arrays(left, right, closed=meta["closed"])
    if kind == "period":
        return pd.PeriodIndex.from_ordinals(stored(arrays, key, "i").astype(np.int64), freq=meta["freq"])
    if kind in ("date", "duration"):
        expect(meta["unit"] in ("s", "ms", "us", "ns"), "a time unit is unknown")
        ticks = stored(arrays, key, "i").astype(np.int64)
        times = pd.Index(ticks.view(f"{'M' if kind == 'date' else 'm'}8[{meta['unit']}]"))
        zone = _unpack_zone(meta["zone"]) if kind == "date" else None
        return times if zone is None else times.tz_localize("UTC").tz_convert(zone)
    if kind == "number":
        return pd.Index(stored(arrays, key, "biuf"))
    if kind == "nullable":
        data, missing = stored(arrays, key, "biuf"), stored(arrays, f"{key}.missing", "b")
        masked = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}.get(data.dtype.kind)
        return pd.Index((masked or pd.arrays.IntegerArray)(data, missing))
    expect(kind in ("object", "inferred") and isinstance(meta["values"], list), "a vector's type is unknown")
    values = [_unpack_scalar(value) for value in meta["values"]]
    return pd.Index(values, dtype=object if kind == "object" else None, tupleize_cols=False)


def _pack_zone(zone: Any) -> str | float | None:
    """Return a zone's name, or its fixed offset in seconds. A zone with neither is stored as UTC."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    if found := re.search(r"zoneinfo/([\w/+-]+)'", repr(zone)):  # dateutil shows only its file.
        return found[1]
    return (zone.utcoffset(None) or dt.timedelta()).total_seconds()


def _unpack_zone(zone: Any) -> dt.tzinfo | str | None:
    if isinstance(zone, str):
        return zoneinfo.ZoneInfo(zone).key  # Checked first, as pandas would also take a path to a file.
    return None if zone is None else dt.timezone(dt.timedelta(seconds=zone))


def _pack_scalar(value: Any) -> Any:
    """Return a label in strict JSON. Objects of other types are stored as their text."""
    if isinstance(value, np.bool_ | np.number) and not isinstance(value, np.timedelta64):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple):
        return [_pack_scalar(item) for item in value]
    if isinstance(value, dt.date | dt.time):
        tag = (
            "datetime" if isinstance(value, dt.datetime) else "date" if isinstance(value, dt.date) else "time"
        )
        return {tag: value.isoformat()}
    return str(value)


def _unpack_scalar(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_unpack_scalar(item) for item in value)
    if not isinstance(value, dict):
        return value
    ((tag, text),) = value.items()
    readers = {
        "float": float,
        "datetime": pd.Timestamp,
        "date": dt.date.fromisoformat,
        "time": dt.time.fromisoformat,
    }
    return readers[tag](text)
