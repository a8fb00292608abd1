"""Plots of fits and forecasts. Each draws on `ax`, or on a new figure, and returns the matplotlib axes.

`effects` has several panels, so it makes and returns a figure of its own.

Blues and greens show the distribution of y: quantiles, predictive intervals, densities. Orange is kept for
credible bands, which show uncertainty about the fit.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from iqbart._common.arguments import count, levels
from iqbart._drawing import style as canvas
from iqbart._drawing.caterpillar import caterpillar
from iqbart._drawing.checks import coverage, importance, pit, trace, worm
from iqbart._drawing.curves import credible_band, interval, partial_dependence, quantiles
from iqbart._drawing.densities import densities
from iqbart._drawing.effects import comparisons, decomposition, effects
from iqbart._drawing.forest import forest
from iqbart._drawing.joint import bivariate
from iqbart._drawing.survival import draw_survival
from iqbart._drawing.tail import tail
from iqbart._fitted import record_of
from iqbart.forecast._results import Forecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "bivariate",
    "caterpillar",
    "comparisons",
    "coverage",
    "credible_band",
    "decomposition",
    "densities",
    "effects",
    "fan",
    "forest",
    "importance",
    "interval",
    "partial_dependence",
    "pit",
    "quantiles",
    "survival",
    "tail",
    "trace",
    "worm",
]


def survival(
    fit: canvas.Fit,
    by: str | None = None,
    times: ArrayLike | None = None,
    level: float = 0.9,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw fitted survival curves over their Kaplan-Meier estimates, as `IQBARTFit.plot_survival` does."""
    return draw_survival(record_of(fit), by, times, level, ax)


def fan(
    forecast: Forecast,
    *,
    level: ArrayLike = (0.5, 0.8, 0.95),
    history: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the end of a series, and its forecast as a fan of predictive intervals.

    Parameters
    ----------
    forecast : Forecast
        From `iqbart.forecast.forecast`.
    level : float or list of floats
        The intervals' probabilities.
    history : int, optional
        How many past values to show. By default four times the horizon, and at least 20.
    ax : Axes, optional
    """
    if not isinstance(forecast, Forecast):
        raise TypeError(
            f"forecast must be what forecast() returns, not {type(forecast).__name__}. From "
            "forecast_many(), take one series by name."
        )
    widths, median = np.unique(levels(level, "level")), forecast.predict(0.5)
    past = forecast.history.iloc[
        -(max(4 * len(median), 20) if history is None else count("history", history)) :
    ]
    ax, last = canvas.axes(ax), past.iloc[-1]
    ahead = canvas.coordinates(past.index[-1:].append(median.index))
    ax.plot(canvas.coordinates(past.index), past.to_numpy(), color="black", linewidth=1.2, label="observed")
    ax.plot(ahead, np.r_[last, median], color="#003A5C", linestyle="dashed", label="median")
    for rank, width in enumerate(widths):
        ends, fade = forecast.interval(width), (rank + 1) / len(widths)
        ax.fill_between(
            ahead,
            np.r_[last, ends["lower"]],
            np.r_[last, ends["upper"]],
            color=tuple(np.array([0, 0.45, 0.7]) * (1 - 0.8 * fade) + 0.8 * fade),
            linewidth=0,
            zorder=1 - fade / 2,
            label=f"{canvas.percent(width)} predictive interval",
        )
    canvas.label_x(ax, past.index.name or "time", past.index)
    ax.set_ylabel(canvas.plain(past.name))
    canvas.legend_above(ax)
    return ax
