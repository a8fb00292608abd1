"""Run the chains: burn-in in stages that agree on one learning rate, then the kept draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from iqbart._common.arrays import FloatArray
from iqbart._common.parallel import map_tasks, show_progress
from iqbart._model.binning import Column
from iqbart._model.forest import Draws, Forest
from iqbart._model.options import Options
from iqbart._sampling.augmentation import Levels
from iqbart._sampling.auto_rate import fitted_rate, initial_rate, rate_factor
from iqbart._sampling.chain import Rows, Run, Stage, State, TreeModel, Tuning, run_stage

RATE_STAGES = 8
RATE_DRAWS = 16  # over all chains, from which each new rate is set
MAX_WEIGHT = 1e12  # of an observation on the working scale: its square must fit single precision


@dataclass
class _Runner:
    """Runs a stage for `map_tasks`, and counts its sweeps if it stays in this process."""

    on_sweep: Callable[[], object] = lambda: None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Runner, ()

    def __call__(self, task: tuple[Stage, State]) -> Run:
        return run_stage(*task, self.on_sweep)


def sample_posterior(
    rows: Rows,
    weights: FloatArray,
    columns: Sequence[Column],
    levels: Levels,
    options: Options,
    given: FloatArray | None,
    rng: np.random.Generator,
    tuning: Tuning | None = None,
) -> tuple[Draws, FloatArray]:
    """Return the draws, and the rate for each observation's copies: the one given, or else the automatic one.

    Rates are on the working scale, and in the order of `rows.y`.
    """
    weights = weights[rows.order]
    model = TreeModel.of(options, columns, levels.tau)
    tuning = tuning or Tuning.for_rows(rows.x.shape[1])
    states = [State.initial(model, options.k, generator) for generator in rng.spawn(options.nchain)]
    factor = options.rate_scale / levels.copies * rate_factor(levels, options.fixed_tau is not None)
    rates = factor * initial_rate(rows, weights, levels) if given is None else given
    total = options.nchain * options.nskip + options.ndpost * options.keepevery
    bar = tqdm(
        total=total, desc="iqbart", unit="sweep", disable=not show_progress(options.verbose), leave=False
    )

    def advance(sweeps: Sequence[int], keep_every: int, sparse: bool) -> list[Run]:
        weight = rates * weights
        if not weight.max() * levels.copies < MAX_WEIGHT:
            raise ValueError(
                "The weights times the learning rate are too large to compute with. Weights count rows: "
                "divide them by their mean, or lower learning_rate, which is in units of 1/y."
            )
        stage = Stage(
            rows, levels, weight, model, tuning, 0, keep_every, sparse, options.augment == "refresh"
        )
        tasks = [(replace(stage, sweeps=count), state) for count, state in zip(sweeps, states, strict=True)]
        done = bar.n + sum(sweeps)
        runs = map_tasks(_Runner(bar.update), tasks, n_jobs=options.nthread, verbose=False)
        bar.update(done - bar.n)
        states[:] = [run.draws[-1] for run in runs]
        return runs

    def forest_of(draws: Sequence[State]) -> Forest:
        nodes = np.concatenate([draw.nodes for draw in draws])
        return Forest(
            nodes, np.array([draw.gamma for draw in draws]), levels.tau, options.ntree, len(columns)
        )

    with bar:
        # As in R's BART, the sparse prior waits until the trees have found the signal.
        adapting = options.nskip * 3 // 4
        ends = np.unique(np.linspace(0, adapting, RATE_STAGES + 1).astype(int))
        for first, last in pairwise(ends):
            each = -(-RATE_DRAWS // options.nchain)
            sparse = options.sparse and first >= options.nskip // 2
            runs = advance([last - first] * options.nchain, max((last - first) // (each + 1), 1), sparse)
            if given is None:
                recent = forest_of([draw for run in runs for draw in run.draws[-each:]])
                local = options.local_rate and options.fixed_tau is None
                rates = factor * fitted_rate(rows, weights, levels, recent, local, options.threads)
        if options.nskip:
            advance([options.nskip - adapting] * options.nchain, options.nskip, options.sparse)
        sweeps = [size * options.keepevery for size in options.chain_sizes]
        runs = advance(sweeps, options.keepevery, options.sparse)

    kept = [draw for run in runs for draw in run.draws]
    draws = Draws(
        forest_of(kept),
        np.array([draw.sigma for draw in kept]),
        np.exp([draw.log_share for draw in (kept if options.sparse else kept[:1])]),
        np.sum([run.tally for run in runs], axis=0),
    )
    return draws, rates
