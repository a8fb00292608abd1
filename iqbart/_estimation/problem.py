"""From encoded rows to a posterior: bin x, put y on the working scale, and sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iqbart._common.arrays import FloatArray, evenly, evenly_by_weight, weighted_quantile
from iqbart._common.blas import one_blas_thread
from iqbart._common.convergence import DISAGREE, by_chain, rhat
from iqbart._common.memory import require_memory
from iqbart._common.progress import Progress
from iqbart._data.binning import Column, bin_rows, choose_columns
from iqbart._data.intervals import Intervals
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._estimation import tail_fit
from iqbart._estimation.framing import Framed
from iqbart._estimation.preparation import Prepared, prepare_response
from iqbart._estimation.thresholds import match_thresholds
from iqbart._families.family import Family
from iqbart._posterior.follow_up import within_follow_up
from iqbart._posterior.posterior import Posterior
from iqbart._trees.augmentation import Levels, choose_levels, choose_thinning
from iqbart._trees.chain import Tuning
from iqbart._trees.rows import Rows
from iqbart._trees.schedule import Schedule

RUN_ON, CHECKED_ROWS, CHECKED_LEVELS = 3, 20, (0.1, 0.5, 0.9)
TAIL_DRAWS = 100


def _disagree(posterior: Posterior, data: Data) -> bool:
    """Say whether the median R-hat of some quantiles at some rows is too high."""
    x, tau = (
        data.x[evenly(len(data.x), CHECKED_ROWS)],
        np.array(posterior.options.fixed_tau or CHECKED_LEVELS),
    )
    chains = by_chain(
        posterior.options.chain_sizes, within_follow_up(posterior.quantile_draws(x, tau), data.times)
    )
    return bool(np.mean(rhat(chains.transpose(2, 3, 0, 1)) > DISAGREE) > 0.5)


def _require_room(n: int, p: int, options: Options) -> None:
    nbin = max(options.ntau, options.nrep * (options.augment == "shared"), len(options.fixed_tau or ()))
    per_row_levels = options.augment in ("independent", "refresh")
    entry = 52 if per_row_levels else 12 / choose_thinning(options, n, n)
    chain = n * nbin * entry + options.trees() * 4096 + 16 * options.nrep * per_row_levels
    kept = options.ndpost * (options.trees() * 160 + 24 * nbin + 24 * p * options.sparse + 1000)
    require_memory(
        chain * min(options.nchain, options.threads) + kept + n * (4 * p + 120),
        f"A fit of {n:,} rows with ntree={options.trees()} and ndpost={options.ndpost}",
        "Lower ndpost or ntree." if kept > chain else "Lower nthread, ntau, ntree or the number of rows.",
    )


@dataclass(frozen=True)
class Problem:
    """The data as the sampler sees them."""

    data: Data
    family: Family
    rows: Rows
    columns: Sequence[Column]
    levels: Levels
    prepared: Prepared
    slope: FloatArray  # of each row's value in `rows` with respect to y, at the median of y

    @classmethod
    def of(cls, data: Data, family: Family, options: Options) -> Problem:
        x, weights = data.x, data.weights
        if data.censored is not None and options.fixed_tau is not None:
            raise ValueError("Censored times need the whole distribution. Leave out fixed_tau.")
        _require_room(len(x), x.shape[1], options)
        rng, for_levels = np.random.default_rng([0, options.seed]).spawn(2)
        unsplit = {*family.givens, *(term.column for term in data.groups)}
        columns = [
            c
            for c in choose_columns(x, data.is_factor, weights, options.numcut)
            if c.predictor not in unsplit
        ]
        codes = bin_rows(columns, x)
        with one_blas_thread():
            prepared = prepare_response(data, family, codes, columns, options, rng)
        prepared = replace(prepared, framed=(framed := prepared.framed.examined(codes)))
        slope = prepared.placed.response.working_slope(weighted_quantile(data.y, weights, [0.5]))
        rows = Rows.merge(codes, framed.y).within(framed.seen, framed.standard.limits)
        levels = choose_levels(options, len(x), for_levels, choose_thinning(options, len(x), rows.x.shape[1]))
        rows = rows.apart() if levels.thinning > 1 else rows
        return cls(
            data, family, rows, columns, levels, prepared, slope / (framed.spread * framed.standard.scale)
        )

    @property
    def framed(self) -> Framed:
        return self.prepared.framed

    def solve(
        self,
        weights: FloatArray,
        options: Options,
        rates: FloatArray | None = None,
        tuning: Tuning | None = None,
        progress: Progress | None = None,
    ) -> tuple[Posterior, FloatArray]:
        """Return the posterior and the rates it used, which can be given again to hold them fixed."""
        nskip, keepevery = options.lengths(self.framed.share)
        options = replace(options, nskip=nskip, keepevery=keepevery, ntree=options.trees(self.framed.share))
        if not isinstance(options.learning_rate, str):
            rates = options.learning_rate / self.slope
        rng = np.random.default_rng([1, options.seed])
        model = self.framed.model(options, self.columns, self.levels.tau)
        schedule = Schedule(self.rows, weights / self.data.design_effect, self.levels, model, options, rng)
        schedule.tuning, schedule.progress = tuning or schedule.tuning, progress or schedule.progress
        draws, rates = schedule.run(rates, self.framed.boost(options))
        typical = float(weighted_quantile(rates * self.slope, weights, [0.5])[0])
        rate = typical if isinstance(options.learning_rate, str) else options.learning_rate
        centre, response = self.prepared.centre, self.prepared.placed.response
        centre = centre and centre[evenly(len(centre.location.member), options.ndpost)]
        posterior = Posterior(options, self.columns, response, draws, rate, centre, family=self.family)
        return replace(posterior, counts=self.prepared.counts), rates

    def _with_tails(self, posterior: Posterior) -> Posterior:
        """Fit the tails to each row's own quantiles, in the frame of a centre that has not seen it."""
        options, response, data = posterior.options, posterior.response, self.data
        wanted = options.centre and options.adapts_rate and options.fixed_tau is None
        if not wanted or posterior.counts or len(response.support.values):
            return posterior
        rows, forest = evenly(len(data.y), tail_fit.ROWS), posterior.thinned(TAIL_DRAWS).draws.forest
        trees = forest.mean_knots(bin_rows(self.columns, data.x[rows]))[0].T
        seen, knots = (
            self.prepared.placed.unclipped[rows],
            response.unbent(self.framed.to_working(trees, rows)),
        )
        seen, rng = (
            Intervals(*map(response.unbent, (seen.low, seen.high))),
            np.random.default_rng([6, options.seed]),
        )
        weights, bent = data.weights[rows] / data.design_effect, response.bend is not None
        with one_blas_thread():
            tails = tail_fit.fit_tails(knots, forest.tau, seen, weights, options.ndpost, rng, bent)
        if tails is None:
            return posterior
        some = posterior.knots(data.x[evenly_by_weight(data.weights, tail_fit.ANCHOR_ROWS)])
        return replace(
            posterior,
            tails=tail_fit.anchored(tails, some if response.unbend else response.unbent(some), bent),
        )

    def posterior(
        self, options: Options, rates: FloatArray | None = None, progress: Progress | None = None
    ) -> Posterior:
        """Solve for the data's own weights, fit the tails, and set the thresholds.

        Chains of the default length that disagree are run once more, at RUN_ON times that length.
        """
        progress = progress or Progress()
        posterior, _ = self.solve(self.data.weights, options, rates, progress=progress)
        if options.nskip is None and options.keepevery is None and _disagree(posterior, self.data):
            nskip, keepevery = (RUN_ON * length for length in posterior.options.lengths())
            longer = replace(options, nskip=nskip, keepevery=keepevery)
            posterior, _ = self.solve(self.data.weights, longer, rates, progress=progress)
        progress.stage("finishing")
        return match_thresholds(self._with_tails(posterior), self.data, self.prepared.placed)
