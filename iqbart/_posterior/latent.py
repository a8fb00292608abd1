"""The quantile curves that the draws give at encoded rows, before they are mapped to the response."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.binning import Column, bin_rows
from iqbart._data.options import Options
from iqbart._families.working_scale import Response
from iqbart._posterior.batches import for_pairs
from iqbart._posterior.centre import Centre
from iqbart._posterior.count_frame import CountFrame
from iqbart._posterior.curves import Curves
from iqbart._posterior.donors import Donors
from iqbart._posterior.forest import Forest, Knots
from iqbart._posterior.population import Population
from iqbart._posterior.tails import Tails

FREE = 0.7  # how far a log-like scale goes on past the data, in natural logarithms


@dataclass(frozen=True)
class Latent:
    """The trees in their frame, which is a location and a scale with tails, or else a count's reference."""

    columns: Sequence[Column]
    forest: Forest
    response: Response
    centre: Centre | None
    tails: Tails | None
    counts: CountFrame | None
    donors: Donors | None

    @cached_property
    def population(self) -> Population:
        return Population(self.columns, self.forest, self.centre, self.donors)

    @cached_property
    def tau(self) -> FloatArray:
        """The quantile levels of the knots."""
        ends = self.counts or self.tails
        return ends.levels(self.forest.tau) if ends else self.forest.tau

    def _trees(self, x: FloatArray, method: str, framed: bool) -> Knots:
        frame = self.centre.draws(x) if self.centre and framed else None
        evaluate = self.forest.knots if method == "predictive" else self.forest.mean_knots
        knots = evaluate(
            bin_rows(self.columns, x), method != "plugin", frame, self._unbend if framed else None
        )
        return np.sort(knots, axis=1) if method == "plugin" else knots

    @property
    def _unbend(self) -> tuple[float, float] | None:
        return self.response.unbend

    def _as_curve(self, working: FloatArray) -> FloatArray:
        return self.response.unbent(working) if self._unbend else working

    def _straightened(self, unbent: Knots) -> Knots:
        """Make y run on straight from a little past the data. A bend would let a wide draw explode."""
        if not (self.response.bend and self.centre):
            return unbent
        slope = self.response.scale
        ends = self.centre.limits[:2] + np.array([-FREE, FREE]) / slope
        least, most = self.response.unbent(ends)
        if (unbent[:, 0] < least).any() or (unbent[:, -1] > most).any():
            beyond = (unbent < least) | (unbent > most)
            working = self.response.rebent(unbent[beyond].astype(np.float64))
            away = working - (inside := np.clip(working, *ends))
            unbent[beyond] = self.response.unbent(
                inside + np.sign(away) * np.log1p(slope * np.abs(away)) / slope
            )
        return unbent

    def _with_tails(self, knots: Knots, draw: Positions | None = None) -> Knots:
        """Add the tails, which are on the scale of y; see `Tails.knots`."""
        if self.tails is None:
            return knots
        unbent = self._straightened(knots if self._unbend else self.response.unbent(knots))
        whole = self.tails.knots(unbent, self.response.bend is not None, draw)
        return whole if self._unbend else self.response.rebent(whole)

    def knots(self, x: FloatArray, method: str = "predictive") -> Knots:
        """Return the sorted knots at a few rows, as draws by quantile levels by rows.

        "predictive" gives every draw. The other methods give a single draw, which is the average of the
        sorted draws for "mean" and of the unsorted draws for "plugin".
        """
        if self.counts:
            trees = self._trees(x, method, False)
            return self.counts.knots(trees, self.forest.tau, *self.population.location(x), x)
        if self.tails and method == "mean":  # Each draw has tails of its own.
            return self.knots(x).mean(axis=0, dtype=np.float64, keepdims=True)
        if not (is_new := self.population.is_new(x)).any():
            knots = self._trees(x, method, True)
        else:
            new = np.maximum.accumulate(
                self._as_curve(self.population.knots(x[is_new])).astype(np.float32), 1
            )
            new = new if method == "predictive" else np.cumsum(new, axis=0, dtype=np.float64)[-1:] / len(new)
            knots = np.empty((*new.shape[:2], len(x)), new.dtype)
            knots[..., is_new] = new
            if not is_new.all():
                knots[..., ~is_new] = self._trees(x[~is_new], method, True)
        return self._with_tails(knots)

    def at_mean(self, trees: FloatArray, x: FloatArray) -> FloatArray:
        """Return the knots, as rows by levels, that some values of the trees give with the centre's mean."""
        values = np.sort(trees, axis=1).T[None]
        location, scale = self.centre.expected(x) if self.centre else (np.zeros(len(x)), np.ones(len(x)))
        if self.counts:
            knots = self.counts.knots(values, self.forest.tau, location[None], np.zeros((1, len(x))), x)
        else:
            knots = self._with_tails(self._as_curve(location + scale * values))
        return knots[0].T.astype(np.float64)

    def paths(
        self,
        x: FloatArray,
        row: Positions,
        draw: Positions,
        tau: FloatArray,
        replicate: Positions | None,
        options: Options,
    ) -> FloatArray:
        """Return, for each i, the curve's value at level tau[i] of row[i] under draw[i].

        A new group is a random member of the population, which the pairs of one `replicate` share.
        """
        forest, out, effects = self.forest, np.empty(len(row)), np.zeros((2, len(row)))
        is_new = self.population.is_new(x)[row]
        if is_new.any():
            rng = np.random.default_rng(zlib.crc32(tau.tobytes()))  # The caller's levels fix every choice.
            replicate = np.arange(len(row)) if replicate is None else replicate
            x, row, effects = self.population.members(x, row, draw, replicate, rng)

        def work(pairs: Positions) -> None:
            pairs = pairs[np.argsort(draw[pairs], kind="stable")]
            rows, own = np.unique(row[pairs], return_inverse=True)
            codes, frame = bin_rows(self.columns, x[rows]), None
            if self.centre:
                location, scale = self.centre.paired(x[rows], own, draw[pairs])
                log_scale = np.minimum(np.log(scale) + effects[1, pairs], self.centre.limits[3])
                frame = location + effects[0, pairs], np.exp(log_scale)
            if self.counts and self.centre and frame:
                trees, eta = forest.paired_knots(codes.take(own, axis=1), draw[pairs]).T[None], frame[0][None]
                change = self.counts.change(
                    forest.mean_knots(codes), forest.tau, self.centre.expected(x[rows])[0], x[rows]
                )
                knots = self.counts.knots(trees, forest.tau, eta, 0 * eta, x[rows[own]], change[own])[0].T
            else:
                knots = forest.paired_knots(codes.take(own, axis=1), draw[pairs], frame, self._unbend)
            knots = self._with_tails(knots.astype(np.float64)[..., None], draw[pairs])[..., 0]
            curves = Curves(np.asarray(knots, np.float64), scipy.special.logit(self.tau))
            out[pairs] = curves.quantile(tau[pairs, None])[:, 0]

        for_pairs(work, row, options)
        return out
