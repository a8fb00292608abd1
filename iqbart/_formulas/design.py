"""What a fit remembers about its columns, so that new data is read exactly as the training data was."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._common.text import listed, many
from iqbart._formulas.evaluator import Functions, TermEvaluator, factor_parts, variables
from iqbart._formulas.functions import as_labels, floats, written_out
from iqbart._formulas.survival import censoring
from iqbart._formulas.syntax import Node
from iqbart._tables.columns import as_levels, conform, tidy
from iqbart._tables.frames import as_frame, as_matrix, is_table, require_columns
from iqbart._tables.labels import Label, canonical_order, match


@dataclass(frozen=True)
class Predictor:
    """One column of the matrix. A factor's column holds positions in `levels`."""

    name: str
    kind: str  # "numeric", "factor" or "ordered"
    levels: tuple[Label, ...]
    variables: tuple[str, ...]
    node: Node = field(repr=False)

    @property
    def source(self) -> Node:
        """The expression without any factor() around it."""
        return (factor_parts(self.node) or (self.node,))[0]

    @property
    def reads_labels(self) -> bool:
        """Whether it takes a column's values as labels, whatever their dtype."""
        return self.kind != "numeric" and self.source.kind == "name"


@dataclass(frozen=True)
class Design:
    """The predictors and responses of a fit."""

    formula: str | None
    outcomes: tuple[Predictor, ...]  # The responses, each described as a numeric predictor.
    predictors: tuple[Predictor, ...]
    holds: Mapping[str, str]  # For each raw column, what it held in training.
    named: bool = True  # False if the predictors came as a bare array.
    functions: Functions = field(default_factory=dict)  # The user's own.
    status: Node | None = None  # Of Surv(time, status), whose time is the response.
    event_code: int = 1  # The status of an event. That of a censored time is one less.

    @property
    def responses(self) -> tuple[str, ...]:
        """The responses as written."""
        return tuple(outcome.name for outcome in self.outcomes)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The raw columns that the predictors read."""
        return read_by(self.predictors)

    def encode(self, newdata: Any) -> tuple[FloatArray, pd.Index]:
        """Return the predictors of new data, with NaN for missing, and its index."""
        frame = self.table(newdata)
        return self._encode(self.predictors, frame), frame.index

    def encode_responses(self, newdata: Any) -> FloatArray:
        """Return the responses of new data, with NaN for missing."""
        if self.formula is None and not is_table(newdata):
            raise TypeError(f"newdata must be a frame with the response column(s) {list(self.responses)}.")
        return self._encode(self.outcomes, as_frame(newdata, "newdata"))

    def encode_censoring(self, newdata: Any) -> FloatArray | None:
        """Return 1 for each censored row, 0 for an event and NaN for missing. None without a status."""
        if self.status is None:
            return None
        codes = self._encode([numeric(self.status, self.holds)], as_frame(newdata, "newdata"))
        return censoring(self.status, codes[:, 0], self.event_code)

    def _encode(self, terms: Sequence[Predictor], frame: pd.DataFrame) -> FloatArray:
        names = read_by(terms)
        require_columns(names, list(frame.columns), "newdata")
        raw = {name: tidy(frame[name], name) for name in names}
        computed = read_by(term for term in terms if not term.reads_labels)
        columns = {name: conform(raw[name], name, self.holds[name]) for name in computed}
        evaluator = TermEvaluator(columns, len(frame), self.functions)
        matrix = np.empty((len(frame), len(terms)), order="F")
        for j, term in enumerate(terms):
            if term.reads_labels:
                name = term.source.value
                dated = self.holds[name] not in ("number", "text")
                value = as_levels(conform(raw[name], name, self.holds[name]) if dated else raw[name])
            else:
                value = evaluator.term(term.source)
            matrix[:, j] = _numbers(term, value)
        return matrix

    def table(self, newdata: Any) -> pd.DataFrame:
        """Find the predictors' columns: by name where both sides have names, else by position."""
        names = set(self.variables)
        if isinstance(newdata, pd.Series) and names and names <= set(map(str, newdata.index)):
            index = pd.Index([0 if newdata.name is None else newdata.name])  # One row, from frame.iloc[i].
            newdata = pd.DataFrame([list(newdata)], index, newdata.index, dtype=object)
        if is_table(newdata):
            frame = as_frame(newdata, "newdata")
            if self.formula is not None or names <= set(frame.columns):
                return frame
        frame, named = as_matrix([newdata] if isinstance(newdata, numbers.Real) else newdata, "newdata", "x")
        if self.formula is not None and len(names) > 1:
            raise TypeError(
                "newdata must have named columns, as the fit has a formula. Pass a frame or a dict with "
                f"{listed(self.variables, 12)}."
            )
        by_name = named and (self.named or not names.isdisjoint(frame.columns))
        return frame if by_name or not names else self._by_position(newdata, frame, named)

    def _by_position(self, newdata: Any, frame: pd.DataFrame, named: bool) -> pd.DataFrame:
        names = list(self.variables)
        if not named:  # pandas' default 0, 1, ... may come in any order.
            frame = frame[[f"x{j + 1}" for j in range(frame.shape[1])]]
        if frame.shape[1] == len(names):
            frame.columns = pd.Index(names)
            return frame
        if frame.shape == (len(names), 1) and not is_table(newdata) and np.ndim(newdata) == 1:
            return pd.DataFrame([list(frame.iloc[:, 0])], columns=names, dtype=object)  # A vector is one row.
        raise ValueError(
            f"newdata has {many(frame.shape[1], 'column')}, but the fit has {len(names)}. Pass a row per "
            "case and a column per predictor, in the order of training."
        )


