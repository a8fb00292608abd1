"""Bayesian linear regression on a kernel's features and on group effects, with leave-one-out predictions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from iqbart._centre.sparse import ROUNDING, Root, Sparse, Split
from iqbart._common.arrays import FloatArray
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._common.triangles import inverse_root
from iqbart._posterior.surface import Basis, Kernel

CHUNK_ROWS = 1024
# The variance that the landmarks may leave out at any row, as shares of the noise and of the posterior's.
ENOUGH, RESOLVED = 0.02, 0.3


def _chunks(n: int) -> Iterator[slice]:
    for at in range(0, n, CHUNK_ROWS):
        raise_if_cancelled()
        yield slice(at, at + CHUNK_ROWS)


@dataclass(frozen=True)
class Features:
    basis: Basis
    matrix: FloatArray  # rows by features
    left_out: FloatArray  # the variance of the process at each row that the landmarks leave out
    unresolved: FloatArray  # the same, were the row itself no landmark

    @classmethod
    def of(cls, kernel: Kernel, z: FloatArray, noise: float, most: int) -> Features:
        """Add the worst explained row as a landmark, until the data could not show what is left.

        With k landmarks for n rows, the function's posterior variance is about k / n of the noise.
        """
        pool, enough = z[: 2 * most], noise * np.minimum(RESOLVED * np.arange(1, most + 1) / len(z), ENOUGH)
        enough = np.clip(enough, kernel.variance * 1e-9, kernel.variance / 2)
        root, pivots, rank, _ = scipy.linalg.lapack.dpstrf(
            kernel(pool, pool).T, tol=enough[0], lower=True, overwrite_a=True
        )
        left = np.r_[root.diagonal()[1 : min(rank, most)] ** 2, 0]
        basis = Basis(kernel, z[pivots[: 1 + np.argmax(left <= enough[: len(left)])] - 1])
        matrix, left_out = np.empty((len(z), 1 + z.shape[1] + len(basis.landmarks))), np.empty(len(z))
        for rows in _chunks(len(z)):
            matrix[rows], left_out[rows] = basis.features(z[rows])
        # A landmark is explained by itself, so it is judged by the other landmarks instead.
        unresolved = left_out.copy()
        unresolved[pivots[: len(basis.landmarks)] - 1] = 1 / np.square(basis.whitener).sum(axis=1)
        return cls(basis, matrix, left_out, unresolved)


@dataclass(frozen=True)
class Sums:
    """The weighted cross-products of the features X, the group design Z and the target y."""

    xx: FloatArray
    xy: FloatArray
    yy: float
    zz: Sparse | None = None
    zx: FloatArray | None = None
    zy: FloatArray | None = None

    @classmethod
    def of(cls, x: FloatArray, z: Sparse | None, y: FloatArray, precision: FloatArray) -> Sums:
        xx, pull = np.zeros((x.shape[1],) * 2), precision * y
        for rows in _chunks(len(x)):
            weighted = x[rows] * np.sqrt(precision[rows, None])
            xx += weighted.T @ weighted
        if z is None:
            return cls(xx, pull @ x, float(pull @ y))
        zw = scipy.sparse.csr_array(z.T.multiply(precision))
        return cls(xx, pull @ x, float(pull @ y), zw @ z, zw @ x, zw @ y)


@dataclass(frozen=True)
class Absorbed:
    """The group effects b = factor u, where u is standard normal in the prior, given the coefficients β.

    Their posterior is u = root (target - slopes β + standard normals).
    """

    factor: Sparse
    root: Root
    slopes: FloatArray
    target: FloatArray

    @classmethod
    def of(cls, sums: Sums, factor: Sparse, zz: Split) -> Absorbed:
        assert sums.zx is not None and sums.zy is not None
        root = zz.inverse_root(factor)
        both = root.transposed_times(factor.T @ np.column_stack([sums.zx, sums.zy]))
        return cls(factor, root, both[:, :-1], both[:, -1])

    def effects(self, whitened: FloatArray) -> FloatArray:
        return (self.factor @ self.root.times(whitened.reshape(len(whitened), -1))).reshape(whitened.shape)

    def variance(self, z: Sparse) -> FloatArray:
        """Return the variance that the effects give each row of their design, given the coefficients."""
        variance, spread = np.zeros(z.shape[0]), z @ self.factor
        pieces = [(rows, spread[rows]) for rows in _chunks(len(variance))]
        for tile in self.root.tiles():
            for rows, piece in pieces:
                own = piece @ tile
                variance[rows] += np.einsum("ij,ij->i", own, own)
        return variance


@dataclass(frozen=True)
class Solution:
    """The coefficients' posterior, with the group effects integrated out."""

    mean: FloatArray
    root: FloatArray  # upper triangular, of the covariance
    groups: Absorbed | None
    misfit: float  # y' K⁻¹ y, where K is the marginal covariance

    @classmethod
    def of(cls, sums: Sums, sd: FloatArray, groups: Absorbed | None = None) -> Solution:
        """`sd` is the coefficients' prior sd."""
        xx, xy, yy = sums.xx, sums.xy, sums.yy
        if groups:
            slopes, target = groups.slopes, groups.target
            xx, xy, yy = xx - slopes.T @ slopes, xy - target @ slopes, yy - float(target @ target)
        precision = xx * sd
        precision *= sd[:, None]
        precision.flat[:: len(sd) + 1] += 1 + ROUNDING * (sums.xx.diagonal() * sd**2).max()
        root = inverse_root(precision)
        root *= sd[:, None]
        whitened = xy @ root
        return cls(root @ whitened, root, groups, yy - float(whitened @ whitened))

    @cached_property
    def effects(self) -> FloatArray:
        """The posterior mean of the group effects."""
        groups = self.groups
        return groups.effects(groups.target - groups.slopes @ self.mean) if groups else np.empty(0)

    def fitted(self, x: FloatArray, z: Sparse | None) -> FloatArray:
        return x @ self.mean + (0 if z is None else z @ self.effects)

    def left_one_out(
        self, x: FloatArray, z: Sparse | None, y: FloatArray, precision: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the mean and variance of the function at each row, given only the other rows."""
        variance, root, slopes = np.zeros(len(y)), np.asfortranarray(self.root.T), None
        if self.groups:
            variance, slopes = self.groups.variance(z), self.groups.effects(self.groups.slopes)
        for rows in _chunks(len(y)):
            own = x[rows] if z is None or slopes is None else x[rows] - z[rows] @ slopes
            spread = scipy.linalg.blas.dtrmm(1.0, root, own.T, lower=True)
            variance[rows] += np.einsum("ji,ji->i", spread, spread)
        others = np.maximum(1 - precision * variance, 1e-9)  # one less the row's leverage
        return y - (y - self.fitted(x, z)) / others, variance / others

    def deviations(self, size: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return joint draws of the coefficients and the group effects, less their means, one to a row."""
        normals = rng.standard_normal((size, len(self.mean) + len(self.effects)))
        normals -= normals.mean(axis=0) * (size > 1)  # The draws then average to the mean exactly.
        coefficients, effects = normals[:, : len(self.mean)] @ self.root.T, normals[:, len(self.mean) :]
        if self.groups:
            effects = self.groups.effects(effects.T - self.groups.slopes @ coefficients.T).T
        return coefficients, effects
