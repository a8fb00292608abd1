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

from iqbart._data.formulas.syntax import Node, column_node
from iqbart._data.tables.columns import holds, tidy
from iqbart._data.tables.text_checks import check_spellings, check_text
from iqbart._fitted import Fitted

_Compute = Callable[..., pd.DataFrame]


def in_order(x: pd.DataFrame, orders: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Return the predictors with text as factors in R's order, after the checks that a factor is spared."""
    x = x.copy(deep=False)
    for name, order in orders.items():
        text, spelling = tidy(x[name], name).array, f"data[{name!r}]"
        if isinstance(text, pd.Categorical) and list(text.categories) != list(order):
            check_text(name, spelling, text, x[name], f"write factor({column_node(name).text})")
            check_spellings(name, spelling, text)
            x[name] = pd.Categorical(x[name], order)
    return x


def _term(compute: _Compute, name: str, reads: Sequence[str], *columns: pd.Series) -> Any:
    return compute(name=name, values=pd.DataFrame(dict(zip(reads, columns, strict=True)))).iloc[:, 0]


def with_variables(
    fit: Fitted, variables: pd.DataFrame, reads: Mapping[str, pd.DataFrame], compute: _Compute
) -> Fitted:
    """Return the fit with each predictor in `reads` computed from the variables that it names."""
    training, design = fit.training, fit.training.design
    terms = list(design.predictors)
    functions: dict[str, Callable[..., Any]] = {}

    def computed(name: str) -> Node:
        names, function = tuple(reads[name]["name"]), f"term{len(functions)}"
        functions[function] = partial(_term, compute, name, names)
        return Node("call", function, tuple(map(column_node, names)), ("",) * len(names), name)

    for j, term in enumerate(terms):
        if term.kind == "group":
            parts = tuple(computed(part.value) if part.value in reads else part for part in term.sources)
            node = replace(term.node, args=parts)
        elif term.name in reads:
            node = computed(term.name)
        else:
            continue
        names = dict.fromkeys(part.value for part in node.walk() if part.kind == "name")
        terms[j] = replace(term, variables=tuple(names), node=node)
    columns = {name: tidy(column, name) for name, column in variables.items()}
    held = {**design.holds, **{name: holds(column) for name, column in columns.items()}}
    frame = training.frame.copy(deep=False)
    for name, column in columns.items():
        frame[name] = column.array
    design = replace(design, predictors=tuple(terms), holds=held, functions=functions)
    return replace(fit, training=replace(training, design=design, frame=frame))
