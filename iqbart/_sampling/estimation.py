"""From encoded rows to a posterior: bin x, put y on the working scale, and sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray, Positions, weighted_quantile
from iqbart._common.memory import require_memory
from iqbart._model.binning import Column, bin_rows, choose_columns
from iqbart._model.options import Options
from iqbart._model.posterior import Posterior
from iqbart._model.support import Support, find_support
from iqbart._model.working_scale import Response, learn_response
from iqbart._sampling.augmentation import Levels, choose_levels
from iqbart._sampling.chain import Rows, Tuning
from iqbart._sampling.log_scale import choose_bend
from iqbart._sampling.schedule import sample_posterior


def _require_room(n: int, p: int, options: Options) -> None:
    nbin = max(options.ntau, options.nrep * (options.augment == "shared"), len(options.fixed_tau or ()))
    per_row_levels = options.augment in ("independent", "refresh")
    chain = n * nbin * (12 + 40 * per_row_levels) + options.ntree * 4096 + 16 * options.nrep * per_row_levels
    kept = options.ndpost * (options.ntree * 160 + 24 * nbin + 24 * p * options.sparse + 1000)
    require_memory(
        chain * min(options.nchain, options.threads) + kept + n * (4 * p + 120),
        f"A fit of {n:,} rows with ntree={options.ntree} and ndpost={options.ndpost}",
        "Lower ndpost or ntree." if kept > chain else "Lower nthread, ntau, ntree or the number of rows.",
    )


@dataclass(frozen=True)
class Data:
    """Encoded rows with one response."""

    x: FloatArray  # rows by predictors
    is_factor: Sequence[bool]
    y: FloatArray
    weights: FloatArray

    def __getitem__(self, rows: Positions) -> Data:
        return Data(self.x[rows], self.is_factor, self.y[rows], self.weights[rows])


@dataclass(frozen=True)
class Problem:
    """The data as the sampler sees them."""

    rows: Rows
    columns: Sequence[Column]
    levels: Levels
    response: Response
    slope: float  # of the working scale in y, at the median

    @classmethod
    def of(cls, data: Data, options: Options) -> Problem:
        x, is_factor, y, weights = data.x, data.is_factor, data.y, data.weights
        _require_room(len(x), x.shape[1], options)
        for_bend, for_levels = np.random.default_rng([0, options.seed]).spawn(2)
        columns = choose_columns(x, is_factor, weights, options.numcut)
        codes = bin_rows(columns, x)
        support = find_support(y, weights) if options.discrete else Support()
        bend = None
        if options.transform and options.adapts_rate:  # a rate in units of 1/y needs y's own scale
            bend = choose_bend(codes, columns, y, weights, support, options, for_bend)
        response, working = learn_response(y, weights, support, bend)
        slope = float(response.working_slope(weighted_quantile(y, weights, [0.5]))[0])
        levels = choose_levels(options, len(y), for_levels)
        return cls(Rows.merge(codes, working), columns, levels, response, slope)

    def solve(
        self,
        weights: FloatArray,
        options: Options,
        rates: FloatArray | None = None,
        tuning: Tuning | None = None,
    ) -> tuple[Posterior, FloatArray]:
        """Return the posterior and the rates it used, which can be given again to hold them fixed."""
        if not isinstance(options.learning_rate, str):
            rates = np.full(len(weights), options.learning_rate / self.slope)
        rng = np.random.default_rng([1, options.seed])
        draws, rates = sample_posterior(
            self.rows, weights, self.columns, self.levels, options, rates, rng, tuning
        )
        typical = float(weighted_quantile(rates, weights[self.rows.order], [0.5])[0]) * self.slope
        rate = typical if isinstance(options.learning_rate, str) else options.learning_rate
        return Posterior(options, self.columns, self.response, draws, rate), rates
