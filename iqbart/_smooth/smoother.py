"""Bayesian linear regression on a kernel's features, with each row's leave-one-out prediction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._model.surface import Basis, Surface
from iqbart._smooth.evidence import BLOCK_ROWS, CONSTANT_VARIANCE, Settings

CHUNK_ROWS = 1024
WAVES = 8
WAVE_FREQUENCY = 8.0  # radians in a length of the kernel: high enough to be unrelated between rows


def _choose_landmarks(settings: Settings, z: FloatArray, noise: float, most: int) -> Positions:
    """Take the row that the others explain worst, until all are explained to well within the noise."""
    kernel, pool = settings.kernel, z[: 2 * most]
    enough = min(max(noise * 1e-3, kernel.variance * 1e-9), kernel.variance / 2)
    _, pivots, rank, _ = scipy.linalg.lapack.dpstrf(
        kernel(pool, pool).T, tol=enough, lower=True, overwrite_a=True
    )
    return pivots[: min(rank, most)] - 1


class Smoother:
    """Holds the features of the rows, which must be in random order, and the last posterior found."""

    def __init__(self, settings: Settings, z: FloatArray, noise: float, landmarks: int) -> None:
        self.chosen = _choose_landmarks(settings, z, noise, landmarks)
        self.basis, self.group = Basis(settings.kernel, z[self.chosen]), settings.group
        size = len(self.basis.landmarks)
        self.prior = np.r_[CONSTANT_VARIANCE, settings.slopes**2, np.ones(size)]  # variances
        self.features, self.left_out = np.empty((len(z), len(self.prior))), np.empty(len(z))
        for rows in self._chunks():
            self.features[rows], self.left_out[rows] = self.basis.features(z[rows])

    def _chunks(self) -> list[slice]:
        return [slice(at, at + CHUNK_ROWS) for at in range(0, len(self.features), CHUNK_ROWS)]

    def unresolved(self) -> FloatArray:
        """Return the variance of the process at each row, given it at the landmarks other than that row."""
        out = self.left_out.copy()
        out[self.chosen] = 1 / np.einsum("ij,ij->i", self.basis.whitener, self.basis.whitener)
        return out

    def _posterior(self, gram: FloatArray, pull: FloatArray) -> None:
        sd = np.sqrt(self.prior)
        precision = gram * sd * sd[:, None]
        precision.flat[:: len(sd) + 1] += 1 + 1e-13 * precision.diagonal().max()
        self.root = (
            sd[:, None] * scipy.linalg.lapack.dtrtri(scipy.linalg.cholesky(precision, check_finite=False))[0]
        )  # of the covariance
        self.mean = self.root @ (pull @ self.root)

    def _relearn_slopes(self, gram: FloatArray, pull: FloatArray) -> None:
        """Update the factors' variances from all rows (MacKay's rule), as a block holds few of a level."""
        own = slice(1, 1 + len(self.group))
        is_factor = np.bincount(self.group)[self.group] > 1
        for _ in range(3 if is_factor.any() else 0):
            determined = 1 - np.einsum("ij,ij->i", self.root[own], self.root[own]) / self.prior[own]
            squares, count = (
                np.bincount(self.group, v)[self.group] for v in (self.mean[own] ** 2, determined)
            )
            self.prior[own] = np.where(is_factor, (squares + self.prior[own]) / (count + 1), self.prior[own])
            self._posterior(gram, pull)

    def solve(
        self, target: FloatArray, noise: FloatArray, relearn: bool = False
    ) -> tuple[FloatArray, FloatArray]:
        """Fit, and return the mean and variance of the function at each row given only the other rows."""
        precision, gram = 1 / (noise + self.left_out), np.zeros((len(self.prior),) * 2)
        for rows in self._chunks():
            raise_if_cancelled()
            weighted = self.features[rows] * np.sqrt(precision[rows, None])
            gram += weighted.T @ weighted
        pull = (precision * target) @ self.features
        self._posterior(gram, pull)
        if relearn and len(target) > BLOCK_ROWS:
            self._relearn_slopes(gram, pull)
        variance, root = np.empty(len(target)), np.asfortranarray(self.root)
        for rows in self._chunks():
            spread = scipy.linalg.blas.dtrmm(1.0, root, self.features[rows].T, trans_a=True)
            variance[rows] = np.einsum("ji,ji->i", spread, spread)
        others = np.maximum(1 - precision * variance, 1e-9)  # one less the row's leverage
        return target - (target - self.features @ self.mean) / others, variance / others + self.left_out

    def surface(self, offset: float, unit: float) -> Surface:
        """Return the posterior mean of offset + unit * function."""
        mean, ninput = unit * self.mean, len(self.group)
        mean[0] += offset
        return Surface(self.basis, mean, np.empty((0, len(mean)), np.float32), np.empty((ninput, 0)))

    def draws(self, surface: Surface, ndraw: int, spread: float, rng: np.random.Generator) -> Surface:
        """Add draws to a surface, with the posterior's deviations multiplied by `spread`."""
        normals = rng.standard_normal((ndraw, len(self.mean) + 2 * WAVES))
        normals -= normals.mean(axis=0)  # The draws then average to the mean exactly.
        normals[:, : len(self.mean)] = normals[:, : len(self.mean)] @ self.root.T
        relevance = self.basis.kernel.relevance.max(axis=0)
        waves = WAVE_FREQUENCY * relevance[:, None] * rng.standard_normal((len(relevance), WAVES))
        return replace(surface, deviations=(spread * normals).astype(np.float32), waves=waves)
