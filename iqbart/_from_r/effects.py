"""Tables of effects for R (rpkg/R/effects.R and comparisons.R are the other end)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from iqbart._effects.dependence import Variable
from iqbart._from_r.words import in_r


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    """R sends a vector as a frame of one column, so that a vector of one element is still a list."""
    return {
        name: value.iloc[:, 0].tolist() if isinstance(value, pd.DataFrame) else value
        for name, value in options.items()
    }


def _reply(table: pd.DataFrame) -> dict[str, Any]:
    return {"table": table, "note": in_r(table.attrs.get("note", ""))}


def comparisons(
    model: Any, response: str, view: dict[str, Any], newdata: pd.DataFrame | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the table of `IQBARTFit.comparisons`, and the note that is printed below it."""
    return _reply(model._part(response, view).comparisons(newdata=newdata, **_plain(options)))


def table(
    model: Any, response: str, view: dict[str, Any], newdata: pd.DataFrame | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the table of `IQBARTFit.effects`, its note, and each contrast's name as lm() would give it."""
    part = model._part(response, view)
    effects, names = part.effects(newdata=newdata, **_plain(options)), []
    for term in effects["term"].unique():
        variable = Variable.named(part._fitted.training, term)
        for category in variable.values(2)[1:] if variable.is_factor else [""]:
            text = f"{category:.15g}" if isinstance(category, float) else str(category)
            names.append(term + (text.upper() if isinstance(category, bool | np.bool_) else text))
    return {**_reply(effects), "names": names}
