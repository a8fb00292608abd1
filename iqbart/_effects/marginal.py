"""The distribution of all the responses of a set of rows together."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray, resample_rows
from iqbart._posterior.posterior import Posterior

# A population is made of ROWS rows at STEPS levels each. Each of STRATA sets of rows has levels of its own.
ROWS, STEPS, STRATA = 2500, 16, 32


def population(posterior: Posterior, x: FloatArray, weights: FloatArray) -> FloatArray:
    """Return a sorted sample from the mixture of the rows' distributions, for each draw.

    Rows and levels are paired in the same way at every call, so most of the error cancels in a difference.
    """
    rows = resample_rows(weights, len(x) * (ROWS // len(x)) or ROWS)
    pooled = np.empty((posterior.options.ndpost, len(rows), STEPS))
    for stratum in range(STRATA):
        # Copies of a row are neighbours, and a stride near the golden section spreads their levels evenly.
        levels = (np.arange(STEPS) + (13 * stratum % STRATA + 0.5) / STRATA) / STEPS
        pooled[:, stratum::STRATA] = posterior.quantile_draws(x[rows[stratum::STRATA]], levels)
    sample = pooled.reshape(len(pooled), -1)
    sample.sort(axis=1)
    return sample


def population_quantiles(
    posterior: Posterior, x: FloatArray, weights: FloatArray, tau: FloatArray
) -> FloatArray:
    """Return the quantiles of that mixture, as draws by quantile levels."""
    sample = population(posterior, x, weights)
    return sample[:, (tau * sample.shape[1]).astype(np.intp)]
