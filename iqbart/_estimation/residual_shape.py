"""The quantile function on which the trees' prior is centred, when they fit a smooth centre's residuals."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, weighted_quantile

SHAPE_ROWS = 10  # beyond a quantile level, at which the residuals' own quantile counts as much as a normal's


def residual_shape(residuals: FloatArray, weights: FloatArray, tau: FloatArray) -> FloatArray:
    """Return the residuals' own quantiles, which lean on a half-normal on each side where rows are few.

    The residuals have median 0 and a central 95% range of 1. The result is in quarters of that range.
    """
    sides = (residuals <= max(residuals.min(), 0), residuals >= min(residuals.max(), 0))
    low, high = (np.average(np.minimum(np.abs(residuals[side]), 1), weights=weights[side]) for side in sides)
    guide = np.where(tau < 0.5, low, high) * np.sqrt(np.pi / 2) * scipy.special.ndtri(tau)
    own = weighted_quantile(residuals, weights, tau)
    beyond = min(weights.sum(), len(weights)) * np.minimum(tau, 1 - tau)
    trust = beyond / (beyond + SHAPE_ROWS)
    return 4 * np.sort(trust * np.clip(own, -2, 2) + (1 - trust) * guide)
