"""Read a fitted distribution at given responses: one for all rows, a grid, or one for each row."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from iqbart._cautions import warn_if_ruled_out
from iqbart._common.arguments import choice, flag
from iqbart._common.arrays import FloatArray
from iqbart._fitted import Fitted
from iqbart._posterior.curves import METHODS


def at_values(
    fit: Fitted,
    name: str,
    newdata: Any,
    y: Any,
    method: str,
    paired: bool | None,
) -> pd.DataFrame | pd.Series:
    """Return the "cdf" or the "density"; see `IQBARTFit.cdf`."""
    read, method = getattr(fit.whole(name), name), choice("method", method, METHODS)
    x, index = fit.encode(newdata)
    if fit.posterior.family.labels and y is not None:
        given = np.asarray(y, object)
        values = fit.codes(given.ravel().tolist()).reshape(given.shape)
    else:
        given = values = _response_values(y)
    paired = isinstance(y, pd.Series) if paired is None else flag("paired", paired)
    if values.size == 1 or (values.ndim == 1 and paired):  # A grid may well reach past the bounds.
        warn_if_ruled_out(fit, values.ravel())
    if values.ndim == 1 and paired:
        _check_pairing(y, newdata, index)
        values = values[:, None]
    elif values.ndim == 2 and len(values) != len(x):
        raise ValueError(f"y has {len(values)} rows, but newdata has {len(x)}. Give a row of y for each.")
    out = read(x, np.nan_to_num(np.atleast_1d(values), nan=0, posinf=np.inf, neginf=-np.inf), method)
    out[np.broadcast_to(np.isnan(values), out.shape)] = np.nan
    if np.ndim(y) == 0 or (np.ndim(y) == 1 and paired):
        return pd.Series(out[:, 0], index, name=name)
    return pd.DataFrame(out, index, pd.Index(given, name=fit.response) if values.ndim == 1 else None)


def _response_values(y: Any) -> FloatArray:
    if y is None:
        raise TypeError(
            "y is missing. Give a value of the response, a grid of values, or a Series of one per row."
        )
    if isinstance(y, pd.Series) and pd.api.types.is_numeric_dtype(y):
        y = y.to_numpy(np.float64, na_value=np.nan)
    values = np.asarray(y)
    if values.dtype.kind not in "fiub" or values.ndim > 2:
        raise TypeError(
            f"y must be a number, or a vector or matrix of numbers, not {type(y).__name__} of {values.dtype}."
        )
    return values.astype(np.float64)


def _check_pairing(y: Any, newdata: Any, index: pd.Index) -> None:
    if len(y) != len(index):
        raise ValueError(
            f"y has {len(y)} values, but newdata has {len(index)} rows. Give one value for each row, "
            "or pass paired=False to use y as a grid."
        )
    indexed = newdata is None or isinstance(newdata, pd.DataFrame)
    if isinstance(y, pd.Series) and indexed and not y.index.equals(index):
        raise ValueError(
            "y and newdata have different indexes, so their rows may not correspond. Align them, or pass "
            "y.to_numpy() with paired=True to pair them by position."
        )
