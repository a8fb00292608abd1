"""Evaluation of an expression's tree on tidy columns. Text is never run as code."""

from __future__ import annotations

import functools
import inspect
import types
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._common.text import many
from iqbart._data.formulas.functions import (
    CONSTANTS,
    FUNCTIONS,
    OPERATORS,
    PREFIXES,
    Span,
    Value,
    as_labels,
    constants,
    floats,
)
from iqbart._data.formulas.survival import is_surv
from iqbart._data.formulas.syntax import Node
from iqbart._data.tables.columns import as_floats, holds, tidy

Functions = Mapping[str, Callable[..., Any]]

FACTORS = ("factor", "as.factor", "C", "ordered", "as.ordered")
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "formulaic")
_NO_BASIS = "Trees need no scaling or basis: use the column itself."
_OTHER_ROWS = "Compute it as a column of the data, and in the same way for new data."
_REFUSED = {
    **dict.fromkeys(["scale", "center", "standardize", "poly", "bs", "ns", "cr", "s", "te", "pb"], _NO_BASIS),
    **dict.fromkeys(["mean", "median", "sd", "var", "std", "sum", "quantile", "rank", "cut"], _OTHER_ROWS),
    **dict.fromkeys(["cumsum", "diff", "lag", "shift", "rev", "sort", "length"], _OTHER_ROWS),
    **dict.fromkeys(["min", "max"], f"For the extreme within each row use pmin or pmax. {_OTHER_ROWS}"),
}
_MAX_CONSTANTS = 1_000_000  # In one argument of the user's own function, which gets ranges written out.


class _TermError(ValueError):
    """An error whose message already names the innermost expression at fault."""


def variables(node: Node, columns: Collection[str]) -> tuple[str, ...]:
    """Return the columns that an expression reads. A column hides a constant such as pi or T."""
    names = (part.value for part in node.walk() if part.kind == "name")
    return tuple(dict.fromkeys(name for name in names if name in columns or name not in CONSTANTS))


def own_functions(node: Node, env: Mapping[str, Any] | None) -> dict[str, Callable[..., Any]]:
    """Return the caller's functions that a term uses, and refuse any call that cannot be made."""
    found = {}
    for part in node.walk():
        if part.kind == "dot":
            raise ValueError(f"In {node.text}: name a column in place of the dot.")
        if part.kind != "call" or part.value == "c":
            continue
        name = part.value
        if name in FACTORS:
            if part is not node:
                raise ValueError(f"In {node.text}: {name}() must be the outermost call of a term.")
            continue
        function = _look_up(name, env or {})
        own = is_own(function)
        if _listed(name) in FUNCTIONS and not own:
            continue
        if not own and (remedy := _REFUSED.get(name.rpartition(".")[2].rpartition(":")[2])):
            raise ValueError(f"In {node.text}: {name}() depends on the other rows of the data. {remedy}")
        if is_surv(part) and not own:
            raise ValueError(
                f"{part.text} must stand alone on the left of ~, not beside other responses, in a call or "
                "among the predictors. Transform the time inside it, as in Surv(log(time), status) ~ x."
            )
        if name.rpartition("::")[2] in ("offset", "cluster", "trials") and not own:
            raise ValueError(
                f"In {node.text}: {name}() cannot be used here. Write y ~ x + offset(z) + cluster(id), or "
                "k | trials(n) ~ x."
            )
        if not callable(function):
            raise ValueError(
                f"In {node.text}: {name}() is not a function that formulas know, nor one of yours. Define "
                "it before the fit, or compute the term as a column of the data."
            )
        found[name] = function
    return found


def is_own(function: Any) -> bool:
    """The user's own definition of a listed name wins, but not an import such as `from numpy import log`."""
    library = str(getattr(function, "__module__", "")).partition(".")[0]
    return isinstance(function, types.FunctionType) and library not in _LIBRARIES


def _listed(name: str) -> str:
    return "np." + name.removeprefix("numpy.") if name.startswith("numpy.") else name.removeprefix("base::")


def _look_up(name: str, env: Mapping[str, Any]) -> Any:
    first, *rest = name.split(".")
    found = env.get(first)
    for attribute in rest:
        found = None if attribute.startswith("_") else getattr(found, attribute, None)
    return found


