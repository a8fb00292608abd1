"""From encoded rows to a posterior: bin x, put y on the working scale, and sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iqbart._common.arrays import FloatArray, evenly, weighted_quantile
from iqbart._common.blas import one_blas_thread
from iqbart._common.memory import require_memory
from iqbart._common.progress import Progress
from iqbart._data.binning import Column, bin_rows, choose_columns
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._estimation.framing import Framed
from iqbart._estimation.preparation import centre_response
from iqbart._estimation.thresholds import match_ties
from iqbart._families.placement import Placed
from iqbart._posterior.centre import Centre
from iqbart._posterior.posterior import Posterior
from iqbart._trees.augmentation import Levels, choose_levels, choose_thinning
from iqbart._trees.chain import Tuning
from iqbart._trees.rows import Rows
from iqbart._trees.schedule import Schedule


def _require_room(n: int, p: int, options: Options) -> None:
    nbin = max(options.ntau, options.nrep * (options.augment == "shared"), len(options.fixed_tau or ()))
    per_row_levels = options.augment in ("independent", "refresh")
    entry = 52 if per_row_levels else 12 / choose_thinning(options, n, n)
    chain = n * nbin * entry + options.ntree * 4096 + 16 * options.nrep * per_row_levels
    kept = options.ndpost * (options.ntree * 160 + 24 * nbin + 24 * p * options.sparse + 1000)
    require_memory(
        chain * min(options.nchain, options.threads) + kept + n * (4 * p + 120),
        f"A fit of {n:,} rows with ntree={options.ntree} and ndpost={options.ndpost}",
        "Lower ndpost or ntree." if kept > chain else "Lower nthread, ntau, ntree or the number of rows.",
    )


@dataclass(frozen=True)
class Problem:
    """The data as the sampler sees them."""

    data: Data
    rows: Rows
    columns: Sequence[Column]
    levels: Levels
    placed: Placed
    centre: Centre | None
    framed: Framed
    slope: FloatArray  # of each row's value in `rows` with respect to y, at the median of y

    @classmethod
    def of(cls, data: Data, options: Options) -> Problem:
        x, weights = data.x, data.weights
        if data.censored is not None and options.fixed_tau is not None:
            raise ValueError("Censored times need the whole distribution. Leave out fixed_tau.")
        _require_room(len(x), x.shape[1], options)
        rng, for_levels = np.random.default_rng([0, options.seed]).spawn(2)
        grouping = {term.column for term in data.groups}  # The trees do not split on these.
        columns = [
            c
            for c in choose_columns(x, data.is_factor, weights, options.numcut)
            if c.predictor not in grouping
        ]
        codes = bin_rows(columns, x)
        with one_blas_thread():
            placed, centred = centre_response(data, codes, columns, options, rng)
        if centred:
            framed = Framed.of(
                placed.seen, weights, centred.location, centred.spread, centred.centre.share, rng
            )
        else:
            framed = Framed.alone(placed.seen, weights, placed.standard.limits, rng)
        standard = framed.standard
        centre = centred.centre.for_residuals(standard.centre, standard.scale) if centred else None
        slope = placed.response.working_slope(weighted_quantile(data.y, weights, [0.5]))
        rows = Rows.merge(codes, framed.y).within(framed.seen, standard.limits)
        levels = choose_levels(options, len(x), for_levels, choose_thinning(options, len(x), rows.x.shape[1]))
        rows = rows.apart() if levels.thinning > 1 else rows
        return cls(
            data, rows, columns, levels, placed, centre, framed, slope / (framed.spread * standard.scale)
        )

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
        options = replace(options, nskip=nskip, keepevery=keepevery)
        if not isinstance(options.learning_rate, str):
            rates = options.learning_rate / self.slope
        rng = np.random.default_rng([1, options.seed])
        model = self.framed.model(options, self.columns, self.levels.tau)
        schedule = Schedule(self.rows, weights, self.levels, model, options, rng)
        schedule.tuning, schedule.progress = tuning or schedule.tuning, progress or schedule.progress
        draws, rates = schedule.run(rates, self.framed.boost)
        typical = float(weighted_quantile(rates * self.slope, weights, [0.5])[0])
        rate = typical if isinstance(options.learning_rate, str) else options.learning_rate
        centre = self.centre and self.centre[evenly(len(self.centre.location.member), options.ndpost)]
        return Posterior(options, self.columns, self.placed.response, draws, rate, centre), rates

    def posterior(
        self, options: Options, rates: FloatArray | None = None, progress: Progress | None = None
    ) -> Posterior:
        """Solve for the data's own weights, and set the thresholds of tied values."""
        progress = progress or Progress()
        posterior, _ = self.solve(self.data.weights, options, rates, progress=progress)
        progress.stage("finishing")
        return match_ties(posterior, self.data, self.placed)
