"""Tune a smoother's prior by its marginal likelihood, on a few blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._model.surface import Kernel, rough_part, smooth_part, squared_distances

BLOCK_ROWS, BLOCKS, SCATTERED = 320, 4, 2
CONSTANT_VARIANCE = 4.0
ABSENT_SD = 1e-5
PART_COST, PART_ROW_COST = 3.0, 0.005  # the log evidence that a second part must bring, and for each row
# The prior sd of a group's log slope or log relevance about the others'. It is less where rows are few.
MAX_DIVERSITY = 1.5
SMOOTH, ROUGH, NOISE = range(-3, 0)


@dataclass(frozen=True)
class Family:
    """Which parts a smoother has, and where its prior looks for them, for a target of unit variance."""

    smooth: float  # a typical sd of that part of the kernel
    rough: float  # zero leaves it out
    relevance: float  # a typical distance between rows, in lengths


@dataclass(frozen=True)
class Settings:
    """`logs` holds each group's log slope sd, its log relevance in each part, and three log sds."""

    family: Family
    group: Positions  # of each input
    logs: FloatArray
    loss: float = np.inf  # minus the log posterior, once they are tuned
    freedom: float = 0.0  # about how many of them the data set, for each row that took part

    @classmethod
    def initial(cls, family: Family, group: Positions) -> Settings:
        size = int(group.max()) + 1
        each = np.repeat([0.3, family.relevance, 3 * family.relevance], size) / np.sqrt(size)
        return cls(family, group, np.log(np.r_[each, family.smooth, family.rough or ABSENT_SD, 0.5]))

    def roughened(self) -> Settings:
        """Return a start with short lengths in the rough part, which a search from long ones may miss."""
        logs, usual = self.logs.copy(), Settings.initial(self.family, self.group).logs
        logs[2 * self.ngroup : SMOOTH], logs[ROUGH] = (
            usual[2 * self.ngroup : SMOOTH] + np.log(10),
            logs[NOISE],
        )
        logs[ROUGH] = max(logs[ROUGH], usual[ROUGH] - 2)
        return Settings(self.family, self.group, logs)

    @property
    def ngroup(self) -> int:
        return len(self.logs[:SMOOTH]) // 3

    @property
    def slopes(self) -> FloatArray:
        """The prior sd of each input's coefficient."""
        return np.exp(self.logs[self.group])

    @property
    def kernel(self) -> Kernel:
        smooth, rough = np.exp(2 * self.logs[SMOOTH:NOISE]).tolist()
        relevance = np.exp(self.logs[self.ngroup : SMOOTH].reshape(2, -1)[:, self.group])
        return Kernel(relevance, smooth, rough if self.family.rough else 0.0)

    @property
    def noise(self) -> float:
        """The multiple of each row's given variance."""
        return float(np.exp(2 * self.logs[NOISE]))


@dataclass(frozen=True)
class Sites:
    """What each row tells a smoother: a target, whose variance is `fixed` plus a multiple of `free`."""

    target: FloatArray
    free: FloatArray
    fixed: FloatArray

    def __getitem__(self, rows: Positions) -> Sites:
        return Sites(self.target[rows], self.free[rows], self.fixed[rows])


def _block_loss(
    settings: Settings, z: FloatArray, sites: Sites, memory: FloatArray
) -> tuple[float, FloatArray]:
    """Return minus the log marginal likelihood of some rows, and its gradient in `settings.logs`.

    All square arrays live in `memory`, as fresh ones would cost more than the arithmetic.
    """
    kernel, y, n, free = settings.kernel, sites.target, len(z), settings.noise * sites.free
    smooth, rough, decay, covariance, pull = memory[: 5 * n * n].reshape(5, n, n)
    plane = np.column_stack([z * settings.slopes, np.full(n, CONSTANT_VARIANCE**0.5)])
    places = z * kernel.relevance[:, None]
    covariance[:] = smooth_part(squared_distances(places[0], places[0], smooth), kernel.smooth)
    if kernel.rough:
        covariance += rough_part(squared_distances(places[1], places[1], rough), kernel.rough, decay)
    covariance = covariance.T  # the order that LAPACK works in
    scipy.linalg.blas.dsyrk(1.0, plane, 1.0, covariance, lower=True, overwrite_c=True)
    covariance[np.diag_indices(n)] += free + sites.fixed + 1e-10 * covariance.diagonal().max()
    factor, failed = scipy.linalg.lapack.dpotrf(covariance, lower=True, overwrite_a=True)
    if failed:
        return 1e12, np.zeros(len(settings.logs))
    solved = scipy.linalg.lapack.dpotrs(factor, y, lower=True)[0]
    loss = np.log(factor.diagonal()).sum() + y @ solved / 2
    half = scipy.linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    half = scipy.linalg.blas.dsyr(-1.0, solved, lower=True, a=half, overwrite_a=True)
    np.add(half, half.T, out=pull)  # twice the gradient in the covariance
    pull[np.diag_indices(n)] /= 2

    def in_relevance(place: FloatArray, falling: FloatArray) -> FloatArray:
        """`falling` is -2 times the covariance's derivative in the squared distances, and is used up."""
        falling *= pull
        return np.einsum("ij,ij->j", place, falling @ place - falling.sum(axis=1)[:, None] * place)

    by_input, sds = np.zeros((3, z.shape[1])), np.array([np.vdot(pull, smooth), 0, pull.diagonal() @ free])
    by_input[0], by_input[1] = (
        np.einsum("ij,ij->j", plane, pull @ plane)[:-1],
        in_relevance(places[0], smooth),
    )
    if kernel.rough:
        sds[ROUGH], by_input[2] = np.vdot(pull, rough), in_relevance(places[1], decay)
    return float(loss), np.concatenate([*(np.bincount(settings.group, row) for row in by_input), sds])


