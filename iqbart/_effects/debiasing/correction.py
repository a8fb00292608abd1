"""The one-step correction: each posterior draw of an arm gains a weighted sum of its own residuals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.formulas.training import Training
from iqbart._effects.debiasing import slices
from iqbart._effects.debiasing.balance import Balance, weighted_rows
from iqbart._effects.debiasing.bootstrap import Bootstrap
from iqbart._effects.debiasing.clusters import absorbed_factors
from iqbart._effects.debiasing.evaluation import Expander, Gram
from iqbart._effects.debiasing.group_offsets import GroupOffsets, sampled_columns
from iqbart._effects.debiasing.link import Link
from iqbart._effects.debiasing.observed import POINTS
from iqbart._effects.debiasing.pooling import pooled
from iqbart._effects.debiasing.region import region
from iqbart._effects.debiasing.residuals import Residuals
from iqbart._effects.measures import Measures
from iqbart._fitted import Fitted
from iqbart._posterior.posterior import Posterior

SAMPLES = 8000  # of the corrected effect
# The correction cancels most of the differences between posterior draws, so a few of them serve many rows.
MIN_DRAWS, MAX_DRAWS, ROWS_BY_DRAWS = 25, 100, 120_000
# Training rows by draws by quantile levels are held at once. To bound them, the draws may fall further.
CELLS, LEAST_DRAWS = 2**24, 10


@dataclass(frozen=True)
class Correction:
    """Corrects the arms of one variable. `sides` has the rows to average over at each of its values."""

    training: Training
    positions: Sequence[int]
    posterior: Posterior
    residuals: Residuals
    balance: Callable[[NDArray[np.bool_]], Balance]  # among some of the training rows
    groups: GroupOffsets | None
    bootstrap: Bootstrap

    def weights(self, sides: Sequence[FloatArray], weights: FloatArray) -> FloatArray:
        """Return the weight of each training row's residual in each arm, as rows by arms."""
        balance = self.balance(region(self.training, self.positions, sides))
        return balance.weights(np.array([balance.average(x, weights) for x in sides]))

    def draws(
        self,
        sides: Sequence[FloatArray],
        weights: FloatArray,
        gamma: FloatArray,
        measures: Sequence[Measures],
        edges: FloatArray,
        levels: bool,
    ) -> FloatArray:
        """Return what to add to each arm, as arms by measures by samples.

        `edges` has each arm's fitted quantiles at the edges of the slices. The first arm is corrected only if
        `levels` are wanted, and the others through their contrasts with it. The samples that belong to one
        posterior draw are consecutive.
        """
        tau, rng, groups = measures[0].levels, np.random.default_rng(2), self.groups
        offsets = [groups.average(self.posterior, measures[0], x, weights) for x in sides] if groups else []

        def corrected(arms: Sequence[int], signs: Sequence[int]) -> FloatArray:
            net, pairs = gamma[:, arms] @ signs, list(zip(arms, signs, strict=True))
            each = [(sign * gamma[:, i], self.residuals.of(measures[i], edges[i])) for i, sign in pairs]
            if all(residuals is each[0][1] for _, residuals in each):
                each = [(net, each[0][1])]
            means = reduce(np.add, (own[:, None] * np.einsum("ndk->nk", r) / r.shape[1] for own, r in each))
            terms = reduce(np.add, (own[:, None, None] * r for own, r in each)) if groups else means[:, None]
            sums = reduce(np.add, (np.tensordot(own, residuals, 1) for own, residuals in each))
            out = self.bootstrap.errors(terms, net)
            out += self.residuals.total(sums, means).repeat(self.bootstrap.repeats, axis=0)
            if tau is not None:
                plain = slices.averages(signs @ edges[arms]) * (len(arms) > 1)
                spread = self.residuals.spread(net, edges[arms])
                variances = self.bootstrap.row_variances(means)
                out = pooled(plain, out, spread, variances, rng) @ slices.interpolation(tau).T
            if groups:
                terms = net[:, None, None] * groups.offsets(self.posterior, measures[0])
                shift = (terms.sum(axis=0) - sum(sign * offsets[i] for i, sign in pairs)).repeat(
                    self.bootstrap.repeats, 0
                )
                out = out + groups.profile(tau) * (shift + self.bootstrap.errors(terms, net))
            return out.T

        contrasts = [corrected([0, i], [-1, 1]) for i in range(1, len(sides))]
        first = corrected([0], [1]) if levels else 0 * contrasts[0]
        return first + np.array([0 * first, *contrasts])

    def of_sampling(
        self,
        sides: Sequence[FloatArray],
        weights: FloatArray,
        places: Positions,
        measures: Sequence[Measures],
        edges: FloatArray,
    ) -> FloatArray:
        """Return the error that comes from which rows were sampled: the training rows at `places`."""
        shares, out, tau = np.zeros(len(self.training.x)), [], measures[0].levels
        shares[places] = weights / weights.sum()
        for x, own, at in zip(sides, measures, edges, strict=True):
            if self.residuals.marginal and tau is not None:
                each = slices.expected_winsorised(self.residuals.quantiles_at(x), at).mean(axis=1)
                each = each / np.diff(slices.edge_levels()) @ slices.interpolation(tau).T
            else:
                each = np.vstack([draws.mean(axis=0) for _, draws in own.blocks(self.posterior, x)])
            terms = np.zeros((len(shares), 1, each.shape[1]))
            terms[places, 0] = shares[places, None] * (each - shares[places] @ each)
            out.append(self.bootstrap.errors(terms, shares).T)
        return np.array(out)


