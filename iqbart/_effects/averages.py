"""Posterior draws of a quantile or a mean, for a set of rows as a whole."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray, resample_rows
from iqbart._effects.dependence import CELLS, average_quantiles
from iqbart._posterior.posterior import Posterior

__all__ = ["average_means", "average_quantiles", "population_quantiles"]

# A population is made of ROWS rows at STEPS levels each. Each of STRATA sets of rows has levels of its own.
ROWS, STEPS, STRATA = 2500, 16, 32


def average_means(posterior: Posterior, x: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weighted average of the rows' conditional means, as draws by one column."""
    first, which = posterior.distinct(x)
    share, step = np.bincount(which, weights) / weights.sum(), max(CELLS // (8 * posterior.options.ndpost), 1)
    total = np.zeros(posterior.options.ndpost)
    for at in range(0, len(first), step):
        total += np.einsum("dn,n->d", posterior.mean_draws(x[first[at : at + step]]), share[at : at + step])
    return total[:, None]


def population_quantiles(
    posterior: Posterior, x: FloatArray, weights: FloatArray, tau: FloatArray
) -> FloatArray:
    """Return the quantiles of the mixture of the rows' distributions, as draws by quantile levels.

    Rows and levels are paired in the same way at every call, so most of the error cancels in a difference.
    """
    rows = resample_rows(weights, len(x) * (ROWS // len(x)) or ROWS)
    pooled = np.empty((posterior.options.ndpost, len(rows), STEPS))
    for stratum in range(STRATA):
        # Copies of a row are neighbours, and a stride near the golden section spreads their levels evenly.
        levels = (np.arange(STEPS) + (13 * stratum % STRATA + 0.5) / STRATA) / STEPS
        pooled[:, stratum::STRATA] = posterior.quantile_draws(x[rows[stratum::STRATA]], levels)
    population = pooled.reshape(len(pooled), -1)
    population.sort(axis=1)
    return population[:, (tau * population.shape[1]).astype(np.intp)]
