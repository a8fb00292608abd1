"""How far each predictor moves the fitted distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import logit, ndtri

from ._binning import ByteArray, bin_rows
from ._checks import FloatArray
from ._curves import Curves
from ._forest import Forest
from ._posterior import Posterior
from ._subsample import resample_rows, thinned
from ._tree_shapes import meets_tau, tree_of_node

if TYPE_CHECKING:
    from ._fit import IQBARTFit

ROWS, DRAWS = 2048, 200
LEVELS = (np.arange(21) + 0.5) / 21


def _average(forest: Forest, nodes: NDArray[Any], ntree: int, codes: ByteArray) -> FloatArray:
    """Return what some of a forest's trees add to its average draw, as rows by bins on the working scale."""
    as_one_draw = Forest(nodes, np.zeros(1), forest.tau, ntree, forest.ncolumn)
    return as_one_draw.knots(codes, sort=False)[0].T.astype(np.float64) / len(forest)


def _quantiles(posterior: Posterior, working: FloatArray) -> FloatArray:
    response, values = posterior.response, np.sort(working, axis=1)
    if posterior.options.fixed_tau is None:
        values = Curves(values, logit(posterior.draws.forest.tau)).quantile(LEVELS)
    if response.bend and response.stretch:
        return response.bend.back(response.centre + response.scale * values)
    return response.to_y(values)


def _effects(posterior: Posterior, x: FloatArray, owner: NDArray[np.intp]) -> FloatArray:
    """Return predictors by (importance, location, shape).

    The average draw is a sum over trees, so shuffling a predictor needs only the trees that use it. The cost
    then hardly grows with the number of predictors.
    """
    forest, codes = posterior.draws.forest, bin_rows(posterior.columns, x)
    column, ntree = forest.nodes["column"], len(forest) * forest.ntree
    tree = tree_of_node(column)
    rules = pd.Series(tree[column >= 0]).groupby(owner[column[column >= 0]])
    whole = forest.gamma.mean() * ndtri(forest.tau) + _average(forest, forest.nodes, ntree, codes)
    fitted, middle = _quantiles(posterior, whole), np.abs(_levels(posterior) - 0.5).argmin()
    shuffle, out = np.random.default_rng(0).permutation(len(x)), np.zeros((x.shape[1], 3))
    for j, trees in rules:
        uses = np.zeros(ntree, bool)
        uses[trees] = True
        nodes, used, shuffled = forest.nodes[uses[tree]], int(uses.sum()), codes.copy()
        shuffled[owner == j] = codes[owner == j][:, shuffle]
        step = _average(forest, nodes, used, shuffled) - _average(forest, nodes, used, codes)
        change = _quantiles(posterior, whole + step) - fitted
        shift = change[:, [middle]]
        out[j] = np.abs(change).mean(), np.abs(shift).mean(), np.abs(change - shift).mean()
    return out


def _levels(posterior: Posterior) -> FloatArray:
    return np.array(posterior.options.fixed_tau or LEVELS)


def variable_importance(fit: IQBARTFit) -> pd.DataFrame:
    """See `IQBARTFit.variable_importance`."""
    posterior, training, p = fit._posterior, fit._training, len(fit.predictors)
    owner = np.array([column.predictor for column in posterior.columns], np.intp)
    x = training.x[resample_rows(training.weights, ROWS)]
    table = pd.DataFrame(
        _effects(thinned(posterior, DRAWS), x, owner),
        pd.Index(fit.predictors, name="predictor"),
        ["importance", "location", "shape"],
    )
    column = posterior.draws.forest.nodes["column"]
    predictor = owner[column[column >= 0]]
    splits = np.bincount(predictor, minlength=p)
    with_tau = np.bincount(predictor[meets_tau(column)[column >= 0]], minlength=p)
    table["splits"] = splits / fit.ndpost
    table["tau_share"] = with_tau / np.where(splits > 0, splits, np.nan)
    return table.sort_values("importance", ascending=False, kind="stable")
