"""The quantile function on which the trees' prior is centred, when they fit a smooth centre's residuals."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, weighted_quantile

MAX_SHAPE = 8.0  # standard deviations
SHAPE_ROWS = 10  # beyond a level, at which the residuals' own quantile counts as much as the guide's
DEGREES = (20.0, 10.0, 6.0, 4.0, 3.0)  # of freedom
MIN_GAIN = 2.0  # in log likelihood, that a t needs over the normal


def _guide(z: FloatArray, weights: FloatArray, tau: FloatArray) -> FloatArray:
    """Return the quantiles of the likeliest normal or Student's t with a standard normal's 95% range."""
    special, each = scipy.special, weights / weights.mean()
    squares = np.minimum(np.abs(z), MAX_SHAPE) ** 2
    best, quantiles = MIN_GAIN - each @ (squares + np.log(2 * np.pi)) / 2, special.ndtri(tau)
    for df in DEGREES:
        width = special.ndtri(0.975) / special.stdtrit(df, 0.975)
        constant = special.betaln(df / 2, 0.5) + np.log(width * np.sqrt(df))
        likelihood = -each @ (constant + (df + 1) / 2 * np.log1p(squares / (df * width**2)))
        if likelihood > best:
            best, quantiles = likelihood, width * special.stdtrit(df, tau)
    return quantiles


def residual_shape(residuals: FloatArray, weights: FloatArray, tau: FloatArray) -> FloatArray:
    """Return the residuals' own quantiles, which lean on a guide's where few rows lie further out.

    The residuals have median 0 and a central 95% range of 1. The result is in standard deviations.
    """
    z, beyond = 4 * residuals, len(weights) * np.minimum(tau, 1 - tau)
    own, trust = weighted_quantile(z, weights, tau), beyond / (beyond + SHAPE_ROWS)
    return np.sort(trust * np.clip(own, -MAX_SHAPE, MAX_SHAPE) + (1 - trust) * _guide(z, weights, tau))
