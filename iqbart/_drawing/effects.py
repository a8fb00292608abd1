"""Plots of how a predictor moves the quantiles."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import optional
from iqbart._common.text import listed
from iqbart._drawing import style as canvas
from iqbart._drawing.forest import forest
from iqbart._effects import tables
from iqbart._effects.measures import Measures
from iqbart._fitted import Fitted, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEVELS = np.arange(1, 20) / 20
MAX_PANELS = 40


def comparisons(
    fit: canvas.Fit,
    var: str,
    tau: Any = None,
    values: ArrayLike | None = None,
    newdata: Any = None,
    by: str | None = None,
    marginal: bool = False,
    level: float = 0.9,
    *,
    tau_ref: float | None = None,
    simultaneous: bool = False,
    debias: bool = True,
    weights: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw `IQBARTFit.comparisons`, whose parameters it shares, against the quantile level.

    A flat line means a pure shift. By default the quantile levels run from 0.05 to 0.95. There is a curve for
    each contrast and each value of `by`, five at most. Statistics are drawn as by `forest`.
    """
    record = record_of(fit)
    wanted = _levels(record, tau)
    question = tables.Question(wanted, newdata, marginal, level, tau_ref, simultaneous, debias, weights)
    table = tables.comparisons(record, var, values, by, question)
    if _has_statistics(table):
        return forest(table, ax=ax)
    curves = [table[at : at + len(wanted)] for at in range(0, len(table), len(wanted))]
    if len(curves) > len(canvas.SERIES):
        raise ValueError(
            f"That is {len(curves)} curves, but a plot can tell apart {len(canvas.SERIES)}. Choose fewer "
            "values with values=, or fewer groups with newdata=."
        )
    ax, one_contrast = canvas.axes(ax), table["contrast"].nunique() == 1
    for rank, curve in enumerate(curves):
        first, colour, alone = curve.iloc[0], canvas.SERIES[rank], len(curves) == 1
        names = [] if one_contrast else [canvas.plain(first["contrast"])]
        names += [] if by is None else [f"{canvas.plain(by)} = {canvas.short(first[by])}"]
        line = {"color": colour, "marker": canvas.MARKERS[rank], "label": ", ".join(names) or None}
        _curve(
            ax, curve, line, {"color": canvas.ORANGE if alone else colour, "alpha": 0.35 if alone else 0.18}
        )
    ax.axhline(0, color=canvas.GREY, linewidth=1, zorder=0.5)

    ax.set(xlabel="quantile level τ", xlim=(0, 1), ylabel=_change(record.response, tau_ref))
    subject = canvas.plain(f"{var}: {table['contrast'][0]}" if one_contrast else var)
    canvas.caption(ax, [subject, *_notes(table, marginal)])
    canvas.legend_above(ax)
    return ax


