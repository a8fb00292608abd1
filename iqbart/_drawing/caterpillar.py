"""The groups' effects in order of size, with their credible intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from iqbart._common.text import listed
from iqbart._drawing import style as canvas
from iqbart._fitted import record_of
from iqbart._report.random_effects import SPREAD, random_effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def caterpillar(
    fit: canvas.Fit,
    grouping: str | None = None,
    effect: str | None = None,
    level: float = 0.9,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw one effect of `IQBARTFit.random_effects` for every group, in order of size.

    Parameters
    ----------
    fit : IQBARTFit
        A fit with a group term.
    grouping : str, optional
        By default the formula's first.
    effect : str, optional
        By default that grouping's first, which is usually "(Intercept)".
    level : float
        The credible probability of the intervals.
    ax : Axes, optional
    """
    record = record_of(fit)
    table = random_effects(record, level)
    for column, wanted in (("grouping", grouping), ("effect", effect)):
        known = table[column].unique().tolist()
        if wanted is not None and wanted not in known:
            raise ValueError(f"The fit has no {column} {wanted!r}. It has {listed(known, 12)}.")
        table = table[table[column] == (known[0] if wanted is None else wanted)]
    table, place = table.sort_values("mean"), np.arange(1, len(table) + 1)
    grouping, effect, is_few = (
        table["grouping"].iloc[0],
        table["effect"].iloc[0],
        len(table) <= canvas.MAX_TICKS,
    )

    ax = canvas.axes(ax, max(4.0, 0.18 * len(table) * is_few))
    ax.hlines(place, table["lower"], table["upper"], color=canvas.ORANGE, linewidth=2 if is_few else 1)
    ax.plot(table["mean"], place, "o", color=canvas.BLUE, markersize=4 if is_few else 2)
    ax.axvline(0, color=canvas.GREY, linewidth=1, zorder=0.5)
    if is_few:
        ax.set_yticks(place, [canvas.plain(label) for label in table["group"]])
    ax.set_xlabel(canvas.plain(effect if effect == SPREAD else f"{effect}: effect on {record.response}"))
    ax.set_ylabel(canvas.plain(grouping if is_few else f"{grouping}, by rank"))
    response = record.posterior.response
    is_converted = effect != SPREAD and (response.bend or not response.support.is_plain)
    conversion = "converted at a typical response" if is_converted else ""
    canvas.caption(ax, [f"posterior means, with {canvas.percent(level)} credible intervals", conversion])
    return ax
