"""Weights on the training rows that stand for a comparison: its Riesz representer.

A comparison is a linear functional L of the regression function. The weights g make the sum of g_i f(x_i)
close to L(f) for every f in a basis, and keep the sum of g_i^2 small. They are those that a ridge regression
on that basis would put on the responses, so with linear terms alone they are the weights of least squares.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions, weighted_quantile
from iqbart._data.formulas.training import Training
from iqbart._effects.debiasing.basis import ONE, Expansion, terms, times
from iqbart._effects.debiasing.clusters import Grouping, precision
from iqbart._effects.debiasing.evaluation import Expander, Gram, ridge
from iqbart._effects.debiasing.link import Link

# Prior variances of what the fit may have got wrong, in units of the noise's variance.
FREE = 1e4  # for the intercept and for each of the variable's own linear terms
LINEAR = 0.25  # for each linear term of the other predictors
CURVES, PRODUCTS = 0.3, 0.1  # shared among all their curves, and among all their pairwise products
MODIFIERS = 0.03  # shared among the products of the variable with their linear terms
BEND = 2.0  # The variable's own curves count once their F statistic exceeds this.
MAX_MODIFIERS = 400


def weighted_rows(
    training: Training,
    expander: Expander,
    among: NDArray[np.bool_],
    groupings: Sequence[Grouping],
    link: Link,
) -> Gram:
    """Return the training rows as the regression weighs them, if it is only `among` some."""
    units = training.units
    count = len(units) if units.sampled else max(len(units), units.weight.sum())
    weights, size = units.weight * link.slope, count if units.are_clusters else units.observations
    return Gram(expander, training.x, precision(groupings, among * weights * size / weights.sum()))


class Balance:
    """The ridge regression for one variable, which sets the predictors in `own`, `among` some rows."""

    def __init__(
        self,
        rows: Gram,
        weights: FloatArray,
        among: NDArray[np.bool_],
        own: Sequence[Expansion],
        others: Sequence[Expansion],
        groupings: Sequence[Grouping],
        link: Link,
    ) -> None:
        self._rows, self._link = rows, link
        (own_linear, own_curves, _), (linear, curves, products) = terms(own), terms(others)
        free, modifying = np.r_[ONE, own_linear, own_curves], linear[: MAX_MODIFIERS // len(own_linear)]
        self._own_linear, self._modifiers = len(own_linear), slice(len(free), len(free) + len(modifying))
        parts = free, linear, curves, products, times(own_linear[:, None], modifying).ravel()
        self._basis, sizes = np.concatenate(parts), np.array([len(part) for part in parts])
        variances = np.r_[FREE, LINEAR, np.array([CURVES, PRODUCTS, MODIFIERS]) / np.maximum(sizes[2:], 1)]
        self._variances = variances.repeat(sizes) * (1 + sum(grouping.ratio for grouping in groupings))

        vectors = (among * weights * link.slope)[:, None]
        if learns := len(own_curves) and np.isfinite(link.response).all():
            low, median, high = weighted_quantile(link.response, weights, [0.005, 0.5, 0.995])
            winsorised = np.clip(link.response, low, high) - median
            vectors = np.hstack([vectors, rows.precision.times(winsorised[:, None])])
        self._gram, sums = rows.of(self._basis, vectors)
        self._typical = sums[:, 0] / sums[0, 0]
        if learns:
            self._learn_curves(np.arange(1 + len(own_linear), len(free)), sums[:, 1])

    def _learn_curves(self, curves: Positions, pull: FloatArray) -> None:
        """Balance the variable's own curves only as far as the responses bend, since that is costly."""
        inverse = ridge(self._gram, 1 / self._variances, np.arange(len(pull))[:, None] == curves)
        beta = pull @ inverse
        statistic = float(beta @ np.linalg.solve(inverse[curves], beta)) / len(beta)
        self._variances[curves] = 1e-9 + (1 - BEND / max(statistic, BEND)) * beta @ beta

    def average(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the weighted mean of the basis times the link's slope, over some rows."""
        return self._rows.expander.sums(self._basis, x, weights * self._link.slope_at(x) / weights.sum())

    def weights(self, averages: FloatArray) -> FloatArray:
        """Return weights as rows by values, from the `average` of one set of rows at each compared value."""
        # The effect in an atypical set of rows depends on how it varies with whatever sets those rows apart.
        apart = averages[0] / averages[0, 0] - self._typical
        extra = np.tile(apart[self._modifiers] ** 2, self._own_linear)
        variances = self._variances + np.r_[np.zeros(len(self._variances) - len(extra)), extra]
        rows, coefficients = self._rows, ridge(self._gram, 1 / variances, averages.T)
        fitted = rows.expander.fitted(self._basis, rows.x, coefficients)
        return rows.precision.times(fitted) / self._link.slope[:, None]
