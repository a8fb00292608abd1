"""The left side of a formula meets the training rows: numbers, categories or censored times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.text import listed
from iqbart._data.formulas.design import Predictor, learn, numeric, training_labels
from iqbart._data.formulas.evaluator import Functions, TermEvaluator, factor_parts
from iqbart._data.formulas.functions import as_labels
from iqbart._data.formulas.survival import Surv, check_times, event_code, status_codes
from iqbart._data.formulas.syntax import Node
from iqbart._data.formulas.terms import Roles
from iqbart._data.tables.columns import HOLDS, holds
from iqbart._data.tables.labels import as_number, match
from iqbart._data.tables.text_checks import not_a_number
from iqbart._data.times import Times


@dataclass(frozen=True)
class Left:
    """The left side of the formula, in the rows where it is complete."""

    rows: Positions  # in the table
    outcomes: tuple[Predictor, ...]
    y: FloatArray
    times: Times | None = None
    surv: Surv | None = None


def read_left(
    roles: Roles,
    table: pd.DataFrame,
    columns: Mapping[str, pd.Series],
    rows: Positions,
    index: pd.Index,
    functions: Functions,
) -> Left:
    """`columns` holds some `rows` of the table, tidied."""
    evaluator, surv = TermEvaluator(columns, len(rows), functions), roles.surv
    if len(roles.responses) == 1 and surv is None and roles.trials is None:
        outcome, values = _response(roles.responses[0], evaluator, table)
        outcomes, y = (outcome,), values[:, None]
    else:
        outcomes = tuple(numeric(node, columns) for node in roles.responses)  # type: ignore[assignment]
        y = np.column_stack([_numbers(node, evaluator, table) for node in roles.responses])
        _warn_of_binomial(roles.responses)
    times, maybe_one_two = None, False
    if surv is not None:
        parts = {"time": y[:, 0]}
        if surv.other is not None:
            parts["other"] = _numbers(surv.other, evaluator, table)
        if (status := surv.status) is not None:
            parts["status"] = codes = _status(status, evaluator)
            if surv.type != "interval":
                surv = replace(surv, event_code=event_code(codes))  # Rows without a time count, as in R.
                numbers = status.kind == "name" and columns[status.value].dtype.kind != "b"
                maybe_one_two = numbers and surv.event_code == 1 and not (codes == 0).any()
        times = surv.read(parts)
        y = times.y[:, None]
    complete = ~np.isnan(y).any(axis=1)
    _check_responses(outcomes, y[complete], index[rows[complete]], len(table))
    if surv is None or times is None:
        return Left(rows[complete], outcomes, y[complete])
    check_times(surv, times[complete], maybe_one_two=maybe_one_two)
    return Left(rows[complete], outcomes, y[complete], times[complete], surv)


def _response(node: Node, evaluator: TermEvaluator, table: pd.DataFrame) -> tuple[Predictor, FloatArray]:
    """Read a lone response. Categories are coded from 0 in the user's order, so the second is the event."""
    quiet = replace(evaluator, quiet=True)
    if not factor_parts(node) and not isinstance(quiet.term(node), pd.Categorical):
        return numeric(node, evaluator.columns), _numbers(node, evaluator, table)
    term = learn(node, quiet)[0]
    value, levels = training_labels(node, evaluator, unused=term.kind == "ordered")
    if term.kind != "ordered" and not factor_parts(node):  # Numbers with a slip in them are no categories.
        is_number = [as_number(level) is not None for level in levels]
        has_digits = np.mean([any(map(str.isdigit, str(level))) for level in levels] or [True])
        if (any(is_number) and not all(is_number)) or (len(levels) != 2 and has_digits > 0.5):
            _numbers(node, evaluator, table)
    if len(levels) > 2 and term.kind != "ordered":
        raise ValueError(
            f"The response {node.label!r} has the unordered categories {listed(levels)}, and quantiles need "
            "an order. If they have one, give the column an ordered categorical dtype, or write "
            "ordered(y, levels = c('low', 'middle', 'high')). Otherwise model one category at a time, as in "
            "I(y == 'a') ~ x."
        )
    codes = match(list(value.categories), levels)
    values = np.append(np.where(codes < 0, np.nan, codes), np.nan)[value.codes]
    return replace(term, kind="ordered", levels=tuple(levels)), values


def _numbers(node: Node, evaluator: TermEvaluator, table: pd.DataFrame) -> FloatArray:
    if factor_parts(node):
        raise ValueError(
            f"The response {node.text} is a factor, which must stand alone on the left of ~. Code it as "
            "numbers to use it here."
        )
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


def _warn_of_binomial(responses: Sequence[Node]) -> None:
    if len(responses) == 2 and responses[1].value == ("-",) and responses[1].args[1] == responses[0]:
        successes, trials = responses[0].text, responses[1].args[0].text
        warn(
            f"cbind({successes}, {responses[1].text}) is read as two responses, not as successes and "
            f"failures. For a binomial response, write {successes} | trials({trials}) ~ x."
        )


def _status(node: Node, evaluator: TermEvaluator) -> FloatArray:
    parts = factor_parts(node)
    node = parts[0] if parts else node
    value = evaluator.term(node)
    evaluator.check_row_by_row(node)
    return status_codes(node, as_labels(value) if parts else value)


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
            always = repr(outcome.levels[int(values[0])]) if outcome.levels else f"{values[0]:g}"
            raise ValueError(
                f"The response {outcome.name!r} is constant (always {always}), so there is no distribution "
                "to learn. Check that it is the right column."
            )
