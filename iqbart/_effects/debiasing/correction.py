"""The one-step correction: each posterior draw of an effect gains a weighted sum of its own residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._effects.debiasing import slices
from iqbart._effects.debiasing.balance import Balance
from iqbart._effects.debiasing.basis import Expansion
from iqbart._effects.debiasing.bootstrap import Bootstrap
from iqbart._effects.debiasing.group_offsets import GroupOffsets, sampled_columns
from iqbart._effects.debiasing.pooling import pooled
from iqbart._effects.debiasing.residuals import Residuals
from iqbart._fitted import Fitted
from iqbart._posterior.posterior import Posterior

SAMPLES = 8000  # of the corrected effect
# The correction cancels most of the differences between posterior draws, so a few of them serve many rows.
MIN_DRAWS, MAX_DRAWS, ROWS_BY_DRAWS = 25, 100, 30_000
# Training rows by draws by quantile levels are held at once. To bound them, the draws may fall further.
CELLS, LEAST_DRAWS = 2**24, 10


@dataclass(frozen=True)
class Correction:
    """Corrects the effects of one variable."""

    posterior: Posterior
    residuals: Residuals
    balance: Balance
    groups: GroupOffsets | None
    bootstrap: Bootstrap

    def draws(
        self,
        sides: Sequence[FloatArray],
        weights: FloatArray,
        edges: FloatArray,
        tau: FloatArray | None,
        rng: np.random.Generator,
    ) -> FloatArray:
        """Return what to add to each contrast, as contrasts by quantile levels by samples.

        `sides` has the rows to average over at each compared value, and `edges` has the fit's quantiles for
        each at the edges of the slices. The samples that belong to one posterior draw are consecutive.
        """
        gamma = self.balance.weights(np.array([self.balance.average(x, weights) for x in sides]))
        pairs = [[0, i] for i in range(1, len(sides))]
        out = np.array([self._of_rows(gamma[:, pair], edges[pair], tau, rng) for pair in pairs])
        if self.groups is not None:
            first, *rest = (self.groups.average(self.posterior, x, weights) for x in sides)
            for i, offset in enumerate(rest):
                net = gamma[:, i + 1] - gamma[:, 0]
                terms = net[:, None] * self.groups.offsets
                shift = (terms.sum(axis=0) - (offset - first)).repeat(self.bootstrap.repeats)
                shift += self.bootstrap.errors(terms[:, :, None], net)[:, 0]
                out[i] += self.groups.profile(tau)[:, None] * shift
        return out

    def _of_rows(
        self, gamma: FloatArray, edges: FloatArray, tau: FloatArray | None, rng: np.random.Generator
    ) -> FloatArray:
        (terms, spread), bootstrap = self.residuals.weighted(gamma, edges), self.bootstrap
        totals = self.residuals.total(terms).repeat(bootstrap.repeats, axis=0)
        noisy = totals + bootstrap.errors(terms, gamma[:, 1] - gamma[:, 0])
        if tau is None:
            return noisy.T
        plain = slices.averages(edges[1] - edges[0])
        return slices.interpolation(tau) @ pooled(plain, noisy, spread, bootstrap.row_variances(terms), rng).T


class Corrector:
    """Holds what the corrections of all variables share. Each average is over at least `rows` rows."""

    def __init__(self, fit: Fitted, kind: str, expansions: Sequence[Expansion], rows: int) -> None:
        self._training, self._expansions = fit.training, expansions
        affordable = CELLS // (fit.nobs * len(slices.grid(fine=kind == "marginal")[0]))
        wanted = min(max(ROWS_BY_DRAWS // rows, MIN_DRAWS), MAX_DRAWS)
        self._posterior = fit.posterior.thinned(min(wanted, max(affordable, LEAST_DRAWS)))
        self._residuals = Residuals(fit.training, self._posterior.leaving_out(), kind)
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
                Bootstrap(offsets.groupings if offsets else [], training.weights, *shape),
            )
        groups, bootstrap = self._sampling[columns]
        own = [self._expansions[j] for j in positions]
        others = [each for each in self._expansions if each.position not in (*positions, *columns)]
        balance = Balance(training, own, others, groups.groupings if groups else [], self._residuals.variance)
        return Correction(self._posterior, self._residuals, balance, groups, bootstrap)
