"""Survival curves and restricted means, for single rows or averaged over rows, with credible intervals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import flag, number
from iqbart._common.arrays import FloatArray, evenly
from iqbart._common.blas import one_blas_thread
from iqbart._common.memory import require_memory
from iqbart._common.subsets import some_rows
from iqbart._data.tables.vectors import finite_vector
from iqbart._data.times import Times, nonparametric_cdf
from iqbart._effects.arms import Estimator
from iqbart._effects.dependence import Variable, value_text
from iqbart._effects.measures import Measures, summarised
from iqbart._effects.statistics import Statistic
from iqbart._effects.target import compared_values, contrast_labels, read_rows
from iqbart._fitted import Fitted

TIMES = 101  # on the default grid
AVERAGED_ROWS, AVERAGED_DRAWS = 1000, 400
COLUMNS = ["mean", "lower", "upper"]


def _training_times(fit: Fitted) -> Times:
    y = fit.training.y[:, 0]
    return fit.training.times or Times(y, y)


def _grid(fit: Fitted, given: ArrayLike | None) -> FloatArray:
    if given is not None:
        if not np.size(given):
            raise ValueError("times is empty. Give at least one time.")
        return finite_vector("times", np.atleast_1d(given))
    times = _training_times(fit)
    start = times.y.min() if times.entry is None else times.entry.min()
    if not np.isfinite(start):
        start = times.y.min()
    elif times.entry is None and times.kind != "left":
        start = min(start, 0)
    return np.linspace(start, times.y.max(), TIMES)


def survival(
    fit: Fitted, newdata: Any, times: ArrayLike | None, level: float, by: str | None, average: bool
) -> pd.DataFrame:
    """See `IQBARTFit.survival`."""
    posterior, grid, level = fit.whole("survival"), _grid(fit, times), number("level", level, 0, 1)
    measures = Measures.of([Statistic("above", time) for time in grid.tolist()])
    if not flag("average", average) and by is None:
        x, index = fit.encode(newdata)
        require_memory(80 * len(x) * len(grid), "A table of rows by times", "Ask for fewer rows or times.")
        table = pd.DataFrame(
            measures.bands(posterior, x, level).reshape(-1, 3), index.repeat(len(grid)), COLUMNS
        )
        table.insert(0, "time", np.tile(grid, len(x)))
    else:
        if by == "time":
            raise ValueError("by='time' would clash with a column of the result. Copy it under another name.")
        rows, posterior, parts = read_rows(fit, newdata, by, None, {}), posterior.thinned(AVERAGED_DRAWS), []
        for subset in rows.subsets:
            first, which = posterior.distinct(rows.x[subset])
            kept, shares = some_rows(
                np.bincount(which, rows.weights[subset]).astype(np.float64), AVERAGED_ROWS
            )
            parts.append(summarised(measures.average(posterior, rows.x[subset[first[kept]]], shares), level))
        x, table = rows.x, pd.DataFrame(np.vstack(parts), columns=COLUMNS)
        table.insert(0, "time", np.tile(grid, len(parts)))
        if rows.labels is not None:
            table.insert(0, by, rows.labels.repeat(len(grid)))
    if times is not None:
        measures.warn(fit, x)
    return table


def observed_curves(fit: Fitted, by: str | None, end: float) -> tuple[pd.DataFrame, str]:
    """Return the corners of each group's nonparametric survival curve, and the estimator's name."""
    times, weights, parts = _training_times(fit), fit.training.weights, []
    for group, rows in enumerate(read_rows(fit, None, by, None, {}, averaged=False).subsets):
        at = np.unique(np.r_[_grid(fit, None)[0], np.minimum(times.y[rows], end)])
        at = at[evenly(len(at), 2000)]
        share = 1 - nonparametric_cdf(times[rows], weights[rows], at)
        parts.append(
            pd.DataFrame({"group": group, "time": at.repeat(2)[1:], "survival": share.repeat(2)[:-1]})
        )
    return pd.concat(parts).dropna(), "Turnbull" if times.kind == "interval" else "Kaplan-Meier"


def restricted_mean(
    fit: Fitted, newdata: Any, horizon: Any, level: float, var: str | None, values: ArrayLike | None
) -> pd.DataFrame:
    """See `IQBARTFit.restricted_mean`."""
    posterior, level = fit.whole("restricted_mean"), number("level", level, 0, 1)
    if horizon is None:
        raise TypeError("Give the time at which the mean is restricted, as in horizon=365.")
    measures = Measures.of([Statistic("restricted_mean", number("horizon", horizon))])
    if var is None:
        if values is not None:
            raise TypeError("values needs var, the predictor that takes them.")
        x, index = fit.encode(newdata)
        measures.warn(fit, x)
        return pd.DataFrame(measures.bands(posterior, x, level)[:, 0], index, COLUMNS)
    variable = Variable.named(fit.training, var)
    chosen = compared_values(variable, values)
    rows = read_rows(fit, newdata, None, None, {var: chosen[[0]]} if variable.is_raw else {})
    estimator = Estimator(fit, rows, measures, marginal=False, debias=rows.places is not None)
    with one_blas_thread():
        arms = estimator.arms(variable, chosen)[0, :, 0]
    estimator.warn()
    labels = pd.Index([*map(value_text, chosen), *contrast_labels(chosen)], name=var)
    return pd.DataFrame(summarised(np.vstack([arms, arms[1:] - arms[:1]]).T, level), labels, COLUMNS)
