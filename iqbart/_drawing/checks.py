"""Plots that check a fit: its calibration, its chains and its predictors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import count, number
from iqbart._common.convergence import by_chain, ess, rhat
from iqbart._drawing import style as canvas
from iqbart._fitted import record_of
from iqbart._report.importance import variable_importance
from iqbart._report.mixing import spanning_rows
from iqbart._validation import calibration, outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CHANCE = "90% range if calibrated"


def pit(
    fit: canvas.Fit, newdata: Any = None, y: Any = None, *, bins: int = 10, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of the probability integral transform, which is flat if predictions are calibrated.

    The transform (PIT) of an outcome is its predictive distribution function, taken at that outcome. A U
    shape means that the predictive distributions are too narrow, and a hump that they are too wide.

    Ties are broken at random. A censored time is drawn from the fit within its limits, which makes the check
    milder.

    Parameters
    ----------
    fit : IQBARTFit
    newdata : frame, dict or array, optional
        Held-out rows, of which 5,000 at most are used. By default the training rows, labelled as such.
    y : vector, optional
        Their responses. By default the formula finds them in `newdata`.
    bins : int
        The number of bars.
    ax : Axes, optional
    """
    record = record_of(fit)
    table, ax = calibration.pit_table(record, outcomes.read(record, newdata, y), bins), canvas.axes(ax)
    ax.bar(table["left"], table["density"], 1 / len(table), align="edge", color=canvas.SKY, edgecolor="white")
    ax.hlines(table.loc[0, ["lower", "upper"]], 0, 1, "black", "dashed", linewidth=1, label=CHANCE)
    ax.set(xlabel="predictive probability below the outcome (PIT)", ylabel="density", xlim=(0, 1))
    canvas.caption(ax, [table.attrs["note"]])
    canvas.legend_above(ax)
    return ax


def coverage(fit: canvas.Fit, newdata: Any = None, y: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the observed coverage of central predictive intervals against their nominal coverage.

    Points below the diagonal mean that the intervals are too narrow. For a fit with `fixed_tau`, the plot
    shows the share of outcomes below each quantile. See `pit` for the parameters.
    """
    record = record_of(fit)
    table = calibration.coverage_table(record, outcomes.read(record, newdata, y))
    ax, fixed, nominal = canvas.axes(ax), record.options.fixed_tau, table["nominal"]
    ax.vlines(nominal, table["lower"], table["upper"], canvas.GREY, alpha=0.35, linewidth=7, label=CHANCE)
    ax.plot([0, 1], [0, 1], color=canvas.GREY, linewidth=1)
    ax.plot(nominal, table["observed"], "o", color=canvas.BLUE, markersize=5, label="observed")
    ax.set_xlabel("quantile level" if fixed else "nominal coverage of the predictive interval")
    ax.set_ylabel(f"share of outcomes {'below' if fixed else 'inside'}")
    ax.set_yticks(np.linspace(0, 1, 6))
    canvas.caption(ax, [table.attrs["note"]])
    canvas.legend_above(ax)
    return ax


def worm(fit: canvas.Fit, newdata: Any = None, y: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a worm plot: a normal Q-Q plot of the quantile residuals, with the diagonal subtracted.

    If the fit is calibrated, the points lie near zero (van Buuren and Fredriks, 2001). Otherwise:

    - points above zero mean that the fitted quantiles are too low;
    - points that rise from left to right mean that the fitted distributions are too narrow;
    - a U shape means that they have too little skewness to the right;
    - a left end that turns down, with a right end that turns up, means that their tails are too light.

    See `pit` for the parameters.
    """
    record = record_of(fit)
    table, ax = calibration.worm_table(record, outcomes.read(record, newdata, y)), canvas.axes(ax)
    expected, label = table["expected"], "pointwise 95% range if calibrated"
    ax.fill_between(
        expected, table["lower"], table["upper"], color=canvas.GREY, alpha=0.25, lw=0, label=label
    )
    ax.axhline(0, color=canvas.GREY, linewidth=1)
    ax.scatter(expected, table["deviation"], 9, canvas.BLUE, linewidths=0, zorder=2)
    ax.set(xlabel="expected z-score", ylabel="observed less expected")
    canvas.caption(ax, [table.attrs["note"]])
    canvas.legend_above(ax)
    return ax


def trace(fit: canvas.Fit, newdata: Any = None, tau: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each chain's draws of one quantile at one row. Chains that have mixed overlap, without trends.

    Parameters
    ----------
    fit : IQBARTFit
    newdata : frame, dict or array, optional
        One row. By default, a training row whose fitted value is near the middle.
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
    chains, ax = (
        by_chain(record.options.chain_sizes, record.posterior.quantile_draws(x, level)[:, 0, 0]),
        canvas.axes(ax),
    )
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
    """Draw `IQBARTFit.variable_importance` for the `top` predictors, with what noise could give."""
    record = record_of(fit)
    table: pd.DataFrame = variable_importance(record)[: count("top", top)]
    ax, place = canvas.axes(ax, max(0.4 * len(table) + 1.4, 2.5)), -np.arange(len(table))
    ax.barh(place + 0.2, table["location"], 0.4, color=canvas.BLUE, label="location (the median)")
    style: dict[str, Any] = {"color": canvas.SKY, "hatch": "///", "edgecolor": "white", "linewidth": 0}
    ax.barh(place - 0.2, table["shape"], 0.4, label="spread and shape", **style)
    ax.plot(table["importance"], place, "o", color="black", markersize=5, label="all quantiles")
    ax.vlines(table["noise"], place - 0.42, place + 0.42, canvas.ORANGE, linewidth=2.5, label="noise")
    ax.set_yticks(place, [canvas.plain(name) for name in table.index])
    ax.set(xlabel=f"mean change in {canvas.plain(record.response)} when shuffled", ylabel="predictor")
    canvas.caption(ax, ["a dot to the left of its orange mark may be noise"])
    canvas.legend_above(ax)
    return ax
