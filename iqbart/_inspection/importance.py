"""How far each predictor moves the fitted distribution."""

from __future__ import annotations

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray
from iqbart._fitted import Fitted
from iqbart._inspection.subsets import resample_rows
from iqbart._model.posterior import Posterior
from iqbart._model.shuffling import AverageDraw
from iqbart._model.tree_shapes import meets_tau

ROWS, DRAWS = 2048, 200
LEVELS = (np.arange(21) + 0.5) / 21


def _effects(posterior: Posterior, x: FloatArray) -> FloatArray:
    """Return predictors by (importance, location, shape)."""
    tau = np.array(posterior.options.fixed_tau or LEVELS)
    middle, out = np.abs(tau - 0.5).argmin(), np.zeros((x.shape[1], 3))
    average = AverageDraw(posterior, x, tau)
    for j, quantiles in average.shuffled(np.random.default_rng(0).permutation(len(x))):
        change = quantiles - average.quantiles
        shift = change[:, [middle]]
        out[j] = np.abs(change).mean(), np.abs(shift).mean(), np.abs(change - shift).mean()
    return out


def variable_importance(fit: Fitted) -> pd.DataFrame:
    """See `IQBARTFit.variable_importance`."""
    posterior, training, p = fit.posterior, fit.training, len(fit.predictors)
    owner = np.array([column.predictor for column in posterior.columns], np.intp)
    x = training.x[resample_rows(training.weights, ROWS)]
    table = pd.DataFrame(
        _effects(posterior.thinned(DRAWS), x),
        pd.Index(fit.predictors, name="predictor"),
        ["importance", "location", "shape"],
    )
    column = posterior.draws.forest.nodes["column"]
    predictor = owner[column[column >= 0]]
    splits = np.bincount(predictor, minlength=p)
    with_tau = np.bincount(predictor[meets_tau(column)[column >= 0]], minlength=p)
    table["splits"] = splits / fit.options.ndpost
    table["tau_share"] = with_tau / np.where(splits > 0, splits, np.nan)
    return table.sort_values("importance", ascending=False, kind="stable")