def factor_parts(node: Node) -> tuple[Node, Node | None, Node | None] | None:
    """Return the x, levels and ordered arguments of a call such as factor(g); None for any other term."""
    if node.kind != "call" or node.value not in FACTORS:
        return None
    named = node.arguments(("x", "levels", "ordered"))
    if named is None or "x" not in named or ("ordered" in named and "ordered" not in node.keywords):
        raise ValueError(
            f"In {node.text}: {node.value}() takes a column, and then only levels= and ordered=."
        )
    return named["x"], named.get("levels"), named.get("ordered")


@dataclass
class TermEvaluator:
    """Computes expressions on one set of rows."""

    columns: Mapping[str, pd.Series]
    rows: int
    functions: Functions
    quiet: bool = False
    undefined: list[tuple[str, Any]] = field(default_factory=list)  # Where numbers gave NaN.

    def term(self, node: Node) -> Value:
        """Return floats or labels, one per row."""
        self.undefined.clear()
        value = self.per_row(node)
        for text, rows in self.undefined:
            # Only rows that stay missing count: ifelse(x > 0, log(x), 0) has none.
            if not self.quiet and (lost := int((rows & pd.isna(value)).sum())):
                warn(f"{text} is undefined in {many(lost, 'row')}, where it counts as missing.")
        return value

    def per_row(self, node: Node) -> Value:
        with np.errstate(all="ignore"):
            value = self.value(node)
        if isinstance(value, list) or len(value) != self.rows:
            raise ValueError(f"{node.text} does not give one value per row. Join terms with +.")
        return value

    def constant(self, node: Node) -> Value:
        """Return the value of an expression that may not read a column."""
        if variables(node, self.columns):
            raise ValueError(f"{node.text} must be written out as constants, such as c('a', 'b') or 1:3.")
        return self.value(node)

    def value(self, node: Node) -> Value:
        if node.kind == "name" and node.value in self.columns:
            return _value_of(self.columns[node.value])
        if node.kind == "name":
            return np.array([CONSTANTS[node.value]])
        if node.kind == "literal":
            return pd.Categorical([node.value]) if isinstance(node.value, str) else np.array([node.value])
        if node.kind == "group":
            return self.value(node.args[0])
        try:
            if node.kind == "prefix":
                return PREFIXES[node.value](self.value(node.args[0]))
            return self.chain(node) if node.kind == "chain" else self.call(node)
        except _TermError:
            raise
        except ValueError as error:
            raise _TermError(f"In {node.text}: {str(error).rstrip('.')}.") from error.__cause__

    def chain(self, node: Node) -> Value:
        if node.value == (":",):
            first, last = (float(floats(self.constant(end))[0]) for end in node.args)
            if not np.isfinite(last - first):
                raise ValueError("the range has no end. Compare with <= or >= instead")
            return [Span(first, last)]
        if len(node.value) > 1 and node.value[0] in ("==", "!=", "<", "<=", ">", ">=", ":"):
            raise ValueError(
                "these operators cannot be chained. Join comparisons with &, as in a < x & x < b"
            )
        if "~" in node.value:
            raise ValueError("a term cannot hold a ~")
        if "||" in node.value:
            raise ValueError("|| does not work row by row. Write | for a logical or")
        result = self.value(node.args[0])
        for sign, operand in zip(node.value, node.args[1:], strict=True):
            values = [result, self.constant(operand) if sign == "%in%" else self.value(operand)]
            result = self.noting_undefined(node, OPERATORS[sign](*values), values)
        return result

    def call(self, node: Node) -> Value:
        if node.value == "c":
            return [item for arg in node.args for item in constants(self.constant(arg))]
        own = node.value in self.functions
        values = [self.argument(arg) if own else self.value(arg) for arg in node.args]
        args = [value for key, value in zip(node.keywords, values, strict=True) if not key]
        named = {
            key.replace(".", "_"): value for key, value in zip(node.keywords, values, strict=True) if key
        }
        if len(args) + len(named) < len(values):
            raise ValueError("an argument is given twice")
        if own:
            return self.call_own(node, functools.partial(self.functions[node.value], *args, **named))
        function = FUNCTIONS[_listed(node.value)]
        try:
            inspect.signature(function).bind(*args, **named)
        except TypeError as error:
            raise ValueError(f"wrong arguments for {node.value}(): {error}") from None
        result = function(*args, **named)
        return result if function is FUNCTIONS["ifelse"] else self.noting_undefined(node, result, values)

    def noting_undefined(self, node: Node, result: Value, inputs: list[Value]) -> Value:
        """Note where numbers gave NaN, as log(-1) does: those rows would pass for missing."""
        if all(isinstance(value, np.ndarray) for value in (result, *inputs)):
            rows = np.isnan(result)
            for value in inputs:
                rows = rows & ~np.isnan(value)
            if rows.any():
                self.undefined.append((node.text, rows))
        return result

    def argument(self, node: Node) -> Any:
        """Return what the user's own function receives: a Series of its own, or a plain constant."""
        if node.kind == "name" and node.value in self.columns:
            value = self.columns[node.value]
            if holds(value) == "text":
                value = value.astype(object)
            elif holds(value) == "number" and not isinstance(value.dtype, np.dtype):
                value = as_floats(value) if value.hasnans else value.to_numpy(value.dtype.numpy_dtype)
        elif variables(node, self.columns):
            value = np.asarray(self.per_row(node))
        else:
            value = self.value(node)
            if isinstance(value, list):
                return _plain_list(value)
            return constants(value)[0] if pd.notna(value[0]) else np.nan
        return pd.Series(value, copy=True).reset_index(drop=True)

    def call_own(self, node: Node, call: Callable[[], Any]) -> Value:
        reads_rows = bool(variables(node, self.columns))
        if reads_rows and self.rows == 0:
            return np.empty(0)
        try:
            result = call()
        except Exception as error:
            raise ValueError(f"{node.value}() raised {type(error).__name__}: {error}") from error
        if not reads_rows:
            result = [result]
        if np.shape(result) != ((self.rows,) if reads_rows else (1,)):
            raise ValueError(f"{node.value}() must return one value per row. {_OTHER_ROWS}")
        return _value_of(tidy(pd.Series(result), node.text))

    def check_row_by_row(self, node: Node) -> None:
        """Refuse a term with the user's own function if its value in a row changes with the other rows."""
        if self.rows < 2 or not any(p.kind == "call" and p.value in self.functions for p in node.walk()):
            return
        names = variables(node, self.columns)
        whole = TermEvaluator(self.columns, self.rows, self.functions, quiet=True).term(node)
        keys = whole.codes if isinstance(whole, pd.Categorical) else whole
        ranked = np.argsort(keys)[: max(1, int(pd.notna(keys).sum()))]
        singles = [[row] for row in ranked[np.linspace(0, len(ranked) - 1, 5).astype(int)]]
        incomplete = np.flatnonzero(np.any([self.columns[name].isna() for name in names], axis=0))[:3]
        mixed = np.random.default_rng(0).permutation(self.rows)[: min(200, self.rows // 2 + 1)]
        subsets: list[Any] = [mixed, *singles, *incomplete[:, None]]
        for rows in subsets:
            columns = {name: self.columns[name].iloc[rows] for name in names}
            part = TermEvaluator(columns, len(rows), self.functions, quiet=True).term(node)
            if isinstance(part, pd.Categorical) or isinstance(whole, pd.Categorical):
                same = constants(as_labels(part)) == constants(as_labels(whole[rows]))
            else:
                size = np.abs(whole[rows])
                slack = 1e-12 * np.max(size, initial=0, where=np.isfinite(size))
                same = np.allclose(part, whole[rows], rtol=1e-9, atol=slack, equal_nan=True)
            if not same:
                raise ValueError(
                    f"The value of {node.text} in a row depends on the other rows or on chance, so new data "
                    f"would be read differently. {_OTHER_ROWS}"
                )


def _plain_list(items: list[Any]) -> list[Any]:
    if sum(item.size if isinstance(item, Span) else 1 for item in items) > _MAX_CONSTANTS:
        raise ValueError(f"an argument may hold {_MAX_CONSTANTS:,} constants at most. Pass a range's ends")
    parts = (constants(item.members()) if isinstance(item, Span) else [item] for item in items)
    return [constant for part in parts for constant in part]


def _value_of(column: pd.Series) -> Value:
    return column.array if holds(column) == "text" else as_floats(column)
