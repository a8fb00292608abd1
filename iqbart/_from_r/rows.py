"""Rows from R: those to fit (`python_rows` in rpkg/R/iqbart.R), and new ones with their weights."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from iqbart._data.formulas.syntax import column_node
from iqbart._data.tables.columns import tidy
from iqbart._data.tables.text_checks import check_spellings, check_text
from iqbart._data.tables.weights import SurveyDesign
from iqbart._fitted import Fitted
from iqbart._from_r.responses import with_surv
from iqbart._from_r.wire import listed_values

WEIGHTS, ROW = "(weights)", "(row)"  # the columns of `with_weights` in rpkg/R/weights.R
_QUOTED = re.compile(r"`((?:\\.|[^`\\])*)`")


def _unquoted(found: re.Match[str]) -> str:
    """R quotes every name, but a summary reads better without needless quotes."""
    return found[0] if "\\" in found[0] else column_node(found[1]).text


def _in_order(x: pd.DataFrame, orders: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Return the columns with text as factors in R's order, after the checks that a factor is spared."""
    x = x.copy(deep=False)
    for name, order in orders.items():
        text, spelling = tidy(x[name], name).array, f"data[{name!r}]"
        if isinstance(text, pd.Categorical) and list(text.categories) != list(order):
            check_text(name, spelling, text, x[name], f"write factor({column_node(name).text})")
            check_spellings(name, spelling, text)
            x[name] = pd.Categorical(x[name], order)
    return x


def prepared(
    x: pd.DataFrame,
    y: pd.DataFrame,
    weights: Any,
    event: pd.DataFrame | None = None,
    grouped: str | None = None,
    orders: dict[str, pd.DataFrame] | None = None,
    sampling: pd.DataFrame | None = None,
    trials: str | None = None,
) -> tuple[str, pd.DataFrame, dict[str, Any]]:
    """Return the formula, the data and the weights of columns that R has evaluated.

    `grouped` is the right side of the formula, if that has grouped or special terms. `orders` has the
    categories of text columns as R sorts them.
    """
    left, right = (" + ".join(column_node(name).text for name in table) for table in (y, x))
    data = _in_order(pd.concat([y, x], axis=1), listed_values(orders or {}))
    if event is not None:
        left, data = with_surv(left, data, event)
    if trials is not None:
        left = f"{left} | trials({trials})"
    design = None if sampling is None else SurveyDesign(**{str(k): v.to_numpy() for k, v in sampling.items()})
    formula = _QUOTED.sub(_unquoted, f"{left} ~ {(right if grouped is None else grouped) or 1}")
    return formula, data, {"weights": weights, "sampling_weights": design}


def reading_weights(fit: Fitted) -> Fitted:
    """Return the fit that takes the weights of new rows from the column that R adds."""
    return replace(fit, training=replace(fit.training, weights_column=None, sampling_column=WEIGHTS))


def indexed(fit: Any, rows: pd.DataFrame) -> pd.DataFrame:
    """Give rows that are named as training rows the index of those, by which the fit can recognise them."""
    if ROW not in rows:
        return rows
    return rows.drop(columns=ROW).set_axis(fit.training.index[rows[ROW].to_numpy(np.intp) - 1])
