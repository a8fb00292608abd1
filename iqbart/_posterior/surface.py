"""A smooth function of the inputs, with its posterior draws: a plane plus a Gaussian process."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions
from iqbart._core import rough_part, smooth_part

CACHED_ROWS = 16
JITTER = 1e-10  # of the kernel's variance, so that its factor exists on every machine


def squared_distances(a: FloatArray, b: FloatArray, out: FloatArray | None = None) -> FloatArray:
    """Return them from one product. Rounding can leave some just below zero."""
    left = np.column_stack([a, np.einsum("ij,ij->i", a, a), np.ones(len(a))])
    right = np.column_stack([-2 * b, np.ones(len(b)), np.einsum("ij,ij->i", b, b)])
    return np.matmul(left, right.T, out=out)


@dataclass(frozen=True)
class Kernel:
    """The sum of a smooth and a rough covariance, each with its own length for each input."""

    relevance: FloatArray  # one over the lengths, as the two parts by inputs
    smooth: float  # the variance of each part
    rough: float

    @property
    def variance(self) -> float:
        return self.smooth + self.rough

    def __call__(self, a: FloatArray, b: FloatArray) -> FloatArray:
        out = smooth_part(squared_distances(a * self.relevance[0], b * self.relevance[0]), self.smooth)
        if self.rough:
            squared = squared_distances(a * self.relevance[1], b * self.relevance[1])
            decay = np.empty((CACHED_ROWS, len(b)))
            for at in range(0, len(a), CACHED_ROWS):
                rows = squared[at : at + CACHED_ROWS]
                out[at : at + CACHED_ROWS] += rough_part(rows, self.rough, decay[: len(rows)])
        return out


@dataclass(frozen=True)
class Basis:
    """Features with independent prior coefficients: a constant, the inputs, and one for each landmark."""

    kernel: Kernel
    landmarks: FloatArray  # rows by inputs

    @cached_property
    def whitener(self) -> FloatArray:
        covariance = self.kernel(self.landmarks, self.landmarks)
        np.fill_diagonal(covariance, self.kernel.variance * (1 + JITTER))
        return scipy.linalg.lapack.dtrtri(scipy.linalg.cholesky(covariance, check_finite=False))[0]

    def features(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return rows by features, and the variance of the process that they leave out at each row."""
        bumps = self.kernel(z, self.landmarks) @ self.whitener
        left_out = np.maximum(self.kernel.variance - np.einsum("ij,ij->i", bumps, bumps), 0)
        return np.hstack([np.ones((len(z), 1)), z, bumps]), left_out


@dataclass(frozen=True)
class Surface:
    """Draws of the coefficients, and of some waves that stand in for what the landmarks leave out."""

    basis: Basis
    mean: FloatArray  # of the coefficients
    deviations: NDArray[Any]  # from it, as draws by features and then a cosine and a sine for each wave
    waves: FloatArray  # frequencies, as inputs by waves
    in_noise: float = 0.0  # how much of the variance left out is counted as noise instead

    def __getitem__(self, draws: Positions) -> Surface:
        return replace(self, deviations=self.deviations[draws])

    @cached_property
    def _weights(self) -> tuple[FloatArray, FloatArray]:
        """The mean as weights of the kernel itself, and the deviations in double precision."""
        first = 1 + self.waves.shape[0]
        return self.basis.whitener @ self.mean[first:], self.deviations.astype(np.float64)

    def expected(self, z: FloatArray) -> FloatArray:
        """Return the posterior mean at each row."""
        bumps = self.basis.kernel(z, self.basis.landmarks) @ self._weights[0]
        return self.mean[0] + z @ self.mean[1 : 1 + z.shape[1]] + bumps

    def draws(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the posterior mean at each row, and the deviations from it as draws by rows."""
        if not len(self.deviations):
            return self.expected(z), np.empty((0, len(z)))
        features, left_out = self.basis.features(z)
        phase = z @ self.waves
        size = np.sqrt(np.maximum(left_out - self.in_noise, 0) / self.waves.shape[1])[:, None]
        expected, extended = (
            features @ self.mean,
            np.hstack([features, size * np.cos(phase), size * np.sin(phase)]),
        )
        return expected, self._weights[1] @ extended.T
