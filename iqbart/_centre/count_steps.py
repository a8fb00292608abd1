"""Fit a count's log mean, or the log odds of a success, as the centre.

It is a generalised linear model with the centre's prior, fitted by Fisher scoring. The score is averaged over
each row's posterior error, so that the fitted means add up to the counts where groups are small too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iqbart._centre.predictors import Predictors
from iqbart._centre.regression import Features
from iqbart._centre.sites import Sites
from iqbart._centre.smoother import Smoother
from iqbart._centre.steps import FIRST_LOCATION, LOCATION, MAX_ROUNDS, SETTLED, Part, tuned
from iqbart._common.arrays import FloatArray
from iqbart._data.sample import Data
from iqbart._families.counts import MAX_ETA, Reference
from iqbart._families.family import Family
from iqbart._posterior.centre import Centre
from iqbart._posterior.function import Function
from iqbart._posterior.surface import Basis, Kernel, Surface

DISPERSIONS = np.r_[1e-7, np.geomspace(1e-5, 30, 53)]
SCORING_STEPS = 3


@dataclass(frozen=True)
class CountFit:
    """A state of the fit, to rows in random order. The function is eta less `base`."""

    predictors: Predictors
    reference: Reference
    y: FloatArray
    trials: FloatArray
    weights: FloatArray
    intercept: float
    base: FloatArray  # that plus each row's offset
    fitted: tuple[FloatArray, FloatArray]  # the function's mean and variance at each row
    left_out: tuple[FloatArray, FloatArray]  # the same, given only the other rows
    dispersion: float = 1.0
    smoother: Smoother | None = None

    @classmethod
    def first(cls, predictors: Predictors, data: Data, family: Family) -> CountFit:
        """Fit roughly, which is enough to compare this model with another."""
        reference, y, weights = Reference(family.trials is not None), data.y, data.weights
        offsets, trials, zero = family.offsets(data.x), family.sizes(data.x), np.zeros(len(y))
        intercept = -float(offsets.mean())
        for _ in range(20):
            totals = (
                np.array([y, trials * reference.mean(intercept + offsets)]) @ weights / (trials @ weights)
            )
            intercept -= float(np.diff(reference.link(totals))[0])
        base = intercept + offsets
        start = reference.link((y / trials + reference.mean(base)) / 2) - base
        fit = cls(predictors, reference, y, trials, weights, intercept, base, (start, zero), (zero, zero))
        return fit._dispersed().refitted(FIRST_LOCATION)[0]

    def log_mass(self, dispersion: float | None = None) -> FloatArray:
        """Return each row's leave-one-out log probability."""
        mean, variance = self.left_out
        eta, wider = self.reference.widened(self.base + mean, variance, dispersion or self.dispersion)
        return self.reference.log_mass(self.y, eta, self.trials, wider)

    def _dispersed(self) -> CountFit:
        def peak(tried: FloatArray) -> int:
            return int(np.argmax([self.weights @ self.log_mass(each) for each in tried]))

        near = DISPERSIONS[max(5 * peak(DISPERSIONS[::5]) - 4, 0) :][:9]
        return replace(self, dispersion=float(near[peak(near)]))

    def sites(self) -> Sites:
        mean, slope = self.reference.averaged(self.base + self.fitted[0], self.fitted[1])
        slope = self.trials * np.maximum(slope, 1e-6)
        variance = np.maximum(self.reference.variance(mean, self.trials, self.dispersion), slope) / slope**2
        return Sites(self.fitted[0] + (self.y - self.trials * mean) / slope, 0 * variance, variance)

    def _scored(self, features: Features) -> CountFit:
        assert self.smoother
        sites = self.sites()
        member = self.smoother.at_mode(features, sites)
        leverage = np.minimum(member.variance / member.total, 1)
        step = np.clip(member.mean + leverage * (sites.target - member.mean) - self.fitted[0], -1, 1)
        fitted = self.fitted[0] + step, member.variance * (1 - leverage)
        return replace(self, fitted=fitted, left_out=(member.mean, member.variance))

    def refitted(self, part: Part) -> tuple[CountFit, Features]:
        fit, predictors = self, self.predictors
        for _ in range(MAX_ROUNDS):
            before = fit.sites()
            smoother, features = tuned(
                predictors, self.weights, fit.smoother, part, predictors.z, predictors.owner, before
            )
            if smoother.grouping:
                smoother = smoother.regrouped(features, before)
            fit = replace(fit, smoother=smoother)
            for _ in range(SCORING_STEPS):
                fit = fit._scored(features)
            fit = fit._dispersed()
            if np.mean(np.abs(np.log(fit.sites().fixed / before.fixed))) < SETTLED / 2:
                break
        return fit, features

    def sampled(self, data: Data, ndraw: int, rng: np.random.Generator) -> tuple[CountFit, Centre]:
        """Fit in full, and return the draws as a centre whose scale is one."""
        fit, features = self.refitted(LOCATION)
        assert fit.smoother
        function, mean, variance = fit.smoother.sample(features, fit.sites(), ndraw, rng)
        fit, inputs = replace(fit, left_out=(mean, variance))._dispersed(), self.predictors.inputs
        location = function.scaled(self.intercept, 1, data.surplus**-0.5)
        limits = np.array([-MAX_ETA, MAX_ETA, 0, 0])
        limits[:2] += self.intercept
        level = np.array([0.0, 1.0, 0.0, 1.0])
        return fit, Centre(inputs, location, _zero(len(inputs) + 1, ndraw), level, limits, 1.0, 0.0)


def _zero(inputs: int, ndraw: int) -> Function:
    basis = Basis(Kernel(np.ones((2, inputs)), 1.0, 0.0), np.zeros((1, inputs)))
    surface = Surface(
        basis, np.zeros(inputs + 2), np.zeros((ndraw, inputs + 4), np.float32), np.zeros((inputs, 1))
    )
    return Function((surface,), np.zeros(ndraw, np.intp))
