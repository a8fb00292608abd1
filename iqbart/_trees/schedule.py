"""Run the chains: burn-in in stages that agree on one learning rate, then the kept draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._common.parallel import map_tasks
from iqbart._common.progress import Progress
from iqbart._data.options import Options
from iqbart._posterior.forest import Draws, Forest, joined
from iqbart._trees.augmentation import Levels
from iqbart._trees.auto_rate import fitted_rate, initial_rate, rate_factor
from iqbart._trees.chain import Rows, Run, Stage, State, TreeModel, Tuning, run_stage

RATE_STAGES = 6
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


class Schedule:
    """The chains of one fit. Weights and rates are by observation, and rates on the working scale."""

    def __init__(
        self,
        rows: Rows,
        weights: FloatArray,
        levels: Levels,
        model: TreeModel,
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.rows, self.levels, self.model, self.options = rows, levels, model, options
        self.nskip, self.keepevery = options.lengths()
        self.weights, self.tuning = weights[rows.order], Tuning.for_rows(rows.x.shape[1], levels.thinning)
        self.states = [State.initial(model, options.k, generator) for generator in rng.spawn(options.nchain)]
        self.progress, self.swept = Progress(), 0

    def _forest(self, draws: Sequence[State]) -> Forest:
        nodes, gamma = joined([draw.nodes for draw in draws]), np.array([draw.gamma for draw in draws])
        model = self.model
        return Forest(nodes, gamma, self.levels.tau, model.ntree, len(model.ncut), model.normal_score)

    def _advance(self, rates: FloatArray, sweeps: Sequence[int], keep_every: int) -> list[Run]:
        weight, options = rates * self.weights, self.options
        if not weight.max() * self.levels.copies < MAX_WEIGHT:
            raise ValueError(
                "The weights times the learning rate are too large to compute with. Weights count rows: "
                "divide them by their mean, or lower learning_rate, which is in units of 1/y."
            )
        stage = Stage(
            self.rows,
            self.levels,
            weight,
            self.model,
            self.tuning,
            sweeps=0,
            keep_every=keep_every,
            # As in R's BART, the sparse prior waits until the trees have found the signal.
            sparse=options.sparse and self.swept >= self.nskip // 2,
            refresh=options.augment == "refresh",
            impute=self._imputes and self.swept > 0,
        )
        tasks = [
            (replace(stage, sweeps=count), state) for count, state in zip(sweeps, self.states, strict=True)
        ]
        with self.progress.sweeps(sum(sweeps)) as on_sweep:
            runs = map_tasks(_Runner(on_sweep), tasks, n_jobs=options.nthread, verbose=False)
        self.states, self.swept = [run.draws[-1] for run in runs], self.swept + sweeps[0]
        return runs

    @property
    def _imputes(self) -> bool:
        return self.rows.vague is not None and self.options.fixed_tau is None

    def _burn_in(self, given: FloatArray | None, boost: float) -> FloatArray:
        """Return the rates to hold from here on: those given, or else the automatic ones."""
        options, levels = self.options, self.levels
        factor = (
            boost * options.rate_scale / levels.copies * rate_factor(levels, options.fixed_tau is not None)
        )
        rates = factor * initial_rate(self.rows, self.weights, levels) if given is None else given
        adapting, each = self.nskip * 3 // 4, -(-RATE_DRAWS // options.nchain)
        for sweeps in np.diff(np.unique(np.linspace(0, adapting, RATE_STAGES + 1).astype(int))).tolist():
            runs = self._advance(rates, [sweeps] * options.nchain, max(sweeps // (each + 1), 1))
            if given is None:
                recent = self._forest([draw for run in runs for draw in run.draws[-each:]])
                local = options.local_rate and options.fixed_tau is None
                rows = replace(self.rows, y=runs[0].y)
                rates = factor * fitted_rate(rows, self.weights, levels, recent, local, options.threads)
        if self.nskip:
            self._advance(rates, [self.nskip - adapting] * options.nchain, self.nskip)
        return rates

    def run(self, given: FloatArray | None = None, boost: float = 1.0) -> tuple[Draws, FloatArray]:
        """Return the draws, and the rate of each row's copies: as given, or `boost` times the automatic."""
        options, order = self.options, self.rows.order
        self.progress.stage("sampling", options.nchain * self.nskip + options.ndpost * self.keepevery)
        rates = self._burn_in(None if given is None else given[order], boost)
        runs = self._advance(rates, [size * self.keepevery for size in options.chain_sizes], self.keepevery)
        kept = [draw for run in runs for draw in run.draws]
        draws = Draws(
            self._forest(kept),
            np.array([draw.sigma for draw in kept]),
            np.exp([draw.log_share for draw in (kept if options.sparse else kept[:1])]),
            np.sum([run.tally for run in runs], axis=0),
        )
        return draws, rates[np.argsort(order)]
