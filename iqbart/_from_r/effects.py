"""Tables of effects for R (rpkg/R/effects.R and comparisons.R are the other end)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from iqbart._effects.dependence import Variable
from iqbart._from_r.wire import listed_values
from iqbart._from_r.words import in_r


def _reply(table: pd.DataFrame) -> dict[str, Any]:
    return {"table": table, "note": in_r(table.attrs.get("note", ""))}


def comparisons(
    model: Any, response: str, view: dict[str, Any], newdata: pd.DataFrame | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the table of `IQBARTFit.comparisons`, and the note that is printed below it."""
    return _reply(model._part(response, view).comparisons(newdata=newdata, **listed_values(options)))


def table(
    model: Any, response: str, view: dict[str, Any], newdata: pd.DataFrame | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the table of `IQBARTFit.effects`, its note, and each contrast's name as lm() would give it."""
    part = model._part(response, view)
    effects, names = part.effects(newdata=newdata, **listed_values(options)), []
    for term in effects["term"].unique():
        variable = Variable.named(part._fitted.training, term)
        for category in variable.values(2)[1:] if variable.is_factor else [""]:
            text = f"{category:.15g}" if isinstance(category, float) else str(category)
            names.append(term + (text.upper() if isinstance(category, bool | np.bool_) else text))
    return {**_reply(effects), "names": names}
