"""The folds and scores of a cross-validation whose fits R makes, since R evaluates the formulas."""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import seed_value
from iqbart._data.formulas.training import prepare
from iqbart._data.units import Units
from iqbart._from_r.responses import times_of
from iqbart._from_r.rows import prepared
from iqbart._validation.folds import Folds, assign_folds
from iqbart._validation.ranking import tabulate
from iqbart._validation.row_scores import Scoring, scored_levels


def _coarsest(models: dict[str, dict[str, Any]], rows: int, copies: str) -> Units | None:
    """Return the largest units that any model finds in the rows. Its own fit reports any fault."""
    found = []
    for model in models.values():
        with warnings.catch_warnings(), contextlib.suppress(ValueError, TypeError):
            warnings.simplefilter("ignore")
            formula, data, weights = prepared(**model)
            found.append(prepare(formula, data, copies=copies, **weights).units)
    return min((units for units in found if len(units) == rows), key=lambda units: units.size, default=None)


def _units(sent: dict[str, Any] | None, rows: pd.DataFrame) -> Units:
    """Return the units that `plan` gave R. An earlier R package sends only weights."""
    if sent is None:
        return Units.of(rows["weight"].to_numpy() if "weight" in rows else np.ones(len(rows)))
    kinds = {"unit": np.intp, "strata": np.intp, "weight": np.float64, "count": np.float64}
    arrays: dict[str, Any] = {name: np.array(sent[name], kind) for name, kind in kinds.items() if sent[name]}
    return Units(**sent | arrays)


def plan(
    folds: Any,
    rows: float,
    level: float,
    seed: Any,
    groupings: pd.DataFrame | None = None,
    column: str | None = None,
    models: dict[str, dict[str, Any]] | None = None,
    copies: str | None = None,
) -> dict[str, Any]:
    """Return each row's fold, numbered from 1, the levels to predict, and what `compared` needs of groups."""
    groups = {} if groupings is None else {str(name): labels for name, labels in groupings.items()}
    units = _coarsest(models or {}, int(rows), copies or "auto")
    found = assign_folds(folds, pd.RangeIndex(int(rows)), seed_value(seed), groups, column, units)
    fold = pd.factorize(found.labels, sort=True)[0] + 1
    return {
        "fold": fold,
        "tau": scored_levels(level),
        "cluster": found.clusters,
        "note": found.note,
        "units": units and asdict(units),
    }


def compared(
    rows: pd.DataFrame,
    results: dict[str, Any],
    level: float,
    response: str,
    note: str = "",
    horizon: float | None = None,
    units: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Score each model's held-out `quantiles`, or report its `error`."""
    times, scored = times_of(rows), dict[str, pd.DataFrame | Exception]()
    counted = _units(units, rows)
    y = rows["y"].to_numpy() if times is None else times.y
    scoring = Scoring(y, times, counted.weight, level, horizon, rows["fold"].to_numpy(np.intp))
    for label, result in results.items():
        if "error" in result:
            scored[label] = RuntimeError(result["error"])
        else:
            scored[label] = scoring.rows(result["quantiles"].to_numpy())
    seconds = {label: result.get("seconds", []) for label, result in results.items()}
    folds = Folds(rows["fold"], rows["cluster"].to_numpy(np.intp) if "cluster" in rows else None, note)
    comparison = tabulate(scored, seconds, folds, counted, scoring, response)
    about = {"text": repr(comparison), "held_out": comparison.held_out, "horizon": comparison.horizon}
    return {"table": comparison.table.reset_index(names="model"), **about}
