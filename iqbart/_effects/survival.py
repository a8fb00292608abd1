"""Survival curves and restricted means, for single rows or averaged over rows, with credible intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from iqbart._common.arguments import flag, interval_levels, number, warn
from iqbart._common.arrays import FloatArray, evenly
from iqbart._common.memory import require_memory
from iqbart._common.subsets import some_rows
from iqbart._data.tables.frames import as_frame, is_table
from iqbart._data.tables.vectors import finite_vector
from iqbart._data.times import Times, nonparametric_cdf
from iqbart._effects.dependence import Variable, value_text
from iqbart._effects.target import compared_values, contrast_labels, subsets_by
from iqbart._fitted import CHECKED_ROWS, WHOLE, Fitted
from iqbart._posterior.curves import Curves, quadrature
from iqbart._posterior.forest import Knots
from iqbart._posterior.posterior import Posterior

TIMES = 101  # on the default grid
AVERAGED_ROWS, AVERAGED_DRAWS = 1000, 400
CELLS = 2**22  # rows by draws by values, held at a time
QUADRATURE = 96
COLUMNS = ["mean", "lower", "upper"]

# From a posterior and some rows, to rows by draws by values.
_Quantity = Callable[[Posterior, FloatArray], FloatArray]


def _survival_draws(times: FloatArray, posterior: Posterior, x: FloatArray) -> FloatArray:
    at, logits = posterior.response.to_curve(times), scipy.special.logit(posterior.draws.forest.tau)

    def reduce(knots: Knots) -> FloatArray:
        draws, size, rows = knots.shape
        curves = Curves(knots.transpose(0, 2, 1).reshape(-1, size).astype(np.float64), logits)
        return 1 - curves.cdf(np.clip(at, -1e300, 1e300)).reshape(draws, rows, -1).transpose(0, 2, 1)

    return posterior._knots(x, reduce, np.empty((len(x), posterior.options.ndpost, len(times))))


def _restricted_mean_draws(horizon: float, posterior: Posterior, x: FloatArray) -> FloatArray:
    tau, shares = quadrature(QUADRATURE)
    return np.einsum("dnk,k->nd", np.minimum(posterior.quantile_draws(x, tau), horizon), shares)[..., None]


def _summary(draws: FloatArray, level: float) -> FloatArray:
    """Reduce anything by draws by values to a row of COLUMNS for each of the first and each value."""
    ends = np.quantile(draws, interval_levels(level), axis=1)
    return np.stack([draws.mean(axis=1), *ends], axis=-1).reshape(-1, 3)


def _chunks(posterior: Posterior, rows: int, width: int) -> list[slice]:
    step = max(CELLS // (posterior.options.ndpost * width), 1)
    return [slice(at, at + step) for at in range(0, rows, step)]


def _by_row(quantity: _Quantity, posterior: Posterior, x: FloatArray, width: int, level: float) -> FloatArray:
    parts = [_summary(quantity(posterior, x[rows]), level) for rows in _chunks(posterior, len(x), width)]
    return np.vstack([np.empty((0, 3)), *parts])


def _averaged(
    quantity: _Quantity, posterior: Posterior, x: FloatArray, weights: FloatArray, width: int
) -> FloatArray:
    """Return the weighted average over the rows, as draws by values."""
    first, which = posterior.distinct(x)
    kept, shares = some_rows(np.bincount(which, weights).astype(np.float64), AVERAGED_ROWS)
    x, chunks = x[first[kept]], _chunks(posterior, len(kept), width)
    return np.sum([np.einsum("n,ndk->dk", shares[rows], quantity(posterior, x[rows])) for rows in chunks], 0)


@dataclass(frozen=True, eq=False)
class _Population:
    """The rows that an average is taken over."""

    frame: pd.DataFrame
    x: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, fit: Fitted, newdata: Any, **absent: pd.Index) -> _Population:
        """`absent` gives a value to a column that `newdata` need not have."""
        training = fit.training
        if newdata is None:
            weights = training.weights
            if training.times is not None and training.times.entry is not None:
                # Each subject also stands for the similar ones who did not survive to enter.
                entry = np.maximum(training.times.entry, -1e300)[:, None]
                weights = weights / np.maximum(1 - fit.posterior.cdf(training.x, entry, "mean")[:, 0], 0.02)
            return cls(training.frame, training.x, weights)
        frame = as_frame(newdata, "newdata") if is_table(newdata) else training.design.table(newdata)
        if not len(frame):
            raise ValueError("newdata has no rows to average over. Give at least one.")
        frame = frame.assign(**{k: v.repeat(len(frame)) for k, v in absent.items() if k not in frame})
        return cls(frame, fit.encode(frame)[0], np.ones(len(frame)))


def _warn_beyond_follow_up(fit: Fitted, x: FloatArray, earliest: float, latest: float) -> None:
    if (reach := fit.reach(x)) is None:
        return
    if (hidden := (reach.last < latest) & (reach.highest < WHOLE)).any():
        warn(
            f"Follow-up is too short to identify survival to {latest:g} at {hidden.mean():.0%} of these "
            f"rows. Among similar training rows it ends as early as {reach.last[hidden].min():g}. Beyond "
            "that, the answer rests on the model's assumptions."
        )
    if (hidden := (reach.first > earliest) & (reach.lowest > 1 - WHOLE)).any():
        warn(
            f"Left censoring hides the responses below {reach.first[hidden].max():g} at {hidden.mean():.0%} "
            "of these rows. There the answer rests on the model's assumptions."
        )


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
    quantity = partial(_survival_draws, grid)
    if not flag("average", average) and by is None:
        x, index = fit.encode(newdata)
        require_memory(80 * len(x) * len(grid), "A table of rows by times", "Ask for fewer rows or times.")
        table = pd.DataFrame(
            _by_row(quantity, posterior, x, len(grid), level), index.repeat(len(grid)), COLUMNS
        )
        table.insert(0, "time", np.tile(grid, len(x)))
    else:
        rows, posterior = _Population.of(fit, newdata), posterior.thinned(AVERAGED_DRAWS)
        x, (members, groups) = rows.x, _split(rows.frame, by)
        draws = [_averaged(quantity, posterior, x[some], rows.weights[some], len(grid)) for some in members]
        table = pd.DataFrame(_summary(np.array(draws), level), columns=COLUMNS)
        table.insert(0, "time", np.tile(grid, len(members)))
        if by is not None:
            table.insert(0, by, groups.repeat(len(grid)))
    if times is not None:
        _warn_beyond_follow_up(fit, x, grid.min(), grid.max())
    return table


def _split(frame: pd.DataFrame, by: str | None) -> tuple[list[Any], pd.Index]:
    if by == "time":
        raise ValueError("by='time' would clash with a column of the result. Copy it under another name.")
    codes, groups = (np.zeros(len(frame), np.intp), pd.Index([""])) if by is None else subsets_by(frame, by)
    return [codes == group for group in range(len(groups))], groups


def observed_curves(fit: Fitted, by: str | None, end: float) -> tuple[pd.DataFrame, str]:
    """Return the corners of each group's nonparametric survival curve, and the estimator's name."""
    times, weights, parts = _training_times(fit), fit.training.weights, []
    for group, rows in enumerate(_split(fit.training.frame, by)[0]):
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
    horizon = number("horizon", horizon)
    quantity = partial(_restricted_mean_draws, horizon)
    if var is None:
        if values is not None:
            raise TypeError("values needs var, the predictor that takes them.")
        x, index = fit.encode(newdata)
        _warn_beyond_follow_up(fit, x, -np.inf, horizon)
        return pd.DataFrame(_by_row(quantity, posterior, x, QUADRATURE, level), index, COLUMNS)
    variable, posterior = Variable.named(fit.training, var), posterior.thinned(AVERAGED_DRAWS)
    chosen = compared_values(variable, values)
    rows = _Population.of(fit, newdata, **({var: chosen[[0]]} if variable.is_raw else {}))
    arms = [variable.set(rows.frame, rows.x, chosen[[i]].repeat(len(rows.x))) for i in range(len(chosen))]
    _warn_beyond_follow_up(fit, np.vstack([x[evenly(len(x), CHECKED_ROWS)] for x in arms]), -np.inf, horizon)
    # Every arm must keep the same rows, or the sampling of rows would enter the differences.
    kept, shares = some_rows(rows.weights, AVERAGED_ROWS)
    draws = np.array([_averaged(quantity, posterior, x[kept], shares, QUADRATURE) for x in arms])
    labels = pd.Index([*map(value_text, chosen), *contrast_labels(chosen)], name=var)
    return pd.DataFrame(_summary(np.concatenate([draws, draws[1:] - draws[:1]]), level), labels, COLUMNS)
