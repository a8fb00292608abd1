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

from iqbart._fitted import Fitted
from iqbart._formulas.syntax import Node, column_node
from iqbart._tables.columns import holds, tidy

_Compute = Callable[..., pd.DataFrame]


def _term(compute: _Compute, name: str, reads: Sequence[str], *columns: pd.Series) -> Any:
    return compute(name=name, values=pd.DataFrame(dict(zip(reads, columns, strict=True)))).iloc[:, 0]


def with_variables(
    fit: Fitted, variables: pd.DataFrame, reads: Mapping[str, pd.DataFrame], compute: _Compute
) -> Fitted:
    """Return the fit with each predictor in `reads` computed from the variables that it names."""
    training, design = fit.training, fit.training.design
    terms, functions = list(design.predictors), {}
    for j, term in enumerate(terms):
        if term.name in reads:
            names = tuple(reads[term.name]["name"])
            functions[f"term{j}"] = partial(_term, compute, term.name, names)
            node = Node("call", f"term{j}", tuple(map(column_node, names)), ("",) * len(names), term.name)
            terms[j] = replace(term, variables=names, node=node)
    columns = {name: tidy(column, name) for name, column in variables.items()}
    held = {**design.holds, **{name: holds(column) for name, column in columns.items()}}
    frame = training.frame.copy(deep=False)
    for name, column in columns.items():
        frame[name] = column.array
    design = replace(design, predictors=tuple(terms), holds=held, functions=functions)
    return replace(fit, training=replace(training, design=design, frame=frame))
