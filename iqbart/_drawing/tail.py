"""The plot of a tail."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from iqbart._drawing import style as canvas
from iqbart._fitted import record_of
from iqbart._report.exceedance import tail_table
from iqbart._validation import outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tail(
    fit: canvas.Fit,
    newdata: Any = None,
    y: Any = None,
    *,
    side: str = "upper",
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw the chance of exceeding each value on a log scale, with its band, over the observed shares.

    The chance is averaged over the rows. As in a return-level plot, the points should follow the curve, and
    the band shows how little is known beyond them.

    Parameters
    ----------
    fit : IQBARTFit
    newdata, y : optional
        Held-out rows and their responses, as in `pit`. By default the training rows.
    side : {"upper", "lower"}
        "lower" draws the chance of falling below each value.
    level : float
        The credible probability of the pointwise band.
    ax : Axes, optional
    """
    record = record_of(fit)
    fitted, seen = tail_table(record, outcomes.read(record, newdata, y), side, level)
    ax, values, label = canvas.axes(ax), fitted["value"], f"{canvas.percent(level)} credible band"
    ax.fill_between(
        values, fitted["lower"], fitted["upper"], color=canvas.ORANGE, alpha=0.35, lw=0, label=label
    )
    ax.plot(values, fitted["mean"], color=canvas.BLUE, label="fitted")
    ax.scatter(seen["value"], seen["observed"], 10, "black", linewidths=0, zorder=3, label="observed")
    ax.set(yscale="log", ylim=(fitted.attrs["rarest"], 1), xlabel=canvas.plain(record.response))
    ax.set_ylabel(f"chance of a {'larger' if side == 'upper' else 'smaller'} value")
    if values.iloc[0] > 0 and values.iloc[-1] > 20 * values.iloc[0]:
        ax.set_xscale("log")
    canvas.caption(ax, [fitted.attrs["note"]])
    ax.legend(frameon=False, fontsize="small")
    return ax
