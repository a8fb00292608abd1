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
from iqbart._common.text import many
from iqbart._data.formulas.bars import sources
from iqbart._data.formulas.design import Design, learn, numeric, read_by
from iqbart._data.formulas.evaluator import Functions, TermEvaluator, factor_parts, own_functions, variables
from iqbart._data.formulas.functions import as_labels
from iqbart._data.formulas.groups import group_terms, learn_grouping, without_repeats
from iqbart._data.formulas.sources import Source, from_arrays, from_formula
from iqbart._data.formulas.survival import Surv, check_times, event_code, status_codes
from iqbart._data.formulas.syntax import Node, parse
from iqbart._data.tables.columns import HOLDS, check_precision, declares_levels, holds, tidy
from iqbart._data.tables.frames import require_columns, shared_index
from iqbart._data.tables.text_checks import check_spellings, check_text, not_a_number
from iqbart._data.tables.weights import check_scale, read_weights
from iqbart._data.times import Times

_FEW_GROUPS = 50  # With more, the labels are identifiers, in which letter case may well matter.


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
    times: Times | None = None  # For a Surv response. Then y holds one finite end of each time.
    weights_column: str | None = None  # If the weights were given by name.
    sampling_weights: FloatArray | None = None  # Inverse probabilities of inclusion, on the user's scale.
    cluster: NDArray[np.intp] | None = None  # Each row's cluster, numbered from 0.
    strata: NDArray[np.intp] | None = None  # Each row's sampling stratum, numbered from 0.

    @property
    def censored(self) -> NDArray[np.bool_] | None:
        return None if self.times is None else self.times.censored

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
    read = from_formula if isinstance(first, str) else from_arrays
    source = read(first, second, weights if isinstance(weights, str) else None)
    table, roles = source.table, source.roles
    nodes = roles.left + roles.predictors
    names = _columns_read(nodes, table)
    require_columns([*names, weights] if isinstance(weights, str) else names, list(table), source.argument)
    functions = {name: f for node in nodes for name, f in own_functions(node, env).items()}
    case_weights = read_weights(table[weights] if isinstance(weights, str) else weights, len(table))
    index = shared_index({**source.indexed, "weights": weights})
    index = table.index if index is None else index

    weighted = np.flatnonzero(case_weights > 0)
    left = _read_left(source, weighted, index, functions)
    rows = left.rows
    labels = {name for node in roles.groupings for name in variables(node, table.columns)}
    roles = without_repeats(roles, [name for name in labels if holds(_rows(table, name, rows)) == "text"])
    x = np.empty((len(rows), len(roles.predictors)), order="F")
    kept = _own_columns(table, names, rows, roles.predictors, x)
    _check_texts(replace(source, roles=roles), kept)
    evaluator = TermEvaluator(kept, len(rows), functions)
    terms, groupings = [], set(roles.groupings)
    for j, node in enumerate(roles.predictors):
        term, x[:, j] = (learn_grouping if node in groupings else learn)(node, evaluator)
        terms.append(term)
    outcomes = tuple(numeric(node, kept) for node in roles.responses)
    for name in read_by(term for term in (*outcomes, *terms) if not term.reads_labels):
        check_precision(kept[name], name)

    check_scale(case_weights[rows])
    if n_missing := len(weighted) - len(rows):
        what = "response" if roles.surv is None else "time or status"
        warn(f"Dropped {many(n_missing, 'row')} with a missing {what}; {len(rows):,} remain.")
    held = {name: holds(kept[name]) for name in names}
    design = Design(source.formula, outcomes, tuple(terms), held, source.named, functions, left.surv)
    design = replace(design, groups=group_terms(roles.bars, terms, x, evaluator))
    frame = pd.DataFrame(kept, copy=False)
    frame.index = index.copy(deep=True) if len(rows) == len(index) else index.take(rows)
    n_zero = len(table) - len(weighted)
    column = weights if isinstance(weights, str) else None
    return Training(
        design, x, left.y, case_weights[rows], frame.index, frame, n_missing, n_zero, left.times, column
    )


@dataclass(frozen=True)
class _Left:
    """The left side of the formula, in the rows where it is complete."""

    rows: NDArray[np.intp]  # Positions in the table.
    y: FloatArray
    times: Times | None = None
    surv: Surv | None = None


