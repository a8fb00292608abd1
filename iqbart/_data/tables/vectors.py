"""Checks of numeric arrays that come straight from the user."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray

_NUMERIC = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}


def finite_array(name: str, values: Any) -> FloatArray:
    """Return finite floats. Text, dates and masked entries are refused rather than converted."""
    array = np.asarray(values)
    kind = pd.api.types.infer_dtype(array.ravel())
    if kind not in _NUMERIC:
        raise TypeError(f"{name} must hold numbers, not {kind} values. Convert it, as with pd.to_numeric.")
    if array.size == 0:
        raise ValueError(f"{name} is empty: give at least one value.")
    if np.ma.is_masked(values) or np.any(pd.isna(array)) or np.isinf(array.astype(np.float64)).any():
        raise ValueError(f"{name} has missing or infinite values. Drop or replace them first.")
    return array.astype(np.float64, copy=False)


def finite_vector(name: str, values: Any) -> FloatArray:
    """Return finite floats as a vector, from a number, a sequence or a single column."""
    array = finite_array(name, values)
    if array.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be a single column of values, but its shape is {array.shape}.")
    return array.reshape(-1)
