"""Draws of the effect of a variable, with or without the correction for the prior's shrinkage."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray, evenly, resample_rows
from iqbart._data.tables.labels import match
from iqbart._effects.averages import average_means, average_quantiles, population_quantiles
from iqbart._effects.debiasing import slices
from iqbart._effects.debiasing.basis import Expansion
from iqbart._effects.debiasing.correction import Corrector
from iqbart._effects.debiasing.group_offsets import varies_within
from iqbart._effects.debiasing.overlap import Overlap
from iqbart._effects.dependence import Variable
from iqbart._effects.target import Rows
from iqbart._fitted import CHECKED_ROWS, Fitted
from iqbart._posterior.posterior import Posterior

POPULATION_DRAWS = 500
OUT_OF_REACH = 0.4  # the share of the rows from which a lack of overlap is remarked on


class Estimator:
    """Estimates effects on the quantiles at `tau` over one set of rows. None stands for the mean."""

    def __init__(self, fit: Fitted, rows: Rows, tau: FloatArray | None, marginal: bool, debias: bool) -> None:
        self._fit, self._rows, self._tau, self._debias = fit, rows, tau, debias
        self._kind = "mean" if tau is None else "marginal" if marginal else "conditional"
        self._group_columns = {term.column for term in fit.training.design.groups}
        if self._kind != "conditional":
            fit.whole('tau="mean"' if tau is None else "marginal=True")

    @cached_property
    def _expansions(self) -> list[Expansion]:
        return [Expansion.learn(self._fit.training, j) for j in range(len(self._fit.predictors))]

    @cached_property
    def _corrector(self) -> Corrector:
        return Corrector(self._fit, self._kind, self._expansions, min(map(len, self._rows.subsets)))

    def obstacle(self, variable: Variable) -> str | None:
        """Return why this variable's effects are not corrected, or None if they are."""
        fit, rows = self._fit, self._rows
        if not self._debias:
            return "debias=False was given"
        if fit.options.fixed_tau is not None:
            return "the correction needs the whole distribution, which fixed_tau leaves out"
        if (times := fit.training.times) is not None and (times.censored.any() or times.entry is not None):
            return "the correction needs residuals, which censored or truncated times do not give"
        if self._group_columns & set(variable.positions):
            return "the effects of single groups are partially pooled by design"
        for column in self._group_columns:
            labels = [np.unique(rows.x[subset, column]) for subset in rows.subsets]
            single = all(len(one) == 1 and one[0] >= 0 for one in labels)
            if single and varies_within(fit.training, variable.positions, column):
                return "the effects within single groups are partially pooled by design"
        return None

    def _changed(self, variable: Variable, values: pd.Index, i: int) -> FloatArray:
        return variable.set(self._rows.frame, self._rows.x, values[[i]].repeat(len(self._rows.x)))

    def _summary(
        self, posterior: Posterior, x: FloatArray, weights: FloatArray, tau: FloatArray | None
    ) -> FloatArray:
        if tau is None:
            return average_means(posterior, x, weights).T
        reduce = population_quantiles if self._kind == "marginal" else average_quantiles
        return reduce(posterior, x, weights, tau).T

    def draws(self, variable: Variable, values: pd.Index) -> FloatArray:
        """Return each later value's effect against the first, as subsets by values by tau by draws."""
        rows, tau = self._rows, self._tau
        changed = [self._changed(variable, values, i) for i in range(len(values))]
        self._fit.warn_if_unidentified(np.vstack([x[evenly(len(x), CHECKED_ROWS)] for x in changed]), tau)
        if self.obstacle(variable) is None:
            return self._corrected(variable, changed)
        posterior = self._fit.posterior
        posterior = posterior.thinned(POPULATION_DRAWS) if self._kind == "marginal" else posterior
        levels = np.array(
            [[self._summary(posterior, x[s], rows.weights[s], tau) for x in changed] for s in rows.subsets]
        )
        return levels[:, 1:] - levels[:, :1]

    def _corrected(self, variable: Variable, changed: list[FloatArray]) -> FloatArray:
        correction, tau, rng = self._corrector.of(variable.positions), self._tau, np.random.default_rng(2)
        size, needed = (1, None) if tau is None else (len(tau), np.r_[tau, slices.edge_levels()])
        out = []
        for subset in self._rows.subsets:
            sides, weights = [x[subset] for x in changed], self._rows.weights[subset]
            fitted = np.array([self._summary(correction.posterior, x, weights, needed) for x in sides])
            plain = (fitted[1:, :size] - fitted[:1, :size]).repeat(correction.bootstrap.repeats, axis=2)
            out.append(plain + correction.draws(sides, weights, fitted[:, size:].mean(axis=2), tau, rng))
        return np.array(out)

    def lacks_overlap(self, variable: Variable, values: pd.Index) -> bool:
        """Say whether the other predictors put a compared value out of the reach of many of the rows."""
        rows, skipped = self._rows, self._group_columns | set(variable.positions)
        others = [each for each in self._expansions if each.position not in skipped]
        if not others or self._group_columns & set(variable.positions):
            return False
        some = resample_rows(rows.weights, CHECKED_ROWS)
        overlap = Overlap(self._fit.training, others, rows.x[some])
        if variable.is_factor or variable.observed.nunique() == 2:
            codes, seen = pd.factorize(variable.observed)
            places = np.append(match(seen.tolist(), values.tolist()), -1)[codes]
            first, *rest = (np.flatnonzero(places == i) for i in range(len(values)))
            return any(overlap.beyond_categories(first, other).mean() > OUT_OF_REACH for other in rest)
        frame, position = rows.frame.iloc[some], variable.positions[0]
        changed = [
            variable.set(frame, rows.x[some], values[[i]].repeat(len(some))) for i in range(len(values))
        ]
        return overlap.beyond_numbers(position, np.array(changed)[:, :, position]).mean() > OUT_OF_REACH