def _prior_loss(logs: FloatArray, usual: FloatArray, diversity: float) -> tuple[float, FloatArray]:
    """Return minus the log prior and its gradient. Groups shrink towards one another."""
    away = logs - usual
    each = away[:SMOOTH].reshape(3, -1)
    common = each.mean(axis=1, keepdims=True)
    shared = common / (np.array([[2.0], [1.0], [1.0]]) ** 2 * each.shape[1])
    gradient = np.r_[((each - common) / diversity**2 + shared).ravel(), away[SMOOTH:] / np.square([2, 2, 3])]
    return float(away @ gradient / 2), gradient


def pruned(settings: Settings, z: FloatArray, sites: Sites, blocks: list[Positions]) -> Settings:
    """Drop a part of the kernel that the evidence hardly misses. Left in, it would show as wiggles."""
    memory = np.empty(5 * len(blocks[0]) ** 2)

    def without(part: int) -> Settings:
        logs = settings.logs.copy()
        logs[part] = np.log(ABSENT_SD)
        family = replace(settings.family, rough=0.0) if part == ROUGH else settings.family
        return replace(settings, logs=logs, family=family)

    options = [settings, without(ROUGH), without(SMOOTH)]
    losses = np.array(
        [sum(_block_loss(one, z[rows], sites[rows], memory)[0] for rows in blocks) for one in options]
    )
    return options[
        int(np.argmin(losses + np.array([PART_COST + PART_ROW_COST * sum(map(len, blocks)), 0, 0])))
    ]


def choose_blocks(z: FloatArray, most: int, kernel: Kernel | None = None) -> list[Positions]:
    """Return blocks of rows, which must be in random order.

    Where they cannot hold all rows, a kernel makes the last ones neighbourhoods. Those show fine structure
    that scattered rows are too far apart to see.
    """
    if len(z) <= most * BLOCK_ROWS:
        return np.array_split(np.arange(len(z)), -(-len(z) // BLOCK_ROWS))
    blocks = np.split(np.arange(most * BLOCK_ROWS), most)
    if kernel is not None:
        place, taken = z * kernel.relevance[0], np.arange(len(z)) < SCATTERED * BLOCK_ROWS
        for number in range(SCATTERED, most):
            free = np.flatnonzero(~taken)
            distance = np.square(place[free] - place[free[0]]).sum(axis=1)
            blocks[number] = free[np.argsort(distance, kind="stable")[:BLOCK_ROWS]]
            taken[blocks[number]] = True
    return blocks


def tune(start: Settings, z: FloatArray, sites: Sites, blocks: list[Positions], steps: int) -> Settings:
    """Return the most probable settings, taking the blocks as independent."""
    n, family, memory = sum(map(len, blocks)), start.family, np.empty(5 * len(blocks[0]) ** 2)
    usual = Settings.initial(family, start.group).logs
    diversity = min(MAX_DIVERSITY, np.sqrt(n / start.ngroup) / 3)
    # A step of one in these units changes the loss about alike in every direction, which spares steps.
    unit = np.r_[np.full(3 * start.ngroup, min(diversity, 1)), 1, 1, 0.3]

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        raise_if_cancelled()
        settings = Settings(family, start.group, point * unit)
        parts = [_block_loss(settings, z[rows], sites[rows], memory) for rows in blocks]
        values, gradients = zip(*parts, _prior_loss(settings.logs, usual, diversity), strict=True)
        return sum(values), np.sum(gradients, axis=0) * unit

    limits = np.column_stack([usual - 9, usual + 5])
    first, values = np.clip(start.logs, *limits.T) / unit, []

    def stop_when_flat(intermediate_result: object) -> None:
        values.append(intermediate_result.fun)  # type: ignore[attr-defined]
        if len(values) > 3 and values[-4] - values[-1] < 0.2 * len(blocks):
            raise StopIteration

    options = {"maxfun": steps, "maxiter": steps}
    found = scipy.optimize.minimize(
        loss,
        first,
        jac=True,
        method="L-BFGS-B",
        bounds=limits / unit[:, None],
        options=options,
        callback=stop_when_flat,
    )
    logs = found.x * unit
    # At the optimum, twice the prior's penalty counts the well-determined settings (MacKay).
    return Settings(
        family, start.group, logs, float(found.fun), 2 * _prior_loss(logs, usual, diversity)[0] / n
    )
