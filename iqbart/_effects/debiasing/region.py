"""The training rows that can speak for a subgroup: those within its range in every other predictor.

An effect may change abruptly at a subgroup's edge, so residuals from beyond it would bias the correction. The
region depends on the predictors alone, so rows that were chosen by their treatment or response do no harm.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray
from iqbart._data.formulas.training import Training

MIN_ROWS = 5  # on each side of a comparison
SURPRISE = 12.0  # A limit counts if as many random rows would have passed it with odds of exp(this) to one.


def region(training: Training, positions: Sequence[int], sides: Sequence[FloatArray]) -> NDArray[np.bool_]:
    x, target, everywhere = training.x, sides[0], np.ones(len(training.x), bool)
    inside = everywhere.copy()
    # NaN is equal to nothing, so a predictor with missing values never counts as spanned.
    spanned = (target.min(axis=0) <= x.min(axis=0)) & (x.max(axis=0) <= target.max(axis=0))
    for j, term in enumerate(training.design.predictors):
        if j in positions or term.kind == "group" or (spanned[j] and term.kind != "factor"):
            continue
        known = target[~np.isnan(target[:, j]), j]
        if term.kind == "factor":
            within = np.isin(x[:, j], known)
        else:
            within = (x[:, j] >= known.min(initial=np.inf)) & (x[:, j] <= known.max(initial=-np.inf))
        within |= np.isnan(x[:, j]) & (len(known) < len(target))
        if np.average(within, weights=training.weights) < np.exp(-SURPRISE / len(target)):
            inside &= within
    for j in positions:  # Each compared value needs rows there that are nearer to it than to the others.
        values = np.unique([side[0, j] for side in sides])
        nearest = np.abs(np.nan_to_num(x[inside, j, None] - values, nan=np.inf)).argmin(axis=1)
        if np.bincount(nearest, training.units.count[inside], len(values)).min() < MIN_ROWS:
            return everywhere
    return inside
