"""Carry quantiles from the scale of one response to another's, such as from log(y) to y."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray, evenly
from iqbart._data.formulas.design import Design
from iqbart._data.formulas.evaluator import Functions, TermEvaluator
from iqbart._data.formulas.syntax import Node, column_node
from iqbart._data.tables.columns import as_floats, holds

KNOTS, BETWEEN, BEYOND = 512, 32, 2000


@dataclass(frozen=True)
class Scale:
    """A response, as a function of the columns that it reads."""

    name: str
    node: Node
    columns: tuple[str, ...]
    functions: Functions

    @classmethod
    def of(cls, design: Design) -> Scale:
        outcome = design.outcomes[0]
        return cls(outcome.name, outcome.node, outcome.variables, design.functions)

    def raw(self) -> Scale:
        """Return the scale of its one column."""
        return Scale(self.columns[0], column_node(self.columns[0]), self.columns, {})

    def column(self, frame: pd.DataFrame) -> FloatArray:
        column = frame[self.columns[0]]
        if holds(column) != "number":
            raise ValueError(f"{self.columns[0]!r} does not hold numbers. Give all models one response.")
        return as_floats(column)

    def _at(self, frame: pd.DataFrame) -> FloatArray:
        columns = {name: frame[name] for name in self.columns}
        evaluator = TermEvaluator(columns, len(frame), self.functions, quiet=True)
        return np.asarray(evaluator.term(self.node), np.float64)

    def require_same_column(self, other: Scale) -> None:
        if len(self.columns) != 1 or self.columns != other.columns:
            raise ValueError(
                f"{self.name} and {other.name} cannot be scored on one scale, as they are not functions of "
                "one and the same column. Give all models one response, or write each from it, as in log(y)."
            )

    def map_to(self, target: Scale, frame: pd.DataFrame) -> Callable[[FloatArray], FloatArray]:
        """Return the map of quantiles onto `target`. Past the range of this scale, it stays at the end."""
        is_present = {*self.columns, *target.columns} <= set(frame)
        if is_present and np.array_equal(self._at(frame), target._at(frame), equal_nan=True):
            return np.asarray
        self.require_same_column(target)
        seen = np.unique(self.column(frame))
        grid = _around(seen)
        own, wanted = self._pair(target, pd.DataFrame({self.columns[0]: grid}))
        first, last = np.searchsorted(grid, seen[[0, -1]])
        direction = 1 if own[last] > own[first] else -1
        with np.errstate(invalid="ignore", over="ignore"):
            steady = (direction * np.diff(own) >= 0) & np.isfinite(np.diff(own) + np.diff(wanted))
        if not steady[first:last].all() or not np.diff(own[np.searchsorted(grid, seen)]).all():
            raise ValueError(
                f"{self.name} does not rise or fall steadily with {self.columns[0]}, so its quantiles cannot "
                f"be scored on the scale of {target.name}. Give all models one response."
            )
        breaks = np.flatnonzero(~steady)
        low, high = breaks[breaks < first].max(initial=-1), breaks[breaks >= last].min(initial=len(grid))
        kept = slice(low + 1, high + 1)
        return lambda quantiles: np.interp(quantiles, own[kept][::direction], wanted[kept][::direction])

    def _pair(self, other: Scale, frame: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
        return self._at(frame), other._at(frame)


def _around(seen: FloatArray) -> FloatArray:
    """Return the sorted values seen, with many more between them, far beyond them, and close to 0 and 1."""
    knots, span = seen[evenly(len(seen), KNOTS)], np.ptp(seen)
    between = np.linspace(knots[:-1], knots[1:], BETWEEN).ravel()
    steps = np.geomspace(1e-9, 1e3, BEYOND)
    ends = [seen[0] - span * steps, seen[-1] + span * steps, seen[0] * steps, 1 - steps, [0.0]]
    return np.unique(np.concatenate([seen, between, *ends]))
