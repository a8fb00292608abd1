"""The look that all plots share.

Blues and greens show the distribution of y. Orange is kept for uncertainty about the fit.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from iqbart._common.arguments import optional
from iqbart._common.arrays import FloatArray
from iqbart._data.tables.columns import as_floats
from iqbart._effects.dependence import value_text
from iqbart._fitted import Fitted, JointFitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette for colour-blind readers.
BLUE, SKY, GREEN, ORANGE, RED, GREY = "#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#777777"
SERIES = (BLUE, RED, "black", GREEN, "#CC79A7")
MARKERS = "o^sDvP"
MAX_TICKS = 30


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    """Return the axes given, or those of a new figure."""
    if ax is None:
        _, ax = optional("matplotlib.pyplot", "Plotting").subplots(
            figsize=(6.4, height), layout="constrained"
        )
        ax.spines[["top", "right"]].set_visible(False)
    return ax


class Fit(Protocol):
    """An `IQBARTFit`, or for `bivariate` a `MultivariateFit`."""

    @property
    def _fitted(self) -> Fitted | JointFitted: ...


def plain(text: Any) -> str:
    """Return text that matplotlib will not read as mathematics, nor leave out of a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def short(value: Any) -> str:
    """Return a value as a label."""
    return plain(value_text(value))


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def level_colours(tau: FloatArray) -> Any:
    """Return a colour for each level, lighter by even steps of rank, so that close levels differ too."""
    rank = np.unique(tau, return_inverse=True)[1]
    shade = 0.64 * rank / rank.max() if rank.max() else np.full(len(tau), 0.35)
    return optional("matplotlib", "Plotting").colormaps["viridis"](shade)


def coordinates(values: Any) -> Any:
    """Return numbers or times as matplotlib takes them. Durations become days."""
    values = pd.Series(values)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    return values.dt.tz_localize(None).to_numpy() if values.dtype.kind == "M" else as_floats(values)


def label_x(ax: Axes, name: Any, values: pd.Index, is_factor: bool = False) -> None:
    """Label the x axis, on which a factor's categories lie at 0, 1, ..."""
    in_days = values.dtype.kind == "m" and not is_factor
    ax.set_xlabel(f"{plain(name)} (days)" if in_days else plain(name))
    if is_factor:
        ticks = range(0, len(values), -(-len(values) // MAX_TICKS))
        labels = [plain(values[tick]) for tick in ticks]
        crowded = len(labels) * max(map(len, labels)) > 12 * ax.bbox.width / ax.figure.dpi
        ax.set_xticks(ticks, labels, rotation=45 if crowded else 0, ha="right" if crowded else "center")
        ax.set_xlim(-0.6, len(values) - 0.4)
    elif coordinates(values).dtype.kind == "M":
        dates = optional("matplotlib.dates", "Plotting")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def caption(ax: Axes, notes: Sequence[str]) -> None:
    letters = max(int(17 * ax.bbox.width / ax.figure.dpi), 30)
    text = textwrap.fill("; ".join(filter(None, notes)), letters, break_long_words=False)
    ax.set_title(text, loc="left", fontsize="small", color="#444444")


def legend_above(ax: Axes, handles: Sequence[Any] = (), labels: Sequence[str] = (), **style: Any) -> None:
    """Make room at the top for the legend, as curves and bands often leave no corner free.

    It lists the labelled artists, and then any `handles`.
    """
    found = ax.get_legend_handles_labels()
    handles, labels = [*found[0], *handles], [*found[1], *labels]
    if not labels:
        return
    width, height = np.array(ax.bbox.size) / ax.figure.dpi
    style |= {"fontsize": "small", "frameon": False, "handlelength": 1.6, "columnspacing": 1}
    for ncols in range(len(labels), 0, -1):
        order = sorted(range(len(labels)), key=lambda i: i % ncols)  # to read by rows, not by columns
        entries = [handles[i] for i in order], [labels[i] for i in order]
        box = ax.legend(*entries, loc="upper left", ncols=ncols, **style).get_window_extent()
        if box.width / ax.figure.dpi < 0.95 * width:
            break
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / max(1 - box.height / ax.figure.dpi / height, 0.5))
