"""Weights on the training rows that stand for a comparison: its Riesz representer.

A comparison is a linear functional L of the regression function. The weights g make the sum of g_i f(x_i)
close to L(f) for every f in a basis, and keep the sum of g_i^2 small. They are those that a ridge regression
on that basis would put on the responses, so with linear terms alone they are the weights of least squares.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, weighted_quantile
from iqbart._data.formulas.training import Training
from iqbart._effects.debiasing.basis import Expansion, Terms
from iqbart._effects.debiasing.clusters import Grouping, precision
from iqbart._effects.debiasing.link import Link

# Prior variances of what the fit may have got wrong, in units of the noise's variance.
FREE = 1e4  # for the intercept and for each of the variable's own linear terms
LINEAR = 0.25  # for each linear term of the other predictors
CURVES, PRODUCTS = 0.3, 0.1  # shared among all their curves, and among all their pairwise products
MODIFIERS = 0.03  # shared among the products of the variable with their linear terms
BEND = 2.0  # The variable's own curves count once their F statistic exceeds this.
MAX_MODIFIERS = 400
ROWS_AT_ONCE = 4096


def _blocks(rows: int) -> Iterator[slice]:
    return (slice(at, at + ROWS_AT_ONCE) for at in range(0, rows, ROWS_AT_ONCE))


class Balance:
    """The ridge regression for one variable, which sets the predictors in `own`, `among` some rows."""

    def __init__(
        self,
        training: Training,
        among: NDArray[np.bool_],
        own: Sequence[Expansion],
        others: Sequence[Expansion],
        groupings: Sequence[Grouping],
        absorbed: Sequence[Grouping],
        link: Link,
    ) -> None:
        self._x, self._link, units = training.x, link, training.units
        count = len(units) if units.sampled else max(len(units), units.weight.sum())
        weights, size = units.weight * link.slope, count if units.are_clusters else units.observations
        weights = among * weights * size / weights.sum()
        self._own, self._others = Terms(own), Terms(others)
        own_linear, own_curves, _ = (part.shape[1] for part in self._own(self._x[:1]))
        linear, curves, products = (part.shape[1] for part in self._others(self._x[:1]))
        free, modifiers = 1 + own_linear + own_curves, min(linear, MAX_MODIFIERS // own_linear)
        self._own_linear, self._modifiers = own_linear, slice(free, free + modifiers)
        sizes = np.array([free, linear, curves, products, own_linear * modifiers])
        variances = np.r_[FREE, LINEAR, np.array([CURVES, PRODUCTS, MODIFIERS]) / np.maximum(sizes[2:], 1)]
        self._variances = variances.repeat(sizes) * (1 + sum(grouping.ratio for grouping in groupings))

        self._precision = precision([*groupings, *absorbed], weights)
        self._gram = self._precision.gram(
            (rows, self._basis(self._x[rows])) for rows in _blocks(len(self._x))
        )
        self._typical = self.average(self._x, among * units.weight)
        if own_curves and np.isfinite(link.response).all():
            self._learn_curves(slice(1 + own_linear, free), link.response, units.weight)

    def _learn_curves(self, curves: slice, y: FloatArray, weights: FloatArray) -> None:
        """Balance the variable's own curves only as far as the responses bend, since that is costly."""
        low, median, high = weighted_quantile(y, weights, [0.005, 0.5, 0.995])
        winsorised = np.clip(y, low, high) - median
        weighted = self._precision.times(winsorised[:, None])[:, 0]
        inverse = np.linalg.inv(self._gram + np.diag(1 / self._variances))[curves]
        beta = inverse @ sum(weighted[rows] @ self._basis(self._x[rows]) for rows in _blocks(len(y)))
        statistic = float(beta @ np.linalg.solve(inverse[:, curves], beta)) / len(beta)
        self._variances[curves] = 1e-9 + (1 - BEND / max(statistic, BEND)) * beta @ beta

    def _basis(self, x: FloatArray) -> FloatArray:
        linear, curves, _ = self._own(x)
        main = np.hstack([np.ones((len(x), 1)), linear, curves, *self._others(x)])
        return np.hstack([main, (linear[:, :, None] * main[:, None, self._modifiers]).reshape(len(x), -1)])

    def average(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the weighted mean of the basis times the link's slope, over some rows."""
        shares = weights * self._link.slope_at(x) / weights.sum()
        return np.sum([shares[rows] @ self._basis(x[rows]) for rows in _blocks(len(x))], axis=0)

    def weights(self, averages: FloatArray) -> FloatArray:
        """Return weights as rows by values, from the `average` of one set of rows at each compared value."""
        # The effect in an atypical set of rows depends on how it varies with whatever sets those rows apart.
        apart = averages[0] / averages[0, 0] - self._typical / self._typical[0]
        extra = np.tile(apart[self._modifiers] ** 2, self._own_linear)
        variances = self._variances + np.r_[np.zeros(len(self._variances) - len(extra)), extra]
        coefficients = np.linalg.solve(self._gram + np.diag(1 / variances), averages.T)
        fitted = [self._basis(self._x[rows]) @ coefficients for rows in _blocks(len(self._x))]
        return self._precision.times(np.vstack(fitted)) / self._link.slope[:, None]