def _read_left(source: Source, rows: NDArray[np.intp], index: pd.Index, functions: Functions) -> _Left:
    table, roles, surv = source.table, source.roles, source.roles.surv
    columns = {name: _rows(table, name, rows) for name in _columns_read(roles.left, table)}
    evaluator = TermEvaluator(columns, len(rows), functions)
    y = np.column_stack([_response(node, evaluator, table) for node in roles.responses])
    times, maybe_one_two = None, False
    if surv is not None:
        values = {"time": y[:, 0]}
        if surv.other is not None:
            values["other"] = _response(surv.other, evaluator, table)
        if (status := surv.status) is not None:
            values["status"] = codes = _status(status, evaluator)
            if surv.type != "interval":
                surv = replace(surv, event_code=event_code(codes))  # Rows without a time count, as in R.
                numbers = status.kind == "name" and columns[status.value].dtype.kind != "b"
                maybe_one_two = numbers and surv.event_code == 1 and not (codes == 0).any()
        times = surv.read(values)
        y = times.y[:, None]
    complete = ~np.isnan(y).any(axis=1)
    _check_responses(roles.responses, y[complete], index[rows[complete]], len(table))
    if surv is None or times is None:
        return _Left(rows[complete], y[complete])
    check_times(surv, times[complete], maybe_one_two=maybe_one_two)
    return _Left(rows[complete], y[complete], times[complete], surv)


def _columns_read(nodes: Sequence[Node], table: pd.DataFrame) -> list[str]:
    known = set(table.columns)
    return list(dict.fromkeys(name for node in nodes for name in variables(node, known)))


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


def _check_texts(source: Source, kept: Mapping[str, pd.Series]) -> None:
    """Look hard at each text column that becomes a factor, unless its dtype says that it is one."""
    table, predictors = source.table, source.roles.predictors
    grouping = dict.fromkeys(_unwrapped(part) for node in source.roles.groupings for part in sources(node))
    declared = {*grouping, *(_unwrapped(node) for node in predictors if factor_parts(node))}
    for node in dict.fromkeys(map(_unwrapped, predictors)) | grouping:
        name = node.value
        if node.kind != "name" or name not in kept or holds(kept[name]) != "text":
            continue
        if declares_levels(table[name]) or (node in grouping and kept[name].nunique() > _FEW_GROUPS):
            continue
        spelling = f"{source.argument}[{name!r}]"
        if node not in declared:
            fix = "give it a categorical dtype" if source.formula is None else f"write factor({node.text})"
            check_text(name, spelling, kept[name].array, table[name], fix)
        check_spellings(name, spelling, kept[name].array)


def _unwrapped(node: Node) -> Node:
    """Return an expression without the factor(), I() and parentheses around it."""
    node = (factor_parts(node) or (node,))[0]
    while node.kind in ("call", "group") and node.value in ("I", None) and len(node.args) == 1:
        node = node.args[0]
    return node


def _response(node: Node, evaluator: TermEvaluator, table: pd.DataFrame) -> FloatArray:
    if factor_parts(node):
        raise ValueError(f"The response {node.text} is a factor, but quantiles need a numeric response.")
    value = evaluator.term(node)
    evaluator.check_row_by_row(node)
    if isinstance(value, pd.Categorical):
        seen = list(value.remove_unused_categories().categories)
        if not seen:
            return np.full(len(value), np.nan)
        cause = not_a_number(seen, table[node.value] if node.kind == "name" else pd.Series(seen))
        raise ValueError(
            f"The response {node.label!r} must be numeric, but is text or a factor; {cause}. Convert it with "
            "pd.to_numeric, or read the file again with read_csv's decimal=, thousands= or na_values=."
        )
    if node.kind == "name" and (kind := holds(evaluator.columns[node.value])) != "number":
        raise ValueError(
            f"The response {node.label!r} holds {HOLDS[kind]}. Convert it to numbers in the unit you want: "
            f"as.numeric({node.text}) in a formula gives days."
        )
    return value


def _status(node: Node, evaluator: TermEvaluator) -> FloatArray:
    parts = factor_parts(node)
    node = parts[0] if parts else node
    value = evaluator.term(node)
    evaluator.check_row_by_row(node)
    return status_codes(node, as_labels(value) if parts else value)


def _check_responses(responses: Sequence[Node], y: FloatArray, index: pd.Index, given: int) -> None:
    if len(y) < 2:
        dropped = f" of {given}: the rest have a missing response or zero weight" if given > len(y) else ""
        raise ValueError(f"A fit needs at least 2 rows, but there are {len(y)}{dropped}. Pass more data.")
    for node, values in zip(responses, y.T, strict=True):
        if (infinite := np.flatnonzero(np.isinf(values))).size:
            raise ValueError(
                f"The response {node.label!r} is infinite in {infinite.size} row(s), first at index "
                f"{index[infinite[:1]].tolist()[0]!r}. Remove those rows or set them to NaN; for the log of "
                "a response with zeros, use log1p."
            )
        if values.min() == values.max():
            raise ValueError(
                f"The response {node.label!r} is constant (always {values[0]:g}), so there is no "
                "distribution to learn. Check that it is the right column."
            )
