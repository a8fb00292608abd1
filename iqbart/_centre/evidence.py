"""The posterior of a smooth function's settings, from the marginal likelihood of a few blocks of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from iqbart._centre.elliptical import exact_draws
from iqbart._centre.laplace import Laplace
from iqbart._centre.prior import CONSTANT_SD, NOISE, ROUGH, SMOOTH, Hyperprior, Settings
from iqbart._centre.sites import Sites
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._common.triangles import inverse_lower
from iqbart._core import rough_part, smooth_part
from iqbart._posterior.surface import Kernel, squared_distances

BLOCK_ROWS, BLOCKS = 320, 4
LONGEST = 2.0  # step in a log setting
MAX_STEPS, FLAT = 25, 0.1  # The search ends when a step gains less log density than this for each block.


@dataclass(frozen=True)
class Block:
    z: FloatArray
    sites: Sites
    shared: FloatArray | float = 0.0  # the covariance that group effects add
    correlation: FloatArray | None = None  # of the noise, where rows share a unit


def choose_blocks(z: FloatArray, kernel: Kernel | None) -> list[Positions]:
    """Return blocks of the first rows. Without a kernel from an earlier pass, half of the blocks serve.

    Where they cannot hold all rows, the other half are neighbourhoods. Those show fine structure that
    scattered rows are too far apart to see. For the same reason, rows that would fill two blocks stay in one.
    """
    size = min(len(z), BLOCKS * BLOCK_ROWS // (1 if kernel else 2))
    blocks = np.array_split(np.arange(size), 1 if len(z) <= 2 * BLOCK_ROWS else -(-size // BLOCK_ROWS))
    if kernel is not None and size < len(z):
        place, taken = z * kernel.relevance[0], np.arange(len(z)) < size // 2
        for number in range(BLOCKS // 2, BLOCKS):
            free = np.flatnonzero(~taken)
            distance = np.square(place[free] - place[free[0]]).sum(axis=1)
            blocks[number] = free[np.argsort(distance, kind="stable")[:BLOCK_ROWS]]
            taken[blocks[number]] = True
    return blocks


class _Likelihood:
    """Minus the log marginal likelihood of one block, with what its derivatives need."""

    def __init__(self, settings: Settings, block: Block, memory: FloatArray) -> None:
        """All square arrays live in `memory`, as fresh ones would cost more than the arithmetic."""
        kernel, z, sites, n = settings.kernel, block.z, block.sites, len(block.z)
        self.smooth, self.rough, self.decay, covariance = memory[: 4 * n * n].reshape(4, n, n)
        self.settings, self.free = settings, settings.noise * sites.free
        self.plane, self.places = z * settings.slopes, z * kernel.relevance[:, None]
        smooth_part(squared_distances(self.places[0], self.places[0], self.smooth), kernel.smooth)
        np.add(self.smooth, block.shared + CONSTANT_SD**2, out=covariance)
        if kernel.rough:
            squared = squared_distances(self.places[1], self.places[1], self.rough)
            covariance += rough_part(squared, kernel.rough, self.decay)
        covariance = covariance.T  # the order that LAPACK works in
        if z.size:
            scipy.linalg.blas.dsyrk(1.0, self.plane, 1.0, covariance, lower=True, overwrite_c=True)
        noise, self.moving = self.free + sites.fixed, None
        if block.correlation is not None:
            between = np.sqrt(np.outer(noise, noise)) * (block.correlation - np.eye(n))
            covariance += between
            self.moving = between * np.add.outer(self.free / noise, self.free / noise) / 2
        covariance[np.diag_indices(n)] += noise + 1e-10 * covariance.diagonal().max()
        self.factor, failed = scipy.linalg.lapack.dpotrf(covariance, lower=True, overwrite_a=True)
        self.solved = scipy.linalg.lapack.dpotrs(self.factor, sites.target, lower=True)[0]
        self.loss = (
            np.inf if failed else np.log(self.factor.diagonal()).sum() + sites.target @ self.solved / 2
        )

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        """Return the gradient in the log settings, and a root of Gilmour's average information.

        With covariance K, a = K⁻¹y and D a derivative of K, the gradient is tr((K⁻¹ - aa')D) / 2, and the
        information is the Gram matrix of the vectors Da in the metric K⁻¹ / 2.
        """
        a, plane, n, owner = self.solved, self.plane, len(self.solved), self.settings.owner
        root = inverse_lower(self.factor)
        half = scipy.linalg.lapack.dlauum(root, lower=True)[0]
        half = scipy.linalg.blas.dsyr(-1.0, a, lower=True, a=half, overwrite_a=True).T
        # Against a symmetric D, one triangle with half of the diagonal gives half of the trace.
        diagonal = half.diagonal() / 2
        np.fill_diagonal(half, diagonal)
        # In each column, the gradient stands above the vector Da.
        by_input, sds = np.zeros((3, 1 + n, len(owner))), np.zeros((1 + n, 3))
        by_input[0] = np.vstack([2 * np.einsum("ij,ij->j", plane, half @ plane), 2 * plane * (a @ plane)])
        sds[:, NOISE] = 2 * np.r_[diagonal @ self.free, self.free * a]
        if self.moving is not None:
            sds[:, NOISE] += 2 * np.r_[np.vdot(half, self.moving), self.moving @ a]
        # `falling` is -2 times a part's derivative in the squared distances.
        parts = [(SMOOTH, self.smooth, self.smooth), (ROUGH, self.rough, self.decay)]
        for k, (at, part, falling) in enumerate(parts[: 1 + self.settings.is_rough]):
            place, p = self.places[k], len(owner)
            powers = np.column_stack([place, place**2, np.ones(n)])
            sds[:, at] = 2 * np.r_[np.vdot(half, part), part @ a]
            # Each squared distance is a sum of three products of those powers.
            crossed = np.stack([(falling * half) @ powers, falling @ (powers * a[:, None])])
            by_row = 2 * place * crossed[..., :p] - crossed[..., p:-1] - place**2 * crossed[..., -1:]
            by_input[1 + k] = np.vstack([by_row[0].sum(axis=0), by_row[1]])
        order = np.argsort(owner, kind="stable")
        starts = np.flatnonzero(np.diff(owner[order], prepend=-1))
        by_owner = (
            np.add.reduceat(by_input[..., order], starts, axis=2) if len(owner) else np.zeros((3, 1 + n, 1))
        )
        table = np.hstack([*by_owner, sds])
        return table[0], root @ table[1:] / np.sqrt(2)


@dataclass(frozen=True)
class Evidence:
    """The settings' posterior, in the coordinates of `Hyperprior.at`. The blocks are taken as independent."""

    prior: Hyperprior
    blocks: Sequence[Block]

    def _memory(self) -> FloatArray:
        return np.empty((len(self.blocks), 4 * len(self.blocks[0].z) ** 2))

    def _loss(self, point: FloatArray, memory: FloatArray) -> tuple[float, list[_Likelihood]]:
        raise_if_cancelled()
        settings = self.prior.at(point)
        parts = [_Likelihood(settings, *pair) for pair in zip(self.blocks, memory, strict=True)]
        return float(sum(part.loss for part in parts) + point @ point / 2), parts

    def _step(self, around: Laplace, gradient: FloatArray, radius: float) -> tuple[FloatArray, float]:
        """Return a step that moves no log setting by more than `radius`, and the most that it moves one."""
        damping = 1.0
        while (
            size := np.abs(self.prior.stretch(step := around.damped_step(gradient, damping))).max()
        ) > radius:
            damping *= 1.3
        return step, float(size)

    def maximise(self, point: FloatArray) -> tuple[Laplace, float]:
        """Return the posterior at its mode, and the loss there, by Newton's method within a trust region."""
        memory, radius = self._memory(), LONGEST
        loss, parts = self._loss(point, memory)
        for _ in range(MAX_STEPS):
            gradients, roots = zip(*(part.derivatives() for part in parts), strict=True)
            around = Laplace.of(point, self.prior.stretch(np.vstack(roots)))
            gradient = point + self.prior.stretch(np.sum(gradients, axis=0))
            step, size = self._step(around, gradient, radius)
            while not (tried := self._loss(point - step, memory))[0] <= loss and size > 1e-3:
                step, size = self._step(around, gradient, radius := size / 2)
            gain = loss - tried[0]
            radius = min(2 * radius, LONGEST) if gain > gradient @ step / 4 else size / 2
            if gain > 0:
                point, (loss, parts) = point - step, tried
            if not gain > FLAT * len(self.blocks):
                break
        return Laplace(point, around.directions, around.curvatures), loss

    def draws(self, around: Laplace, size: int, rng: np.random.Generator, exact: bool) -> list[Settings]:
        """Return draws of the settings, from the exact posterior or else from its normal approximation."""
        if not exact:
            return [self.prior.at(point) for point in around.draws(size, rng)]
        memory = self._memory()
        chain = exact_draws(around, 3 * size, rng, lambda point: self._loss(point, memory)[0])
        return [self.prior.at(point) for point in chain[2::3]]
