"""The plot of predictive densities along one variable."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._cautions import WHOLE
from iqbart._common.arguments import count, number, optional
from iqbart._common.arrays import evenly
from iqbart._drawing import style as canvas
from iqbart._drawing.ridges import ridges
from iqbart._fitted import record_of
from iqbart._report.slices import CURVE_POINTS, At, Slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _round_values(values: pd.Index, size: int) -> pd.Index:
    """Return at most `size` evenly spaced values within sorted ones, and round numbers if it can."""
    if values.dtype.kind in "fiu":
        ticker = optional("matplotlib.ticker", "Plotting")
        locator = ticker.MaxNLocator(size, steps=[1, 2, 2.5, 5, 10], integer=values.dtype.kind != "f")
        ticks = locator.tick_values(values[0], values[-1])
        ticks = ticks[(values[0] <= ticks) & (ticks <= values[-1])][:size]
        if len(ticks) >= size / 2:
            return pd.Index(ticks)
    return values[evenly(len(values), size)]


def densities(
    fit: canvas.Fit,
    var: str | None = None,
    *,
    grid: int | ArrayLike = 10,
    at: At = None,
    bandwidth: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the predictive density at several values of one variable, as ridges of equal height.

    A discrete response gives histograms, and a point mass a stem with its probability.

    Parameters
    ----------
    fit, var, at, ax
        As in `quantiles`.
    grid : int or list
        The variable's values, or the most to spread over its range. A factor gives all its levels.
    bandwidth : float, optional
        The standard deviation of a smoothing kernel, in units of the response. By default it follows the
        width of each ridge's sharpest peak.
    """
    record = record_of(fit)
    bandwidth = None if bandwidth is None else number("bandwidth", bandwidth, 0)
    cut = Slice.of(record, var, at, grid=grid if np.ndim(grid) else CURVE_POINTS)
    if not np.ndim(grid) and not cut.is_factor and len(cut.values) > (size := count("grid", grid, 2)):
        cut = Slice.of(record, cut.values.name, at, grid=_round_values(cut.values, size))
    y, heights, atoms, masses = ridges(record.whole("A density"), cut.rows_for(np.array([WHOLE])), bandwidth)
    ax = canvas.axes(ax, float(np.clip(0.4 * len(heights), 4, 12)))
    peak = 0.85 if len(atoms) or record.posterior.response.support.is_discrete else 1.3
    for row, height in enumerate(heights):
        ridge, order = row + peak * height / (height.max() or 1), 2 - row / len(heights)
        ax.fill_between(y, row, ridge, facecolor="#BBE1F6", edgecolor=canvas.BLUE, alpha=0.9, zorder=order)
        for atom, mass in zip(atoms, masses[row], strict=True):
            if mass >= 0.005:
                ax.plot([atom, atom], [row, row + 0.8 * mass], color="black", marker="o", markevery=[1], ms=4)
                ax.annotate(f"  {mass:.0%}", (atom, row + 0.8 * mass), fontsize="small")
    labels = [canvas.short(value) for value in cut.values]
    if cut.is_factor or len(set(labels)) < len(labels):
        labels = [canvas.plain(value) for value in cut.values]
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel=canvas.plain(record.response), ylabel=canvas.plain(cut.values.name))
    canvas.caption(ax, ["predictive densities, each scaled to the same height", canvas.plain(cut.note())])
    return ax
