"""Rows of a new group, an unseen category or a newly missing number, as random members of the population."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions, evenly
from iqbart._data.binning import FACTOR, Column, bin_rows, distinct_rows
from iqbart._posterior.centre import Centre
from iqbart._posterior.donors import Donors
from iqbart._posterior.forest import Forest

STAND_INS = 48  # seen categories at most, whose spread an unseen one gets


def widened(knots: FloatArray, tau: FloatArray, variance: FloatArray, sd: FloatArray | float) -> FloatArray:
    """Return the quantiles of each draw plus an independent normal with this variance (draws by rows).

    Each curve is a normal's quantiles plus a departure from them. The normal's variance grows, and the
    departure shrinks as skewness does (Cornish and Fisher). `sd` serves where one level gives no spread.
    """
    z, mass = scipy.special.ndtri(tau), np.diff(np.r_[0, (tau[1:] + tau[:-1]) / 2, 1])
    if len(tau) > 1:
        contrast = mass * (z - mass @ z)
        sd = np.einsum("k,dkn->dn", contrast / (contrast @ z), knots)
    middle, total = np.einsum("k,dkn->dn", mass, knots) - sd * (mass @ z), np.sqrt(sd**2 + variance)
    kept = np.square(sd / np.maximum(total, 1e-300))
    return kept[:, None] * knots + ((1 - kept) * middle)[:, None] + (total - kept * sd)[:, None] * z[:, None]


@dataclass(frozen=True)
class Population:
    """A group term says how its groups differ. For any other factor, the categories that were seen do."""

    columns: Sequence[Column]
    forest: Forest
    centre: Centre | None
    donors: Donors | None = None

    @cached_property
    def _factors(self) -> dict[int, tuple[FloatArray, bool]]:
        """For each factor without a group term, the codes seen and whether missing values were too."""
        pooled = {term.column for term in self.centre.location.groups} if self.centre else set()
        found: dict[int, tuple[FloatArray, bool]] = {}
        for column in self.columns:
            if column.kind == FACTOR and column.predictor not in pooled:
                earlier = found.get(column.predictor, (np.empty(0),))[0]
                found[column.predictor] = np.r_[earlier, column.cuts], column.has_missing
        return found

    @property
    def labels(self) -> list[int]:
        """The columns of x in which a negative number names a new group or category."""
        return [
            *self._factors,
            *(term.column for term in (self.centre.location.groups if self.centre else ())),
        ]

    def _unseen(self, x: FloatArray) -> NDArray[np.bool_]:
        """Return rows by predictors."""
        out = self.donors.lacking(x) if self.donors else np.zeros(x.shape, bool)
        for j, (_, has_missing) in self._factors.items():
            out[:, j] = x[:, j] < 0 if has_missing else ~(x[:, j] >= 0)
        return out

    def has_new_label(self, x: FloatArray) -> NDArray[np.bool_]:
        """Say which rows name a new group, which other rows may belong to as well."""
        return np.asarray((x[:, list(self.labels)] < 0).any(axis=1))

    def is_new(self, x: FloatArray) -> NDArray[np.bool_]:
        out = np.asarray(self._unseen(x).any(axis=1))
        for term in self.centre.location.groups if self.centre else ():
            out |= term.is_new(x)
        return out

    def _working(self, x: FloatArray) -> tuple[FloatArray, FloatArray | float]:
        """Return sorted knots on the working scale, and about the sd that the centre gives them."""
        frame = self.centre.draws(x) if self.centre else None
        knots = self.forest.knots(bin_rows(self.columns, x), True, frame).astype(np.float64)
        return knots, frame[1] / 4 if frame else 0.0

    def _stand_ins(self, x: FloatArray, unseen: Positions) -> Iterator[FloatArray]:
        """Yield the rows with each of some seen categories and donors' values in place of what they lack."""
        factors = [j for j in unseen.tolist() if j in self._factors]
        codes, numbers = [self._factors[j][0] for j in factors], np.setdiff1d(unseen, factors).astype(np.intp)
        given = self.donors.values(x, numbers) if self.donors and len(numbers) else np.empty((1, len(x), 0))
        count, rng = min(max(map(len, [*codes, given])), STAND_INS), np.random.default_rng(0)
        chosen, x = (
            [rng.permutation(np.resize(own[evenly(len(own), count)], count)) for own in codes],
            x.copy(),
        )
        for turn in range(count):
            x[:, factors], x[:, numbers] = [own[turn] for own in chosen], given[turn % len(given)]
            yield x

    def _patterns(self, x: FloatArray) -> Iterator[tuple[NDArray[np.bool_], Positions]]:
        """Yield the rows that lack a seen category in the same factors, and those factors."""
        unseen = self._unseen(x)
        for pattern in np.unique(unseen[unseen.any(axis=1)], axis=0):
            yield (unseen == pattern).all(axis=1), np.flatnonzero(pattern)

    def location(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the centre's location and its variance over the population, each as draws by rows."""
        assert self.centre
        mean = self.centre.draws(x)[0]
        variance = np.zeros(mean.shape)
        for rows, unseen in self._patterns(x):
            each = [self.centre.draws(filled)[0] for filled in self._stand_ins(x[rows], unseen)]
            mean[:, rows], variance[:, rows] = np.mean(each, axis=0), np.var(each, axis=0, ddof=1)
        return mean, variance + sum(term.between(x) for term in self.centre.location.groups)

    def _over_categories(self, x: FloatArray, unseen: Positions) -> tuple[FloatArray, FloatArray]:
        """Return the knots' mean over seen categories of some factors, and the variance of their median."""
        total, levels = np.zeros(1), []
        for filled in self._stand_ins(x, unseen):
            knots = self._working(filled)[0]
            total = total + knots
            levels.append(knots[:, knots.shape[1] // 2].copy())
        return total / len(levels), np.var(levels, axis=0, ddof=1)

    def knots(self, x: FloatArray) -> FloatArray:
        """Return the population's quantiles on the working scale, as draws by levels by a few rows."""
        knots, sd = self._working(x)
        variance = np.zeros(knots.shape[::2])
        for rows, unseen in self._patterns(x):
            knots[..., rows], variance[:, rows] = self._over_categories(x[rows], unseen)
        if self.centre:
            variance += sum(term.between(x) for term in self.centre.location.groups)
            # Groups that differ in spread raise the mean square of s. A few groups leave its variance so open
            # that it must be held to the limit of s.
            log_growth = sum((term.between(x) for term in self.centre.log_scale.groups), 0 * variance)
            growth = np.exp(np.minimum(log_growth, np.maximum(self.centre.limits[3] - np.log(4 * sd), 0)))
            middle = knots[:, [knots.shape[1] // 2]]
            knots, sd = middle + growth[:, None] * (knots - middle), growth * sd
        return widened(knots, self.forest.tau, variance, sd)

    def members(
        self, x: FloatArray, row: Positions, draw: Positions, replicate: Positions, rng: np.random.Generator
    ) -> tuple[FloatArray, Positions, FloatArray]:
        """Draw a member of the population for each pair of a row and a draw.

        Pairs with one new label and one `replicate` share a member. Returns rows in which each unseen
        category is replaced by a seen one, each pair's row among those, and what each pair adds to m and
        to log s.
        """

        def member(column: int) -> Positions:
            label = x[row, column]
            keys = np.column_stack([np.where(label < 0, label, np.arange(len(row))), replicate])
            return distinct_rows(keys)[1]

        filled, own_row = x, row
        if (unseen := self._unseen(x)).any():
            filled = x[row]
            for rows, absent in self._patterns(x):
                if self.donors and len(numbers := np.setdiff1d(absent, list(self._factors)).astype(np.intp)):
                    pairs, given = np.flatnonzero(rows[row]), self.donors.values(x[rows], numbers)
                    own = (np.cumsum(rows) - 1)[row[pairs]]
                    filled[np.ix_(pairs, numbers)] = given[rng.integers(len(given), size=len(pairs)), own]
            for j in (j for j in self._factors if unseen[:, j].any()):
                chosen = rng.choice(self._factors[j][0], len(row))[member(j)]
                filled[:, j] = np.where(unseen[row, j], chosen, filled[:, j])
            first, own_row = distinct_rows(filled)
            filled = filled[first]
        effects = np.zeros((2, len(row)))
        for total, function in zip(
            effects, (self.centre.location, self.centre.log_scale) if self.centre else (), strict=False
        ):
            for term in function.groups:
                normals = rng.standard_normal((len(row), term.table.shape[1]))[member(term.column)]
                total += np.einsum("nq,nqr,nr->n", term.new_design(x)[row], term.roots[draw], normals)
        return filled, own_row, effects
