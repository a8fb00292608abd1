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
    """The arrays are by training row, as in a step of iteratively reweighted least squares."""

    slope_at: Callable[[FloatArray], FloatArray]  # of the mean, with respect to the linear predictor
    slope: FloatArray
    precision: FloatArray
    response: FloatArray  # in units of an average row's noise

    @classmethod
    def of(cls, training: Training, posterior: Posterior, variance: float) -> Link:
        """`variance` is the average conditional variance of the response."""
        y, counts, centre = training.y[:, 0], posterior.counts, posterior.centre
        ones, (shift, stretch) = np.ones(len(y)), posterior.response.unbend or (0.0, 0.0)
        if centre is None or not (counts or stretch):
            with np.errstate(all="ignore"):
                return cls(lambda x: np.ones(len(x)), ones, ones, y / np.sqrt(variance))

        def slope_at(x: FloatArray) -> FloatArray:
            eta = centre.expected(x)[0]
            return counts.moments(eta, x)[1] if counts else np.cosh(np.clip(shift + stretch * eta, -80, 80))

        eta = centre.expected(training.x)[0]
        if counts is None:
            working = posterior.response.to_working(y - posterior.family.shift(training.x), "right")
            working = np.clip(working, *centre.limits[:2])
            return cls(slope_at, slope_at(training.x), ones, working / np.std(working - eta))
        mean, slope, variances = (part + LEAST_SLOPE for part in counts.moments(eta, training.x))
        precision = slope**2 / variances
        return cls(slope_at, slope, precision, (eta + (y - mean) / slope) * np.sqrt(precision.mean()))
