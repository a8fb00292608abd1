"""The fixed list of functions and operators that a formula may use. Each works row by row.

A value is an array of floats (logical values are 0, 1 and NaN), a categorical of labels, or a list of
constants and spans. A constant is an array of length one.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray
from iqbart._data.tables.columns import as_floats, as_levels, parse_dates, parse_numbers, tidy
from iqbart._data.tables.labels import Label, as_number, label, match

Value = Any

CONSTANTS = {
    **dict.fromkeys(["TRUE", "True", "T"], 1.0),
    **dict.fromkeys(["FALSE", "False", "F"], 0.0),
    **dict.fromkeys(["NA", "NaN", "NA_real_", "np.nan"], np.nan),
    **dict.fromkeys(["Inf", "np.inf"], np.inf),
    **dict.fromkeys(["pi", "np.pi", "math.pi"], np.pi),
}


@dataclass(frozen=True)
class Span:
    """R's first:last. It is kept as its ends, so that a long one costs no more than a short one."""

    first: float
    last: float

    @property
    def step(self) -> int:
        return 1 if self.last >= self.first else -1

    @property
    def size(self) -> float:
        return np.floor(abs(self.last - self.first)) + 1

    def members(self) -> FloatArray:
        return self.first + self.step * np.arange(self.size)

    def holds(self, numbers: FloatArray) -> NDArray[np.bool_]:
        steps = np.rint((numbers - self.first) * self.step)
        return (steps >= 0) & (steps < self.size) & (self.first + self.step * steps == numbers)


def floats(value: Value) -> FloatArray:
    """Return a value for arithmetic."""
    if isinstance(value, list):
        raise ValueError("c() can only follow %in% or give a factor's levels")
    if isinstance(value, pd.Categorical):
        present = value.dropna()
        if len(present):
            raise ValueError(
                f"{present[0]!r} is text or a factor level, where a number is needed. Use as.numeric() for "
                "numbers and as.Date() for dates written as text, and == or %in% for levels"
            )
        return np.full(len(value), np.nan)
    return value


def as_labels(value: Value) -> pd.Categorical:
    """Return a value as labels."""
    return value if isinstance(value, pd.Categorical) else as_levels(pd.Series(floats(value)))


def constants(value: Value) -> list[Any]:
    """Return a constant, or a list of them, as labels with None for NA."""
    if isinstance(value, list):
        return value
    return [None if pd.isna(item) else label(item) for item in value]


def written_out(value: Value, among: Sequence[Label]) -> list[Label]:
    """Return constants as labels, without NA. A span gives only those of its members that are `among`."""
    numbers = [number for level in among if (number := as_number(level)) is not None]
    unmet = np.unique(np.array([number for number in numbers if abs(number) < 1e308], np.float64))
    labels = []
    for item in constants(value):
        if isinstance(item, Span):
            inside = item.holds(unmet)
            labels += constants(unmet[inside][:: item.step])
            unmet = unmet[~inside]
        elif item is not None:
            labels.append(item)
    return labels


def _objects(value: Value) -> Any:
    return np.asarray(as_labels(value), dtype=object)


def _compare(test: Callable[..., Any]) -> Callable[..., FloatArray]:
    def compare(a: Value, b: Value) -> FloatArray:
        a, b = floats(a), floats(b)
        return np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))

    return compare


def _equal(a: Value, b: Value) -> FloatArray:
    if not isinstance(a, pd.Categorical) and not isinstance(b, pd.Categorical):
        return _compare(np.equal)(a, b)
    a, b = as_labels(a), as_labels(b)
    if len(a) == 1:
        a, b = b, a
    same = np.append(match(list(a.categories), list(b.categories)), -1)[a.codes] == b.codes
    return np.where(a.isna() | b.isna(), np.nan, same)


def _within(value: Value, options: Value) -> FloatArray:
    value, options = as_labels(value), constants(options)
    seen = list(value.categories)
    found = match(seen, written_out(options, seen)) >= 0
    return np.append(found, None in options)[value.codes].astype(np.float64)


def _not(a: Value) -> FloatArray:
    return _compare(np.equal)(a, np.zeros(1))


def _and(a: Value, b: Value) -> FloatArray:
    a, b = floats(a), floats(b)
    return np.where((a == 0) | (b == 0), 0.0, np.where(np.isnan(a) | np.isnan(b), np.nan, 1.0))


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    test = floats(test)
    if isinstance(yes, pd.Categorical) or isinstance(no, pd.Categorical):
        chosen = np.where(np.isnan(test), np.array(None), np.where(test != 0, _objects(yes), _objects(no)))
        return as_levels(tidy(pd.Series(chosen, dtype=object), "ifelse"))
    return np.where(np.isnan(test), np.nan, np.where(test != 0, floats(yes), floats(no)))


