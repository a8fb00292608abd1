"""Credible bands that hold a whole curve at once."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._posterior.posterior import Posterior

CELLS = 2**22  # draws by rows by quantile levels, held at a time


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


def row_bands(posterior: Posterior, x: FloatArray, tau: FloatArray, level: float) -> FloatArray:
    """Return the two ends, each as rows by quantile levels, of one band over all the rows and levels.

    It is the mean plus or minus the multiple of the standard deviation that holds a share `level` of the
    draws whole, kept within the bounds of the response. The rows are read a block at a time.
    """
    step = max(CELLS // (posterior.options.ndpost * len(tau)), 1)
    blocks = [slice(at, at + step) for at in range(0, len(x), step)]
    worst, (mean, sd) = np.zeros(posterior.options.ndpost), np.empty((2, len(x), len(tau)))
    for rows in blocks:
        draws = posterior.quantile_draws(x[rows], tau)
        deviations, sd[rows] = _deviations(draws)
        worst, mean[rows] = np.maximum(worst, deviations.max(axis=(1, 2))), draws.mean(axis=0)
    reach, support = np.quantile(worst, level, method="higher") * sd, posterior.response.support
    return np.clip([mean - reach, mean + reach], support.lower, support.upper)
