"""Scale the weights, so that they say how much evidence each row holds.

Unequal weights, and rows that share a unit, hold less than as many plain rows. How much less depends on the
residuals, which a rough fit supplies.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iqbart._centre.likelihood import trust_in
from iqbart._centre.predictors import Predictors, pooled_terms, random_order
from iqbart._centre.steps import first_pass
from iqbart._common.arrays import FloatArray
from iqbart._common.blas import one_blas_thread
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._estimation.hazards import martingale_residuals
from iqbart._families.family import Family
from iqbart._families.placement import Placed
from iqbart._families.ties import read_support

ROWS = 3000
FIRST_CORRELATION = 0.5


def _scores(data: Data, family: Family, options: Options) -> tuple[Data, FloatArray]:
    """Return some rows, and how hard each pulls on the location of a fit that has not seen its unit."""
    if data.times is not None and data.times.entry is not None:
        return data, martingale_residuals(data)
    placed = Placed.of(data, read_support(data, options, family))
    placed = placed.as_normal_scores(data) if data.censored is None else placed
    terms = pooled_terms(data.x, data.is_factor, data.groups)
    rows = random_order(data, terms, np.random.default_rng([5, options.seed]))[:ROWS]
    some, seen = data[rows], placed.seen[rows]
    fit = first_pass(Predictors.of(some, terms), seen, some.weights)
    mean, variance, _ = fit.estimate.residuals(fit.seen).moments()
    return some, mean * trust_in(mean, variance, fit.estimate.df)


def weighed(data: Data, family: Family, options: Options) -> Data:
    """Return the rows with the weights at which a posterior's variance matches the sampling variance."""
    relative = data.weights / data.weights.max()
    data = replace(data, weights=relative * relative.sum() / (relative @ relative))  # Kish's guess
    if data.unit is None and np.ptp(relative) == 0:
        return data
    with one_blas_thread():
        some, scores = _scores(replace(data, correlation=FIRST_CORRELATION), family, options)
    weights, units = some.weights, some.units
    scores = scores - np.average(scores, weights=weights)
    if not (alone := np.square(weights * scores).sum()) > 0:
        return data
    pairs = np.square(units.sums(weights)).sum() / np.square(weights).sum() - 1
    together = np.square(units.sums(weights * scores)).sum() / alone - 1
    correlation = float(np.clip(together / pairs, 0, 1)) if pairs > 1e-9 else 0.0
    factor = float(weights @ scores**2 / alone)
    return replace(data, weights=factor * data.weights, correlation=correlation, lumpiness=max(factor, 1))