def decomposition(
    fit: Any, var: str | None = None, tau: Any = None, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw `IQBARTFit.decompose`, whose parameters it shares, against the quantile level.

    By default the quantile levels run from 0.05 to 0.95. In place of a fit, give the table. Statistics are
    drawn as by `forest`.
    """
    table = (
        fit if isinstance(fit, pd.DataFrame) else fit.decompose(var, _levels(record_of(fit), tau), **options)
    )
    if _has_statistics(table):
        return forest(table, ax=ax)
    if "part" not in table or table["contrast"].nunique() != 1:
        raise ValueError("This plot takes the decomposition of one gap. Choose two groups with values=.")
    ax, colours = canvas.axes(ax), ("black", canvas.BLUE, canvas.RED)
    for (part, curve), colour, marker in zip(
        table.groupby("part", sort=False), colours, canvas.MARKERS, strict=False
    ):
        line = {"color": colour, "marker": marker, "label": part}
        _curve(ax, curve.sort_values("tau"), line, {"color": colour, "alpha": 0.15})
    ax.axhline(0, color=canvas.GREY, linewidth=1, zorder=0.5)
    gap = f"gap in {canvas.plain(table.attrs.get('response', 'the response'))}"
    ax.set(xlabel="quantile level τ", xlim=(0, 1), ylabel=gap)
    canvas.caption(ax, [canvas.plain(table["contrast"].iloc[0]), *_notes(table, None)])
    canvas.legend_above(ax)
    return ax


def effects(
    fit: canvas.Fit | pd.DataFrame,
    tau: Any = None,
    terms: str | Sequence[str] | None = None,
    **options: Any,
) -> Figure:
    """Draw `IQBARTFit.effects`, whose parameters it shares, in a panel for each term and contrast.

    By default the quantile levels run from 0.05 to 0.95. In place of a fit, give a table from `effects`, or
    tables from `comparisons` that are stacked with a column to tell them apart, such as `term`.

    Returns
    -------
    The new matplotlib figure.
    """
    if not isinstance(fit, pd.DataFrame):
        table = tables.effects(
            record_of(fit), terms, tables.Question(_levels(record_of(fit), tau), **options)
        )
    elif tau is not None or terms is not None or options:
        raise TypeError("A table is drawn as it is. To choose tau, terms or other options, give the fit.")
    else:
        table = fit
    if _has_statistics(table):
        return forest(table).figure  # type: ignore[return-value]
    panels = _panels(table)
    columns = min(math.ceil(math.sqrt(len(panels))), 4)
    rows = math.ceil(len(panels) / columns)
    size = max(3.0 * columns, 5.0), 2.3 * rows + 0.9
    figure = optional("matplotlib.pyplot", "Plotting").figure(figsize=size, layout="constrained")
    change = _change(table.attrs.get("response", "the response"), table.attrs.get("tau_ref"))
    for place, (title, curve) in enumerate(panels):
        ax = figure.add_subplot(rows, columns, place + 1)
        ax.spines[["top", "right"]].set_visible(False)
        _curve(ax, curve, {"color": canvas.BLUE, "marker": "o"}, {"color": canvas.ORANGE, "alpha": 0.35})
        ax.axhline(0, color=canvas.GREY, linewidth=1, zorder=0.5)
        ax.set_title(textwrap.fill(title, 40), loc="left", fontsize="small")
        ax.set(xlim=(0, 1), xlabel="quantile level τ", ylabel="" if place % columns else change)
    note = textwrap.fill("; ".join(_notes(table, table.attrs.get("marginal"))), int(15 * size[0]))
    figure.suptitle(note, x=0.01, ha="left", fontsize="small", color="#444444")
    return figure


def _levels(record: Fitted, tau: Any) -> Any:
    """Return quantile levels in order, or else `tau` as it is."""
    levels = Measures.read(record, tau, tuple(LEVELS)).levels
    return tau if levels is None else np.unique(levels)


def _has_statistics(table: pd.DataFrame) -> bool:
    return "tau" in table and any(isinstance(label, str) for label in table["tau"])


def _panels(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Return the title and the rows of each curve. Every column of labels tells curves apart."""
    if not len(table) or not {"contrast", "tau", "mean", "lower", "upper"} <= set(table.columns):
        raise ValueError("The table must have rows, and the columns contrast, tau, mean, lower and upper.")
    if table.index.nlevels > 1:  # pd.concat of a dict puts its keys in the index.
        names = [name or f"term {i}" for i, name in enumerate(table.index.names[:-1])]
        table = table.droplevel(-1).rename_axis(names).reset_index()
    # The columns up to tau are labels. Any after it may be the user's own figures, unless they are text.
    leading = list(table.columns[: list(table.columns).index("tau")])
    keys = [name for name in table if name in leading or (name != "tau" and table[name].dtype.kind == "O")]
    keys.sort(key=lambda name: name == "contrast")
    if table.duplicated([*keys, "tau"]).any():
        raise ValueError(
            "The table has a contrast twice at one quantile level. Stack tables with a key for each, as in "
            "pd.concat({'a': first, 'b': second})."
        )

    def label(name: Any, value: Any) -> str:
        bare = name == "contrast" or str(name).split()[0] == "term"
        return canvas.short(value) if bare else f"{canvas.plain(name)} = {canvas.short(value)}"

    curves = table.groupby(keys, sort=False, dropna=False, observed=True)
    if curves.ngroups > MAX_PANELS:
        raise ValueError(f"That is {curves.ngroups} panels, but {MAX_PANELS} fit. Choose fewer with terms=.")
    return [(": ".join(map(label, keys, key)), curve.sort_values("tau")) for key, curve in curves]


def _curve(ax: Axes, curve: pd.DataFrame, line: dict[str, Any], band: dict[str, Any]) -> None:
    tau = curve["tau"].to_numpy(np.float64)
    ax.plot(tau, curve["mean"], markersize=4, **line)
    if len(tau) == 1:
        ax.vlines(tau, curve["lower"], curve["upper"], linewidth=6, **band)
    else:
        ax.fill_between(tau, curve["lower"], curve["upper"], linewidth=0, **band)


def _change(response: str, tau_ref: float | None) -> str:
    change = f"change in {canvas.plain(response)}"
    return change if tau_ref is None else f"{change}, less that at τ = {tau_ref:g}"


def _notes(table: pd.DataFrame, marginal: bool | None) -> list[str]:
    """Say what is drawn, as far as the table still knows."""
    kinds = {True: "quantiles of the whole population", False: "conditional quantiles, averaged over rows"}
    notes, known = [] if marginal is None else [kinds[marginal]], table.attrs
    if "level" in known:
        scope = "simultaneous" if known["simultaneous"] else "pointwise"
        notes.append(f"{scope} {canvas.percent(known['level'])} credible band")
    if uncorrected := known.get("uncorrected"):
        notes.append(f"not corrected for shrinkage: {canvas.plain(listed(uncorrected))}")
    return notes
