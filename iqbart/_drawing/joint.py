"""Plots of a fit of several responses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from iqbart._common.arguments import count, seed_value
from iqbart._common.arrays import resample_rows
from iqbart._drawing import style as canvas
from iqbart._fitted import JointFitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bivariate(
    fit: canvas.Fit,
    newdata: Any = None,
    *,
    responses: Sequence[str] | None = None,
    size: int = 1000,
    seed: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw joint predictive samples of two responses.

    Parameters
    ----------
    fit : MultivariateFit
    newdata : frame, dict or array, optional
        Up to five rows, each of which gets a cloud. By default, training rows are drawn beside one sample
        for each of them.
    responses : two names, optional
        By default the first two.
    size : int
        Points in a cloud.
    seed : int or numpy Generator, optional
    ax : Axes, optional
    """
    record = getattr(fit, "_fitted", None)
    if not isinstance(record, JointFitted):
        raise TypeError("fit must have several responses, as from iqbart('y1 + y2 ~ x', data).")
    training, size = record.training, count("size", size)
    known, rng = list(training.design.responses), np.random.default_rng(seed_value(seed))
    names = known[:2] if responses is None else list(responses)
    if len(names) != 2 or not set(names) <= set(known):
        raise ValueError(f"responses must name two of {known}, not {responses!r}.")
    pair = [known.index(name) for name in names]
    if newdata is None:
        rows = resample_rows(training.weights, min(size, record.nobs))
        clouds = [record.posterior.sample(training.x[rows], 1, rng, "predictive")[:, 0], training.y[rows]]
        labels, colours = ["sampled at the training rows", "observed"], [canvas.BLUE, canvas.GREY]
    else:
        frame, shown = training.design.table(newdata), training.design.variables
        if not 1 <= len(frame) <= len(canvas.SERIES):
            raise ValueError(f"newdata must have 1 to 5 rows, not {len(frame)}. Pick the rows to compare.")
        clouds = list(record.posterior.sample(record.encode(newdata)[0], size, rng, "predictive"))
        colours = list(canvas.SERIES)
        labels = [
            ", ".join(f"{canvas.plain(name)} = {canvas.short(frame[name].iloc[i])}" for name in shown)
            if 1 <= len(shown) <= 3
            else f"row {canvas.short(frame.index[i])}"
            for i in range(len(frame))
        ]
    ax = canvas.axes(ax)
    points = [
        ax.scatter(cloud[:, pair[0]], cloud[:, pair[1]], 10, colour, marker=marker, alpha=0.5, linewidths=0)
        for cloud, colour, marker in zip(clouds, colours, canvas.MARKERS, strict=False)
    ]
    ax.set(xlabel=canvas.plain(names[0]), ylabel=canvas.plain(names[1]))
    canvas.legend_above(ax, points, labels, markerscale=2)
    return ax
