"""The quantile function on which the trees' prior is centred, when they fit a smooth centre's residuals."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._centre.likelihood import fit_t
from iqbart._common.arrays import FloatArray, weighted_quantile
from iqbart._data.intervals import Intervals

SHAPE_ROWS = 10  # beyond a quantile level, at which the residuals' own quantile counts as much as the t's


def _tail(sizes: FloatArray, weights: FloatArray, tau: FloatArray) -> FloatArray:
    """Return the quantiles of a t that is fitted to one side, and agrees with it at the 95% range's end."""
    df = fit_t(Intervals(sizes, sizes), weights)[1]
    end = min(weighted_quantile(sizes, weights, [0.95])[0], 1)
    return end * scipy.special.stdtrit(df, tau) / scipy.special.stdtrit(df, 0.975)


def residual_shape(residuals: FloatArray, weights: FloatArray, tau: FloatArray) -> FloatArray:
    """Return the residuals' own quantiles, which lean on a Student's t where few rows lie further out.

    The residuals have median 0 and a central 95% range of 1. The result is in quarters of that range.
    """
    sides = (residuals <= max(residuals.min(), 0), residuals >= min(residuals.max(), 0))
    guide = np.where(tau < 0.5, *(_tail(np.abs(residuals[side]), weights[side], tau) for side in sides))
    own, beyond = weighted_quantile(residuals, weights, tau), len(weights) * np.minimum(tau, 1 - tau)
    trust = beyond / (beyond + SHAPE_ROWS)
    return 4 * np.sort(trust * np.clip(own, -2, 2) + (1 - trust) * guide)
