"""From the user's formula and data, or x and y, to the checked rows that a fit is made from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._formulas.design import Design, Predictor, learn, read_by
from iqbart._formulas.evaluator import Evaluator, factor_parts, own_functions, variables
from iqbart._formulas.syntax import Node, column_node, parse
from iqbart._formulas.terms import read_formula
from iqbart._tables.columns import HOLDS, as_floats, check_precision, declares_levels, holds, tidy
from iqbart._tables.frames import as_frame, as_matrix, is_table, require_columns, shared_index
from iqbart._tables.labels import as_number, check_text


@dataclass(frozen=True, eq=False)
class Training:
    """The rows kept for a fit. None of it shares memory with the user's data."""

    design: Design
    x: FloatArray  # Rows by predictors, in either memory order.
    y: FloatArray  # Rows by responses.
    weights: FloatArray
    index: pd.Index
    frame: pd.DataFrame  # The raw variables, text as categoricals. Float columns may be views of x.
    n_missing_response: int = 0
    n_zero_weight: int = 0
    censored: NDArray[np.bool_] | None = None  # For Surv(time, status): the rows whose y is a lower bound.

    def component(self, j: int) -> Training:
        """Return response j alone, with the responses before it as the last predictors."""
        design = self.design
        earlier, outcome = design.outcomes[:j], design.outcomes[j]
        formula = design.formula
        if formula is not None and len(design.outcomes) > 1:
            right = [parse(formula).args[1].text, *(term.node.text for term in earlier)]
            formula = f"{outcome.node.text} ~ {' + '.join(right)}"
        design = replace(design, formula=formula, outcomes=(outcome,), predictors=design.predictors + earlier)
        x = np.asfortranarray(np.hstack([self.x, self.y[:, :j]])) if j else self.x
        return replace(self, design=design, x=x, y=self.y[:, [j]])


def prepare(
    first: Any, second: Any, weights: Any = None, *, env: Mapping[str, Any] | None = None
) -> Training:
    """Read (formula, data) or (x_train, y_train). `env` holds the caller's names, for their functions."""
    weight_column = weights if isinstance(weights, str) else None
    if isinstance(first, str):
        formula, named, source = first, True, "data"
        table = as_frame(second)
        responses, predictors = read_formula(first, list(table.columns), weight_column)
        indexed = {"data": table} if _has_index(second) else {}
    elif isinstance(second, str):
        raise TypeError("Give the formula first and the data second, as in iqbart('y ~ x', data).")
    else:
        formula, source = None, "x_train"
        table, named, responses, predictors, indexed = _join(first, second, weight_column)

    columns = set(table.columns)
    names = list(dict.fromkeys(name for node in responses + predictors for name in variables(node, columns)))
    require_columns(names + ([] if weight_column is None else [weight_column]), list(table.columns), source)
    functions = {name: f for node in responses + predictors for name, f in own_functions(node, env).items()}
    case_weights = _weights(weights if weight_column is None else table[weight_column], len(table))
    index = shared_index({**indexed, "weights": weights})
    index = table.index if index is None else index

    rows = np.flatnonzero(case_weights > 0)
    n_weighted = len(rows)
    read = {name: _rows(table, name, rows) for node in responses for name in variables(node, columns)}
    y = np.column_stack([_response(node, Evaluator(read, len(rows), functions)) for node in responses])
    complete = ~np.isnan(y).any(axis=1)
    rows, y = rows[complete], y[complete]
    outcomes = tuple(
        Predictor(node.label, "numeric", (), variables(node, columns), node) for node in responses
    )
    _check_responses(outcomes, y, index[rows], len(table))

    x = np.empty((len(rows), len(predictors)), order="F")
    kept = _own_columns(table, names, rows, predictors, x)
    _check_texts(table, kept, predictors, source)
    evaluator = Evaluator(kept, len(rows), functions)
    terms = []
    for j, node in enumerate(predictors):
        term, x[:, j] = learn(node, evaluator)
        terms.append(term)
    for name in read_by(term for term in (*outcomes, *terms) if not term.reads_labels):
        check_precision(kept[name], name)

    if n_missing := n_weighted - len(rows):
        warn(f"Dropped {n_missing} row{'s' * (n_missing > 1)} with a missing response; {len(rows)} remain.")
    design = Design(formula, outcomes, tuple(terms), {n: holds(kept[n]) for n in names}, named, functions)
    frame = pd.DataFrame(kept, copy=False)
    frame.index = index.copy(deep=True) if len(rows) == len(index) else index.take(rows)
    return Training(design, x, y, case_weights[rows], frame.index, frame, n_missing, len(table) - n_weighted)


def _has_index(data: Any) -> bool:
    parts = data.values() if isinstance(data, Mapping) else [data]
    return any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)


def _join(
    x_train: Any, y_train: Any, weight_column: str | None
) -> tuple[pd.DataFrame, bool, list[Node], list[Node], dict[str, Any]]:
    """Put x and y side by side in one frame, under distinct names."""
    x, named = as_matrix(x_train, "x_train", "x")
    y, y_named = as_matrix(y_train, "y_train", "y")
    if len(x) != len(y):
        raise ValueError(f"x_train has {len(x)} row(s) but y_train has {len(y)}. Give both a row per case.")
    if y.shape[1] == 0:
        raise ValueError("y_train has no columns. Pass the response as a vector.")
    require_columns(y.columns, list(y.columns), "y_train")
    require_columns(x.columns, list(x.columns), "x_train")
    parts = {"x_train": (x_train, x), "y_train": (y_train, y)}
    indexed = {name: frame for name, (given, frame) in parts.items() if _has_index(given)}
    shared_index(indexed)
    x, y = x.copy(deep=False), y.copy(deep=False)
    x.index = y.index = pd.RangeIndex(len(x))
    names = ["y"] if not y_named and y.shape[1] == 1 else list(y.columns)
    for j, name in enumerate(names):
        if name in x.columns and x[name].equals(y.iloc[:, j]):
            raise ValueError(f"x_train holds the response {name!r} itself. Drop that column from x_train.")
        while names[j] in x.columns or names.count(names[j]) > 1:
            names[j] += "_"
    if not named:
        x = x[[f"x{j + 1}" for j in range(x.shape[1])]]
    predictors = [column_node(name) for name in x.columns if name != weight_column]
    columns = {**dict(x.items()), **{name: y.iloc[:, j] for j, name in enumerate(names)}}
    return pd.DataFrame(columns, copy=False), named, [column_node(n) for n in names], predictors, indexed


