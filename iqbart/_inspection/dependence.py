"""Move one variable through its values, with the others as observed or held fixed."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import count, interval_levels
from iqbart._common.arrays import FloatArray, evenly
from iqbart._fitted import Fitted
from iqbart._formulas.training import Training
from iqbart._inspection.subsets import some_rows
from iqbart._tables.columns import as_floats, holds
from iqbart._tables.labels import match

DRAWS = 400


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
    def named(cls, training: Training, name: Any) -> Variable:
        terms, raw = training.design.predictors, training.design.variables
        names = [term.name for term in terms]
        if not isinstance(name, str):
            example = f", such as {names[0]!r}" if names else ""
            raise TypeError(f"var must be the name of one predictor{example}, not {name!r}.")
        if name in raw:
            positions = [j for j, term in enumerate(terms) if name in term.variables]
            observed = training.frame[name]
            labels = any(terms[j].reads_labels for j in positions)
            is_factor = labels or holds(observed) == "text" or observed.dtype.kind == "b"
            return cls(training, name, observed, is_factor, True, positions)
        _require("var", name, list(dict.fromkeys([*names, *raw])))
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

    def set(self, frame: pd.DataFrame, x: FloatArray, values: pd.Index) -> FloatArray:
        """Return x, the encoding of `frame`, with the variable changed to one value for each row."""
        design, x = self.training.design, x.copy()
        terms = tuple(design.predictors[j] for j in self.positions)
        if self.is_raw:
            design = replace(design, predictors=terms)
            changed = frame[list(design.variables)].reset_index(drop=True)
            changed[self.name] = values
            x[:, self.positions] = design.encode(changed)[0]
        elif self.is_factor:
            codes = match(values.tolist(), terms[0].levels)
            if len(unknown := values[(codes < 0) & values.notna()]):
                raise ValueError(f"{self.name} has no level {unknown[0]!r}. It has {list(terms[0].levels)}.")
            x[:, self.positions[0]] = np.where(codes < 0, np.nan, codes)
        else:
            x[:, self.positions[0]] = values.to_numpy(np.float64, na_value=np.nan)
        return x

    def at_typical(self, values: pd.Index, at: Mapping[str, Any] | None) -> FloatArray:
        """Return a row for each value, with other columns as in `at`, or else at their median or mode."""
        training, at = self.training, dict(at or {})
        for name in at:
            _require("at", name, training.design.variables)
        if self.name in at or any(np.ndim(value) for value in at.values()):
            raise ValueError(f"at must give one value each to columns other than {self.name!r}, not {at!r}.")
        labels = {term.source.value for term in training.design.predictors if term.reads_labels}
        columns = {
            name: [at[name]]
            if name in at
            else _typical(training.frame[name], training.weights, name in labels)
            for name in training.design.variables
        }
        frame = pd.DataFrame(columns).iloc[np.zeros(len(values), np.intp)]
        return self.set(frame, training.design.encode(frame)[0], values)


def _require(argument: str, name: Any, known: Sequence[str]) -> None:
    if name not in known:
        near = difflib.get_close_matches(str(name), known, 1)
        listed = ", ".join(map(repr, known[:12])) + ", ..." * (len(known) > 12)
        hint = f"Did you mean {near[0]!r}?" if near else f"It has {listed or 'no predictors'}."
        raise ValueError(f"{argument} names {name!r}, which the fit does not use. {hint}")


def _typical(column: pd.Series, weights: FloatArray, is_factor: bool) -> Any:
    """Return the commonest label, or the median observed value, as an array of one."""
    codes, values = pd.factorize(column, sort=True)
    if not len(values):
        return column.array[:1]
    mass = np.bincount(codes[codes >= 0], weights[codes >= 0])
    is_factor = is_factor or holds(column) == "text"
    return values.array[[mass.argmax() if is_factor else np.searchsorted(mass.cumsum(), mass.sum() / 2)]]


def partial_dependence(
    fit: Fitted,
    var: str,
    tau: ArrayLike | None,
    grid: int | ArrayLike = 25,
    level: float = 0.9,
    max_rows: int = 1000,
) -> pd.DataFrame:
    """See `IQBARTFit.partial_dependence`."""
    training, wanted, ends = fit.training, fit.checked_levels(tau), interval_levels(level)
    variable, posterior = Variable.named(training, var), fit.posterior.thinned(DRAWS)
    values = variable.values(grid)
    rows, weights = some_rows(training.weights, count("max_rows", max_rows))
    frame, base, parts = training.frame.iloc[rows], training.x[rows], []
    for i in range(len(values)):
        x = variable.set(frame, base, values[[i]].repeat(len(rows)))
        first, which = posterior.distinct(x)
        draws = posterior.quantile_draws(x[first], wanted)
        average = np.einsum("dnk,n->dk", draws, np.bincount(which, weights))
        parts.append(np.column_stack([wanted, average.mean(axis=0), *np.quantile(average, ends, axis=0)]))
    return pd.DataFrame(np.vstack(parts), values.repeat(len(wanted)), ["tau", "mean", "lower", "upper"])