class Corrector:
    """Holds what the corrections of all variables share. `rows` counts the rows of all their averages."""

    def __init__(self, fit: Fitted, marginal: bool, expander: Expander, rows: int) -> None:
        self._training, self._expander = fit.training, expander
        self._last_rows: dict[object, Gram] = {}
        affordable = CELLS // (fit.nobs * (POINTS if fit.training.times else len(slices.grid(marginal)[0])))
        wanted = min(max(ROWS_BY_DRAWS // rows, MIN_DRAWS), MAX_DRAWS)
        # A row that is its own neighbour brings its residual into an arm, and the correction adds it again.
        self._posterior = fit.posterior.leaving_out().thinned(min(wanted, max(affordable, LEAST_DRAWS)))
        self._residuals = Residuals(fit.training, self._posterior, marginal)
        self._link = Link.of(fit.training, self._posterior, self._residuals.variance)
        self._samples = max(SAMPLES, fit.options.ndpost)
        self._sampling: dict[tuple[int, ...], tuple[GroupOffsets | None, Bootstrap]] = {}

    def of(self, positions: Sequence[int]) -> Correction:
        """Return the correction for a variable that sets the predictors at these positions."""
        training, columns = self._training, sampled_columns(self._training, positions)
        if columns not in self._sampling:
            offsets = GroupOffsets(training.x, columns, self._residuals) if columns else None
            shape = self._posterior.options.ndpost, self._samples
            self._sampling[columns] = (
                offsets,
                Bootstrap(offsets.groupings if offsets else [], training.units, *shape),
            )
        groups, bootstrap = self._sampling[columns]
        own, absorbed = (
            [self._expander.expansions[j] for j in positions],
            absorbed_factors(training, (*positions, *columns)),
        )
        skipped = {*positions, *columns, *(factor.column for factor in absorbed)}
        others = [each for each in self._expander.expansions if each.position not in skipped]
        groupings = groups.groupings if groups else []

        @cache
        def balance(rows: bytes) -> Balance:
            among, blocked = np.frombuffer(rows, bool), [*groupings, *absorbed]
            if (key := (rows, columns, *(factor.column for factor in absorbed))) not in self._last_rows:
                self._last_rows = {key: weighted_rows(training, self._expander, among, blocked, self._link)}
            weighted = self._last_rows[key]
            return Balance(weighted, training.units.weight, among, own, others, groupings, self._link)

        parts = self._posterior, self._residuals, lambda rows: balance(rows.tobytes()), groups, bootstrap
        return Correction(training, positions, *parts)
