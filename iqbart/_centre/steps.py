"""Fit the location m and the scale s in turn. Each step takes one state of the fit and returns the next.

Every row is judged by the fit to the other rows. Those leave-one-out values set its weight, give s its
residuals, and are what the trees are later centred on, so none of them sees a flattering fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from iqbart._centre import pseudo_data
from iqbart._centre.evidence import BLOCK_ROWS
from iqbart._centre.group_design import Term
from iqbart._centre.grouping import Grouping
from iqbart._centre.likelihood import Estimate, fit_t
from iqbart._centre.misfit import missed_inputs
from iqbart._centre.predictors import Predictors
from iqbart._centre.prior import ROWS_PER_SETTING, Hyperprior
from iqbart._centre.regression import Features
from iqbart._centre.sites import Sites
from iqbart._centre.smoother import Smoother
from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.intervals import Intervals
from iqbart._posterior.centre import with_level
from iqbart._posterior.function import Function


class Part(NamedTuple):
    signal: float  # see `Hyperprior`
    is_rough: bool
    landmarks: int  # at most


# The residuals' sizes are noisy, so s gets no rough part.
LOCATION, SCALE = Part(0.4, True, 2 * BLOCK_ROWS), Part(0.15, False, 100)
FIRST_LOCATION = LOCATION._replace(landmarks=BLOCK_ROWS)
MAX_ROWS = 20_000  # that get all the landmarks
MAX_ROUNDS, SETTLED = 6, 0.2  # The rounds end when the rows' log variances move by less than this.
SCALE_SETTLED = 0.05  # the same for the mean move of log s; see `_settled`


def tuned(
    predictors: Predictors,
    weights: FloatArray,
    last: Smoother | None,
    part: Part,
    z: FloatArray,
    owner: Positions,
    sites: Sites,
    fitted: FloatArray | None = None,
    like: Smoother | None = None,
) -> tuple[Smoother, Features]:
    """Tune a smoother to the sites, going on from the last one, or else starting from one that it is `like`.

    Among many inputs, the search may not feel a fine pattern in a few. The last `fitted` values show it up.
    """
    prior = Hyperprior(owner, part.signal, part.is_rough, len(z))
    landmarks = min(part.landmarks, max(LOCATION.landmarks * MAX_ROWS // len(z), SCALE.landmarks))
    if last is None:
        precision = weights / max(weights.mean(), 1) / sites.variance(1)
        grouping = Grouping.first(predictors, part is SCALE, z, sites.target, precision)
        starts = [like.around.mode if like else np.zeros(prior.size)]
    else:
        grouping, starts = last.grouping, [last.around.mode]
        # With too few rows a second start finds only noise.
        if ROWS_PER_SETTING * prior.count <= len(z) and last.landmarks < landmarks:
            starts.append(prior.second_start(starts[0]))
        if fitted is not None and (missed := missed_inputs(z, sites.target - fitted)).any():
            starts.append(prior.focused_on(missed))
    near = last.settings.kernel if last else None
    smoother = Smoother.tuned(
        prior, z, sites, weights, landmarks, grouping, starts, near, predictors.dependence
    )
    return smoother, smoother.features(sites, smoother.settings)


@dataclass(frozen=True)
class Fit:
    """A state of the fit, to rows in random order whose response is (working value - offset) / unit."""

    predictors: Predictors
    weights: FloatArray
    offset: float
    unit: float
    seen: Intervals
    estimate: Estimate
    location: Smoother | None = None
    scale: Smoother | None = None

    @classmethod
    def constant(cls, predictors: Predictors, seen: Intervals, weights: FloatArray) -> Fit:
        """Return the fit that ignores x."""
        found, zero = Estimate.constant(seen, weights), np.zeros(len(weights))
        offset, unit = float(found.location[0]), float(found.total[0])
        estimate = replace(found, location=zero, log_scale=zero)
        return cls(predictors, weights, offset, unit, seen.standardised(offset, unit), estimate)

    @property
    def medians(self) -> FloatArray:
        """Each row's leave-one-out location on the working scale."""
        return self.offset + self.unit * self.estimate.location

    def log_density(self) -> FloatArray:
        """Return each row's leave-one-out log density on the working scale, or its log probability."""
        return self.estimate.log_density(self.seen) - np.log(self.unit) * (self.seen.high == self.seen.low)

    def _location_sites(self) -> Sites:
        """The noise is relative to a typical row's, so that its multiple means the same in every step."""
        sites = self.estimate.location_sites(self.seen)
        return replace(sites, free=sites.free / np.exp(2 * self.estimate.log_scale.mean()))

    def with_location(self, part: Part, like: Smoother | None = None) -> tuple[Fit, Features]:
        """Fit m, with each row weighted by its scale and by the t's trust in it.

        Gross outliers, and intervals that say little, each take a few rounds to find their weight.
        """
        fit, sites, z, owner = self, self._location_sites(), self.predictors.z, self.predictors.owner
        for _ in range(MAX_ROUNDS):
            smoother, features = tuned(
                self.predictors, self.weights, fit.location, part, z, owner, sites, like=like
            )
            if smoother.grouping:
                pseudo = pseudo_data.of_location(fit.estimate, self.seen, self.weights)
                smoother = smoother.regrouped(features, pseudo)
            member, noise = smoother.at_mode(features, sites), smoother.settings.noise
            log_scale = fit.estimate.log_scale - fit.estimate.log_scale.mean() + np.log(noise) / 2
            estimate = replace(
                fit.estimate, location=member.mean, variance=member.variance, log_scale=log_scale
            )
            fit = replace(fit, location=smoother, estimate=estimate.rescaled(self.seen, self.weights))
            before, sites = sites, fit._location_sites()
            if np.mean(np.abs(np.log(sites.variance(noise) / before.variance(noise)))) < SETTLED:
                break
        return fit, features

    def _level(self) -> FloatArray:
        """Describe m as an input of s; see `with_level`."""
        medians = self.medians
        return np.r_[medians.min(), medians.max(), medians.mean(), max(medians.std(), self.unit / 10)]

    def _scale_sites(self) -> tuple[Sites, float]:
        """Return the sites of log s less its mean, and that mean."""
        sites, offset = self.estimate.scale_sites(self.seen, self.weights), self.estimate.log_scale.mean()
        return replace(sites, target=sites.target - offset), float(offset)

    def with_scale(self) -> tuple[Fit, Features]:
        """Fit log s to the sizes of the residuals, as a function of the inputs and of m."""
        # Among rows with one x, the leave-one-out m falls as the row's own response rises, so s could read
        # the residual off it. Blurring m by its own uncertainty hides that.
        blur = np.sqrt(self.estimate.variance) * np.random.default_rng(0).normal(size=len(self.weights))
        z = with_level(self.predictors.z, self.medians + self.unit * blur, self._level())
        sites, offset = self._scale_sites()
        owner = np.r_[self.predictors.owner, self.predictors.owner.max(initial=-1) + 1]
        fitted = self.estimate.log_scale - offset
        smoother, features = tuned(self.predictors, self.weights, self.scale, SCALE, z, owner, sites, fitted)
        if smoother.grouping:
            pseudo = pseudo_data.of_log_scale(self.estimate, self.seen, self.weights)
            smoother = smoother.regrouped(features, pseudo, self.estimate.variance / self.estimate.total**2)
        fit = replace(self, scale=smoother)
        for _ in range(2):
            sites, offset = fit._scale_sites()
            log_scale = offset + smoother.at_mode(features, sites).mean
            fit = replace(fit, estimate=replace(fit.estimate, log_scale=log_scale))
        return fit, features


