"""Random effects and variance components for R. rpkg/R/groups.R is the other end."""

from __future__ import annotations

from typing import Any

import pandas as pd

from iqbart._from_r.words import as_printed, settings_in_r
from iqbart._report.random_effects import named_terms


def effects(model: Any, response: str, level: float) -> dict[str, Any]:
    table = model._part(response, None).random_effects(level)
    note = settings_in_r(table.attrs["note"])
    return {"table": table.assign(group=table["group"].map(as_printed)), "note": note}


def components(model: Any, response: str, level: float) -> dict[str, Any]:
    """Return the table and its note, and the number of effects in each term."""
    fit = model._part(response, None)
    table, widths = fit.variance_components(level), [len(term.names) for term in named_terms(fit._fitted)]
    return {"table": table, "note": settings_in_r(table.attrs["note"]), "widths": pd.Series(widths)}
