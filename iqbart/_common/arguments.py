"""Checks of scalar arguments, shared by every public call."""

from __future__ import annotations

import importlib
import math
import numbers
import sys
import warnings
from collections.abc import Sequence
from types import FrameType, ModuleType
from typing import Any

import numpy as np

from iqbart._common.arrays import FloatArray

DEFAULT_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def count(name: str, value: Any, low: int = 1, high: int = 2**31 - 1) -> int:
    """Return a whole number in [low, high]. Whole floats pass, as R sends them."""
    if not _is_number(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not low <= value <= high or value != int(value):
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite number strictly between low and high."""
    if not _is_number(value):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not low < value < high:
        raise ValueError(f"{name} must lie strictly between {low:g} and {high:g}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return True or False; text such as "no" is refused rather than read as true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    """Return one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def levels(tau: Any, name: str = "tau") -> FloatArray:
    """Return quantile levels as a vector, in the order given."""
    values = np.atleast_1d(np.asarray(tau))
    if values.dtype.kind not in "fiu" and not all(_is_number(v) for v in values.flat):
        raise TypeError(f"{name} must be a number or a list of numbers between 0 and 1, not {tau!r}.")
    values = values.astype(np.float64)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(
            f"{name} must be one quantile level or a flat list of them, such as [0.1, 0.5, 0.9]."
        )
    outside = values[~((values > 0) & (values < 1))]
    if outside.size:
        raise ValueError(
            f"{name} must lie strictly between 0 and 1, not {outside[0]:g}. Write 0.9 for the 90% quantile."
        )
    return values


def interval_levels(level: Any) -> FloatArray:
    """Return the two levels that bound a central interval."""
    level = number("level", level, 0, 1)
    return np.array([(1 - level) / 2, (1 + level) / 2])


def seed_value(seed: Any) -> int:
    """Return the seed as a whole number, drawing a fresh one for None."""
    if seed is None:
        seed = np.random.default_rng()
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**53))
    return count("seed", seed, 0, 2**128)


def optional(module: str, purpose: str) -> ModuleType:
    """Import a module that comes with the `all` extra, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = {"sklearn": "scikit-learn"}.get(top := module.partition(".")[0], top)
        raise ImportError(
            f"{purpose} needs {package}. Run `pip install {package}`, or install iqbart with its [all] extra."
        ) from error


def warn(message: str) -> None:
    """Warn at the line of the user's code that called into the package."""
    depth = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "iqbart":
        depth, frame = depth + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=depth)
