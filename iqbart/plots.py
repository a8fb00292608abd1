"""Plots of fits and forecasts. Each draws on `ax`, or on a new figure, and returns the matplotlib axes.

Blues and greens show the distribution of y: quantiles, predictive intervals, densities. Orange is kept for
credible bands, which show uncertainty about the fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _canvas as canvas
from ._checks import count, levels
from ._forecast_results import Forecast
from ._multivariate import MultivariateFit
from ._plot_checks import coverage, importance, pit, trace
from ._plot_curves import credible_band, densities, interval, partial_dependence, quantiles
from ._subsample import resample_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "bivariate",
    "coverage",
    "credible_band",
    "densities",
    "fan",
    "importance",
    "interval",
    "partial_dependence",
    "pit",
    "quantiles",
    "trace",
]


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
    canvas.legend(ax)
    return ax


def bivariate(
    fit: MultivariateFit,
    newdata: Any = None,
    *,
    responses: Sequence[str] | None = None,
    size: int = 1000,
    seed: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw joint predictive samples of two responses.

    Parameters
    ----------
    fit : MultivariateFit
    newdata : frame, dict or array, optional
        Up to five rows, each of which gets a cloud. By default, training rows are drawn beside one sample
        for each of them.
    responses : two names, optional
        By default the first two.
    size : int
        Points in a cloud.
    seed : int or numpy Generator, optional
    ax : Axes, optional
    """
    if not isinstance(fit, MultivariateFit):
        raise TypeError("fit must have several responses, as from iqbart('y1 + y2 ~ x', data).")
    names = fit.responses[:2] if responses is None else list(responses)
    if len(names) != 2 or not set(names) <= set(fit.responses):
        raise ValueError(f"responses must name two of {fit.responses}, not {responses!r}.")
    pair, training = [fit.responses.index(name) for name in names], fit._training
    if newdata is None:
        rows = resample_rows(training.weights, min(count("size", size), fit.nobs))
        clouds = [fit.sample(training.frame.iloc[rows], 1, seed)[:, 0], training.y[rows]]
        labels, colours = ["sampled at the training rows", "observed"], [canvas.BLUE, canvas.GREY]
    else:
        frame, shown = training.design._frame(newdata), training.design.variables
        if not 1 <= len(frame) <= len(canvas.SERIES):
            raise ValueError(f"newdata must have 1 to 5 rows, not {len(frame)}. Pick the rows to compare.")
        clouds, colours = list(fit.sample(newdata, size, seed)), list(canvas.SERIES)
        labels = [
            ", ".join(f"{canvas.plain(name)} = {canvas.short(frame[name].iloc[i])}" for name in shown)
            if 1 <= len(shown) <= 3
            else f"row {canvas.short(frame.index[i])}"
            for i in range(len(frame))
        ]
    ax = canvas.axes(ax)
    points = [
        ax.scatter(cloud[:, pair[0]], cloud[:, pair[1]], 10, colour, marker=marker, alpha=0.5, linewidths=0)
        for cloud, colour, marker in zip(clouds, colours, canvas.MARKERS, strict=False)
    ]
    ax.set(xlabel=canvas.plain(names[0]), ylabel=canvas.plain(names[1]))
    ax.legend(points, labels, fontsize="small", markerscale=2, edgecolor="none")
    return ax
