"""Plots of how a predictor moves the quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from iqbart._drawing import style as canvas
from iqbart._fitted import record_of
from iqbart._inspection import contrasts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = np.arange(1, 20) / 20


def comparisons(
    fit: canvas.Fit,
    var: str,
    tau: ArrayLike | None = None,
    values: ArrayLike | None = None,
    newdata: Any = None,
    by: str | None = None,
    marginal: bool = False,
    level: float = 0.9,
    *,
    tau_ref: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw `IQBARTFit.comparisons`, whose parameters it shares, against the level: a flat line is a shift.

    By default the levels run from 0.05 to 0.95. There is a curve for each contrast and group, five at most.
    """
    record = record_of(fit)
    wanted = np.unique(record.levels(tau, tuple(LEVELS)))
    table = contrasts.comparisons(record, var, wanted, values, newdata, by, marginal, level, tau_ref)
    curves = [table[at : at + len(wanted)] for at in range(0, len(table), len(wanted))]
    if len(curves) > len(canvas.SERIES):
        raise ValueError(
            f"That is {len(curves)} curves, but a plot can tell apart {len(canvas.SERIES)}. Choose fewer "
            "levels with values=, or fewer groups with newdata=."
        )
    ax, one_contrast = canvas.axes(ax), table["contrast"].nunique() == 1
    for rank, curve in enumerate(curves):
        first, colour, alone = curve.iloc[0], canvas.SERIES[rank], len(curves) == 1
        names = [] if one_contrast else [canvas.plain(first["contrast"])]
        names += [] if by is None else [f"{canvas.plain(by)} = {canvas.short(first[by])}"]
        style: dict[str, Any] = {"color": colour, "marker": canvas.MARKERS[rank], "markersize": 4}
        ax.plot(wanted, curve["mean"], label=", ".join(names) or None, **style)
        band: dict[str, Any] = {"color": canvas.ORANGE if alone else colour, "alpha": 0.35 if alone else 0.18}
        if len(wanted) == 1:
            ax.vlines(wanted, curve["lower"], curve["upper"], linewidth=6, **band)
        else:
            ax.fill_between(wanted, curve["lower"], curve["upper"], linewidth=0, **band)
    ax.axhline(0, color=canvas.GREY, linewidth=1, zorder=0.5)

    change = f"change in {canvas.plain(record.response)}"
    ax.set(xlabel="quantile level τ", xlim=(0, 1))
    ax.set_ylabel(change if tau_ref is None else f"{change}, less that at τ = {tau_ref:g}")
    subject = canvas.plain(f"{var}: {table['contrast'][0]}" if one_contrast else var)
    kind = "quantiles of the whole population" if marginal else "conditional quantiles, averaged over rows"
    canvas.caption(ax, [subject, kind, f"pointwise {canvas.percent(level)} credible band"])
    canvas.legend_above(ax)
    return ax
