"""One chain, run a stage at a time. A stage is a pure function of plain data, so it can run anywhere."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart import _core
from iqbart._common.arrays import FloatArray
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._data.binning import FACTOR, ByteArray, Column
from iqbart._data.options import Options
from iqbart._posterior.forest import Forest
from iqbart._trees.augmentation import Levels, independent_levels
from iqbart._trees.rows import Rows

LANES = 8
IMPUTE_EVERY = 20  # sweeps
GAMMA_SD = 0.5
MAX_FOREST_SD = 3.0
WIDE = 1 / 4  # the share of the bins beyond which a leaf moves mostly the location
MIN_WIDTH = 1 / 8  # share of the bins below which a leaf's prior widens no further


def leaf_precisions(tau: FloatArray, power: float) -> FloatArray:
    """Return a leaf's prior precision by its first and last bin edge, relative to a leaf that spans all bins.

    A leaf that spans few bins gets little of the data's weight, so a change of shape needs a wider prior than
    a shift does. In the far tails the data cannot hold a wide prior in, so there it narrows again.
    """
    edges = np.r_[0, (tau[:-1] + tau[1:]) / 2, 1]
    middle = np.clip((edges[:, None] + edges) / 2, 1e-4, 1 - 1e-4)
    share = (np.arange(len(edges)) - np.arange(len(edges))[:, None]) / len(tau)
    return (np.maximum(share, MIN_WIDTH) / np.sqrt(4 * middle * (1 - middle))) ** power


@dataclass(frozen=True)
class TreeModel:
    """The prior, in the terms of the compiled sampler."""

    ntree: int
    base: float
    power: float
    tau_share: float  # the probability that a rule is on tau
    monotone: bool
    normal_score: FloatArray  # the quantile function that gamma multiplies, by bin
    gamma_sd: float  # zero leaves gamma out
    sigma_scale: float  # of the prior on the leaves' standard deviation; zero fixes it
    max_sigma: float  # where that prior is cut off, so that wild responses cannot drag the leaves after them
    by_span: FloatArray  # see `leaf_precisions`
    ncut: NDArray[np.int32]  # by column, like the rest
    is_factor: ByteArray
    has_missing: ByteArray
    owner: NDArray[np.intp]  # the column's predictor, counting only predictors that have columns

    @classmethod
    def of(cls, options: Options, columns: Sequence[Column], tau: FloatArray) -> TreeModel:
        used, owner = np.unique([column.predictor for column in columns], return_inverse=True)
        return cls(
            ntree=options.trees(),
            base=options.base,
            power=options.power,
            tau_share=options.tau_prob or max(1 / (max(len(used), 1) + 1), 0.25),
            monotone=options.monotone,
            normal_score=scipy.special.ndtri(tau),
            gamma_sd=GAMMA_SD if options.centre else 0.0,
            sigma_scale=0.5 / np.sqrt(options.trees()) if options.k is None else 0.0,
            max_sigma=MAX_FOREST_SD / np.sqrt(options.trees()),
            by_span=leaf_precisions(tau, options.leaf_power),
            ncut=np.array([len(column.cuts) for column in columns], np.int32),
            is_factor=np.array([column.kind == FACTOR for column in columns], np.uint8),
            has_missing=np.array([column.has_missing for column in columns], np.uint8),
            owner=owner,
        )

    def stiffened(self, power: float) -> TreeModel:
        """Return the prior in which a wide leaf's precision grows by this power of its span."""
        edges = np.arange(len(self.by_span))
        excess = np.maximum((edges - edges[:, None]) / edges[-1] / WIDE, 1)
        return replace(self, by_span=self.by_span * excess**power)

    @property
    def npredictor(self) -> int:
        return int(self.owner.max(initial=-1)) + 1

    def column_log_shares(self, log_share: FloatArray) -> FloatArray:
        """Divide each predictor's probability equally among its columns."""
        return (log_share - np.log(np.bincount(self.owner)))[self.owner]


@dataclass(frozen=True)
class Tuning:
    """How a sweep is carried out. None of it changes the posterior."""

    batch_bits: int  # x rules, over all its trees, that one pass through the table serves
    tau_moves: int = 2  # further proposals on tau for each tree, which need no pass
    # Grow, prune, change and nudge. The first two must be equal.
    odds: tuple[float, ...] = (0.25, 0.25, 0.15, 0.35)
    relax: float = -0.9  # the correlation of a leaf with its last value

    @classmethod
    def for_rows(cls, nrow: int, thinning: int = 1) -> Tuning:
        """Aim at cells that cost some ten times less than the rows, within the 16 bits of the fast keys."""
        bits = 2 * np.log2(nrow) - 9 if thinning == 1 else np.log2(nrow) - 0.5
        return cls(int(np.clip(bits, 10, 16)))


