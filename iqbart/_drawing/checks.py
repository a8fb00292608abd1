"""Plots that check a fit: its calibration, its chains and its predictors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from iqbart import scores
from iqbart._common.arguments import count, number, warn
from iqbart._common.arrays import FloatArray
from iqbart._drawing import style as canvas
from iqbart._fitted import Fitted, record_of
from iqbart._inspection.importance import variable_importance
from iqbart._inspection.mixing import by_chain, ess, rhat, spanning_rows
from iqbart._inspection.subsets import resample_rows
from iqbart._tables.frames import shared_index
from iqbart._tables.vectors import finite_vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROWS = 5000
CHANCE = "90% range if calibrated"


def _outcomes(fit: Fitted, newdata: Any, y: Any) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the encoded rows, responses and weights to check against."""
    training = fit.training
    if newdata is None:
        if y is not None:
            raise TypeError("y needs newdata, the rows that it belongs to.")
        return training.x, training.y[:, 0], training.weights
    x, _ = fit.encode(newdata)
    if y is None and fit.training.design.formula is None:
        raise TypeError("This fit has no formula to find the response by. Give it as y.")
    values = training.design.encode_responses(newdata)[:, 0] if y is None else finite_vector("y", y)
    if len(values) != len(x):
        raise ValueError(f"y has {len(values)} values, but newdata has {len(x)} rows. Give one for each row.")
    shared_index({"newdata": newdata, "y": y})
    known = ~np.isnan(values)
    if not known.any():
        raise ValueError("newdata has no row with a response to check against. Give rows that have one.")
    if not known.all():
        warn(f"Left out {np.count_nonzero(~known)} row(s) with a missing response.")
    return x[known], values[known], np.ones(known.sum())


def _transforms(fit: Fitted, newdata: Any, y: Any) -> tuple[FloatArray, str]:
    """Return each outcome's level in its predictive distribution, and a caption."""
    x, values, weights = _outcomes(fit, newdata, y)
    rows, fixed = resample_rows(weights, min(len(x), ROWS)), fit.options.fixed_tau
    tau = np.array(fixed) if fixed else np.arange(1, 200) / 200
    fitted = fit.posterior.quantiles(x[rows], tau, "mean" if fixed else "predictive")
    source = "training rows: in-sample, so flattering" if newdata is None else "rows of new data"
    sampled = f" of {len(x):,}" * (len(rows) < len(x))
    return scores.pit(values[rows], fitted, tau, seed=0), f"{len(rows):,}{sampled} {source}"


def pit(
    fit: canvas.Fit, newdata: Any = None, y: Any = None, *, bins: int = 10, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of the probability integral transform, which is flat if predictions are calibrated.

    A U shape means that they are too narrow, and a hump too wide. Ties are broken at random.

    Parameters
    ----------
    fit : IQBARTFit
    newdata : frame, dict or array, optional
        Held-out rows, of which 5,000 at most are used. By default the training rows, labelled as such.
    y : vector, optional
        Their responses. By default the formula finds them in `newdata`.
    bins : int
    ax : Axes, optional
    """
    record = record_of(fit)
    record.whole("A PIT histogram")
    bins, (u, note) = count("bins", bins, 2), _transforms(record, newdata, y)
    ax = canvas.axes(ax)
    ax.hist(u, bins, range=(0, 1), density=True, color=canvas.SKY, edgecolor="white")
    ends = np.array(binom.interval(0.9, len(u), 1 / bins)) * bins / len(u)
    ax.hlines(ends, 0, 1, "black", "dashed", linewidth=1, label=CHANCE)
    ax.set(xlabel="level of the outcome in its predictive distribution", ylabel="density", xlim=(0, 1))
    canvas.caption(ax, [note])
    canvas.legend_above(ax)
    return ax


def coverage(fit: canvas.Fit, newdata: Any = None, y: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the coverage of central predictive intervals against their level. See `pit` for the parameters.

    For a fit with `fixed_tau`, it draws the share of outcomes below each quantile.
    """
    record = record_of(fit)
    fixed, (u, note) = record.options.fixed_tau, _transforms(record, newdata, y)
    nominal = np.array(fixed) if fixed else np.r_[np.arange(1, 10) / 10, 0.95, 0.99]
    observed = ((u if fixed else np.abs(2 * u - 1))[:, None] <= nominal).mean(axis=0)
    ax, line = canvas.axes(ax), np.linspace(0, 1, 101)
    low, high = np.array(binom.interval(0.9, len(u), line)) / len(u)
    ax.fill_between(line, low, high, color=canvas.GREY, alpha=0.25, linewidth=0, label=CHANCE)
    ax.plot([0, 1], [0, 1], color=canvas.GREY, linewidth=1)
    ax.plot(nominal, observed, "o", color=canvas.BLUE, label="observed")
    ax.set_xlabel("level of the quantile" if fixed else "level of the predictive interval")
    ax.set_ylabel(f"share of outcomes {'below' if fixed else 'inside'}")
    canvas.caption(ax, [note])
    canvas.legend(ax)
    return ax


def trace(fit: canvas.Fit, newdata: Any = None, tau: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's draws of one quantile at one row. Chains that have mixed overlap, without trends.

    Parameters
    ----------
    fit : IQBARTFit
    newdata : frame, dict or array, optional
        One row. By default a training row with a middling fit.
    tau : float, optional
        By default the median, or the middle one of `fixed_tau`.
    ax : Axes, optional
    """
    record = record_of(fit)
    wanted = record.checked_levels(None if tau is None else number("tau", tau, 0, 1))
    x, index = spanning_rows(record, 1) if newdata is None else record.encode(newdata)
    if len(x) != 1:
        raise ValueError(f"newdata must have one row, not {len(x)}. Draw each on axes of its own.")
    level = wanted[[len(wanted) // 2]]
    chains, ax = by_chain(record, record.posterior.quantile_draws(x, level)[:, 0, 0]), canvas.axes(ax)
    for chain, draws in enumerate(chains):
        colour = canvas.SERIES[chain % len(canvas.SERIES)]
        ax.plot(
            np.arange(len(draws)) + 1,
            draws,
            color=colour,
            linewidth=0.8,
            alpha=0.8,
            label=f"chain {chain + 1}",
        )
    ax.set(xlabel="kept draw", ylabel=f"{level[0]:g} quantile of {canvas.plain(record.response)}")
    figures = "" if np.isnan(rhat(chains)) else f"R-hat {rhat(chains):.2f}, ESS {ess(chains):.0f}"
    canvas.caption(ax, [f"row {canvas.short(index[0])}", figures])
    if len(chains) <= len(canvas.SERIES):
        canvas.legend_above(ax)
    return ax


def importance(fit: canvas.Fit, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """Draw the `location` and `shape` of `IQBARTFit.variable_importance`, for the `top` predictors."""
    record = record_of(fit)
    table: pd.DataFrame = variable_importance(record)[: count("top", top)]
    ax, place = canvas.axes(ax, max(0.35 * len(table) + 1, 2.5)), -np.arange(len(table))
    ax.barh(place + 0.2, table["location"], 0.4, color=canvas.BLUE, label="location (the median)")
    style: dict[str, Any] = {"color": canvas.SKY, "hatch": "///", "edgecolor": "white", "linewidth": 0}
    ax.barh(place - 0.2, table["shape"], 0.4, label="spread and shape", **style)
    ax.set_yticks(place, [canvas.plain(name) for name in table.index])
    ax.set(xlabel=f"mean change in {canvas.plain(record.response)} when shuffled", ylabel="predictor")
    canvas.legend(ax)
    return ax