def _log(x: Value, base: Value = None) -> FloatArray:
    x = floats(x)
    if base is None:
        return np.log(x)
    base = floats(base)
    return np.where(base == 10, np.log10(x), np.where(base == 2, np.log2(x), np.log(x) / np.log(base)))


def _round(x: Value, digits: Value = None) -> FloatArray:
    if digits is None:
        return np.rint(floats(x))
    x, digits = floats(x), np.rint(floats(digits))
    scale = 10.0 ** np.abs(digits)
    return np.where(digits >= 0, np.rint(x * scale) / scale, np.rint(x / scale) * scale)


def _extreme(strict: np.ufunc, skipping: np.ufunc) -> Callable[..., FloatArray]:
    def extreme(first: Value, *rest: Value, na_rm: Value = 0.0) -> FloatArray:
        values = [floats(value) for value in (first, *rest)]
        return np.where(floats(na_rm), functools.reduce(skipping, values), functools.reduce(strict, values))

    return extreme


def _as_numeric(x: Value) -> FloatArray:
    return parse_numbers(x, "its argument") if isinstance(x, pd.Categorical) else floats(x)


def _as_date(x: Value) -> FloatArray:
    return np.floor(as_floats(parse_dates(x, "its argument")) if isinstance(x, pd.Categorical) else floats(x))


def _is_na(x: Value) -> FloatArray:
    return pd.isna(x if isinstance(x, pd.Categorical) else floats(x)).astype(np.float64)


def _unary(function: Callable[..., Any]) -> Callable[..., FloatArray]:
    return lambda x: np.asarray(function(floats(x)), dtype=np.float64)


def _binary(function: Callable[..., Any]) -> Callable[..., FloatArray]:
    return lambda x, y: function(floats(x), floats(y))


PREFIXES: dict[str, Callable[..., Value]] = {"-": _unary(np.negative), "+": floats, "!": _not}
OPERATORS: dict[str, Callable[..., Value]] = {
    "+": _binary(np.add),
    "-": _binary(np.subtract),
    "*": _binary(np.multiply),
    "/": _binary(np.divide),
    "^": _binary(np.power),
    "%%": _binary(np.mod),
    "%/%": _binary(np.floor_divide),
    "<": _compare(np.less),
    "<=": _compare(np.less_equal),
    ">": _compare(np.greater),
    ">=": _compare(np.greater_equal),
    "==": _equal,
    "!=": lambda a, b: _not(_equal(a, b)),
    "&": _and,
    "|": lambda a, b: _not(_and(_not(a), _not(b))),
    "%in%": _within,
}

_SHARED = ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "floor", "trunc")
_ANGLES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_NUMPY_ONLY = ("log", "ceil", "square", "cbrt", "absolute", "isnan", "isfinite")
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _unary(getattr(np, name)) for name in (*_SHARED, *_ANGLES)},
    **{f"a{name}": _unary(getattr(np, f"arc{name}")) for name in _ANGLES},
    **{f"np.{name}": _unary(getattr(np, name)) for name in (*_SHARED, *_ANGLES, *_NUMPY_ONLY)},
    **{f"np.arc{name}": _unary(getattr(np, f"arc{name}")) for name in _ANGLES},
    **{f"np.{name}": _binary(getattr(np, name)) for name in ("minimum", "maximum", "power", "arctan2")},
    "np.clip": lambda x, low, high: np.clip(floats(x), floats(low), floats(high)),
    "np.round": lambda x, decimals=None: _round(x, decimals),
    "np.where": _ifelse,
    "I": lambda x: x,
    "log": _log,
    "ceiling": _unary(np.ceil),
    "round": _round,
    "atan2": lambda y, x: np.arctan2(floats(y), floats(x)),
    "plogis": _unary(lambda x: scipy.special.expit(x)),
    "qlogis": _unary(lambda x: scipy.special.logit(x)),
    "pnorm": _unary(lambda x: scipy.special.ndtr(x)),
    "qnorm": _unary(lambda x: scipy.special.ndtri(x)),
    "pmin": _extreme(np.minimum, np.fmin),
    "pmax": _extreme(np.maximum, np.fmax),
    "ifelse": _ifelse,
    "is.na": _is_na,
    "is.finite": _unary(np.isfinite),
    "as.numeric": _as_numeric,
    "as.double": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "as.logical": lambda x: _not(_not(_as_numeric(x))),
    "as.character": lambda x: as_labels(x).as_unordered(),
    "as.Date": _as_date,
}
