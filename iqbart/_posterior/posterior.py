"""What a posterior says at encoded rows. No pandas from here down."""

from __future__ import annotations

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
from iqbart._families.family import Family
from iqbart._families.working_scale import Response
from iqbart._posterior.batches import Batch, map_rows
from iqbart._posterior.centre import Centre
from iqbart._posterior.count_frame import CountFrame
from iqbart._posterior.curves import Curves, draw_quantiles, moments, quadrature, reduce_draws
from iqbart._posterior.donors import Donors
from iqbart._posterior.forest import Draws, Knots
from iqbart._posterior.latent import Latent
from iqbart._posterior.population import Population
from iqbart._posterior.tails import Tails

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
    family: Family = Family()  # noqa: RUF009 (It is frozen, and old pickles need a class attribute.)
    tails: Tails | None = None
    counts: CountFrame | None = None
    donors: Donors | None = None

    @cached_property
    def latent(self) -> Latent:
        return Latent(
            self.columns, self.draws.forest, self.response, self.centre, self.tails, self.counts, self.donors
        )

    @property
    def population(self) -> Population:
        return self.latent.population

    def response_for(self, method: str) -> Response:
        return self.response if method == "predictive" else self.averaged or self.response

    def thinned(self, limit: int) -> Posterior:
        """Return a posterior to predict from, with at most `limit` draws taken evenly from all chains."""
        if len(self.draws.forest) <= limit:
            return self
        kept = evenly(len(self.draws.forest), limit)
        draws = replace(self.draws, forest=self.draws.forest[kept], sigma=self.draws.sigma[kept])
        centre, tails = self.centre and self.centre[kept], self.tails and self.tails[kept]
        return replace(
            self, options=replace(self.options, ndpost=limit), draws=draws, centre=centre, tails=tails
        )

    def for_variance(self) -> Posterior:
        """Return the posterior from which standard deviations are read."""
        return replace(self, tails=self.tails.for_variance()) if self.tails else self

    def leaving_out(self) -> Posterior:
        """Return the posterior for judging training rows, in which none is its own neighbour."""
        if not (self.centre and self.centre.local):
            return self
        return replace(self, centre=replace(self.centre, local=replace(self.centre.local, leaves_out=True)))

    def distinct(self, x: FloatArray) -> tuple[Positions, Positions]:
        """Return one of each set of rows that the fit cannot tell apart, and each row's set."""
        by_value = self.centre or self.family.givens or self.population.is_new(x).any()
        return distinct_rows(x if by_value else bin_rows(self.columns, x).T)

    def knots(self, x: FloatArray, method: str = "predictive") -> Knots:
        """Return `Latent.knots`, for the map of this method. Every summary below starts here."""
        knots, own = self.latent.knots(x, method), self.response_for(method).warp
        if self.averaged and own and method != "predictive" and (is_new := self.population.is_new(x)).any():
            # That map makes up for the variance which averaging removes, and a population's keeps its own.
            assert self.response.warp
            knots[..., is_new] = own(self.response.warp.inverse(knots[..., is_new].astype(np.float64)))
        return knots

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
            part = np.moveaxis(reduce(self.knots(x[batch.distinct], method)), -1, 0).copy()
            for rows, places in batch.copies():
                out[rows] = part[places]

        list(self._map(x, work))
        return out

    def _curves(self, x: FloatArray, method: str, only: FloatArray | None = None) -> Curves:
        return reduce_draws(self.knots(x, method), self.latent.tau, method, only)

    def curves(self, x: FloatArray, method: str) -> Iterator[tuple[Positions, Curves]]:
        """Yield some rows at a time with their distributions, on the scale of `Response.to_curve`."""
        for batch, part in self._map(x, lambda batch: (batch, self._curves(x[batch.distinct], method))):
            for rows, places in batch.copies():
                yield rows, part[places]

    def _fill(
        self,
        x: FloatArray,
        method: str,
        width: int,
        read: Callable[[Curves, Positions], FloatArray],
        only: FloatArray | None = None,
    ) -> FloatArray:
        """Return rows by `width` values, which `read` takes from the distributions of the rows given."""
        require_memory(
            8 * len(x) * width, f"A result of {len(x):,} by {width:,}", "Ask for fewer rows at a time."
        )
        out = np.empty((len(x), width))

        def work(batch: Batch) -> None:
            part = self._curves(x[batch.distinct], method, only)
            for rows, places in batch.copies():
                out[rows] = read(part[places], rows)

        list(self._map(x, work))
        return out

    def _at_levels(self, knots: Knots, tau: FloatArray) -> FloatArray:
        return self.response.to_y(draw_quantiles(knots, self.latent.tau, tau))

    def quantiles(self, x: FloatArray, tau: FloatArray, method: str) -> FloatArray:
        """Return rows by tau, for levels that are one vector or a row for each row."""
        response = self.response_for(method)

        def read(curves: Curves, rows: Positions) -> FloatArray:
            if curves.values.shape[1] == 1:
                return response.to_y(curves.values)
            return response.to_y(curves.quantile(tau[rows] if tau.ndim == 2 else tau))

        out = self._fill(x, method, tau.shape[-1], read, tau if tau.ndim == 1 else None)
        out += self.family.shift(x)[:, None]
        return out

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
        out += self.family.shift(x)[:, None]
        return out

    def bands(self, x: FloatArray, tau: FloatArray, level: float) -> FloatArray:
        """Return rows by tau by (estimate, lower end, upper end)."""
        knot_tau, ends = self.latent.tau, [(1 - level) / 2, (1 + level) / 2]

        def reduce(knots: Knots) -> FloatArray:
            parts = []
            for at in range(0, len(tau), LEVELS_AT_ONCE):
                draws = draw_quantiles(knots, knot_tau, tau[at : at + LEVELS_AT_ONCE])
                estimate = self.response_for("mean").to_y(draws.mean(axis=0))
                lower, upper = self.response.to_y(np.quantile(draws, ends, axis=0))
                parts.append(np.stack([estimate, lower, upper], axis=1))
            return np.concatenate(parts)

        out = self._knots(x, reduce, np.empty((len(x), len(tau), 3))) + self.family.shift(x)[:, None, None]
        if self.counts or (self.averaged and self.population.is_new(x).any()):
            out[..., 0] = self.quantiles(x, tau, "mean")
        out[..., 1], out[..., 2] = out.min(axis=2), out.max(axis=2)
        return out

    def cdf_draws(self, x: FloatArray, y: FloatArray) -> FloatArray:
        """Return the cdf at some values, as draws by rows by values."""
        at = np.clip(self.response.to_curve(self._unshifted(x, y)), -1e300, 1e300)
        out, logits = np.empty((self.options.ndpost, len(x), len(y))), scipy.special.logit(self.latent.tau)

        def work(batch: Batch) -> None:
            knots = self.knots(x[batch.distinct])
            curves = Curves(knots.transpose(0, 2, 1).reshape(-1, len(logits)).astype(np.float64), logits)
            part = curves.cdf(np.tile(at[batch.distinct], (len(knots), 1))).reshape(len(knots), -1, len(y))
            for rows, places in batch.copies():
                out[:, rows] = part[:, places]

        list(self._map(x, work))
        return out

    def _unshifted(self, x: FloatArray, y: FloatArray) -> FloatArray:
        """Return values less each row's known shift, as rows by values."""
        shift = self.family.shift(x)
        return y - shift[:, None] if shift.any() else np.broadcast_to(y, (len(x), y.shape[-1]))

    def cdf(self, x: FloatArray, y: FloatArray, method: str) -> FloatArray:
        """Return rows by values, for values that are one vector or a row for each row."""
        y = self._unshifted(x, y) if self.family.givens else y
        at = np.broadcast_to(self.response_for(method).to_curve(y), (len(x), y.shape[-1]))
        return self._fill(x, method, y.shape[-1], lambda curves, rows: curves.cdf(at[rows]))

    def probabilities(self, x: FloatArray, method: str) -> FloatArray:
        """Return rows by the values of a response that has only a few."""
        values = self.response.support.values
        return np.diff(self.cdf(x, values + self.family.shift(x)[:, None], method), prepend=0)

    def density(self, x: FloatArray, y: FloatArray, method: str) -> FloatArray:
        """Return rows by values. For a discrete response it is a histogram, with a bar for each value."""
        response, support = self.response_for(method), self.response.support
        y = self._unshifted(x, y)

        def continuous(curves: Curves, rows: Positions) -> FloatArray:
            inside = (support.lower < y[rows]) & (y[rows] < support.upper)
            value = np.where(inside, y[rows], response.to_y(np.zeros(1)))
            return inside * curves.density(response.to_curve(value)) * response.curve_slope(value)

        def discrete(curves: Curves, rows: Positions) -> FloatArray:
            value = support.snap(np.clip(y[rows], -1e300, 1e300))
            low, high = support.cell(value)
            mass = curves.mass(response.to_curve(low), response.to_curve(value))
            return np.where((low <= y[rows]) & (y[rows] <= high), mass / np.maximum(high - low, 1e-300), 0)

        return self._fill(x, method, y.shape[1], discrete if support.is_discrete else continuous)

    def moments(self, x: FloatArray, method: str) -> FloatArray:
        """Return rows by (mean, standard deviation)."""

        def reduce(knots: Knots) -> FloatArray:
            return moments(reduce_draws(knots, self.latent.tau, method), self.response_for(method))

        if len(values := self.response.support.values):  # The probabilities give them exactly.
            mass = self.probabilities(x, method)
            mean, unit = np.einsum("nk,k->n", mass, values), np.ptp(values)
            out = np.c_[mean, unit * np.sqrt((mass * np.square((values - mean[:, None]) / unit)).sum(axis=1))]
        else:
            out = self._knots(x, reduce, np.empty((len(x), 2)), method)
        out[:, 0] += self.family.shift(x)
        return out

    def _draw_means(self, knots: Knots) -> FloatArray:
        knot_tau, means = self.latent.tau, np.zeros(knots.shape[::2])
        if self.family.is_categorical:
            values, flat = self.response.support.values, knots.transpose(0, 2, 1).reshape(-1, len(knot_tau))
            curves = Curves(flat.astype(np.float64), scipy.special.logit(knot_tau))
            below = curves.cdf(self.response.to_curve(values[:-1]))
            return values[-1] - np.einsum("nk,k->n", below, np.diff(values)).reshape(means.shape)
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
        out = self._knots(x, self._draw_means, np.empty(shape).T).T
        out += self.family.shift(x)
        return out

    def mean_of_draws(self, x: FloatArray) -> FloatArray:
        """Return the average of `mean_draws`, without holding them."""
        means = self._knots(x, lambda knots: self._draw_means(knots).mean(axis=0), np.empty(len(x)))
        return means + self.family.shift(x)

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
        curve = self.latent.paths(x, row, draw, tau, replicate, self.options)
        return self.response.to_y(curve) + self.family.shift(x)[row]
