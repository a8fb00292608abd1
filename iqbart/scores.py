"""Scores for quantiles and intervals. Lower is better, except for `coverage` and `pit`.

Row i of a prediction is scored against the i-th outcome. Nothing is broadcast or realigned: lengths must
match, and pandas arguments must share one index. A missing outcome is an error, not a skipped row.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import count, flag, levels, number, seed_value
from iqbart._common.arrays import FloatArray
from iqbart._data.tables.frames import shared_index
from iqbart._data.tables.vectors import finite_array, finite_vector

__all__ = ["check_loss", "coverage", "crps", "interval_score", "msis", "pit", "wasserstein"]


def _column_levels(table: Any) -> FloatArray | None:
    """Return the levels that label a frame's columns or name a Series, if they do."""
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if not isinstance(table, pd.DataFrame):
        return None
    try:
        return levels([float(label) for label in table.columns])
    except (TypeError, ValueError):
        return None


def _table(name: str, quantiles: Any, tau: Any, rows: int) -> tuple[FloatArray, FloatArray]:
    """Return quantiles as rows × tau, and the levels."""
    labelled = _column_levels(quantiles)
    grid = labelled if tau is None else levels(tau)
    if grid is None:
        raise ValueError(f"Give tau, the quantile levels of {name}, or pass a frame from predict().")
    if labelled is not None and (labelled.shape != grid.shape or not np.allclose(labelled, grid, 1e-9, 0)):
        raise ValueError(
            f"The quantile levels of {name} are {labelled}, not {grid}. Use one set, in one order."
        )
    values = finite_array(name, quantiles)
    if values.ndim < 2 and (len(grid) == 1 or rows == 1):
        values = values.reshape((-1, 1) if len(grid) == 1 else (1, -1))
    if values.shape != (rows, len(grid)):
        raise ValueError(
            f"{name} must have a row per case and a column per level, {rows} × {len(grid)}, "
            f"but its shape is {np.shape(quantiles)}."
        )
    return values, grid


def _paired(y: Any, quantiles: Any, tau: Any) -> tuple[FloatArray, FloatArray, FloatArray, pd.Index | None]:
    outcomes = finite_vector("y", y)
    values, grid = _table("quantiles", quantiles, tau, len(outcomes))
    return outcomes[:, None], values, grid, shared_index({"y": y, "quantiles": quantiles})


def _interval(y: Any, lower: Any, upper: Any) -> tuple[FloatArray, FloatArray, FloatArray, pd.Index | None]:
    outcomes, low, high = finite_vector("y", y), finite_vector("lower", lower), finite_vector("upper", upper)
    if not len(outcomes) == len(low) == len(high):
        raise ValueError(
            f"y, lower and upper must have one length, not {len(outcomes)}, {len(low)} and {len(high)}."
        )
    index = shared_index({"y": y, "lower": lower, "upper": upper})
    if (low > high).any():
        raise ValueError(f"lower exceeds upper at position {np.argmax(low > high)}. Are they swapped?")
    return outcomes, low, high, index


def _result(scores: FloatArray, index: pd.Index | None, average: bool, name: str) -> Any:
    if flag("average", average):
        return float(scores.mean())
    return scores if index is None else pd.Series(scores, index=index, name=name)


def _check(residual: FloatArray, tau: FloatArray) -> FloatArray:
    return residual * (tau - (residual < 0))


def _shares(tau: FloatArray) -> FloatArray:
    """Return the length of the part of (0, 1) that lies nearest to each level."""
    distinct, position, repeats = np.unique(tau, return_inverse=True, return_counts=True)
    return (np.diff(np.r_[0, (distinct[1:] + distinct[:-1]) / 2, 1]) / repeats)[position]


def check_loss(
    y: ArrayLike, quantiles: ArrayLike, tau: ArrayLike | None = None, *, average: bool = True
) -> Any:
    """Return the check (pinball) loss, averaged over the levels.

    Parameters
    ----------
    y : array or Series
        Outcomes.
    quantiles : array, Series or DataFrame
        Predictions, rows × tau; a vector for one level.
    tau : float or list of float, optional
        The levels. By default the labels of `quantiles`, as ``predict`` sets them.
    average : bool
        False gives a score for each row.

    Returns
    -------
    float, or with ``average=False`` a vector (a Series if any argument has an index)
    """
    outcomes, values, grid, index = _paired(y, quantiles, tau)
    return _result(_check(outcomes - values, grid).mean(axis=1), index, average, "check_loss")


def crps(y: ArrayLike, quantiles: ArrayLike, tau: ArrayLike | None = None, *, average: bool = True) -> Any:
    """Return the continuous ranked probability score: twice the check loss integrated over τ.

    Each level stands for the part of (0, 1) nearest to it, so levels may be unevenly spaced. On the grid
    ``(np.arange(m) + 0.5) / m`` this is twice the mean check loss. A few levels give a rough value:
    use 50 or more, and the same ones for every method compared.

    Parameters
    ----------
    y, quantiles, tau, average
        As in `check_loss`.

    Returns
    -------
    float, or with ``average=False`` a vector
    """
    outcomes, values, grid, index = _paired(y, quantiles, tau)
    return _result(2 * _check(outcomes - values, grid) @ _shares(grid), index, average, "crps")


