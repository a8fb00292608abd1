"""The one pipeline for effects: each arm's average of a measure, corrected by the rows' residuals.

An arm is a set of rows with one variable set to one value. Differences, ratios, subgroups, restricted means
and decompositions are all read from the draws that `Estimator.arms` returns.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, Positions, evenly, resample_rows
from iqbart._common.text import listed
from iqbart._data.tables.labels import match
from iqbart._effects.debiasing import slices
from iqbart._effects.debiasing.basis import Expansion
from iqbart._effects.debiasing.correction import Correction, Corrector
from iqbart._effects.debiasing.evaluation import Expander
from iqbart._effects.debiasing.group_offsets import varies_within
from iqbart._effects.debiasing.overlap import Overlap, incomplete_confounders
from iqbart._effects.dependence import Variable
from iqbart._effects.marginal import population, population_quantiles
from iqbart._effects.measures import Measures
from iqbart._effects.target import Rows
from iqbart._fitted import CHECKED_ROWS, Fitted
from iqbart._posterior.centre import BLOCK
from iqbart._posterior.posterior import Posterior

POPULATION_DRAWS, CENTRING_DRAWS = 500, 20
# Contrasts are averaged over all rows up to this many rows times variables. Beyond that, a first sample says
# how many rows are needed. It has a quarter of the rows, or fewer if the variables are many, within limits.
ALL_ROWS, FIRST_ROWS = 1024, (64, 256)
MONTE_CARLO = 0.1  # A contrast is averaged over rows until its error is this share of the standard error.


def _on_a_tie(draws: FloatArray) -> NDArray[np.bool_]:
    """Say where a quarter of the draws are one value. No residual tracks such a quantile's steps."""
    ordered, quarter = np.sort(draws, axis=-1), max(draws.shape[-1] // 4, 1)
    return np.asarray((ordered[..., quarter:] == ordered[..., :-quarter]).any(axis=-1))


class Estimator:
    """Estimates measures over one set of rows for some `variables`, and keeps what it has to warn of."""

    def __init__(
        self, fit: Fitted, rows: Rows, measures: Measures, marginal: bool, debias: bool, variables: int = 1
    ) -> None:
        self._variables = variables
        self._fit, self._rows, self._measures, self._debias = fit, rows, measures, debias
        self._marginal = marginal
        self._of_population = marginal and measures.levels is not None
        self._group_columns = {term.column for term in fit.training.design.groups}
        self._apart, self._incomplete = list[str](), dict[str, list[str]]()
        self._checked = list[FloatArray]()
        if marginal:
            fit.whole("marginal=True")

    @cached_property
    def _expander(self) -> Expander:
        return Expander([Expansion.learn(self._fit.training, j) for j in range(len(self._fit.predictors))])

    @cached_property
    def _corrector(self) -> Corrector:
        rows = self._variables * min(map(len, self._rows.subsets))
        return Corrector(self._fit, self._of_population, self._expander, rows)

    @cached_property
    def _typical_rows(self) -> Positions:
        return resample_rows(self._rows.weights, CHECKED_ROWS)

    @cached_property
    def _overlap(self) -> Overlap:
        return Overlap(self._fit.training, self._expander, self._rows.x[self._typical_rows])

    def obstacle(self, variable: Variable) -> str | None:
        """Return why this variable's effects are not corrected, or None if they are."""
        fit, rows = self._fit, self._rows
        if not self._debias:
            return "debias=False was given"
        if fit.options.fixed_tau is not None:
            return "the correction needs the whole distribution, which fixed_tau leaves out"
        if (times := fit.training.times) is not None and (times.kind != "right" or times.entry is not None):
            return "censoring weights serve only right-censored times without delayed entry"
        if max(variable.positions) >= len(fit.predictors):
            return "the effect of an offset or of the trials is known"
        if self._group_columns & set(variable.positions):
            return "the effects of single groups are partially pooled by design"
        for column in self._group_columns:
            labels = [np.unique(rows.x[subset, column]) for subset in rows.subsets]
            single = all(len(one) == 1 and one[0] >= 0 for one in labels)
            if single and varies_within(fit.training, variable.positions, column):
                return "the effects within single groups are partially pooled by design"
        return None

    def _own_measures(self, x: FloatArray, weights: FloatArray) -> Measures:
        """Return measures whose average over an arm's rows is what was asked for."""
        statistics = self._measures.statistics
        if not self._marginal or all(each.is_linear for each in statistics):
            return self._measures
        sample = population(self._fit.posterior.thinned(CENTRING_DRAWS), x, weights)
        return Measures.of([each.centred_on(sample) for each in statistics])

    def _average(
        self, posterior: Posterior, measures: Measures, x: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Return measures by draws."""
        if self._of_population and measures.levels is not None:
            return population_quantiles(posterior, x, weights, measures.levels).T
        return measures.average(posterior, x, weights).T

    def arms(
        self, variable: Variable, values: pd.Index, levels: bool = True, sampled: bool = False
    ) -> FloatArray:
        """Return draws of each arm's value, as subsets by values by measures by draws.

        Without `levels`, only the differences between arms are meant. If the training rows were `sampled`,
        or have sampling weights, the draws also vary as the predictors of a new sample would.
        """
        rows = self._rows
        changed = variable.arms(rows.frame, rows.x, values)
        self._checked += [x[evenly(len(x), CHECKED_ROWS)] for x in changed]
        self._note_doubts(variable, values, changed)
        arms = [([x[subset] for x in changed], rows.weights[subset]) for subset in rows.subsets]
        if self.obstacle(variable) is None:
            correction = self._corrector.of(variable.positions)
            sampled = (sampled or self._fit.training.units.sampled) and rows.places is not None
            places = [rows.places[s] if sampled and rows.places is not None else None for s in rows.subsets]
            return np.array(
                [
                    self._corrected(correction, *arm, own, levels)
                    for arm, own in zip(arms, places, strict=True)
                ]
            )
        posterior = self._fit.posterior.thinned(POPULATION_DRAWS) if self._marginal else self._fit.posterior
        return np.array(
            [[self._average(posterior, self._own_measures(x, w), x, w) for x in sides] for sides, w in arms]
        )

    def _corrected(
        self,
        correction: Correction,
        sides: list[FloatArray],
        weights: FloatArray,
        places: Positions | None,
        levels: bool,
    ) -> FloatArray:
        tau, size, posterior = self._measures.levels, len(self._measures), correction.posterior
        own = [self._own_measures(x, weights) for x in sides]
        needed = own if tau is None else [Measures.at_levels(np.r_[tau, slices.edge_levels()])] * len(sides)
        gamma = correction.weights(sides, weights)
        if levels or self._marginal or len(weights) <= max(ALL_ROWS // self._variables, 2 * FIRST_ROWS[0]):
            pairs = zip(needed, sides, strict=True)
            fitted = np.array([self._average(posterior, each, x, weights) for each, x in pairs])
        else:
            fitted = self._for_contrasts(correction, needed[0], sides, weights, gamma)
        edges = fitted[:, size:].mean(axis=2)
        out = fitted[:, :size].repeat(correction.bootstrap.repeats, axis=2)
        is_regular = np.ones(size, bool) if tau is None else ~_on_a_tie(fitted[:, :size]).all(axis=0)
        out += np.reshape(is_regular, (-1, 1)) * correction.draws(sides, weights, gamma, own, edges, levels)
        return out if places is None else out + correction.of_sampling(sides, weights, places, own, edges)

    def _for_contrasts(
        self,
        correction: Correction,
        measures: Measures,
        sides: list[FloatArray],
        weights: FloatArray,
        gamma: FloatArray,
    ) -> FloatArray:
        """Return arms by measures by draws, averaged over enough resampled rows to give the contrasts."""
        size = min(len(weights) // 4, 8 * (ALL_ROWS // self._variables))
        rows = resample_rows(weights, int(np.clip(size // BLOCK * BLOCK, *FIRST_ROWS)))
        posterior = correction.posterior
        first = measures.draws(posterior, np.vstack([x[rows] for x in sides]))
        first = first.reshape(len(first), len(sides), len(rows), -1).swapaxes(0, 1)
        each, sd = first[..., : len(self._measures)].mean(axis=1), correction.residuals.sd(self._measures)
        error = np.linalg.norm(gamma[:, 1:] - gamma[:, :1], axis=0)[:, None] * sd
        with np.errstate(all="ignore"):
            count = np.nan_to_num(np.square((each[1:] - each[:1]).std(axis=1) / (MONTE_CARLO * error))).max()
        if count <= len(rows):
            return np.einsum("adnk->akd", first) / len(rows)
        if count < len(weights) / 2:
            rows, counts = np.unique(resample_rows(weights, int(count)), return_counts=True)
            sides, weights = [x[rows] for x in sides], counts.astype(np.float64)
        return np.array([measures.average(posterior, x, weights).T for x in sides])

    def _note_doubts(self, variable: Variable, values: pd.Index, changed: Sequence[FloatArray]) -> None:
        skipped, expansions = self._group_columns | set(variable.positions), self._expander.expansions
        others = [each for each in expansions if each.position not in skipped]
        if (
            not others
            or self._group_columns & set(variable.positions)
            or max(variable.positions) >= len(expansions)
        ):
            return
        if self._lacks_overlap(variable, values, changed, others):
            self._apart.append(variable.name)
        own = expansions[variable.positions[0]]
        for position in incomplete_confounders(self._fit.training, own, others):
            self._incomplete.setdefault(self._fit.predictors[position], []).append(variable.name)

    def _lacks_overlap(
        self, variable: Variable, values: pd.Index, changed: Sequence[FloatArray], others: Sequence[Expansion]
    ) -> bool:
        """Say whether the other predictors put a compared value out of the reach of many of the rows."""
        if variable.is_factor or variable.observed.nunique() == 2:
            codes, seen = pd.factorize(variable.observed)
            places = np.append(match(seen.tolist(), values.tolist()), -1)[codes]
            first, *rest = (np.flatnonzero(places == i) for i in range(len(values)))
            return any(self._overlap.lacks_categories(others, first, other) for other in rest)
        position = variable.positions[0]
        wanted = np.array([x[self._typical_rows, position] for x in changed])
        return self._overlap.lacks_numbers(others, position, wanted)

    def warn(self) -> None:
        """Give each warning once, for all the variables that it concerns."""
        self._measures.warn(self._fit, np.vstack(self._checked))
        if self._apart:
            warn(
                f"The compared values of {listed(self._apart)} do not overlap in the other predictors: for "
                "many rows, those nearly rule out one of the values. So the effect rests on the model's "
                "extrapolation. Drop any predictor that duplicates another, compare closer values, or "
                "average over rows that could have either value with newdata=."
            )
        if self._incomplete:
            terms = list(dict.fromkeys(name for names in self._incomplete.values() for name in names))
            warn(
                f"The effects of {listed(terms)} may still be confounded by "
                f"{listed(list(self._incomplete))}, which cannot be adjusted for in the rows where it is "
                "missing. Impute the missing values, or compare with a fit to the complete rows."
            )
