"""How much nearer a fit is to its training rows than it would be to new ones."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._inspection.debiasing.clusters import copies

LEAST = 0.02


def residual_factors(
    y: FloatArray, quantiles: FloatArray, mass: FloatArray, weights: FloatArray
) -> FloatArray:
    """Return, for each row, the size of residuals like its own over the size that the fit implies.

    `quantiles` is rows by quantile levels, whose probabilities are `mass` and whose middle one is the median.
    Sizes are mean absolute deviations. A fit is drawn more to heavier rows, so each quarter of the rows by
    weight has a factor of its own, unless the weights are counts.
    """
    median, count = quantiles[:, len(mass) // 2], copies(weights)
    strata = np.searchsorted(np.quantile(weights / count, [0.25, 0.5, 0.75]), weights / count)
    expected = np.bincount(strata, count * (np.abs(quantiles - median[:, None]) @ mass))
    observed = np.bincount(strata, count * np.abs(np.clip(y, quantiles[:, 0], quantiles[:, -1]) - median))
    factors = np.divide(observed, expected, out=np.ones(len(expected)), where=observed < expected)
    return np.maximum(factors, LEAST)[strata]
