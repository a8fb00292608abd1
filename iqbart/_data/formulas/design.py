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
from iqbart._data.formulas.bars import sources
from iqbart._data.formulas.categories import combined, open_codes, warn_of_slips
from iqbart._data.formulas.evaluator import Functions, TermEvaluator, factor_parts, variables
from iqbart._data.formulas.functions import as_labels, floats, written_out
from iqbart._data.formulas.survival import Surv
from iqbart._data.formulas.syntax import Node
from iqbart._data.group_terms import GroupTerm
from iqbart._data.tables.columns import as_levels, conform, tidy
from iqbart._data.tables.frames import as_frame, as_matrix, is_table, require_columns
from iqbart._data.tables.labels import Label, canonical_order, match
from iqbart._data.times import Times


@dataclass(frozen=True)
class Predictor:
    """One column of the matrix. That of a factor or a grouping holds positions in `levels`."""

    name: str
    kind: str  # "numeric", "factor", "ordered" or "group"
    levels: tuple[Label, ...]
    variables: tuple[str, ...]
    node: Node = field(repr=False)
    parts: tuple[tuple[Label, ...], ...] = ()  # For a grouping a:b, the labels of a and those of b.

    @property
    def source(self) -> Node:
        """The expression without any factor() around it."""
        return (factor_parts(self.node) or (self.node,))[0]

    @property
    def sources(self) -> tuple[Node, ...]:
        """The source, or for a grouping a:b both a and b."""
        return sources(self.node) if self.kind == "group" else (self.source,)

    @property
    def reads_labels(self) -> bool:
        """Whether it takes a column's values as labels, whatever their dtype."""
        return self.kind != "numeric" and all(source.kind == "name" for source in self.sources)


@dataclass(frozen=True)
class Design:
    """The predictors and responses of a fit."""

    formula: str | None
    outcomes: tuple[Predictor, ...]  # The responses, described as predictors. Categories are "ordered".
    predictors: tuple[Predictor, ...]
    holds: Mapping[str, str]  # For each raw column, what it held in training.
    named: bool = True  # False if the predictors came as a bare array.
    functions: Functions = field(default_factory=dict)  # The user's own.
    surv: Surv | None = None  # Its time is the response.
    groups: tuple[GroupTerm, ...] = ()
    givens: Mapping[str, Predictor] = field(default_factory=dict)  # An "offset" and the "trials", if any.

    @property
    def columns(self) -> tuple[Predictor, ...]:
        """What each column of x holds: the predictors, and then the givens."""
        return (*self.predictors, *self.givens.values())

    @property
    def is_factor(self) -> list[bool]:
        return [term.kind in ("factor", "group") for term in self.columns]

    def column_of(self, role: str) -> int | None:
        """Return the column of x that holds a given."""
        return len(self.predictors) + list(self.givens).index(role) if role in self.givens else None

    @property
    def responses(self) -> tuple[str, ...]:
        """The responses as written."""
        return tuple(outcome.name for outcome in self.outcomes)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The raw columns that x is made from."""
        return read_by(self.columns)

    def encode(self, newdata: Any) -> tuple[FloatArray, pd.Index]:
        """Return the predictors of new data, with NaN for missing, and its index."""
        frame = self.table(newdata)
        x = self._encode(self.predictors, frame)
        return np.hstack([x, self.encode_givens(frame)]) if self.givens else x, frame.index

    def encode_givens(self, frame: pd.DataFrame) -> FloatArray:
        """Return the offset and the trials, which every row must have."""
        out = np.empty((len(frame), len(self.givens)))
        for values, (role, term) in zip(out.T, self.givens.items(), strict=True):
            constant = TermEvaluator({}, 1, self.functions).constant
            values[:] = self._encode([term], frame)[:, 0] if term.variables else floats(constant(term.node))
            is_valid = np.isfinite(values)
            if role == "trials":
                is_valid &= (values >= 1) & (values == np.rint(values))
            if not is_valid.all():
                wanted = "a whole number of at least 1" if role == "trials" else "finite"
                raise ValueError(
                    f"{role}({term.node.text}) must be {wanted}, but is {values[~is_valid][0]:g} at index "
                    f"{frame.index[~is_valid][:1].tolist()[0]!r}. Correct or remove such rows "
                    f"({many(int((~is_valid).sum()), 'row')})."
                )
        return out

    def encode_responses(self, newdata: Any) -> FloatArray:
        """Return the responses of new data, with NaN for missing."""
        if self.formula is None and not is_table(newdata):
            raise TypeError(f"newdata must be a frame with the response column(s) {list(self.responses)}.")
        return self._encode(self.outcomes, as_frame(newdata, "newdata"))

    def encode_times(self, newdata: Any) -> Times | None:
        """Return the censored responses of new data, or None if the formula has no censoring."""
        if self.surv is None:
            return None
        parts = self.surv.parts
        values = self._encode([numeric(n, self.holds) for n in parts.values()], as_frame(newdata, "newdata"))
        return self.surv.read(dict(zip(parts, values.T, strict=True)))

    def _encode(self, terms: Sequence[Predictor], frame: pd.DataFrame) -> FloatArray:
        absent = set(read_by(terms)) - set(frame.columns) - set(_required(terms))
        present = [(j, term) for j, term in enumerate(terms) if absent.isdisjoint(term.variables)]
        names = read_by(term for _, term in present)
        require_columns(names, list(frame.columns), "newdata")
        raw = {name: tidy(frame[name], name) for name in names}
        computed = read_by(term for _, term in present if not term.reads_labels)
        columns = {name: conform(raw[name], name, self.holds[name]) for name in computed}
        evaluator = TermEvaluator(columns, len(frame), self.functions)

        def value(term: Predictor, source: Node) -> Any:
            if term.kind == "numeric" or source.kind != "name":
                return evaluator.term(source)
            name = source.value
            dated = self.holds[name] not in ("number", "text")
            return as_levels(conform(raw[name], name, self.holds[name]) if dated else raw[name])

        matrix = np.full((len(frame), len(terms)), np.nan, order="F")
        for j, term in present:
            values = [value(term, source) for source in term.sources]
            is_open = term.kind in ("factor", "group")
            matrix[:, j] = _new_codes(term, values, evaluator) if is_open else _numbers(term, values[0])
        return matrix

    def table(self, newdata: Any) -> pd.DataFrame:
        """Find the predictors' columns: by name where both sides have names, else by position."""
        names = set(self.variables)
        needed = set(_required(self.columns)) or names
        if isinstance(newdata, pd.Series) and names and needed <= set(map(str, newdata.index)):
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


