"""How far each predictor moves the fitted distribution."""

from __future__ import annotations

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray, Positions, resample_rows
from iqbart._fitted import Fitted
from iqbart._posterior.shuffling import AverageDraw
from iqbart._posterior.tree_shapes import meets_tau

ROWS, DRAWS = 2048, 200
NOISE_ROWS, NOISE_DRAWS, NOISE_PREDICTORS = 256, 40, 50
LEVELS = (np.arange(21) + 0.5) / 21


def _levels(fit: Fitted) -> FloatArray:
    return np.array(fit.options.fixed_tau or LEVELS)


def _effects(fit: Fitted) -> FloatArray:
    """Return predictors by (importance, location, shape)."""
    posterior, tau = fit.posterior.thinned(DRAWS), _levels(fit)
    x = fit.training.x[resample_rows(fit.training.weights, ROWS)]
    middle, out = np.abs(tau - 0.5).argmin(), np.zeros((x.shape[1], 3))
    average = AverageDraw(posterior, x, tau)
    for j, quantiles in average.shuffled(np.random.default_rng(0).permutation(len(x))):
        change = quantiles - average.quantiles
        shift = change[:, [middle]]
        out[j] = np.abs(change).mean(), np.abs(shift).mean(), np.abs(change - shift).mean()
    return out


def _noise(fit: Fitted, predictors: Positions) -> FloatArray:
    """Return, for these predictors, how far the change in one draw lies from the average change; else NaN.

    An effect that is nil is estimated with a sampling error of at most its posterior spread: for a normal
    mean shrunk by the share s, the variances are s² and s times that of the raw estimate. So this bounds
    what chance gives a useless predictor, and it grows as that does, with many levels and with few rows.
    """
    posterior, tau = fit.posterior.thinned(NOISE_DRAWS), _levels(fit)
    x, draws = fit.training.x[resample_rows(fit.training.weights, NOISE_ROWS)], posterior.options.ndpost
    order, out = np.random.default_rng(0).permutation(len(x)), np.full(x.shape[1], np.nan)
    if draws < 2:
        return out
    before = posterior.quantile_draws(x, tau)
    for j in predictors:
        shuffled = x.copy()
        shuffled[:, j] = x[order, j]
        change = posterior.quantile_draws(shuffled, tau) - before
        out[j] = np.abs(change - change.mean(axis=0)).mean()
    return out * np.sqrt(draws / (draws - 1))


def leading_predictor(fit: Fitted, but: str | None = None) -> str:
    """Return the most important predictor, other than any that is or reads `but`.

    A grouping is chosen only if nothing else is left.
    """
    terms = fit.training.design.predictors
    importance = np.where([term.kind == "group" for term in terms], -1, _effects(fit)[:, 0])
    passed = [but in (term.name, *term.variables) for term in terms]
    return fit.predictors[np.where(passed, -2, importance).argmax()]


def variable_importance(fit: Fitted) -> pd.DataFrame:
    """See `IQBARTFit.variable_importance`."""
    posterior, p = fit.posterior, len(fit.predictors)
    owner = np.array([column.predictor for column in posterior.columns], np.intp)
    index = pd.Index(fit.predictors, name="predictor")
    table = pd.DataFrame(_effects(fit), index, ["importance", "location", "shape"])
    column = posterior.draws.forest.nodes["column"]
    predictor = owner[column[column >= 0]]
    splits = np.bincount(predictor, minlength=p)
    with_tau = np.bincount(predictor[meets_tau(column)[column >= 0]], minlength=p)
    table["splits"] = splits / fit.options.ndpost
    table["tau_share"] = with_tau / np.where(splits > 0, splits, np.nan)
    order = np.argsort(-table["importance"].to_numpy(), kind="stable")
    return table.assign(noise=_noise(fit, order[:NOISE_PREDICTORS])).iloc[order]