def interval_score(
    y: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, level: float, average: bool = True
) -> Any:
    """Return the width of a central interval plus 2/(1 − level) times the distance by which it misses.

    Parameters
    ----------
    y, lower, upper : array or Series
        Outcomes and the ends of their intervals.
    level : float
        The intended coverage: 0.9 for a 90% interval, whose α is 0.1.
    average : bool
        False gives a score for each row.

    Returns
    -------
    float, or with ``average=False`` a vector
    """
    outcomes, low, high, index = _interval(y, lower, upper)
    miss = np.abs(outcomes - np.clip(outcomes, low, high))
    scores = high - low + 2 / (1 - number("level", level, 0, 1)) * miss
    return _result(scores, index, average, "interval_score")


def msis(
    y: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    history: ArrayLike,
    *,
    level: float,
    period: int = 1,
    average: bool = True,
) -> Any:
    """Return the mean scaled interval score: `interval_score` over the mean absolute change of the series.

    Parameters
    ----------
    y, lower, upper, level, average
        As in `interval_score`.
    history : array or Series
        The series before the forecasts, oldest first.
    period : int
        Changes are taken over this many steps: 1 in the paper, the season's length for seasonal data.

    Returns
    -------
    float, or with ``average=False`` a vector
    """
    past, period = finite_vector("history", history), count("period", period)
    if len(past) <= period:
        raise ValueError(f"history needs more than period={period} values, but has {len(past)}.")
    scale = float(np.abs(past[period:] - past[:-period]).mean())
    if scale == 0:
        raise ValueError("history never changes, so there is nothing to scale by. Use interval_score.")
    scores = interval_score(y, lower, upper, level=level, average=average) / scale
    return scores.rename("msis") if isinstance(scores, pd.Series) else scores


def coverage(y: ArrayLike, lower: ArrayLike, upper: ArrayLike, *, average: bool = True) -> Any:
    """Return the share of outcomes inside their intervals, ends included.

    Parameters
    ----------
    y, lower, upper, average
        As in `interval_score`.

    Returns
    -------
    float, or with ``average=False`` a vector of zeros and ones
    """
    outcomes, low, high, index = _interval(y, lower, upper)
    return _result(((low <= outcomes) & (outcomes <= high)).astype(float), index, average, "coverage")


def pit(y: ArrayLike, quantiles: ArrayLike, tau: ArrayLike | None = None, *, seed: int | None = None) -> Any:
    """Return the probability integral transform of each outcome: uniform if the quantiles are right.

    The quantiles place an outcome between two levels, and its value is drawn uniformly between them. At an
    atom, where several quantiles equal the outcome, the draw spans them all. Nothing is assumed about
    the shape between levels or in the tails, so more levels give a sharper check.

    Parameters
    ----------
    y, quantiles, tau
        As in `check_loss`. Crossing quantiles are sorted.
    seed : int, optional

    Returns
    -------
    ndarray, or a Series if any argument has an index
    """
    outcomes, values, grid, index = _paired(y, quantiles, tau)
    edges = np.r_[0, np.sort(grid), 1]
    low, high = edges[(values < outcomes).sum(axis=1)], edges[(values <= outcomes).sum(axis=1) + 1]
    return _result(np.random.default_rng(seed_value(seed)).uniform(low, high), index, False, "pit")


def wasserstein(truth: ArrayLike, estimate: ArrayLike, tau: ArrayLike | None = None) -> pd.Series:
    """Return the paper's four errors of estimated conditional quantiles.

    W₁ is a row's mean absolute error over the levels, and W∞ its largest.

    Parameters
    ----------
    truth, estimate : array or DataFrame
        Quantiles at the same points and levels, rows × tau.
    tau : list of float, optional
        Give it if the levels are unevenly spaced: W₁ then weights them as `crps` does. Without it they
        count equally, as in the paper.

    Returns
    -------
    Series
        ``mean_w1``, ``max_w1``, ``mean_winf`` and ``max_winf``: the mean and the largest over the rows.
    """
    exact, values = finite_array("truth", truth), finite_array("estimate", estimate)
    if exact.ndim != 2 or exact.shape != values.shape:
        raise ValueError(
            f"truth and estimate must be rows × tau, of one shape, not {exact.shape} and {values.shape}."
        )
    shared_index({"truth": truth, "estimate": estimate})
    grid = _column_levels(truth) if tau is None else levels(tau)
    if grid is not None:
        _table("truth", truth, grid, len(exact))
        _table("estimate", estimate, grid, len(exact))
    error = np.abs(exact - values)
    w1 = error.mean(axis=1) if tau is None else error @ _shares(levels(tau))
    winf = error.max(axis=1)
    return pd.Series(
        {"mean_w1": w1.mean(), "max_w1": w1.max(), "mean_winf": winf.mean(), "max_winf": winf.max()}
    )
