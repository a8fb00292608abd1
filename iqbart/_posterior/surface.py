"""A smooth function of the inputs, with its posterior draws: a plane plus a Gaussian process."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.triangles import inverse_root
from iqbart._core import rough_part, smooth_part

CACHED_ROWS = 64
PANEL = 96  # columns of a triangular matrix that are multiplied at a time, so as to skip its zeros
JITTER = 1e-10  # of the kernel's variance, so that its factor exists on every machine


def _origins(a: FloatArray) -> FloatArray:
    out = np.ones((len(a), a.shape[1] + 2))
    out[:, :-2], out[:, -2] = a, np.einsum("ij,ij->i", a, a)
    return out


def _targets(b: FloatArray) -> FloatArray:
    out = np.ones((b.shape[1] + 2, len(b)))
    out[:-2], out[-1] = -2 * b.T, np.einsum("ij,ij->i", b, b)
    return out


def squared_distances(a: FloatArray, b: FloatArray, out: FloatArray | None = None) -> FloatArray:
    """Return them from one product. Rounding can leave some just below zero."""
    return np.matmul(_origins(a), _targets(b), out=out)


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
        return Basis(self, b).covariances(a)


@dataclass(frozen=True)
class Basis:
    """Features with independent prior coefficients: a constant, the inputs, and one for each landmark."""

    kernel: Kernel
    landmarks: FloatArray  # rows by inputs

    @cached_property
    def _places(self) -> list[FloatArray]:
        return [_targets(self.landmarks * relevance) for relevance in self.kernel.relevance]

    def covariances(self, z: FloatArray) -> FloatArray:
        """Return the kernel as rows by landmarks."""
        kernel, smooth, rough = self.kernel, *self._places
        out = smooth_part(_origins(z * kernel.relevance[0]) @ smooth, kernel.smooth)
        if kernel.rough:
            origins, decay = _origins(z * kernel.relevance[1]), np.empty((CACHED_ROWS, out.shape[1]))
            for at in range(0, len(z), CACHED_ROWS):
                squared = origins[at : at + CACHED_ROWS] @ rough
                out[at : at + CACHED_ROWS] += rough_part(squared, kernel.rough, decay[: len(squared)])
        return out

    @cached_property
    def whitener(self) -> FloatArray:
        covariance = self.covariances(self.landmarks)
        np.fill_diagonal(covariance, self.kernel.variance * (1 + JITTER))
        return inverse_root(covariance)

    def features(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return rows by features, and the variance of the process that they leave out at each row."""
        covariances, first = self.covariances(z), 1 + z.shape[1]
        out = np.empty((len(z), first + len(self.landmarks)))
        out[:, 0], out[:, 1:first], bumps = 1, z, out[:, first:]
        for at in range(0, len(self.landmarks), PANEL):
            end = at + PANEL
            np.matmul(covariances[:, :end], self.whitener[:end, at:end], out=bumps[:, at:end])
        return out, np.maximum(self.kernel.variance - np.einsum("ij,ij->i", bumps, bumps), 0)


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
    def _landmark_weights(self) -> FloatArray:
        """The mean as weights of the kernel itself."""
        return self.basis.whitener @ self.mean[1 + self.waves.shape[0] :]

    @cached_property
    def _exact_deviations(self) -> FloatArray:
        """In single precision, a draw's value would depend on the other draws in the product."""
        return self.deviations.astype(np.float64)

    def expected(self, z: FloatArray) -> FloatArray:
        """Return the posterior mean at each row."""
        bumps = self.basis.covariances(z) @ self._landmark_weights
        return self.mean[0] + z @ self.mean[1 : 1 + z.shape[1]] + bumps

    def draws(self, z: FloatArray) -> tuple[FloatArray, NDArray[Any]]:
        """Return the posterior mean at each row, and the deviations from it as draws by rows."""
        if not len(self.deviations):
            return self.expected(z), np.empty((0, len(z)))
        features, left_out = self.basis.features(z)
        phase = z @ self.waves
        size = np.sqrt(np.maximum(left_out - self.in_noise, 0) / self.waves.shape[1])[:, None]
        extended = np.hstack([features, size * np.cos(phase), size * np.sin(phase)])
        return features @ self.mean, self._exact_deviations @ extended.T
