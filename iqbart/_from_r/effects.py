"""Tables of effects for R (rpkg/R/effects.R and comparisons.R are the other end)."""

from __future__ import annotations

from typing import Any

import pandas as pd

from iqbart._effects.dependence import Variable
from iqbart._from_r.wire import listed_values
from iqbart._from_r.words import as_printed, in_r


def _reply(table: pd.DataFrame) -> dict[str, Any]:
    tests = table.attrs.get("heterogeneity")
    return {
        "table": table,
        "note": in_r(table.attrs.get("note", "")),
        "measure": table.attrs.get("measure"),
        "heterogeneity": pd.DataFrame(tests) if tests else None,
    }


def comparisons(
    model: Any, response: str, view: dict[str, Any], newdata: pd.DataFrame | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the table of `IQBARTFit.comparisons`, and the note that is printed below it."""
    return _reply(model._part(response, view).comparisons(newdata=newdata, **listed_values(options)))


def averages(
    model: Any, response: str, view: dict[str, Any], newdata: pd.DataFrame | None, options: dict[str, Any]
) -> dict[str, Any]:
    return _reply(model._part(response, view).averages(newdata=newdata, **listed_values(options)))


def decompose(model: Any, response: str, view: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    return _reply(model._part(response, view).decompose(**listed_values(options)))


def table(
    model: Any, response: str, view: dict[str, Any], newdata: pd.DataFrame | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the table of `IQBARTFit.effects`, its note, and each contrast's name as lm() would give it."""
    part = model._part(response, view)
    effects, names = part.effects(newdata=newdata, **listed_values(options)), []
    for term in effects["term"].unique():
        variable = Variable.named(part._fitted.training, term)
        names += [
            term + as_printed(each) for each in (variable.values(2)[1:] if variable.is_factor else [""])
        ]
    return {**_reply(effects), "names": names}
