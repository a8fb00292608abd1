"""Plots of fitted quantiles along one variable."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import choice, interval_levels, number
from iqbart._common.arrays import FloatArray, evenly
from iqbart._drawing import style as canvas
from iqbart._drawing.labels import label_ends
from iqbart._effects import partial
from iqbart._effects.dependence import Variable
from iqbart._effects.measures import Measures
from iqbart._fitted import record_of
from iqbart._report.slices import At, Slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LABELS = 18
BAR = 0.7  # of the distance between a factor's levels


@dataclass(frozen=True)
class _Panel:
    """Axes with a variable's values along them. Each group has a colour, and at each category a lane."""

    ax: Axes
    values: pd.Index
    is_factor: bool
    groups: int = 1

    def lanes(self, group: Any) -> Any:
        return (group - (self.groups - 1) / 2) * BAR / self.groups

    def colour(self, group: int, alone: Any) -> Any:
        return alone if self.groups == 1 else canvas.SERIES[group]

    def line(self, group: int, y: FloatArray, **style: Any) -> None:
        if self.is_factor:
            middle, half = np.arange(len(y)) + self.lanes(group), BAR / self.groups / 2
            self.ax.hlines(y, middle - half, middle + half, **style)
        else:
            self.ax.plot(canvas.coordinates(self.values), y, marker="o" if len(y) == 1 else None, **style)

    def shade(self, group: int, ends: FloatArray, **style: Any) -> None:
        low, high = ends.T
        if self.is_factor:
            middle = np.arange(len(low)) + self.lanes(group)
            for bar in self.ax.bar(middle, high - low, BAR / self.groups, low, linewidth=0, **style):
                bar.sticky_edges.y.clear()
        else:
            self.ax.fill_between(canvas.coordinates(self.values), low, high, linewidth=0, **style)

    def centiles(self, measures: Measures, curves: FloatArray) -> None:
        """Draw groups by values by measures, from the highest level down, and label the ends."""
        tau = -np.arange(len(measures), dtype=float) if measures.levels is None else measures.levels
        names = [
            canvas.plain(each) if isinstance(each, str) else canvas.percent(each) for each in measures.labels
        ]
        order, shades = np.argsort(-tau), canvas.level_colours(tau)
        # Labels could not reach past one lane to another.
        named = [self.groups - 1] if self.is_factor else range(self.groups)
        labelled, ends = evenly(len(tau), max(MAX_LABELS // len(named), 3)), []
        for group in range(self.groups):
            for rank, k in enumerate(order):
                colour, width = self.colour(group, shades[k]), 2.2 if tau[k] in (0, 0.5) else 1.2
                self.line(group, curves[group, :, k], color=colour, linewidth=width)
                if group in named and rank in labelled:
                    ends.append((curves[group, -1, k], names[k], colour))
        y, texts, colours = zip(*ends, strict=True)
        x = len(self.values) - 1 + BAR / 2 if self.is_factor else canvas.coordinates(self.values)[-1]
        label_ends(self.ax, x, np.array(y), texts, colours)

    def bands(self, measures: Measures, bands: FloatArray, level: float) -> None:
        """Draw groups by values by measures by (estimate, lower end, upper end)."""
        self.centiles(measures, bands[..., 0])
        for group, k in np.ndindex(self.groups, len(measures)):
            label = None if group or k else f"{canvas.percent(level)} credible band"
            colour, alpha = self.colour(group, canvas.ORANGE), 0.4 if self.groups == 1 else 0.2
            self.shade(group, bands[group, :, k, 1:], color=colour, alpha=alpha, label=label)


def _panel(cut: Slice, data: bool | str, ax: Axes | None) -> _Panel:
    if isinstance(data, str):
        choice("data, unless True or False,", data, ["raw"])
    return _Panel(canvas.axes(ax), cut.values, cut.is_factor, len(cut.groups))


def _by_group(cut: Slice, rows: FloatArray) -> FloatArray:
    return rows.reshape(len(cut.groups), len(cut.values), *rows.shape[1:])


def _scatter(panel: _Panel, cut: Slice, drawn: FloatArray, raw: bool) -> str:
    """Draw the data. Wild responses stay off the scale, and the caption returned says how many."""
    points = cut.points(raw)
    if points.empty:
        return ""
    y, group = points["y"].to_numpy(), cut.groups.get_indexer(points["group"])
    if panel.is_factor:
        jitter = np.random.default_rng(0).uniform(-0.36, 0.36, len(y)) * BAR / panel.groups
        x = cut.values.get_indexer(points["x"].astype(object)) + panel.lanes(group) + jitter
    else:
        x = canvas.coordinates(points["x"])
    core = np.r_[drawn.ravel(), np.quantile(y, [0.02, 0.98], method="nearest")]
    near = np.abs(y - np.clip(y, core.min(), core.max())) <= (np.ptp(core) or np.inf)
    colours = np.array([panel.colour(each, canvas.GREY) for each in range(panel.groups)])[group]
    size, censored = float(np.clip(400 / np.sqrt(len(y)), 4, 16)), points["censored"].to_numpy()
    style: dict[str, Any] = {"alpha": 0.45 if panel.groups == 1 else 0.3, "zorder": 0.5}
    seen, at_most = near & ~censored, points["at_most"].to_numpy()
    panel.ax.scatter(x[seen], y[seen], size, list(colours[seen]), linewidths=0, **style)
    for side, marker, word in (~at_most, "^", "least"), (at_most, "v", "most"):
        if (bound := near & censored & side).any():
            style |= {
                "marker": marker,
                "facecolors": "none",
                "alpha": 0.8,
                "label": f"censored: at {word} this",
            }
            panel.ax.scatter(x[bound], y[bound], 1.5 * size, edgecolors=list(colours[bound]), lw=0.7, **style)
    return "" if near.all() else f"points off the scale: {np.count_nonzero(~near)}"


def _finish(
    panel: _Panel, cut: Slice, drawn: FloatArray, data: bool | str, measures: Measures | None = None
) -> Axes:
    """Add the data, labels and legend."""
    from matplotlib.lines import Line2D

    is_statistic = measures is not None and measures.levels is None
    data = data if measures is None or measures.is_like_y else False
    ax, note = panel.ax, _scatter(panel, cut, drawn, data == "raw") if data else ""
    canvas.label_x(ax, cut.values.name, cut.values, cut.is_factor)
    ax.set_ylabel(canvas.plain(measures.describe(cut.fit) if measures and is_statistic else cut.fit.response))
    if (labels := cut.fit.posterior.family.labels) and not is_statistic:
        ax.set_yticks(range(len(labels)), [canvas.plain(label) for label in labels])
    canvas.caption(ax, [canvas.plain(cut.note(data)), note])
    names = [] if cut.by is None else [f"{canvas.plain(cut.by.name)} = {canvas.short(g)}" for g in cut.groups]
    keys = [Line2D([], [], color=panel.colour(group, canvas.BLUE), lw=2.2) for group in range(len(names))]
    canvas.legend_above(ax, keys, names)
    return ax


def quantiles(
    fit: canvas.Fit,
    var: str | None = None,
    tau: Any = None,
    *,
    by: str | None = None,
    at: At = None,
    data: bool | str = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw conditional quantiles against one variable, over the data, each labelled as a centile.

    Parameters
    ----------
    fit : IQBARTFit
    var : str, optional
        A column, or a term such as "log(x)". By default the most important predictor.
    tau : quantile levels or statistics, optional
        As in `IQBARTFit.credible_band`. With `by`, the default quantile levels are 0.1, 0.5 and 0.9.
    by : str, optional
        A predictor for each of whose values, five at most, to draw a set of curves. A number with more is
        taken at its 10%, 50% and 90% points.
    at : dict, optional
        Values for other columns, and for `by` a list. The rest are held at their median, or commonest level.
    data : bool or "raw"
        Show the training rows, 3,000 at most. Where other predictors are held, each response is moved to
        the held values and keeps its centile, like a partial residual. "raw" leaves them as observed.
    ax : Axes, optional
    """
    record = record_of(fit)
    cut = Slice.of(record, var, at, by)
    measures = cut.measures(tau)
    curves, panel = cut.curves(measures), _panel(cut, data, ax)
    panel.centiles(measures, _by_group(cut, curves))
    return _finish(panel, cut, curves, data, measures)


def credible_band(
    fit: canvas.Fit,
    var: str | None = None,
    tau: Any = None,
    *,
    level: float = 0.9,
    by: str | None = None,
    at: At = None,
    data: bool | str = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a quantile with its pointwise credible band: where the curve may lie, not where a new y may.

    `level` is the band's probability. The other parameters are those of `quantiles`, but the default
    quantile level is 0.5.
    """
    record, level = record_of(fit), number("level", level, 0, 1)
    cut, measures = Slice.of(record, var, at, by), Measures.read(record, tau, (0.5,))
    measures.warn(record, cut.x)
    bands, panel = measures.bands(record.posterior, cut.x, level), _panel(cut, data, ax)
    panel.bands(measures, _by_group(cut, bands), level)
    return _finish(panel, cut, bands, data, measures)


def interval(
    fit: canvas.Fit,
    var: str | None = None,
    *,
    level: float = 0.9,
    by: str | None = None,
    at: At = None,
    data: bool | str = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the central predictive interval, where a new y may lie, and the predictive median.

    `level` is the interval's probability. The other parameters are those of `quantiles`.
    """
    record = record_of(fit)
    cut, tau = Slice.of(record, var, at, by), np.r_[0.5, interval_levels(level)]
    curves = record.whole("An interval").quantiles(cut.rows_for(tau), tau, "predictive")
    panel = _panel(cut, data, ax)
    for group, own in enumerate(_by_group(cut, curves)):
        label = "median" if panel.groups == 1 else None
        panel.line(group, own[:, 0], color=panel.colour(group, canvas.BLUE), linewidth=2.2, label=label)
        label = None if group else f"{canvas.percent(level)} predictive interval"
        alpha = 0.35 if panel.groups == 1 else 0.15
        panel.shade(group, own[:, 1:], color=panel.colour(group, canvas.SKY), alpha=alpha, label=label)
    return _finish(panel, cut, curves, data)


def partial_dependence(
    fit: canvas.Fit,
    var: str,
    tau: Any = None,
    *,
    level: float = 0.9,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw `IQBARTFit.partial_dependence`, whose parameters it shares, with ticks at the deciles."""
    record = record_of(fit)
    table = partial.partial_dependence(record, var, tau, level=level, **options)
    variable, ax = Variable.named(record.training, var), canvas.axes(ax)
    table = table[table.index.notna()] if variable.is_factor else table[table.index.notna()].sort_index()
    table = table.set_index("tau", append=True)
    values, wanted = table.index.unique(0), table.index.unique(1)
    bands = table[~table.index.duplicated()].reindex(pd.MultiIndex.from_product([values, wanted])).to_numpy()
    panel = _Panel(ax, values, variable.is_factor)
    measures = (
        Measures.read(record, tau, ()) if wanted.dtype.kind != "f" else Measures.at_levels(wanted.to_numpy())
    )
    panel.bands(measures, bands.reshape(1, len(values), -1, 3), level)
    if not variable.is_factor:
        seen = np.sort(canvas.coordinates(variable.observed.dropna()))
        deciles = seen[len(seen) * np.arange(1, 10) // 10]
        ax.vlines(deciles, 0, 0.03, canvas.GREY, transform=ax.get_xaxis_transform())
    canvas.label_x(ax, var, values, variable.is_factor)
    ax.set_ylabel(f"average {canvas.plain(measures.describe(record))}")
    canvas.legend_above(ax)
    return ax
