"""Fitted survival curves over their nonparametric estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from iqbart._drawing import style as canvas
from iqbart._effects.survival import observed_curves, survival
from iqbart._fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_survival(
    fit: Fitted, by: str | None, times: ArrayLike | None, level: float, ax: Axes | None
) -> Axes:
    """See `IQBARTFit.plot_survival`."""
    table = survival(fit, None, None if times is None else np.unique(times), level, by, True)
    steps, estimator = observed_curves(fit, by, table["time"].max())
    ax, size, handles, labels = canvas.axes(ax), table["time"].nunique(), [], []
    for group in range(len(table) // size):
        curve, seen = table.iloc[group * size : (group + 1) * size], steps[steps["group"] == group]
        colour = canvas.SERIES[group % len(canvas.SERIES)]
        dashes = ("-", "--", ":")[group // len(canvas.SERIES) % 3]
        ax.fill_between(curve["time"], curve["lower"], curve["upper"], color=colour, alpha=0.18, lw=0)
        handles += ax.plot(curve["time"], curve["mean"], color=colour, linewidth=2, linestyle=dashes)
        ax.plot(seen["time"], seen["survival"], color=colour, linewidth=0.8)
        labels.append("fitted" if by is None else f"{canvas.plain(by)} = {canvas.short(curve[by].iloc[0])}")
    surv = fit.training.design.surv
    name = "time" if surv and surv.type == "interval2" else canvas.plain(fit.response)
    ax.set(xlabel=name, ylabel="probability of survival", ylim=(0, 1.02), yticks=np.linspace(0, 1, 6))
    canvas.caption(ax, [f"thick: fitted, with {canvas.percent(level)} credible bands", f"steps: {estimator}"])
    canvas.legend_above(ax, handles, labels)
    return ax
