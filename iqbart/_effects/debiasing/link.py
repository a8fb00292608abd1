"""The scale on which the predictors are balanced, which is that on which the centre was fitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._data.formulas.training import Training
from iqbart._posterior.posterior import Posterior

LEAST_SLOPE = 1e-9


@dataclass(frozen=True)
class Link:
    """The arrays are by training row.

    A row is weighted by its slope, as under a canonical link. An arm's own residuals can then get equal
    weights, which cancel the fit's errors in that arm, whatever they are.
    """

    slope_at: Callable[[FloatArray], FloatArray]  # of the mean, with respect to the linear predictor
    slope: FloatArray
    response: FloatArray  # in units of an average row's noise

    @classmethod
    def of(cls, training: Training, posterior: Posterior, variance: float) -> Link:
        """`variance` is the average conditional variance of the response."""
        y, counts, centre = training.y[:, 0], posterior.counts, posterior.centre
        shift, stretch = posterior.response.unbend or (0.0, 0.0)
        if centre is None or not (counts or stretch):
            with np.errstate(all="ignore"):
                return cls(lambda x: np.ones(len(x)), np.ones(len(y)), y / np.sqrt(variance))

        def slope_at(x: FloatArray) -> FloatArray:
            eta = centre.expected(x)[0]
            own = counts.mean(eta, x)[1] if counts else np.cosh(np.clip(shift + stretch * eta, -80, 80))
            return own + LEAST_SLOPE

        eta, slope = centre.expected(training.x)[0], slope_at(training.x)
        if counts:
            working = eta + (y - counts.mean(eta, training.x)[0]) / slope
        else:
            working = posterior.response.to_working(y - posterior.family.shift(training.x), "right")
            working = np.clip(working, *centre.limits[:2])
        return cls(
            slope_at,
            slope,
            working / np.sqrt(np.average(np.square(working - eta), weights=slope * training.weights)),
        )
