"""A fit from R, seen in terms of its variables (rpkg/R/inputs.R is the other end).

R evaluates the formula, so the fit knows `log(wt)` as a plain column. Here that column becomes a function of
`wt` that R computes, and every tool that moves a variable then works as it does for a Python formula.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from iqbart._data.formulas.design import Predictor
from iqbart._data.formulas.syntax import Node, column_node
from iqbart._data.tables.columns import holds, tidy
from iqbart._fitted import Fitted

_Compute = Callable[..., pd.DataFrame]


def _term(compute: _Compute, name: str, reads: Sequence[str], *columns: pd.Series) -> Any:
    return compute(name=name, values=pd.DataFrame(dict(zip(reads, columns, strict=True)))).iloc[:, 0]


def with_variables(
    fit: Fitted, variables: pd.DataFrame, reads: Mapping[str, pd.DataFrame], compute: _Compute
) -> Fitted:
    """Return the fit with each predictor in `reads` computed from the variables that it names."""
    training, design = fit.training, fit.training.design
    functions: dict[str, Callable[..., Any]] = {}

    def computed(name: str) -> Node:
        names, function = tuple(reads[name]["name"]), f"term{len(functions)}"
        functions[function] = partial(_term, compute, name, names)
        return Node("call", function, tuple(map(column_node, names)), ("",) * len(names), name)

    def rewritten(node: Node) -> Node:
        if node.kind == "name" and node.value in reads:
            return computed(node.value)
        return replace(node, args=tuple(map(rewritten, node.args)))

    def moved(term: Predictor) -> Predictor:
        node = rewritten(term.node)
        names = dict.fromkeys(part.value for part in node.walk() if part.kind == "name")
        return replace(term, variables=tuple(names), node=node)

    terms = tuple(map(moved, design.predictors))
    givens = {role: moved(term) for role, term in design.givens.items()}
    columns = {name: tidy(column, name) for name, column in variables.items()}
    held = {**design.holds, **{name: holds(column) for name, column in columns.items()}}
    frame = training.frame.copy(deep=False)
    for name, column in columns.items():
        frame[name] = column.array
    design = replace(design, predictors=terms, givens=givens, holds=held, functions=functions)
    return replace(fit, training=replace(training, design=design, frame=frame))