@dataclass(frozen=True)
class Sampled:
    """Draws of m and log s on the working scale, and each row's leave-one-out location and spread."""

    location: Function
    log_scale: Function
    level: FloatArray  # see `with_level`
    medians: FloatArray
    spreads: FloatArray  # that the draws add up to, with the uncertainty of m and s


def first_pass(predictors: Predictors, seen: Intervals, weights: FloatArray, like: Fit | None = None) -> Fit:
    """Fit m and s roughly, which is enough to compare working scales. A fit on another scale saves time."""
    start = like.location if like else None
    fit, _ = Fit.constant(predictors, seen, weights).with_location(FIRST_LOCATION, start)
    return fit.with_scale()[0]


def _settled(first: Fit) -> Fit:
    """Fit m and s in turn until s settles, if a formula's groups have slopes or curves.

    Until then, noise that grows along x passes for such differences between groups. A curve that remains is
    real. The extra rounds would count its misfit as noise and predict worse, so they are then discarded.
    """

    def terms(fit: Fit) -> Sequence[Term]:
        return fit.location.grouping.design.terms if fit.location and fit.location.grouping else ()

    if not (first.predictors.has_group_terms and any(term.width > 1 for term in terms(first))):
        return first
    fit, before = first, np.full(len(first.weights), first.estimate.log_scale.mean())
    for _ in range(MAX_ROUNDS):
        if np.mean(np.abs(fit.estimate.log_scale - before)) < SCALE_SETTLED:
            break
        before, fit = fit.estimate.log_scale, fit.with_location(FIRST_LOCATION)[0].with_scale()[0]
    return first if any(term.table[2].any() for term in terms(fit)) else fit


def second_pass(fit: Fit, seen: Intervals, ndraw: int, rng: np.random.Generator) -> Sampled:
    """Fit m and s in full, each averaged over the posterior of its settings."""
    fit = _settled(replace(fit, seen=seen.standardised(fit.offset, fit.unit)))
    fit, features = fit.with_location(LOCATION)
    assert fit.location
    location, mean, variance = fit.location.sample(features, fit._location_sites(), ndraw, rng)
    estimate = replace(fit.estimate, location=mean, variance=variance).rescaled(fit.seen, fit.weights)

    fit, features = replace(fit, estimate=estimate).with_scale()
    assert fit.location and fit.scale
    sites, offset = fit._scale_sites()
    log_scale, mean, variance = fit.scale.sample(features, sites, ndraw, rng)
    estimate = replace(fit.estimate, log_scale=offset + mean + variance)

    # The leave-one-out errors say how far the posterior's spread is out. As in Akaike's criterion, they are
    # themselves too small by the share of the rows that went to tuning the settings. One setting of each
    # smoother is free, because a common multiple of all its variances changes no prediction.
    size, _ = fit_t(estimate.residuals(fit.seen), fit.weights)
    tuning = sum(max(part.around.determined - 1, 0) for part in (fit.location, fit.scale))
    optimism = 1 + tuning / len(mean)
    return Sampled(
        location.scaled(fit.offset, fit.unit, size * optimism),
        log_scale.scaled(offset + np.log(fit.unit * optimism), 1),
        fit._level(),
        fit.medians,
        fit.unit * estimate.total,
    )
