"""What a posterior says at encoded rows. No pandas from here down."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logit

from iqbart._common.arrays import FloatArray, Positions, evenly
from iqbart._common.memory import require_memory
from iqbart._model.binning import Column, bin_rows, distinct_rows
from iqbart._model.curves import Curves, draw_quantiles, quadrature, summarise
from iqbart._model.forest import Draws, Forest, Knots
from iqbart._model.options import Options
from iqbart._model.working_scale import Response

LEVELS_AT_ONCE = 4  # when every draw is needed at each


@dataclass(frozen=True)
class Posterior:
    """The draws, with the maps of x and y onto the trees' scales. x is rows by predictors throughout."""

    options: Options
    columns: Sequence[Column]
    response: Response
    draws: Draws
    learning_rate: float  # in units of 1/y

    def thinned(self, limit: int) -> Posterior:
        """Return a posterior to predict from, with at most `limit` draws taken evenly from all chains."""
        forest = self.draws.forest
        if len(forest) <= limit:
            return self
        kept = evenly(len(forest), limit)
        nodes = np.concatenate([forest.nodes[forest.start[draw] : forest.start[draw + 1]] for draw in kept])
        forest = Forest(nodes, forest.gamma[kept], forest.tau, forest.ntree, forest.ncolumn)
        draws = replace(self.draws, forest=forest, sigma=self.draws.sigma[kept])
        return replace(self, options=replace(self.options, ndpost=limit), draws=draws)

    def distinct(self, x: FloatArray) -> tuple[Positions, Positions]:
        """Return one of each set of rows that the fit cannot tell apart, and each row's set."""
        _, which = distinct_rows(bin_rows(self.columns, x))
        return np.unique(which, return_index=True)[1], which

    def _knots(self, x: FloatArray, reduce: Callable[[Knots], FloatArray], out: FloatArray) -> FloatArray:
        """Fill `out`, whose first axis is the rows, from a reduction whose last axis is."""
        forest, codes = self.draws.forest, bin_rows(self.columns, x)
        for rows, part, places in forest.summaries(
            codes, reduce, self.options.threads, self.response.stretch
        ):
            out[rows] = np.moveaxis(part, -1, 0)[places]
        return out

    def _curves(self, x: FloatArray, method: str) -> Iterator[tuple[Positions, Curves]]:
        forest, codes = self.draws.forest, bin_rows(self.columns, x)
        reduce = partial(summarise, tau=forest.tau, method=method)
        chunks = forest.summaries(
            codes, reduce, self.options.threads, self.response.stretch, method != "plugin"
        )
        return ((rows, curves[places]) for rows, curves, places in chunks)

    def _fill(
        self, x: FloatArray, method: str, width: int, read: Callable[[Curves, Positions], FloatArray]
    ) -> FloatArray:
        require_memory(
            8 * len(x) * width, f"A result of {len(x):,} by {width:,}", "Ask for fewer rows at a time."
        )
        out = np.empty((len(x), width))
        for rows, curves in self._curves(x, method):
            out[rows] = read(curves, rows)
        return out

    def _at_levels(self, knots: Knots, tau: FloatArray) -> FloatArray:
        return self.response.to_y(draw_quantiles(knots, self.draws.forest.tau, tau))

    def quantiles(self, x: FloatArray, tau: FloatArray, method: str) -> FloatArray:
        """Return rows by levels, for levels that are one vector or a row for each row."""

        def read(curves: Curves, rows: Positions) -> FloatArray:
            if curves.values.shape[1] == 1:
                return self.response.to_y(curves.values)
            return self.response.to_y(curves.quantile(tau[rows] if tau.ndim == 2 else tau))

        return self._fill(x, method, tau.shape[-1], read)

    def quantile_draws(self, x: FloatArray, tau: FloatArray) -> FloatArray:
        """Return draws by rows by levels."""
        shape = (self.options.ndpost, len(x), len(tau))
        require_memory(
            8 * shape[0] * shape[2] * (shape[1] + 4 * min(shape[1], 1024)),
            "An array of {:,} draws by {:,} rows by {:,} levels".format(*shape),
            "Ask for fewer rows or levels, lower ndpost, or use predict or credible_band.",
        )
        out = np.empty(shape)
        self._knots(x, partial(self._at_levels, tau=tau), out.transpose(1, 0, 2))
        return out

    def bands(self, x: FloatArray, tau: FloatArray, level: float) -> FloatArray:
        """Return rows by levels by (estimate, lower end, upper end)."""
        knot_tau, ends = self.draws.forest.tau, [(1 - level) / 2, (1 + level) / 2]

        def reduce(knots: Knots) -> FloatArray:
            parts = []
            for at in range(0, len(tau), LEVELS_AT_ONCE):
                draws = draw_quantiles(knots, knot_tau, tau[at : at + LEVELS_AT_ONCE])
                parts.append(np.stack([draws.mean(axis=0), *np.quantile(draws, ends, axis=0)], axis=1))
            return self.response.to_y(np.concatenate(parts))

        return self._knots(x, reduce, np.empty((len(x), len(tau), 3)))

    def cdf(self, x: FloatArray, y: FloatArray, method: str) -> FloatArray:
        """Return rows by values, for values that are one vector or a row for each row."""
        at = np.broadcast_to(self.response.to_curve(y), (len(x), y.shape[-1]))
        return self._fill(x, method, y.shape[-1], lambda curves, rows: curves.cdf(at[rows]))

    def density(self, x: FloatArray, y: FloatArray, method: str) -> FloatArray:
        """Return rows by values. For a discrete response it is a histogram, with a bar for each value."""
        response, support = self.response, self.response.support
        y = np.broadcast_to(y, (len(x), y.shape[-1]))

        def continuous(curves: Curves, rows: Positions) -> FloatArray:
            return curves.density(response.to_curve(y[rows])) * response.curve_slope(y[rows])

        def discrete(curves: Curves, rows: Positions) -> FloatArray:
            value = support.snap(np.clip(y[rows], -1e300, 1e300))
            low, high = support.cell(value)
            mass = curves.cdf(response.to_curve(value)) - curves.cdf(response.to_curve(low))
            return np.where((low <= y[rows]) & (y[rows] <= high), mass / np.maximum(high - low, 1e-300), 0)

        return self._fill(x, method, y.shape[1], discrete if support.is_discrete else continuous)

    def moments(self, x: FloatArray, method: str) -> FloatArray:
        """Return rows by (mean, standard deviation)."""
        tau, weight = quadrature(2048)

        def read(curves: Curves, rows: Positions) -> FloatArray:
            y = self.response.to_y(curves.quantile(tau))
            unit = np.maximum(y[:, -1] - y[:, 0], 1e-300)  # squares of y itself may overflow
            middle = y[:, len(tau) // 2]
            scaled = (y - middle[:, None]) / unit[:, None]
            mean = np.einsum("nk,k->n", scaled, weight)
            variance = np.einsum("nk,k->n", (scaled - mean[:, None]) ** 2, weight)
            return np.column_stack([middle + unit * mean, unit * np.sqrt(variance)])

        return self._fill(x, method, 2, read)

    def _draw_means(self, knots: Knots) -> FloatArray:
        knot_tau = self.draws.forest.tau
        if self.response.support.is_plain:  # the mean is then linear in the knots
            tau, weight = quadrature(2048)
            basis = draw_quantiles(np.eye(len(knot_tau), dtype=np.float32)[None], knot_tau, tau)[0]
            return self.response.to_y(np.einsum("k,dkn->dn", weight @ basis, knots))
        means = np.zeros(knots.shape[::2])
        for level, share in zip(*quadrature(256), strict=True):
            means += share * self._at_levels(knots, np.array([level]))[:, 0]
        return means

    def mean_draws(self, x: FloatArray) -> FloatArray:
        """Return the conditional mean, as draws by rows."""
        shape = (self.options.ndpost, len(x))
        remedy = "Use mean(), or lower ndpost."
        require_memory(8 * shape[0] * shape[1], "An array of {:,} draws by {:,} rows".format(*shape), remedy)
        return self._knots(x, self._draw_means, np.empty(shape).T).T

    def mean_of_draws(self, x: FloatArray) -> FloatArray:
        """Return the average of `mean_draws`, without holding them."""
        return self._knots(x, lambda knots: self._draw_means(knots).mean(axis=0), np.empty(len(x)))

    def paths(self, x: FloatArray, row: Positions, draw: Positions, tau: FloatArray) -> FloatArray:
        """Return, for each i, the quantile at level tau[i] of row[i] under draw[i]."""
        forest, out = self.draws.forest, np.empty(len(row))
        for pairs, knots in forest.paired_knots(bin_rows(self.columns, x), row, draw, self.response.stretch):
            out[pairs] = Curves(knots, logit(forest.tau)).quantile(tau[pairs, None])[:, 0]
        return self.response.to_y(out)