def read_by(terms: Iterable[Predictor]) -> tuple[str, ...]:
    """Return the raw columns that some terms read, in order and each once."""
    return tuple(dict.fromkeys(name for term in terms for name in term.variables))


def numeric(node: Node, columns: Collection[str]) -> Predictor:
    """Describe an expression whose values are numbers."""
    return Predictor(node.label, "numeric", (), variables(node, columns), node)


def learn(node: Node, evaluator: TermEvaluator) -> tuple[Predictor, FloatArray]:
    """Describe a predictor from the training rows, and return it with its column of the matrix."""
    names = variables(node, evaluator.columns)
    parts = factor_parts(node)
    source, given, ordered_flag = parts or (node, None, None)
    value = as_levels(evaluator.columns[source.value]) if parts and _is_column(source, names) else None
    if value is None:
        value = evaluator.term(source)
        evaluator.check_row_by_row(source)
    if parts is None and not isinstance(value, pd.Categorical):
        return numeric(node, evaluator.columns), value
    value = as_labels(value)
    ordered = value.ordered or (parts is not None and node.value.endswith("ordered"))
    if ordered_flag is not None:
        ordered = bool(floats(evaluator.constant(ordered_flag))[0])
    seen = list(value.remove_unused_categories().categories)
    if given is not None:
        wanted = written_out(evaluator.constant(given), seen)
        seen = [seen[code] for code in dict.fromkeys(match(wanted, seen).tolist()) if code >= 0]
    kind, order = ("ordered", seen) if ordered else ("factor", canonical_order(seen))
    predictor = Predictor(node.label, kind, tuple(order), names, node)
    return predictor, _numbers(predictor, value)


def _is_column(node: Node, names: Sequence[str]) -> bool:
    return node.kind == "name" and node.value in names


def _numbers(term: Predictor, value: Any) -> FloatArray:
    if term.kind == "numeric":
        try:
            return floats(value)
        except ValueError as error:
            raise ValueError(f"In {term.name}: {error}.") from None
    value = as_labels(value).remove_unused_categories()
    codes = match(list(value.categories), term.levels)
    if unseen := list(value.categories[codes < 0]):
        warn(f"{term.name!r} has levels unseen in training, which are treated as missing: {listed(unseen)}.")
    return np.append(np.where(codes < 0, np.nan, codes), np.nan)[value.codes]