@dataclass(frozen=True)
class State:
    """All that a chain carries from one sweep to the next, and all that a kept draw holds."""

    nodes: NDArray[Any]
    gamma: float
    sigma: float
    log_share: FloatArray  # by predictor
    concentration: float  # of the Dirichlet prior on the shares
    generator: np.random.Generator

    @classmethod
    def initial(cls, model: TreeModel, k: float | None, generator: np.random.Generator) -> State:
        nodes = np.zeros(model.ntree, _core.NODE)
        nodes["column"] = _core.LEAF_COLUMN
        p = model.npredictor
        sigma = 0.5 / (k * np.sqrt(model.ntree)) if k else model.sigma_scale / 2
        return cls(nodes, model.gamma_sd / 4, sigma, np.full(p, -np.log(max(p, 1))), float(p), generator)


@dataclass(frozen=True)
class Stage:
    """Some sweeps under fixed weights. The last sweep is kept, and every `keep_every`-th before it."""

    rows: Rows
    levels: Levels
    weight: FloatArray  # of each observation, in the order of `rows.y`: case weight times learning rate
    model: TreeModel
    tuning: Tuning
    sweeps: int
    keep_every: int
    sparse: bool = False
    refresh: bool = False
    impute: bool = False  # whether to redraw the vague responses from the chain's own fit


@dataclass
class Run:
    """What a stage leaves."""

    y: NDArray[np.float32]  # the responses, as last imputed
    draws: list[State] = field(default_factory=list)
    tally: NDArray[np.int64] = field(default_factory=lambda: np.zeros((2, 4, 2), np.int64))


def _table_arrays(levels: Levels) -> NDArray[np.float32]:
    """Return half of each count, and 2 tau - 1, padded with zeros to whole vectors and ordered by lane."""
    (nrow, nbin), thinning = levels.counts.shape, levels.thinning
    arrays = np.zeros((2, nrow, nbin + -nbin % (LANES * thinning)), np.float32)
    arrays[0, :, :nbin], arrays[1, :, :nbin] = thinning * levels.counts / 2, 2 * levels.means - 1
    return arrays.reshape(2, nrow, -1, thinning).swapaxes(2, 3).reshape(arrays.shape)


def _draw_shares(state: State, model: TreeModel) -> State:
    """Draw the split probabilities of Linero's sparse prior, and then its concentration on a grid."""
    p, rng, column = model.npredictor, state.generator, state.nodes["column"]
    shape = state.concentration / p + np.bincount(model.owner[column[column >= 0]], minlength=p)
    # Logarithms of gamma variates, which themselves would underflow.
    log_gamma = np.log(rng.gamma(shape + 1)) - rng.exponential(size=p) / shape
    log_share = log_gamma - scipy.special.logsumexp(log_gamma)
    # concentration / (concentration + p) is Beta(1/2, 1), the square of a uniform.
    ratio = ((np.arange(100) + 0.5) / 100) ** 2
    grid = p * ratio / (1 - ratio)
    log_density = (
        scipy.special.gammaln(grid) - p * scipy.special.gammaln(grid / p) + grid / p * log_share.sum()
    )
    return replace(
        state, log_share=log_share, concentration=grid[np.argmax(log_density + rng.gumbel(size=100))]
    )


def start_chain(stage: Stage, state: State) -> tuple[_core.Chain, NDArray[np.float32]]:
    """Return the compiled chain, and the table arrays that it reads."""
    arrays, rows = _table_arrays(stage.levels), stage.rows
    weight = stage.weight.astype(np.float32, copy=False)
    table = _core.Table(rows.x, rows.start, rows.y, weight, *arrays, state.generator, stage.levels.thinning)
    return _core.Chain(table, stage.model, state, stage.tuning), arrays


def run_stage(stage: Stage, state: State, on_sweep: Callable[[], object] = lambda: None) -> Run:
    """Run a stage. The last draw is the state to go on from."""
    bits = type(state.generator.bit_generator)(0)  # A copy, which is quicker to make than by `copy.deepcopy`.
    bits.state = state.generator.bit_generator.state
    state = replace(state, generator=np.random.Generator(bits))
    if stage.impute:
        stage = replace(stage, rows=replace(stage.rows, y=stage.rows.y.copy()))
    chain, arrays = start_chain(stage, state)
    levels, model, run = stage.levels, stage.model, Run(stage.rows.y)
    sparse = stage.sparse and stage.model.npredictor > 1
    for left in reversed(range(stage.sweeps)):
        if stage.refresh:
            n, nbin = levels.counts.shape
            arrays[:] = _table_arrays(independent_levels(n, round(levels.copies), nbin, state.generator))
        if stage.impute and (stage.sweeps - 1 - left) % IMPUTE_EVERY == 0:
            gamma = np.array([chain.gamma])
            fit = Forest(chain.nodes(), gamma, levels.tau, model.ntree, len(model.ncut), model.normal_score)
            stage.rows.impute(fit, state.generator)
        chain.sweep(raise_if_cancelled)
        keep = left % stage.keep_every == 0
        if keep or sparse:
            state = replace(state, nodes=chain.nodes(), gamma=chain.gamma, sigma=chain.sigma)
        if sparse:
            state = _draw_shares(state, stage.model)
            chain.set_shares(stage.model.column_log_shares(state.log_share))
        if keep:
            run.draws.append(state)
        on_sweep()
    run.tally = np.array(chain.tally)
    return run
