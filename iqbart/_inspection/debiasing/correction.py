"""The one-step correction: each posterior draw of an effect gains a weighted sum of its own residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._fitted import Fitted
from iqbart._inspection.averages import average_quantiles
from iqbart._inspection.debiasing import slices
from iqbart._inspection.debiasing.balance import Balance
from iqbart._inspection.debiasing.basis import Expansion
from iqbart._inspection.debiasing.bootstrap import Bootstrap
from iqbart._inspection.debiasing.clusters import Grouping
from iqbart._inspection.debiasing.pooling import pooled
from iqbart._inspection.debiasing.residual_size import residual_factors

SAMPLES = 8000
MAX_DRAWS, MIN_DRAWS = 100, 10
CELLS = 2**24  # rows by draws by quantile levels, which are held at once
FEW_GROUPS = 10


@dataclass(frozen=True)
class _GroupEffects:
    """How far each training row's groups move it from the population. That is noise, for an effect."""

    groupings: list[Grouping]
    offsets: FloatArray  # rows by draws
    profile: FloatArray  # how far each quantile moves for a unit of offset


class Corrector:
    """The training rows' residuals, from which any variable's effects are corrected.

    `kind` is "conditional", "marginal" or "mean".
    """

    def __init__(self, fit: Fitted, kind: str, expansions: Sequence[Expansion]) -> None:
        self._training, self._kind, self._expansions = fit.training, kind, expansions
        self._tau, self._mass = slices.fine_levels() if kind == "marginal" else slices.edge_masses()
        draws = np.clip(CELLS // (fit.nobs * len(self._tau)), MIN_DRAWS, MAX_DRAWS)
        self.posterior = fit.posterior.thinned(int(draws))
        self.draws = self.posterior.options.ndpost
        self.repeats = 2 * -(-max(SAMPLES, fit.options.ndpost) // (2 * self.draws))
        self._prepared: dict[tuple[int, ...], tuple[_GroupEffects | None, Bootstrap]] = {}

    @cached_property
    def _quantiles(self) -> FloatArray:
        return self.posterior.quantile_draws(self._training.x, self._tau).swapaxes(0, 1)

    @cached_property
    def _factors(self) -> FloatArray:
        training = self._training
        return residual_factors(training.y[:, 0], self._quantiles.mean(axis=1), self._mass, training.weights)

    def _restored(self, centre: FloatArray) -> FloatArray:
        """Return responses that lie as far from their centres as new ones would."""
        return centre + (self._training.y[:, 0] - centre) / self._factors

    @cached_property
    def _responses(self) -> FloatArray:
        return self._restored(self._quantiles[:, :, len(self._tau) // 2].mean(axis=1))

    @cached_property
    def _residuals(self) -> FloatArray:
        if self._kind != "mean":
            return np.ascontiguousarray(slices.conditional_residuals(self._responses, self._quantiles))
        means = self.posterior.mean_draws(self._training.x)
        return (self._restored(means.mean(axis=0)) - means).T[:, :, None]

    @cached_property
    def _noise_variance(self) -> float:
        estimate = self._quantiles.mean(axis=1)
        return ((estimate - (estimate @ self._mass)[:, None]) ** 2 @ self._mass).mean()

    @cached_property
    def _steps(self) -> FloatArray:
        """The width of each row's slices."""
        return np.diff(self._quantiles.mean(axis=1))

    def varies_within(self, positions: Sequence[int], column: int) -> bool:
        """Say whether all these predictors vary within the groups of a column."""
        grouping = Grouping.of(self._training.x, column)
        return not any(grouping.holds_constant(self._training.x[:, j]) for j in positions)

    def _clustered(self, positions: Sequence[int]) -> tuple[int, ...]:
        """Return the grouping columns whose groups count as a sample, for the effect of these predictors.

        A few groups that each compare the variable within themselves count as fixed blocks instead.
        """
        x, columns = self._training.x, []
        for term in self._training.design.groups:
            between = not self.varies_within(positions, term.column)
            slope = any(effect.column in positions for effect in term.effects)
            if between or slope or Grouping.of(x, term.column).size >= FEW_GROUPS:
                columns.append(term.column)
        return tuple(dict.fromkeys(columns))

    def _group_effects(self, columns: tuple[int, ...]) -> _GroupEffects:
        x = self._training.x
        moves = self._quantiles - self.posterior.quantile_draws(_blank(x, columns), self._tau).swapaxes(0, 1)
        offsets, within = moves @ self._mass, self._noise_variance
        centred = offsets.mean(axis=1) - offsets.mean()
        size = centred @ centred
        profile = centred @ moves.mean(axis=1) / size if size > 0 else np.ones(len(self._tau))
        ratio = min((offsets**2).mean() / within, 1e4) / len(columns) if within > 0 else 1.0
        return _GroupEffects([replace(Grouping.of(x, j), ratio=ratio) for j in columns], offsets, profile)

    def prepare(self, positions: Sequence[int]) -> tuple[Balance, _GroupEffects | None, Bootstrap]:
        """Return what the contrasts of one variable share. It sets the predictors at `positions`."""
        columns = self._clustered(positions)
        if columns not in self._prepared:
            groups = self._group_effects(columns) if columns else None
            groupings = groups.groupings if groups else []
            self._prepared[columns] = (
                groups,
                Bootstrap(groupings, self._training.weights, self.draws, self.repeats),
            )
        groups, bootstrap = self._prepared[columns]
        own = [self._expansions[j] for j in positions]
        others = [each for each in self._expansions if each.position not in (*positions, *columns)]
        balance = Balance(
            self._training, own, others, groups.groupings if groups else [], self._noise_variance
        )
        return balance, groups, bootstrap

    def offset(self, x: FloatArray, weights: FloatArray, groups: _GroupEffects | None) -> FloatArray:
        """Return draws of how far the groups of some rows move their average from the population's."""
        if groups is None:
            return np.zeros(self.draws)
        blank = _blank(x, [grouping.column for grouping in groups.groupings])
        known, unknown = (average_quantiles(self.posterior, rows, weights, self._tau) for rows in (x, blank))
        return (known - unknown) @ self._mass

    def _terms(self, gamma: FloatArray, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each row's term of the correction as rows by draws by slices, and the slices' spread."""
        if self._kind == "marginal":
            first, second = (slices.marginal_residuals(self._responses, self._quantiles, at) for at in edges)
            terms = gamma[:, 1, None, None] * second - gamma[:, 0, None, None] * first
            return terms, np.hypot(*np.diff(edges))
        net = gamma[:, 1] - gamma[:, 0]
        spread = np.ones(1) if self._kind == "mean" else np.sqrt(net**2 @ self._steps**2)
        return net[:, None, None] * self._residuals, spread

    def correction(
        self,
        gamma: FloatArray,
        edges: FloatArray,
        offset: FloatArray,
        groups: _GroupEffects | None,
        bootstrap: Bootstrap,
        tau: FloatArray | None,
        rng: np.random.Generator,
    ) -> FloatArray:
        """Return draws of what to add to one contrast, as quantile levels by draws.

        `gamma` has the weights for the two compared values, and `edges` has the fit's quantiles for them
        at the edges of the slices. `offset` is the contrast's difference in `Corrector.offset`.
        """
        (terms, spread), net = self._terms(gamma, edges), gamma[:, 1] - gamma[:, 0]
        total, errors = terms.sum(axis=0), bootstrap.errors(terms, net)
        # The fit has already taken up a part of the residuals' location, which must not count twice.
        widths = np.ones(1) if tau is None else np.diff(slices.edge_levels())
        taken = (1 - self._factors) @ terms.mean(axis=1) @ widths / max(spread @ widths, 1e-300)
        total = (total - taken * spread).repeat(self.repeats, axis=0)
        if tau is None:
            out, z = (total + errors).T, None
        else:
            z = scipy.special.ndtri(tau)
            draws = pooled(
                slices.averages(edges[1] - edges[0]),
                total,
                errors,
                spread,
                bootstrap.row_variances(terms),
                rng,
            )
            out = np.array([np.interp(z, slices.MIDDLES, unit) for unit in np.eye(len(spread))]).T @ draws.T
        if groups is not None:
            terms = net[:, None] * groups.offsets
            shift = (terms.sum(axis=0) - offset).repeat(self.repeats) + bootstrap.errors(
                terms[:, :, None], net
            )[:, 0]
            profile = (
                np.ones(1) if z is None else np.interp(z, scipy.special.ndtri(self._tau), groups.profile)
            )
            out += profile[:, None] * shift
        return out


def _blank(x: FloatArray, columns: Sequence[int]) -> FloatArray:
    """Return the rows as members of unknown groups."""
    x = x.copy()
    x[:, list(columns)] = np.nan
    return x
