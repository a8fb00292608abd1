"""What a posterior says at encoded rows. No pandas from here down."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions, evenly, open_uniform
from iqbart._common.memory import require_memory
from iqbart._data.binning import Column, bin_rows, distinct_rows
from iqbart._data.options import Options
from iqbart._families.working_scale import Response
from iqbart._posterior.batches import Batch, for_pairs, map_rows
from iqbart._posterior.centre import Centre
from iqbart._posterior.curves import Curves, draw_quantiles, moments, quadrature, reduce_draws
from iqbart._posterior.forest import Draws, Knots
from iqbart._posterior.population import Population

LEVELS_AT_ONCE = 4  # when every draw is needed at each

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Posterior:
    """The draws, with the maps of x and y onto the trees' scales. x is rows by predictors throughout."""

    options: Options
    columns: Sequence[Column]
    response: Response
    draws: Draws
    learning_rate: float  # in units of 1/y
    centre: Centre | None = None
    averaged: Response | None = None  # the map for an average of draws, where ties call for its own

    @cached_property
    def population(self) -> Population:
        return Population(self.columns, self.draws.forest, self.centre, self.response.unbend)

    def response_for(self, method: str) -> Response:
        return self.response if method == "predictive" else self.averaged or self.response

    def thinned(self, limit: int) -> Posterior:
        """Return a posterior to predict from, with at most `limit` draws taken evenly from all chains."""
        if len(self.draws.forest) <= limit:
            return self
        kept = evenly(len(self.draws.forest), limit)
        draws = replace(self.draws, forest=self.draws.forest[kept], sigma=self.draws.sigma[kept])
        centre = self.centre and self.centre[kept]
        return replace(self, options=replace(self.options, ndpost=limit), draws=draws, centre=centre)

    def leaving_out(self) -> Posterior:
        """Return the posterior for judging training rows, in which none is its own neighbour."""
        if not (self.centre and self.centre.local):
            return self
        return replace(self, centre=replace(self.centre, local=replace(self.centre.local, leaves_out=True)))

    def distinct(self, x: FloatArray) -> tuple[Positions, Positions]:
        """Return one of each set of rows that the fit cannot tell apart, and each row's set."""
        return distinct_rows(
            x if self.centre or self.population.is_new(x).any() else bin_rows(self.columns, x).T
        )

    def knots(self, x: FloatArray, method: str = "predictive") -> Knots:
        """Return the knots at a few rows, as draws by bins by rows. Every summary below starts here.

        "predictive" gives every draw, sorted. The other methods give a single draw, which is the average of
        the sorted draws for "mean" and of the unsorted draws for "plugin".
        """
        if not (is_new := self.population.is_new(x)).any():
            return self._known_knots(x, method)
        new = self.population.knots(x[is_new])
        new = new if method == "predictive" else np.cumsum(new, axis=0, dtype=np.float64)[-1:] / len(new)
        knots = np.empty((*new.shape[:2], len(x)), new.dtype)
        knots[..., is_new] = new
        if not is_new.all():
            knots[..., ~is_new] = self._known_knots(x[~is_new], method)
        return knots

    def _known_knots(self, x: FloatArray, method: str) -> Knots:
        forest, frame = self.draws.forest, self.centre.draws(x) if self.centre else None
        evaluate = forest.knots if method == "predictive" else forest.mean_knots
        return evaluate(bin_rows(self.columns, x), method != "plugin", frame, self.response.unbend)

    def _map(self, x: FloatArray, work: Callable[[Batch], _Result]) -> Iterator[_Result]:
        return map_rows(work, x, self.distinct, self.draws.forest.rows_at_once, self.options)

    def _knots(
        self,
        x: FloatArray,
        reduce: Callable[[Knots], FloatArray],
        out: FloatArray,
        method: str = "predictive",
    ) -> FloatArray:
        """Fill `out`, whose first axis is the rows, from a reduction of the knots whose last axis is."""

        def work(batch: Batch) -> None:
            part = np.moveaxis(reduce(self.knots(x[batch.distinct], method)), -1, 0)
            for rows, places in batch.copies():
                out[rows] = part[places]

        list(self._map(x, work))
        return out

    def _curves(self, x: FloatArray, method: str) -> Curves:
        return reduce_draws(self.knots(x, method), self.draws.forest.tau, method)

    def curves(self, x: FloatArray, method: str) -> Iterator[tuple[Positions, Curves]]:
        """Yield some rows at a time with their distributions, on the scale of `Response.to_curve`."""
        for batch, part in self._map(x, lambda batch: (batch, self._curves(x[batch.distinct], method))):
            for rows, places in batch.copies():
                yield rows, part[places]

    def _fill(
        self, x: FloatArray, method: str, width: int, read: Callable[[Curves, Positions], FloatArray]
    ) -> FloatArray:
        """Return rows by `width` values, which `read` takes from the distributions of the rows given."""
        require_memory(
            8 * len(x) * width, f"A result of {len(x):,} by {width:,}", "Ask for fewer rows at a time."
        )
        out = np.empty((len(x), width))

        def work(batch: Batch) -> None:
            part = self._curves(x[batch.distinct], method)
            for rows, places in batch.copies():
                out[rows] = read(part[places], rows)

        list(self._map(x, work))
        return out

    def _at_levels(self, knots: Knots, tau: FloatArray) -> FloatArray:
        return self.response.to_y(draw_quantiles(knots, self.draws.forest.tau, tau))

    def quantiles(self, x: FloatArray, tau: FloatArray, method: str) -> FloatArray:
        """Return rows by tau, for levels that are one vector or a row for each row."""
        response = self.response_for(method)

        def read(curves: Curves, rows: Positions) -> FloatArray:
            if curves.values.shape[1] == 1:
                return response.to_y(curves.values)
            return response.to_y(curves.quantile(tau[rows] if tau.ndim == 2 else tau))

        return self._fill(x, method, tau.shape[-1], read)

    def quantile_draws(self, x: FloatArray, tau: FloatArray) -> FloatArray:
        """Return draws by rows by tau."""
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
        """Return rows by tau by (estimate, lower end, upper end)."""
        knot_tau, ends = self.draws.forest.tau, [(1 - level) / 2, (1 + level) / 2]

        def reduce(knots: Knots) -> FloatArray:
            parts = []
            for at in range(0, len(tau), LEVELS_AT_ONCE):
                draws = draw_quantiles(knots, knot_tau, tau[at : at + LEVELS_AT_ONCE])
                estimate = self.response_for("mean").to_y(draws.mean(axis=0))
                lower, upper = self.response.to_y(np.quantile(draws, ends, axis=0))
                if self.averaged:  # Two maps could part an estimate from its band.
                    lower, upper = np.minimum(lower, estimate), np.maximum(upper, estimate)
                parts.append(np.stack([estimate, lower, upper], axis=1))
            return np.concatenate(parts)

        return self._knots(x, reduce, np.empty((len(x), len(tau), 3)))

    def cdf(self, x: FloatArray, y: FloatArray, method: str) -> FloatArray:
        """Return rows by values, for values that are one vector or a row for each row."""
        at = np.broadcast_to(self.response_for(method).to_curve(y), (len(x), y.shape[-1]))
        return self._fill(x, method, y.shape[-1], lambda curves, rows: curves.cdf(at[rows]))

    def density(self, x: FloatArray, y: FloatArray, method: str) -> FloatArray:
        """Return rows by values. For a discrete response it is a histogram, with a bar for each value."""
        response, support = self.response_for(method), self.response.support
        y = np.broadcast_to(y, (len(x), y.shape[-1]))

        def continuous(curves: Curves, rows: Positions) -> FloatArray:
            inside = (support.lower < y[rows]) & (y[rows] < support.upper)
            value = np.where(inside, y[rows], response.to_y(np.zeros(1)))
            return inside * curves.density(response.to_curve(value)) * response.curve_slope(value)

        def discrete(curves: Curves, rows: Positions) -> FloatArray:
            value = support.snap(np.clip(y[rows], -1e300, 1e300))
            low, high = support.cell(value)
            mass = curves.cdf(response.to_curve(value)) - curves.cdf(response.to_curve(low))
            return np.where((low <= y[rows]) & (y[rows] <= high), mass / np.maximum(high - low, 1e-300), 0)

        return self._fill(x, method, y.shape[1], discrete if support.is_discrete else continuous)

    def moments(self, x: FloatArray, method: str) -> FloatArray:
        """Return rows by (mean, standard deviation)."""

        def reduce(knots: Knots) -> FloatArray:
            return moments(reduce_draws(knots, self.draws.forest.tau, method), self.response_for(method))

        return self._knots(x, reduce, np.empty((len(x), 2)), method)

    def _draw_means(self, knots: Knots) -> FloatArray:
        knot_tau, means = self.draws.forest.tau, np.zeros(knots.shape[::2])
        ends = draw_quantiles(knots, knot_tau, np.array([1e-5, 1 - 1e-5]))
        linear = self.response.is_linear(ends[:, 0], ends[:, 1])
        if linear.any():  # The mean is then linear in the knots too.
            tau, weight = quadrature(2048)
            basis = draw_quantiles(np.eye(len(knot_tau), dtype=np.float32)[None], knot_tau, tau)[0]
            means = self.response.to_y(np.einsum("k,dkn->dn", weight @ basis, knots))
        rest = np.ascontiguousarray(np.moveaxis(knots, 1, 0)[:, ~linear])[None]
        means[~linear] = sum(
            share * self._at_levels(rest, np.array([level]))[0, 0]
            for level, share in zip(*quadrature(64 if self.response.support.is_plain else 256), strict=True)
        )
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

    def sample(self, x: FloatArray, size: int, rng: np.random.Generator, method: str) -> FloatArray:
        """Return responses drawn by inverse transform, as rows by size.

        In each column, the rows of one new group share its effects, and all such rows share a posterior draw.
        """
        tau, is_new = open_uniform(rng, (len(x), size)), self.population.is_new(x)
        out, mixed = np.empty(tau.shape), is_new | (method == "predictive")
        if not mixed.all():
            out[~mixed] = self.quantiles(x[~mixed], tau[~mixed], method)
        x, draw = x[mixed], rng.integers(self.options.ndpost, size=tau[mixed].shape)
        labelled = self.population.has_new_label(x)
        draw[labelled] = draw[labelled][:1]
        row, replicate = np.indices(draw.shape).reshape(2, -1)
        out[mixed] = self.paths(x, row, draw.ravel(), tau[mixed].ravel(), replicate).reshape(draw.shape)
        return out

    def paths(
        self,
        x: FloatArray,
        row: Positions,
        draw: Positions,
        tau: FloatArray,
        replicate: Positions | None = None,
    ) -> FloatArray:
        """Return, for each i, the quantile at level tau[i] of row[i] under draw[i].

        A new group is a random member of the population, which the pairs of one `replicate` share.
        """
        forest, out, effects = self.draws.forest, np.empty(len(row)), None
        if self.population.is_new(x).any():
            rng = np.random.default_rng(zlib.crc32(tau.tobytes()))  # The caller's levels fix every choice.
            replicate = np.arange(len(row)) if replicate is None else replicate
            x, row, effects = self.population.members(x, row, draw, replicate, rng)

        def work(pairs: Positions) -> None:
            pairs = pairs[np.argsort(draw[pairs], kind="stable")]
            rows, own = np.unique(row[pairs], return_inverse=True)
            frame = self.centre.paired(x[rows], own, draw[pairs]) if self.centre else None
            if frame and effects is not None:
                frame = frame[0] + effects[0, pairs], frame[1] * np.exp(effects[1, pairs])
            codes = bin_rows(self.columns, x[rows]).take(own, axis=1)
            knots = forest.paired_knots(codes, draw[pairs], frame, self.response.unbend)
            values = Curves(knots, scipy.special.logit(forest.tau)).quantile(tau[pairs, None])
            out[pairs] = self.response.to_y(values[:, 0])

        for_pairs(work, row, self.options)
        return out