def _weights(weights: Any, rows: int) -> FloatArray:
    if weights is None:
        return np.ones(rows)
    frame, _ = as_matrix(weights, "weights", "w")
    if frame.shape != (rows, 1) or (is_table(weights) and isinstance(weights, Mapping)):
        raise ValueError(
            f"weights must be a column name or one number for each of the {rows} rows, but has the shape "
            f"{frame.shape}."
        )
    column = tidy(frame.iloc[:, 0], "weights")
    if holds(column) != "number":
        raise TypeError(f"weights must be numbers, not {HOLDS[holds(column)]}. Convert with pd.to_numeric.")
    values = as_floats(column)
    if (bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))).size:
        found = "missing" if np.isnan(value := values[bad[0]]) else "negative" if value < 0 else "infinite"
        raise ValueError(
            f"weights must be finite and at least 0, but the weight at position {bad[0]} is {found} "
            f"({value:g}). Use 0 to leave a row out."
        )
    if rows and not values.any():
        raise ValueError(
            "All weights are zero, which leaves no rows. Give at least 2 rows a positive weight."
        )
    return values


def _rows(table: pd.DataFrame, name: str, rows: Any) -> pd.Series:
    """Tidy the kept rows alone, so that dropped rows have no say in what a column holds."""
    column = table[name]
    column = pd.Series(column.array, dtype=column.dtype, copy=False)
    return tidy(column if len(rows) == len(column) else column.take(rows), name).reset_index(drop=True)


def _own_columns(
    table: pd.DataFrame, names: Sequence[str], rows: Any, predictors: Sequence[Node], x: FloatArray
) -> dict[str, pd.Series]:
    """Copy the raw variables. A float column that is itself a predictor is kept once, in x."""
    places = {node.value: j for j, node in enumerate(predictors) if node.kind == "name"}
    kept = {}
    for name in names:
        column = _rows(table, name, rows)
        if name in places and column.dtype == np.float64:
            x[:, places[name]] = column.to_numpy()
            kept[name] = pd.Series(x[:, places[name]], copy=False)
        else:
            kept[name] = column.copy(deep=True)
    return kept


def _check_texts(
    table: pd.DataFrame, kept: Mapping[str, pd.Series], predictors: Sequence[Node], source: str
) -> None:
    """Look hard at each text column that would become a factor without the user having said so."""
    declared = {parts[0] for node in predictors if (parts := factor_parts(node))}
    for node in predictors:
        while node.kind in ("call", "group") and node.value in ("I", None) and len(node.args) == 1:
            node = node.args[0]
        name = node.value
        text = node.kind == "name" and name in kept and holds(kept[name]) == "text"
        if text and node not in declared and not declares_levels(table[name]):
            fix = "give it a categorical dtype" if source == "x_train" else f"write factor({node.text})"
            check_text(name, f"{source}[{name!r}]", kept[name].array, fix)


def _response(node: Node, evaluator: Evaluator) -> FloatArray:
    if factor_parts(node):
        raise ValueError(f"The response {node.text} is a factor, but quantiles need a numeric response.")
    value = evaluator.term(node)
    evaluator.check_row_by_row(node)
    if isinstance(value, pd.Categorical):
        seen = list(value.remove_unused_categories().categories)
        if not seen:
            return np.full(len(value), np.nan)
        offender = next((level for level in seen if as_number(level) is None), seen[0])
        raise ValueError(
            f"The response {node.label!r} must be numeric, but is text or a factor; one value is "
            f"{offender!r}. Convert it with pd.to_numeric, or read the file again with read_csv's "
            "decimal=, thousands= or na_values=."
        )
    if node.kind == "name" and (kind := holds(evaluator.columns[node.value])) != "number":
        raise ValueError(
            f"The response {node.label!r} holds {HOLDS[kind]}. Convert it to numbers in the unit you want: "
            f"as.numeric({node.text}) in a formula gives days."
        )
    return value


def _check_responses(outcomes: Sequence[Predictor], y: FloatArray, index: pd.Index, given: int) -> None:
    if len(y) < 2:
        dropped = f" of {given}: the rest have a missing response or zero weight" if given > len(y) else ""
        raise ValueError(f"A fit needs at least 2 rows, but there are {len(y)}{dropped}. Pass more data.")
    for outcome, values in zip(outcomes, y.T, strict=True):
        if (infinite := np.flatnonzero(np.isinf(values))).size:
            raise ValueError(
                f"The response {outcome.name!r} is infinite in {infinite.size} row(s), first at index "
                f"{index[infinite[:1]].tolist()[0]!r}. Remove those rows or set them to NaN; for the log of "
                "a response with zeros, use log1p."
            )
        if values.min() == values.max():
            raise ValueError(
                f"The response {outcome.name!r} is constant (always {values[0]:g}), so there is no "
                "distribution to learn. Check that it is the right column."
            )
