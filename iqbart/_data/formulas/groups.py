"""Grouped terms meet the training rows: their groupings become predictors, and their slopes effects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._data.formulas.bars import Bar, sources, ungrouped
from iqbart._data.formulas.categories import combined, open_codes
from iqbart._data.formulas.design import Predictor, training_labels
from iqbart._data.formulas.evaluator import TermEvaluator, variables
from iqbart._data.formulas.syntax import Node
from iqbart._data.formulas.terms import Roles
from iqbart._data.group_terms import Effect, GroupTerm
from iqbart._data.tables.labels import canonical_order, match

_LOGICAL = {"==", "!=", "<", "<=", ">", ">=", "&", "|", "!", "%in%", "is.na", "is.finite", "as.logical"}


def without_repeats(roles: Roles, text_columns: Sequence[str]) -> Roles:
    """Read g + (1 | g) as (1 | g) where g holds labels. A number keeps its trend, as in lme4."""
    slopes = {slope for bar in roles.bars for slope in bar.slopes}
    alone = {sources(node)[0] for node in roles.groupings if node.kind == "call"} - slopes
    repeated = {node for node in alone if node.kind == "name" and node.value in text_columns}
    return roles.without(repeated)


def learn_grouping(node: Node, evaluator: TermEvaluator) -> tuple[Predictor, FloatArray]:
    """Describe a grouping from the training rows, and return it with its column of codes."""
    parts = []
    if node.kind == "chain":
        values = [training_labels(source, evaluator)[0] for source in node.args]
        parts = [tuple(canonical_order(value.categories)) for value in values]
        value = combined(values, parts)
        levels = list(value.categories)
    else:
        value, levels = training_labels(node, evaluator)
    names = variables(node, evaluator.columns)
    term = Predictor(node.label, "group", tuple(canonical_order(levels)), names, node, tuple(parts))
    codes = open_codes(value, term.levels)[0]
    codes[codes < 0] = np.nan  # Outside the levels= that the formula gives.
    shown = ":".join(source.label for source in term.sources)
    if len(levels) < 2:
        raise ValueError(
            f"The grouping {shown!r} has {'only one' if levels else 'no'} category, so the spread between "
            "groups cannot be estimated. Remove its grouped term."
        )
    if len(levels) == np.count_nonzero(codes >= 0):
        raise ValueError(
            f"The grouping {shown!r} has one row per category, so its effects cannot be told apart from "
            "the noise. Remove its grouped term, or group by a column whose labels repeat."
        )
    return term, codes


def group_terms(
    bars: Sequence[Bar], terms: Sequence[Predictor], x: FloatArray, evaluator: TermEvaluator
) -> tuple[GroupTerm, ...]:
    """Return the grouped terms, with the columns that R's model.matrix would give each of them."""
    columns = {term.node: j for j, term in enumerate(terms)}
    found = []
    for bar in bars:
        effects, has_constant = [Effect(-1)] if bar.intercept else [], bar.intercept
        for slope in bar.slopes:
            j = columns[slope]
            term = terms[j]
            _check_slope(bar, term, x[:, j], has_constant, evaluator)
            if term.kind == "numeric":
                effects.append(Effect(j, None, term.name))
                continue
            # The reference is the first category in the user's own order, which `levels` does not keep.
            codes = match(training_labels(slope, evaluator)[1], term.levels).tolist()
            effects += [Effect(j, c, f"{term.name}{term.levels[c]}") for c in codes[int(has_constant) :]]
            has_constant = True
        found.append(GroupTerm(columns[bar.grouping], tuple(effects), bar.name))
    return tuple(found)


def _check_slope(
    bar: Bar, term: Predictor, values: FloatArray, has_constant: bool, evaluator: TermEvaluator
) -> None:
    start = f"In {bar.text}: the slope {term.name!r}"
    if np.isinf(values).any():
        raise ValueError(f"{start} is infinite in some rows. Remove those rows, or transform it differently.")
    if len(np.unique(values[~np.isnan(values)])) < 2:
        raise ValueError(f"{start} does not vary in the training rows. Remove it from the grouped term.")
    if term.kind == "ordered" and has_constant:
        raise ValueError(
            f"{start} is an ordered factor, for which lme4 would use polynomial contrasts. Use a number, or "
            f"write factor({term.name}, ordered = FALSE) both here and among the fixed predictors."
        )
    if term.kind == "numeric" and not has_constant and _is_logical(term.node, evaluator):
        raise ValueError(
            f"{start} is logical, and without an intercept lme4 would give it two effects. Write "
            f"as.numeric({term.name}) for one effect or factor({term.name}) for two, both here and among "
            "the fixed predictors."
        )


def _is_logical(node: Node, evaluator: TermEvaluator) -> bool:
    while node.kind == "call" and node.value == "I":
        node = ungrouped(node.args[0])
    if node.kind == "name":
        return bool(evaluator.columns[node.value].dtype.kind == "b")
    return (node.value[0] if node.kind == "chain" else node.value) in _LOGICAL
