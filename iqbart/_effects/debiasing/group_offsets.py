"""The fitted effects of groups, which an average effect must treat as noise.

A group's own intercept can absorb the shrinkage of an effect, and so hide it from the residuals. The
correction therefore hands each row's offset from the population back to its residual.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._data.formulas.training import Training
from iqbart._effects.debiasing.clusters import Grouping
from iqbart._effects.debiasing.residuals import Residuals
from iqbart._effects.measures import Measures
from iqbart._effects.statistics import Statistic
from iqbart._posterior.posterior import Posterior

FEW_GROUPS = 10
MAX_RATIO = 1e4


def varies_within(training: Training, positions: Sequence[int], column: int) -> bool:
    """Say whether all these predictors vary within the groups of a column."""
    grouping = Grouping.of(training.x, column)
    return not any(grouping.holds_constant(training.x[:, j]) for j in positions)


def sampled_columns(training: Training, positions: Sequence[int]) -> tuple[int, ...]:
    """Return the grouping columns whose groups count as a sample, for the effect of these predictors.

    A few groups that each compare the variable within themselves count as fixed blocks instead.
    """
    columns = []
    for term in training.design.groups:
        slope = any(effect.column in positions for effect in term.effects)
        many = Grouping.of(training.x, term.column).size >= FEW_GROUPS
        if slope or many or not varies_within(training, positions, term.column):
            columns.append(term.column)
    return tuple(dict.fromkeys(columns))


class GroupOffsets:
    """How far the groups in `columns` move each statistic. All quantiles move with the mean of them."""

    def __init__(self, x: FloatArray, columns: Sequence[int], residuals: Residuals) -> None:
        self._columns, self._tau, self._mass = list(columns), residuals.tau, residuals.mass
        moves = residuals.quantiles - residuals.quantiles_at(self._unknown(x))
        self._x, shifts = x, moves @ self._mass
        self._known: dict[tuple[Statistic, ...], FloatArray] = {(): shifts[..., None]}
        centred = shifts.mean(axis=1) - shifts.mean()
        size = centred @ centred
        self._profile = centred @ moves.mean(axis=1) / size if size > 0 else np.ones(len(self._tau))
        between, within = (shifts**2).mean() / len(columns), residuals.variance
        ratio = between / within if between < MAX_RATIO * within else MAX_RATIO
        self.groupings = [replace(Grouping.of(x, column), ratio=ratio) for column in columns]

    def _unknown(self, x: FloatArray) -> FloatArray:
        x = x.copy()
        x[:, self._columns] = np.nan
        return x

    def offsets(self, posterior: Posterior, measures: Measures) -> FloatArray:
        """Return the training rows' offsets, as rows by draws by statistics, or by one for quantiles."""
        if measures.statistics not in self._known:
            known, unknown = (
                np.hstack([draws for _, draws in measures.blocks(posterior, x)])
                for x in (self._x, self._unknown(self._x))
            )
            self._known[measures.statistics] = (known - unknown).swapaxes(0, 1)
        return self._known[measures.statistics]

    def average(
        self, posterior: Posterior, measures: Measures, x: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Return draws of the average of `offsets` over any rows."""
        own = measures if measures.statistics else Measures.at_levels(self._tau)
        moved = own.average(posterior, x, weights) - own.average(posterior, self._unknown(x), weights)
        return moved if measures.statistics else moved @ self._mass[:, None]

    def profile(self, tau: FloatArray | None) -> FloatArray:
        """Return how far each quantile moves with a unit of offset. That is 1 if groups only shift y."""
        if tau is None:
            return np.ones(1)
        return np.interp(scipy.special.ndtri(tau), scipy.special.ndtri(self._tau), self._profile)