def _required(terms: Iterable[Predictor]) -> tuple[str, ...]:
    """Return the raw columns that new data must have. Those that only label groups may be absent."""
    return read_by(term for term in terms if term.kind != "group")


def numeric(node: Node, columns: Collection[str]) -> Predictor:
    """Describe an expression whose values are numbers."""
    return Predictor(node.label, "numeric", (), variables(node, columns), node)


def learn(node: Node, evaluator: TermEvaluator) -> tuple[Predictor, FloatArray]:
    """Describe a predictor from the training rows, and return it with its column of the matrix."""
    parts = factor_parts(node)
    value = _training_value(node, evaluator, labels=parts is not None)
    if parts is None and not isinstance(value, pd.Categorical):
        return numeric(node, evaluator.columns), value
    value = as_labels(value)
    ordered = value.ordered or (parts is not None and node.value.endswith("ordered"))
    if parts is not None and parts[2] is not None:
        ordered = bool(floats(evaluator.constant(parts[2]))[0])
    seen = _allowed(node, list(value.remove_unused_categories().categories), evaluator)
    kind, order = ("ordered", seen) if ordered else ("factor", canonical_order(seen))
    predictor = Predictor(node.label, kind, tuple(order), variables(node, evaluator.columns), node)
    return predictor, _numbers(predictor, value)


def training_labels(
    node: Node, evaluator: TermEvaluator, unused: bool = False
) -> tuple[pd.Categorical, list[Label]]:
    """Return an expression's values as labels, and its categories in the user's order."""
    value = as_labels(_training_value(node, evaluator, labels=True))
    value = value if unused else value.remove_unused_categories()
    return value, _allowed(node, list(value.categories), evaluator)


def _training_value(node: Node, evaluator: TermEvaluator, labels: bool) -> Any:
    source = (factor_parts(node) or (node,))[0]
    if labels and source.kind == "name" and source.value in evaluator.columns:
        return as_levels(evaluator.columns[source.value])
    value = evaluator.term(source)
    evaluator.check_row_by_row(source)
    return value


def _allowed(node: Node, labels: list[Label], evaluator: TermEvaluator) -> list[Label]:
    """Return the labels that a factor's levels= names, in its order. Without that argument, all of them."""
    parts = factor_parts(node)
    if parts is None or parts[1] is None:
        return labels
    wanted = written_out(evaluator.constant(parts[1]), labels)
    return [labels[code] for code in dict.fromkeys(match(wanted, labels).tolist()) if code >= 0]


def _new_codes(term: Predictor, values: Sequence[Any], evaluator: TermEvaluator) -> FloatArray:
    """Return the codes of an unordered factor or a grouping in new data. An unseen label's is negative."""
    labels = [as_labels(value) for value in values]
    if term.kind == "group":
        for source, value, known in zip(term.sources, labels, term.parts or [term.levels], strict=True):
            warn_of_slips(source.label, value, known)
    value = combined(labels, term.parts) if term.parts else labels[0]
    unseen = open_codes(value, term.levels)[1]
    allowed = set(_allowed(term.node, unseen, evaluator))
    if outside := [label for label in unseen if label not in allowed]:
        _warn_of_missing(term, outside)
        value = value.remove_categories(outside)
    codes, unseen = open_codes(value, term.levels)
    if unseen and term.kind == "factor":
        warn(
            f"{term.name!r} has categories unseen in training: {listed(unseen)}. Each is predicted as a "
            "random member of the population of categories."
        )
    return codes


def _warn_of_missing(term: Predictor, unseen: list[Label]) -> None:
    warn(f"{term.name!r} has categories unseen in training, which are treated as missing: {listed(unseen)}.")


def _numbers(term: Predictor, value: Any) -> FloatArray:
    if term.kind == "numeric":
        try:
            return floats(value)
        except ValueError as error:
            raise ValueError(f"In {term.name}: {error}.") from None
    value = as_labels(value).remove_unused_categories()
    codes = match(list(value.categories), term.levels)
    if unseen := list(value.categories[codes < 0]):
        _warn_of_missing(term, unseen)
    return np.append(np.where(codes < 0, np.nan, codes), np.nan)[value.codes]
