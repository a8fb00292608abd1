"""The folds and scores of a cross-validation whose fits R makes, since R evaluates the formulas."""

from __future__ import annotations

from typing import Any

import pandas as pd

from iqbart._common.arguments import seed_value
from iqbart._inspection.comparison import tabulate
from iqbart._inspection.folds import assign_folds
from iqbart._inspection.row_scores import row_scores, scored_levels


def plan(folds: Any, rows: float, level: float, seed: Any) -> dict[str, Any]:
    """Return each row's fold, numbered from 1, and the levels to predict."""
    labels = assign_folds(folds, pd.RangeIndex(int(rows)), seed_value(seed))
    return {"fold": pd.factorize(labels, sort=True)[0] + 1, "tau": scored_levels(level)}


def compared(rows: pd.DataFrame, results: dict[str, Any], level: float, response: str) -> dict[str, Any]:
    """Score each model's held-out `quantiles`, or report its `error`."""
    y, scored = rows["y"].to_numpy(), dict[str, pd.DataFrame | Exception]()
    for label, result in results.items():
        if "error" in result:
            scored[label] = RuntimeError(result["error"])
        else:
            scored[label] = row_scores(y, result["quantiles"].to_numpy(), level)
    seconds = {label: result.get("seconds", []) for label, result in results.items()}
    weights = rows["weight"].to_numpy() if "weight" in rows else None
    comparison = tabulate(scored, seconds, rows["fold"], level, response, weights)
    return {"table": comparison.table.reset_index(names="model"), "text": repr(comparison)}
