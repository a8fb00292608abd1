"""How far each predictor moves the fitted distribution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray, resample_rows
from iqbart._fitted import Fitted
from iqbart._posterior.posterior import Posterior
from iqbart._posterior.shuffling import AverageDraw
from iqbart._posterior.tree_shapes import meets_tau

ROWS, DRAWS = 1024, 100
NOISE_ROWS, NOISE_DRAWS, NOISE_PREDICTORS = 128, 40, 50
LEVELS = (np.arange(21) + 0.5) / 21


def _levels(fit: Fitted) -> FloatArray:
    return np.array(fit.options.fixed_tau or LEVELS)


def _sets(fit: Fitted) -> dict[str, list[int]]:
    """Return the terms that are shuffled together, by name: each alone, unless it shares a variable."""
    terms, found = fit.training.design.predictors, dict[frozenset[str], list[int]]()
    for j, term in enumerate(terms):
        own = frozenset(term.variables if term.kind != "group" else [f"|{term.name}"])
        linked = [names for names in found if names & own]
        found[own.union(*linked)] = sorted([j, *(k for names in linked for k in found.pop(names))])
    return {
        terms[own[0]].name if len(own) == 1 else ", ".join(sorted(names)): own
        for names, own in sorted(found.items(), key=lambda item: item[1])
    }


def _distance(fit: Fitted, change: FloatArray) -> float:
    """Return the mean Wasserstein distance, given changes of `AverageDraw`'s profile along the last axis."""
    if fit.posterior.family.is_categorical and not fit.options.fixed_tau:
        return float((np.abs(change) @ np.diff(fit.posterior.response.support.values)).mean())
    return float(np.abs(change).mean())


def _effects(fit: Fitted, sets: Sequence[list[int]]) -> FloatArray:
    """Return sets of predictors by (importance, location, shape)."""
    posterior, tau = fit.posterior.thinned(DRAWS), _levels(fit)
    x = fit.training.x[resample_rows(fit.training.weights, ROWS)]
    average, out = AverageDraw(posterior, x, tau), np.zeros((len(sets), 3))
    for row, profile in zip(
        out, average.shuffled(np.random.default_rng(0).permutation(len(x)), sets), strict=True
    ):
        change = profile - average.profile
        if posterior.family.is_categorical and not fit.options.fixed_tau:
            location = np.abs(change @ np.diff(posterior.response.support.values)).mean()
            row[:] = _distance(fit, change), location, max(_distance(fit, change) - location, 0)
        else:
            shift = change[:, [np.abs(tau - 0.5).argmin()]]
            row[:] = [_distance(fit, part) for part in (change, shift, change - shift)]
    return out


def _profiles(posterior: Posterior, x: FloatArray, tau: FloatArray) -> FloatArray:
    if posterior.family.is_categorical and not posterior.options.fixed_tau:
        return posterior.cdf_draws(x, posterior.response.support.values[:-1])
    return posterior.quantile_draws(x, tau)


def _noise(fit: Fitted, sets: Sequence[list[int]]) -> FloatArray:
    """Return, for some sets of predictors, how far the change in one draw lies from the average change.

    An effect that is nil is estimated with a sampling error of at most its posterior spread: for a normal
    mean shrunk by the share s, the variances are s² and s times that of the raw estimate. So this bounds
    what chance gives a useless predictor, and it grows as that does, with many levels and with few rows.
    """
    posterior, tau = fit.posterior.thinned(NOISE_DRAWS), _levels(fit)
    x, draws = fit.training.x[resample_rows(fit.training.weights, NOISE_ROWS)], posterior.options.ndpost
    order, out = np.random.default_rng(0).permutation(len(x)), np.full(len(sets), np.nan)
    if draws < 2:
        return out
    before = _profiles(posterior, x, tau)
    for k, own in enumerate(sets):
        shuffled = x.copy()
        shuffled[:, own] = x[:, own][order]
        change = _profiles(posterior, shuffled, tau) - before
        out[k] = _distance(fit, change - change.mean(axis=0))
    return out * np.sqrt(draws / (draws - 1))


def leading_predictor(fit: Fitted, but: str | None = None) -> str:
    """Return the most important predictor, other than any that is or reads `but`.

    A grouping is chosen only if nothing else is left.
    """
    terms, sets = fit.training.design.predictors, list(_sets(fit).values())
    first = [terms[own[0]] for own in sets]
    importance = np.where([term.kind == "group" for term in first], -1, _effects(fit, sets)[:, 0])
    passed = [but in (term.name, *term.variables) for term in first]
    return first[np.where(passed, -2, importance).argmax()].name


def variable_importance(fit: Fitted) -> pd.DataFrame:
    """See `IQBARTFit.variable_importance`."""
    posterior, named = fit.posterior, _sets(fit)
    sets, index = list(named.values()), pd.Index(list(named), name="predictor")
    place = {j: k for k, own in enumerate(sets) for j in own}
    owner = np.array([place[column.predictor] for column in posterior.columns], np.intp)
    table = pd.DataFrame(_effects(fit, sets), index, ["importance", "location", "shape"])
    column = posterior.draws.forest.nodes["column"]
    predictor = owner[column[column >= 0]]
    splits = np.bincount(predictor, minlength=len(sets))
    with_tau = np.bincount(predictor[meets_tau(column)[column >= 0]], minlength=len(sets))
    table["splits"] = splits / fit.options.ndpost
    table["tau_share"] = with_tau / np.where(splits > 0, splits, np.nan)
    order, noise = np.argsort(-table["importance"].to_numpy(), kind="stable"), np.full(len(sets), np.nan)
    noise[order[:NOISE_PREDICTORS]] = _noise(fit, [sets[k] for k in order[:NOISE_PREDICTORS]])
    return table.assign(noise=noise).iloc[order]
