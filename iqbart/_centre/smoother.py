"""One function, m or log s: a plane, a Gaussian process and group effects, with uncertain settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._centre.dependence import Dependence
from iqbart._centre.evidence import BLOCK_ROWS, BLOCKS, Block, Evidence, choose_blocks
from iqbart._centre.grouping import Grouping
from iqbart._centre.laplace import Laplace
from iqbart._centre.prior import CONSTANT_SD, Hyperprior, Settings
from iqbart._centre.regression import Features, Solution, Sums
from iqbart._centre.sites import Sites
from iqbart._common.arrays import FloatArray, evenly
from iqbart._posterior.function import Function
from iqbart._posterior.surface import Kernel, Surface

MEMBERS, FEW_ROWS = 8, 500  # draws of the settings, and the rows up to which each has its own process
LIGHT = 0.25  # of the mean weight, below which a row may take no part in tuning
WAVES = 8  # They have this many radians in a length of the kernel too, so as to be unrelated between rows.


@dataclass(frozen=True)
class Smoother:
    """The prior of one function at rows in random order, tuned to some sites."""

    z: FloatArray
    weights: FloatArray
    landmarks: int  # at most
    evidence: Evidence
    around: Laplace
    grouping: Grouping | None
    dependence: Dependence | None = None

    @classmethod
    def tuned(
        cls,
        prior: Hyperprior,
        z: FloatArray,
        sites: Sites,
        weights: FloatArray,
        landmarks: int,
        grouping: Grouping | None,
        starts: Sequence[FloatArray],
        near: Kernel | None,
        dependence: Dependence | None = None,
    ) -> Smoother:
        # A weight says nothing of a row's noise. Light rows are left out instead, with a chance that falls
        # as their weight rises.
        kept = np.flatnonzero(np.random.default_rng(0).random(len(z)) * LIGHT * weights.mean() < weights)
        kept = kept[: BLOCKS * BLOCK_ROWS] if grouping else kept  # Neighbourhoods would split the groups.
        blocks = [
            Block(
                z[rows],
                sites[rows],
                grouping.covariance(z, rows) if grouping else 0.0,
                dependence.among(rows) if dependence and not grouping else None,
            )
            for rows in (kept[own] for own in choose_blocks(z[kept], near))
        ]
        evidence = Evidence(prior, blocks)
        around, _ = min(map(evidence.maximise, starts), key=lambda found: found[1])
        return cls(z, weights, landmarks, evidence, around, grouping, dependence)

    @property
    def settings(self) -> Settings:
        """The most probable settings."""
        return self.evidence.prior.at(self.around.mode)

    def features(self, sites: Sites, settings: Settings) -> Features:
        noise = float(np.quantile(sites.variance(settings.noise), 0.1))
        return Features.of(settings.kernel, self.z, noise, self.landmarks)

    def _sums(self, features: Features, sites: Sites, noise: float) -> tuple[Sums, FloatArray]:
        precision = 1 / (sites.variance(noise) / self.weights + features.left_out)
        design = self.grouping and self.grouping.design.matrix
        return Sums.of(features.matrix, design, sites.target, precision), precision

    def _sd(self, features: Features, settings: Settings) -> FloatArray:
        slopes = np.hypot(settings.slopes, self.grouping.unshrunk if self.grouping else 0)
        return np.r_[CONSTANT_SD, slopes, np.ones(len(features.basis.landmarks))]

    def _solve(
        self, features: Features, sums: Sums, settings: Settings, point: FloatArray | None = None
    ) -> Solution:
        return Solution.of(
            sums, self._sd(features, settings), self.grouping.absorbed(sums, point) if self.grouping else None
        )

    def regrouped(self, features: Features, sites: Sites, leverage: FloatArray | None = None) -> Smoother:
        """Estimate the variance components again, beside these features; see `Grouping.refitted`."""
        assert self.grouping
        sums, precision = self._sums(features, sites, self.settings.noise)
        mean, sd = self._solve(features, sums, self.settings).mean, self._sd(features, self.settings)
        precision /= max(self.weights.mean(), 1)
        return replace(
            self,
            grouping=self.grouping.refitted(features.matrix, sd, mean, sites.target, precision, leverage),
        )

    def _member(
        self, features: Features, sites: Sites, settings: Settings, point: FloatArray | None
    ) -> Member:
        sums, precision = self._sums(features, sites, settings.noise)
        solution, design = (
            self._solve(features, sums, settings, point),
            self.grouping and self.grouping.design.matrix,
        )
        if self.dependence and not self.grouping:  # A group's effect must be judged by its other rows.
            residuals = sites.target - solution.fitted(features.matrix, None)
            left, variance = self.dependence.left_out(features.matrix @ solution.root, residuals, precision)
            mean = sites.target - left
        else:
            mean, variance = solution.left_one_out(features.matrix, design, sites.target, precision)
        return Member(
            features,
            sums,
            mean,
            variance + features.left_out,
            variance + 1 / precision,
        )

    def _unit_scores(self, features: Features, sites: Sites) -> FloatArray | None:
        if self.dependence is None or not self.dependence.correlation:
            return None
        noise = sites.variance(self.settings.noise)
        sizes = np.sqrt(noise) / (noise / self.weights + features.left_out)
        return self.dependence.scores(features.matrix, sizes)

    def at_mode(self, features: Features, sites: Sites) -> Member:
        """Return the regression at the most probable settings."""
        return self._member(features, sites, self.settings, None)

    def sample(
        self, features: Features, sites: Sites, ndraw: int, rng: np.random.Generator
    ) -> tuple[Function, FloatArray, FloatArray]:
        """Return draws of the function and its leave-one-out mean and variance, averaged over the settings.

        Where rows are few, each draw of the settings has a process of its own. Where they are many, the
        lengths are well determined, and the draws differ only in the slopes' and the groups' variances.
        """
        distinct = self.grouping.distinct_draws(ndraw) if self.grouping else ndraw
        count, is_small = min(MEMBERS, distinct), len(self.z) <= FEW_ROWS
        drawn = self.evidence.draws(self.around, count, rng, exact=is_small)
        points = self.grouping.components.draws(rng) if self.grouping else np.zeros((1, 0))
        strata = rng.permutation(points[(2 * np.arange(count) + 1) * len(points) // (2 * count)])
        if is_small:
            pairs = zip(drawn, strata, strict=True)
            members = [self._member(self.features(sites, own), sites, own, point) for own, point in pairs]
        else:
            members = [self.at_mode(features, sites)]
        which, surfaces, effects = np.arange(distinct) % count, [], []
        for k, (settings, point, member) in enumerate(zip(drawn, strata, cycle(members))):
            solution = self._solve(member.features, member.sums, settings, point)
            coefficients, groups = solution.deviations(int(np.sum(which == k)), rng)
            if (scores := self._unit_scores(member.features, sites)) is not None:
                pulls = rng.standard_normal((len(coefficients), len(scores))) @ scores
                coefficients = coefficients + (pulls - pulls.mean(axis=0)) @ solution.root @ solution.root.T
            surfaces.append(_surface(member.features, solution.mean, coefficients, member.usual_detail, rng))
            effects.append((solution.effects + groups).astype(np.float32))
        function = Function.of(surfaces, which)[np.arange(ndraw) % distinct]
        if self.grouping:
            by_draw: NDArray[Any] = np.concatenate(effects)[np.argsort(np.argsort(which, kind="stable"))]
            points = rng.permutation(points[evenly(len(points), ndraw)])
            function = replace(
                function, groups=self.grouping.effects(by_draw, np.resize(points, (ndraw, points.shape[1])))
            )
        return function, *_mixed(members, sites.target)


@dataclass(frozen=True)
class Member:
    """The regression under one draw of the settings, with each row's leave-one-out values."""

    features: Features
    sums: Sums
    mean: FloatArray
    variance: FloatArray
    total: FloatArray  # with the noise

    @property
    def usual_detail(self) -> float:
        """The variance between typical rows. The data cannot tell it from noise, so s takes it up."""
        return float(np.quantile(np.minimum(self.features.unresolved, self.variance), 0.75))

    @property
    def uncertainty(self) -> FloatArray:
        return np.maximum(self.variance - np.minimum(self.features.unresolved, self.usual_detail), 0)


def _surface(
    features: Features, mean: FloatArray, deviations: FloatArray, in_noise: float, rng: np.random.Generator
) -> Surface:
    relevance = features.basis.kernel.relevance.max(axis=0)
    waves = WAVES * relevance[:, None] * rng.standard_normal((len(relevance), WAVES))
    heights = rng.standard_normal((len(deviations), 2 * WAVES))
    deviations = np.hstack([deviations, heights - heights.mean(axis=0)]).astype(np.float32)
    return Surface(features.basis, mean, deviations, waves, in_noise)


def _mixed(members: Sequence[Member], target: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Average leave-one-out values over draws of the settings.

    Each row helped to choose those draws. Dividing by its likelihood under each takes that help away.
    """
    means, variances, totals = np.array([(m.mean, m.uncertainty, m.total) for m in members]).swapaxes(0, 1)
    weights = scipy.special.softmax((np.log(totals) + (target - means) ** 2 / totals) / 2, axis=0)
    mean = (weights * means).sum(axis=0)
    return mean, (weights * (variances + (means - mean) ** 2)).sum(axis=0)
