"""Plots of the fitted distribution along one variable."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import count, interval_levels, number, optional
from iqbart._common.arrays import FloatArray, evenly
from iqbart._drawing import style as canvas
from iqbart._drawing.ridges import ridges
from iqbart._fitted import Fitted, record_of
from iqbart._inspection import dependence
from iqbart._inspection.dependence import Variable
from iqbart._inspection.importance import variable_importance
from iqbart._inspection.subsets import some_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVE_POINTS, DATA_POINTS = 300, 3000
_At = Mapping[str, Any] | None


@dataclass(frozen=True)
class _Slice:
    """Encoded rows along which one variable moves, and that variable in the training rows."""

    fit: Fitted
    values: pd.Index
    is_factor: bool
    observed: pd.Series
    x: FloatArray
    note: str

    @classmethod
    def of(cls, fit: Fitted, var: str | None, at: _At, grid: int | ArrayLike = CURVE_POINTS) -> _Slice:
        design = fit.training.design
        if var is None and not design.predictors:
            everyone = pd.Series("all rows", range(fit.nobs))
            return cls(fit, pd.Index(["all rows"], name=""), True, everyone, np.empty((1, 0)), "")
        if var is None:
            var = design.variables[0] if len(design.variables) == 1 else variable_importance(fit).index[0]
        variable = Variable.named(fit.training, var)
        values = variable.values(grid)
        held = [f"{canvas.plain(name)} = {canvas.short(value)}" for name, value in (at or {}).items()]
        moved = {name for j in variable.positions for name in design.predictors[j].variables}
        if set(design.variables) - ({var} if variable.is_raw else moved) - set(at or {}):
            held.append("other predictors at their median or mode")
        x = variable.at_typical(values, at)
        return cls(fit, values, variable.is_factor, variable.observed, x, ", ".join(held))

    def finish(self, ax: Axes, drawn: FloatArray, data: bool) -> Axes:
        """Add the data, labels and legend. Wild responses stay off the scale, which the caption says."""
        note = ""
        if data:
            rows, _ = some_rows(self.fit.training.weights, DATA_POINTS)
            observed, y = self.observed.iloc[rows], self.fit.training.y[rows, 0]
            if self.is_factor:
                x = self.values.get_indexer(observed.astype(object))
                x = np.where(x < 0, np.nan, x) + np.random.default_rng(0).uniform(-0.25, 0.25, len(x))
            else:
                x = canvas.coordinates(observed)
            size = float(np.clip(400 / np.sqrt(len(y)), 4, 16))
            ax.scatter(x, y, size, canvas.GREY, alpha=0.45, linewidths=0, zorder=0.5)
            core = np.r_[drawn.ravel(), np.quantile(y, [0.02, 0.98], method="nearest")]
            near = np.abs(y - np.clip(y, core.min(), core.max())) <= np.ptp(core)
            if not near.all() and np.ptp(core):
                shown = np.r_[core, y[near]]
                ax.set_ylim(shown.min() - np.ptp(shown) / 20, shown.max() + np.ptp(shown) / 20)
                note = f"points off the scale: {np.count_nonzero(~near)}"
        canvas.label_x(ax, self.values.name, self.values, self.is_factor)
        ax.set_ylabel(canvas.plain(self.fit.response))
        canvas.caption(ax, [self.note, note])
        canvas.legend_above(ax)
        return ax


def _line(ax: Axes, values: pd.Index, is_factor: bool, y: ArrayLike, **style: Any) -> None:
    if is_factor:
        ax.hlines(y, np.arange(len(values)) - 0.35, np.arange(len(values)) + 0.35, **style)
    else:
        ax.plot(canvas.coordinates(values), y, marker="o" if len(values) == 1 else None, **style)


def _shade(ax: Axes, values: pd.Index, is_factor: bool, ends: FloatArray, **style: Any) -> None:
    low, high = ends.T
    if is_factor:
        bars = ax.bar(np.arange(len(values)), high - low, 0.7, low, linewidth=0, **style)
        for bar in bars:
            bar.sticky_edges.y.clear()
    else:
        ax.fill_between(canvas.coordinates(values), low, high, linewidth=0, **style)


def _levels(ax: Axes, values: pd.Index, is_factor: bool, tau: FloatArray, curves: FloatArray) -> None:
    """Draw the highest level first, so that the legend reads in the order of the curves."""
    colours, labelled = canvas.level_colours(tau), evenly(len(tau), 9)
    for rank, k in enumerate(np.argsort(-tau)):
        label, width = f"τ = {tau[k]:g}" if rank in labelled else None, 2.2 if tau[k] == 0.5 else 1.4
        _line(ax, values, is_factor, curves[:, k], color=colours[k], linewidth=width, label=label)


def _bands(
    ax: Axes, values: pd.Index, is_factor: bool, tau: FloatArray, bands: FloatArray, level: float
) -> None:
    _levels(ax, values, is_factor, tau, bands[:, :, 0])
    for k in range(len(tau)):
        label = None if k else f"{canvas.percent(level)} credible band"
        _shade(ax, values, is_factor, bands[:, k, 1:], color=canvas.ORANGE, alpha=0.4, label=label)


def quantiles(
    fit: canvas.Fit,
    var: str | None = None,
    tau: ArrayLike | None = None,
    *,
    at: _At = None,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw conditional quantiles against one variable, over the data.

    Parameters
    ----------
    fit : IQBARTFit
    var : str, optional
        A column, or a term such as "log(x)". By default the most important predictor.
    tau : float or list of floats
    at : dict, optional
        Values for other columns. The rest are held at their median, or commonest level.
    data : bool
        Show the training rows, 3,000 at most. They vary in the other predictors, which the curves hold fixed.
    ax : Axes, optional
    """
    record = record_of(fit)
    cut, wanted = _Slice.of(record, var, at), record.levels(tau)
    curves, ax = record.posterior.quantiles(cut.x, wanted, "mean"), canvas.axes(ax)
    _levels(ax, cut.values, cut.is_factor, wanted, curves)
    return cut.finish(ax, curves, data)


