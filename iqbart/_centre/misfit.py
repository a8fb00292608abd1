"""Find the inputs along which a smooth function has missed something."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray

BINS, CHANCE = 16, 1e-3  # the most bins of an input, and the chance of a false alarm among all the inputs


def missed_inputs(z: FloatArray, residuals: FloatArray) -> NDArray[np.bool_]:
    """Say for each input whether the residuals' means differ between its bins, by an analysis of variance."""
    residuals, missed = residuals - residuals.mean(), np.zeros(z.shape[1], bool)
    for j, column in enumerate(z.T):
        which = np.searchsorted(np.quantile(column, np.arange(1, BINS) / BINS), column)
        counts = np.bincount(which)
        between = np.square(np.bincount(which, residuals)) @ (1 / np.maximum(counts, 1))
        limit = scipy.special.chdtri(max(np.count_nonzero(counts) - 1, 1), CHANCE / len(missed))
        missed[j] = between > limit * residuals.var()
    return missed
