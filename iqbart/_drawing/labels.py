"""Labels at the ends of lines."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from iqbart._common.arrays import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE, LEADING, REACH = 8, 9.5, 14  # in points: of the text, from one label to the next, and from a line's end


def spread(places: FloatArray, gap: float) -> FloatArray:
    """Return places in the same order and at least `gap` apart, moving only those that are crowded."""
    order, steps, out = np.argsort(places, kind="stable"), gap * np.arange(len(places)), np.empty(len(places))
    slack = places[order] - steps
    pushed_up, pushed_down = np.maximum.accumulate(slack), np.minimum.accumulate(slack[::-1])[::-1]
    out[order] = steps + (pushed_up + pushed_down) / 2
    return out


def _place(ax: Axes, ends: FloatArray, which: int, renderer: Any) -> Any:
    """Place a label as the figure is drawn, so that labels stay apart if its size or limits change."""
    from matplotlib.transforms import Affine2D

    (x, y), point = ax.transData.transform(ends).T, renderer.points_to_pixels(1)
    left = x.max() + REACH * point
    if left + 4 * SIZE * point > ax.bbox.x1:  # It would cross the frame, so start outside.
        left = max(left, ax.bbox.x1 + 3 * point)
    return Affine2D().translate(left, spread(np.nan_to_num(y), LEADING * point)[which])


def label_ends(ax: Axes, x: Any, y: FloatArray, texts: Sequence[str], colours: Sequence[Any]) -> None:
    """Write each text to the right of its line's end, joined to it by a hairline."""
    ends = np.column_stack([np.broadcast_to(ax.convert_xunits(x), len(y)), y])
    for which, (text, colour) in enumerate(zip(texts, colours, strict=True)):
        hairline = {"arrowstyle": "-", "color": colour, "linewidth": 0.5, "relpos": (0, 0.5), "shrinkA": 0}
        ax.annotate(
            text,
            tuple(ends[which]),
            (0, 0),
            textcoords=partial(_place, ax, ends, which),
            color=colour,
            fontsize=SIZE,
            va="center",
            arrowprops=hairline,
        )