def credible_band(
    fit: canvas.Fit,
    var: str | None = None,
    tau: ArrayLike = 0.5,
    *,
    level: float = 0.9,
    at: _At = None,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a quantile with its pointwise credible band: where the curve may lie, not where a new y may.

    `level` is the band's probability. The other parameters are those of `quantiles`.
    """
    record = record_of(fit)
    cut, wanted, level = _Slice.of(record, var, at), record.levels(tau), number("level", level, 0, 1)
    bands, ax = record.posterior.bands(cut.x, wanted, level), canvas.axes(ax)
    _bands(ax, cut.values, cut.is_factor, wanted, bands, level)
    return cut.finish(ax, bands, data)


def interval(
    fit: canvas.Fit,
    var: str | None = None,
    *,
    level: float = 0.9,
    at: _At = None,
    data: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the central predictive interval, where a new y may lie, and the predictive median.

    `level` is the interval's probability. The other parameters are those of `quantiles`.
    """
    record = record_of(fit)
    cut, tau = _Slice.of(record, var, at), np.r_[0.5, interval_levels(level)]
    curves, ax = record.whole("An interval").quantiles(cut.x, tau, "predictive"), canvas.axes(ax)
    _line(ax, cut.values, cut.is_factor, curves[:, 0], color=canvas.BLUE, linewidth=2.2, label="median")
    label = f"{canvas.percent(level)} predictive interval for a new value"
    _shade(ax, cut.values, cut.is_factor, curves[:, 1:], color=canvas.SKY, alpha=0.35, label=label)
    return cut.finish(ax, curves, data)


def partial_dependence(
    fit: canvas.Fit,
    var: str,
    tau: ArrayLike | None = None,
    *,
    level: float = 0.9,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw `IQBARTFit.partial_dependence`, whose parameters it shares, with ticks at the deciles."""
    record = record_of(fit)
    table = dependence.partial_dependence(record, var, tau, level=level, **options)
    variable, ax = Variable.named(record.training, var), canvas.axes(ax)
    table = table[table.index.notna()] if variable.is_factor else table[table.index.notna()].sort_index()
    table = table.set_index("tau", append=True)
    values, wanted = table.index.unique(0), table.index.unique(1)
    bands = table[~table.index.duplicated()].reindex(pd.MultiIndex.from_product([values, wanted])).to_numpy()
    _bands(ax, values, variable.is_factor, wanted.to_numpy(), bands.reshape(len(values), -1, 3), level)
    if not variable.is_factor:
        seen = np.sort(canvas.coordinates(variable.observed.dropna()))
        deciles = seen[len(seen) * np.arange(1, 10) // 10]
        ax.vlines(deciles, 0, 0.03, canvas.GREY, transform=ax.get_xaxis_transform())
    canvas.label_x(ax, var, values, variable.is_factor)
    ax.set_ylabel(f"average quantile of {canvas.plain(record.response)}")
    canvas.legend_above(ax)
    return ax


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
    at: _At = None,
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
    cut = _Slice.of(record, var, at, grid if np.ndim(grid) else CURVE_POINTS)
    if not np.ndim(grid) and not cut.is_factor and len(cut.values) > (size := count("grid", grid, 2)):
        cut = _Slice.of(record, cut.values.name, at, _round_values(cut.values, size))
    y, heights, atoms, masses = ridges(record.whole("A density"), cut.x, bandwidth)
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
    canvas.caption(ax, ["predictive densities", cut.note])
    return ax
