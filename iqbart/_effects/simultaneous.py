"""Credible bands that hold a whole curve at once."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._effects.measures import Measures
from iqbart._fitted import Fitted


def _deviations(draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the absolute z-scores of the draws, which are the first axis, and their standard deviation."""
    sd = draws.std(axis=0)
    sd = np.where(np.ptp(draws, axis=0) > 0, sd, 0)
    return np.abs(draws - draws.mean(axis=0)) / np.where(sd > 0, sd, np.inf), sd


def curve_bands(draws: FloatArray, level: float) -> FloatArray:
    """Return the two ends of a band for each curve. `draws` ends in the axes of quantile levels and draws.

    The band is the mean plus or minus a multiple of the standard deviation, and holds a share `level` of the
    curves whole. It is widened wherever a skewed pointwise interval would reach beyond it.
    """
    deviations, sd = _deviations(np.moveaxis(draws, -1, 0))
    reach = np.quantile(deviations.max(axis=-1), level, axis=0)[..., None] * sd
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1)
    return np.array(
        [np.minimum(draws.mean(axis=-1) - reach, lower), np.maximum(draws.mean(axis=-1) + reach, upper)]
    )


def row_bands(fit: Fitted, x: FloatArray, measures: Measures, level: float) -> FloatArray:
    """Return the two ends, each as rows by measures, of one band over all the rows and measures.

    It is the mean plus or minus the multiple of the standard deviation that holds a share `level` of the
    draws whole, kept within the bounds of the response. The rows are read a block at a time.
    """
    worst, (mean, sd) = np.zeros(fit.options.ndpost), np.empty((2, len(x), len(measures)))
    for rows, draws in measures.blocks(fit.posterior, x):
        deviations, sd[rows] = _deviations(draws)
        worst, mean[rows] = np.maximum(worst, deviations.max(axis=(1, 2))), draws.mean(axis=0)
    reach = np.quantile(worst, level, method="higher") * sd
    return np.clip([mean - reach, mean + reach], *measures.limits(fit))
