"""The quantile function on which the trees' prior is centred, when they fit a smooth centre's residuals."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, weighted_quantile

SHAPE_ROWS = 10  # beyond a level, at which the residuals' own quantile counts as much as the t's


def residual_shape(residuals: FloatArray, weights: FloatArray, tau: FloatArray, df: float) -> FloatArray:
    """Return the residuals' own quantiles, which lean on those of the centre's t where few rows lie further out.

    The residuals have median 0 and a central 95% range of 1. The result has a range of 4, about as a normal has.
    """
    guide = scipy.special.stdtrit(df, tau) / scipy.special.stdtrit(df, 0.975) / 2
    own, beyond = weighted_quantile(residuals, weights, tau), len(weights) * np.minimum(tau, 1 - tau)
    trust = beyond / (beyond + SHAPE_ROWS)
    return 4 * np.sort(trust * np.clip(own, -2, 2) + (1 - trust) * guide)
