"""The group terms of one smooth function, with the present estimate of their variance components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iqbart._centre.components import Components
from iqbart._centre.group_design import GroupDesign, Term, effect_table
from iqbart._centre.predictors import Predictors
from iqbart._centre.prior import CONSTANT_SD
from iqbart._centre.regression import Absorbed, Sums
from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.memory import require_memory
from iqbart._posterior.group_effects import GroupEffects

SPREAD_ROWS = 8
MOST_SPENT = 0.5  # of the degrees of freedom, so that some remain where m nearly interpolates
LEADING = 40  # features of the process, whose uncertainty the variance components allow for
STORED_EFFECTS, FEWEST_DRAWS = 4_000_000, 100  # Draws of the effects are reused beyond this many numbers.
BLOCK_BYTES = 20  # for each entry of the dense blocks: two copies in double precision, and room to work
MINUTE, LONG = 2e10, 5  # A fit takes about a minute for this sum of the blocks' cubes, and warns past LONG.


def _check_size(design: GroupDesign) -> None:
    """Refuse crossed groupings that cannot fit in memory, and warn of those that will take very long."""
    what = f"A fit in which crossed groupings tie {design.layout.largest:,} group effects together"
    remedy = (
        "Only the grouping with the most groups is cheap, and a factor with many categories counts as a "
        "grouping. Leave out one of the others or its random slopes, or merge its rare groups."
    )
    require_memory(BLOCK_BYTES * design.layout.total(2), what, remedy)
    if (minutes := design.layout.total(3) / MINUTE) > LONG:
        warn(f"{what} may take {minutes:,.0f} minutes or more. {remedy}")


def _spread_terms(predictors: Predictors) -> tuple[Term, ...]:
    """Return an intercept for each grouping, which only groups of at least SPREAD_ROWS rows inform.

    In a smaller group the leave-one-out errors mirror one another, which would pass for a common spread.
    """
    x, terms = predictors.x, []
    for column in sorted({term.column for term in predictors.terms}):
        term = Term.of(column, effect_table(x, [(-1, -1, 0)]), x)
        is_large = np.bincount(term.group)[term.group] >= SPREAD_ROWS
        terms += [replace(term, design=is_large[:, None].astype(np.float64))] if is_large.mean() > 0.5 else []
    return tuple(terms)


@dataclass(frozen=True)
class Grouping:
    components: Components
    x: FloatArray  # the rows' predictors
    curved: Sequence[int]  # the predictors in which a group may have its own curve
    unshrunk: FloatArray  # by input, the prior sd that is added to its slope's

    @classmethod
    def first(
        cls, predictors: Predictors, is_scale: bool, z: FloatArray, target: FloatArray, precision: FloatArray
    ) -> Grouping | None:
        """Estimate the components of a linear mixed model in z. For log s, groups have only intercepts."""
        x, terms, curved, unshrunk = predictors.x, predictors.terms, predictors.numbers, predictors.unshrunk
        if is_scale:
            terms, curved, unshrunk = _spread_terms(predictors), [], np.zeros(z.shape[1])
        if not terms:
            return None
        design, plane = GroupDesign.of(terms), np.column_stack([np.ones(len(z)), z])
        if not is_scale:
            _check_size(design)
        sd = np.r_[CONSTANT_SD, np.hypot(unshrunk, 1 / np.sqrt(plane.shape[1]))]
        components = Components(design, plane, sd, target, precision, Components.first_point(design))
        return cls(components.maximised(), x, curved, unshrunk)

    @property
    def design(self) -> GroupDesign:
        return self.components.design

    def refitted(
        self,
        features: FloatArray,
        sd: FloatArray,
        mean: FloatArray,
        target: FloatArray,
        precision: FloatArray,
        leverage: FloatArray | None,
    ) -> Grouping:
        """Estimate the components again. Coefficients past the leading ones are held at their `mean`.

        A target that is made from residuals comes with their `leverage`. As in REML, it has that much less
        freedom. Otherwise the error that a group's residuals share would pass for a difference in spread.
        """
        kept, spent = 1 + len(self.unshrunk) + LEADING, 0.0
        if leverage is not None:
            spent = len(target) * min(leverage[self.design.terms[0].design[:, 0] != 0].mean(), MOST_SPENT)
        target, point = target - features[:, kept:] @ mean[kept:], np.r_[self.components.point[:-1], 0]
        leading = features[:, :kept].copy()
        components = Components(self.design, leading, sd[:kept], target, precision, point, spent)
        return replace(self, components=components.maximised().with_curves(self.x, self.curved))

    def covariance(self, z: FloatArray, rows: Positions) -> FloatArray:
        """Return what the effects and the unshrunk slopes add to the covariance of some rows."""
        plane = z[rows] * self.unshrunk
        return self.design.covariance(self.components.point, rows) + plane @ plane.T

    def absorbed(self, sums: Sums, point: FloatArray | None) -> Absorbed:
        factor = self.design.factor(self.components.point if point is None else point)
        return Absorbed.of(sums, factor, self.design.layout.split(sums.zz))

    def distinct_draws(self, ndraw: int) -> int:
        return min(ndraw, max(STORED_EFFECTS // self.design.columns[-1].stop, FEWEST_DRAWS))

    def effects(self, draws: FloatArray, points: FloatArray) -> tuple[GroupEffects, ...]:
        """Return the fitted terms, from distinct draws of all the effects and the settings of every draw."""
        roots, found = zip(*map(self.design.roots, points), strict=True), []
        for term, own, root in zip(self.design.terms, self.design.columns, roots, strict=True):
            values = draws[:, own].reshape(len(draws), -1, term.width)[:, : term.labelled] @ term.transform.T
            mean, which = values.mean(axis=0), np.arange(len(points)) % len(draws)
            deviations = (values - mean).astype(np.float32)
            found.append(
                GroupEffects(term.column, term.table, mean, deviations, which, term.transform @ root)
            )
        return tuple(found)
