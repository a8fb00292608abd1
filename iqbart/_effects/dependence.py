"""Move one variable through its values, with the others as observed or held fixed."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import count
from iqbart._common.arrays import FloatArray, evenly, weighted_quantile
from iqbart._common.text import listed
from iqbart._data.formulas.training import Training
from iqbart._data.tables.columns import as_floats, holds
from iqbart._data.tables.labels import match


@dataclass(frozen=True)
class Variable:
    """A raw column, or else a term of the formula, with the columns of x that it sets."""

    training: Training
    name: str
    observed: pd.Series
    is_factor: bool
    is_raw: bool
    positions: list[int]

    @classmethod
    def named(cls, training: Training, name: Any, argument: str = "var") -> Variable:
        terms, raw = training.design.columns, training.design.variables
        names = [term.name for term in training.design.predictors]
        if not isinstance(name, str):
            example = f", such as {names[0]!r}" if names else ""
            raise TypeError(f"{argument} must be the name of one predictor{example}, not {name!r}.")
        if name in raw:
            positions = [j for j, term in enumerate(terms) if name in term.variables]
            observed = training.frame[name]
            labels = any(terms[j].reads_labels for j in positions)
            is_factor = labels or is_labels(observed)
            return cls(training, name, observed, is_factor, True, positions)
        require_name(argument, name, list(dict.fromkeys([*names, *raw])))
        j = names.index(name)
        values, is_factor = training.x[:, j], terms[j].kind != "numeric"
        if is_factor:
            codes = np.nan_to_num(values, nan=-1).astype(np.intp)
            values = pd.Categorical.from_codes(codes, pd.Index(terms[j].levels, dtype=object))
        return cls(training, name, pd.Series(values), is_factor, False, [j])

    def values(self, grid: int | ArrayLike) -> pd.Index:
        """Return the values given; or observed ones, half of them evenly spaced and half at quantiles."""
        if not isinstance(grid, numbers.Real):
            if np.ndim(grid) != 1 or not np.size(grid):
                raise ValueError(f"grid must be a number of values or a flat list of them, not {grid!r}.")
            return pd.Index(grid, name=self.name)
        size, seen = count("grid", grid, 2), self.observed.dropna()
        if not self.is_factor:
            seen = seen[np.isfinite(as_floats(seen))]
        if seen.empty:
            raise ValueError(f"{self.name!r} is missing in every training row. Choose another predictor.")
        seen = seen.sort_values()
        if not self.is_factor and seen.nunique() > size:
            places = as_floats(seen)
            even = np.searchsorted(places, np.linspace(places[0], places[-1], size // 2 + 2)[1:-1])
            seen = seen.iloc[np.union1d(even[: size - 2], evenly(len(seen), max(size - size // 2, 2)))]
        seen = seen.drop_duplicates()
        return pd.Index(seen.tolist() if self.is_factor else seen, name=self.name)

    def at_shares(self, shares: Sequence[float]) -> pd.Index:
        """Return a number's distinct observed values with these shares of the weight at or below them."""
        places = as_floats(self.observed)
        rows = np.flatnonzero(np.isfinite(places))
        rows = rows[np.argsort(places[rows])]
        ranks = weighted_quantile(np.arange(len(rows), dtype=np.float64), self.training.weights[rows], shares)
        return pd.Index(self.observed.iloc[rows[ranks.astype(np.intp)]], name=self.name).unique()

    def require_seen(self, values: pd.Index) -> None:
        """Refuse a category that no training row has."""
        if self.is_factor:
            seen = self.values(2).tolist()
            if unknown := values[match(values.tolist(), seen) < 0].tolist():
                raise ValueError(f"{self.name} has no category {unknown[0]!r}. It has {listed(seen, 12)}.")

    def arms(self, frame: pd.DataFrame, x: FloatArray, values: pd.Index) -> list[FloatArray]:
        """Return x, the encoding of `frame`, once with the variable at each value in every row."""
        terms = self.training.design.columns
        if self.is_raw and any(set(terms[j].variables) != {self.name} for j in self.positions):
            return [self.set(frame, x, values[[i]].repeat(len(x))) for i in range(len(values))]
        # No other variable enters these columns, so one row can be encoded for all.
        arms, first = [x.copy() for _ in values], np.zeros(len(values), np.intp)
        for arm, row in zip(arms, self.set(pd.DataFrame(index=first), x[first], values), strict=True):
            arm[:, self.positions] = row[self.positions]
        return arms

    def set(self, frame: pd.DataFrame, x: FloatArray, values: pd.Index) -> FloatArray:
        """Return x, the encoding of `frame`, with the variable changed to one value for each row."""
        design, x = self.training.design, x.copy()
        terms = tuple(design.columns[j] for j in self.positions)
        if self.is_raw:
            givens = {
                role: term for role, term in design.givens.items() if design.column_of(role) in self.positions
            }
            design = replace(design, predictors=terms[: len(terms) - len(givens)], givens=givens)
            changed = frame.filter(design.variables).reset_index(drop=True)
            changed[self.name] = values
            x[:, self.positions] = design.encode(changed)[0]
        elif self.is_factor:
            codes = match(values.tolist(), terms[0].levels)
            if len(unknown := values[(codes < 0) & values.notna()]):
                seen = list(terms[0].levels)
                raise ValueError(f"{self.name} has no category {unknown.tolist()[0]!r}. It has {seen}.")
            x[:, self.positions[0]] = np.where(codes < 0, np.nan, codes)
        else:
            x[:, self.positions[0]] = values.to_numpy(np.float64, na_value=np.nan)
        return x


def is_labels(column: pd.Series) -> bool:
    return holds(column) == "text" or column.dtype.kind == "b"


def require_name(argument: str, name: Any, known: Sequence[str], fault: str = "the fit does not use") -> None:
    if name not in known:
        near = difflib.get_close_matches(str(name), known, 1)
        hint = f"Did you mean {near[0]!r}?" if near else f"There are {listed(known, 12) or 'no predictors'}."
        raise ValueError(f"{argument} names {name!r}, which {fault}. {hint}")


def value_text(value: Any) -> str:
    """Return a predictor's value as a label."""
    if isinstance(value, pd.Timestamp):
        return str(value.date() if value == value.normalize() else value.replace(microsecond=0, nanosecond=0))
    if isinstance(value, float | np.floating):
        if len(exact := f"{value:.12g}") <= 7:
            return exact
        return f"{value:.0f}" if 1000 <= abs(float(value)) < 1e15 else f"{value:.4g}"
    return str(value)


def typical(training: Training, name: str) -> Any:
    """Return a column's commonest label, or its median observed value, as an array of one."""
    column, terms = training.frame[name], training.design.predictors
    codes, values = pd.factorize(column, sort=True)
    if not len(values):
        return column.array[:1]
    mass = np.bincount(codes[codes >= 0], training.weights[codes >= 0])
    is_factor = is_labels(column) or any(term.reads_labels and name in term.variables for term in terms)
    return values.array[[mass.argmax() if is_factor else np.searchsorted(mass.cumsum(), mass.sum() / 2)]]
