"""Estimates with their intervals, one to a line."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iqbart._drawing import style as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LINES = 80


def forest(
    fit: Any, var: str | None = None, tau: Any = None, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw a forest plot: each subgroup's effect with its interval, one to a line.

    Parameters
    ----------
    fit : IQBARTFit or DataFrame
        A fit, or a table from `comparisons`, `averages` or `effects`.
    var, tau, **options
        For a fit, the arguments of `IQBARTFit.comparisons`, such as `by` and `ratio`.
    ax : Axes, optional
    """
    if not isinstance(fit, pd.DataFrame):
        return forest(fit.comparisons(var, tau, **options), ax=ax)
    if var is not None or tau is not None or options:
        raise TypeError("A table is drawn as it is. To choose var, tau or other options, give the fit.")
    if not 0 < len(fit) <= MAX_LINES or not {"tau", "mean", "lower", "upper"} <= set(fit.columns):
        raise ValueError(
            f"The table must have 1 to {MAX_LINES} rows, and the columns tau, mean, lower and upper."
        )
    table, known = fit, fit.attrs
    keys = list(table.columns[: list(table.columns).index("tau") + 1])
    varying = [name for name in keys if table[name].nunique(dropna=False) > 1] or keys[:1]

    def words(row: pd.Series, names: list[str]) -> str:
        bare = (
            name in ("term", "contrast", "part") or (name == "tau" and isinstance(row[name], str))
            for name in names
        )
        pairs = zip(names, bare, strict=True)
        return ", ".join(
            ("" if alone else f"{canvas.plain(name)} = ") + canvas.short(row[name]) for name, alone in pairs
        )

    ax, place = canvas.axes(ax, max(0.3 * len(table) + 1.4, 2.2)), -np.arange(len(table))
    ax.hlines(place, table["lower"], table["upper"], canvas.ORANGE, linewidth=3)
    ax.plot(table["mean"], place, "s", color=canvas.BLUE, markersize=6)
    ax.set_yticks(place, [words(row, varying) for _, row in table.iterrows()])
    ax.set_ylim(place[-1] - 0.7, 0.7)
    what, is_ratio = canvas.plain(known.get("measure", "estimate")), known.get("ratio", False)
    if "contrast" in table:
        ax.axvline(int(is_ratio), color=canvas.GREY, linewidth=1, zorder=0.5)
        what = f"{'ratio of' if is_ratio else 'change in'} the {what}"
    ax.set_xlabel(what)
    if is_ratio:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("{x:g}" if table["upper"].max() < 12 * table["lower"].min() else "")
    tests = known.get("heterogeneity", [])
    notes = [words(table.iloc[0], [name for name in keys if name not in varying])]
    notes += [f"{canvas.percent(known['level'])} intervals"] if "level" in known else []
    notes += [f"test of equal effects: p = {tests[0]['p_value']:.2g}"] if len(tests) == 1 else []
    canvas.caption(ax, notes)
    return ax
