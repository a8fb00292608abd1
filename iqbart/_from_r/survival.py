"""Survival curves and restricted means for R. rpkg/R/survival.R is the other end."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from iqbart._effects.survival import observed_curves


def curves(
    model: Any, response: str, view: dict[str, Any], newdata: pd.DataFrame | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the table, and for an average over the training rows their nonparametric curves."""
    fit = model._part(response, view)
    table = fit.survival(newdata, **options)
    reply = {"table": table}
    if newdata is None and (options["by"] is not None or options["average"]):
        steps, estimator = observed_curves(fit._fitted, options["by"], np.max(table["time"]))
        reply |= {"steps": steps, "estimator": estimator}
    return reply


def restricted_mean(
    model: Any,
    response: str,
    view: dict[str, Any],
    newdata: pd.DataFrame | None,
    values: pd.DataFrame | None,
    options: dict[str, Any],
) -> dict[str, Any]:
    chosen = None if values is None else values.iloc[:, 0].tolist()
    table = model._part(response, view).restricted_mean(newdata, values=chosen, **options)
    return {"table": table, "labels": table.index}
