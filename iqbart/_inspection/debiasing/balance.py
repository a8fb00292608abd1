"""Weights on the training rows that stand for a comparison: its Riesz representer.

A comparison is a linear functional L of the regression function. The weights g make the sum of g_i f(x_i)
close to L(f) for every f in a basis, and keep the sum of g_i^2 small. They are those that a ridge regression
on that basis would put on the responses, so with linear terms alone they are the weights of least squares.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._formulas.training import Training
from iqbart._inspection.debiasing.basis import Expansion, Terms
from iqbart._inspection.debiasing.clusters import Grouping, precision

# Prior variances, in units of the noise's, of what the fit may have got wrong. FREE and LINEAR are for one
# term each. The others are shared among all terms of their kind.
FREE, LINEAR = 1e4, 0.25
OWN_CURVES, CURVES, PRODUCTS, MODIFIERS = 0.02, 0.3, 0.1, 0.03
ATYPICAL = 1.0
BEND = 2.0
MAX_MODIFIERS = 400
ROWS_AT_ONCE = 4096


def _blocks(rows: int) -> Iterator[slice]:
    return (slice(at, at + ROWS_AT_ONCE) for at in range(0, rows, ROWS_AT_ONCE))


class Balance:
    """The ridge regression for one variable, which sets the predictors in `own`."""

    def __init__(
        self,
        training: Training,
        own: Sequence[Expansion],
        others: Sequence[Expansion],
        groupings: Sequence[Grouping],
        noise: float,
    ) -> None:
        self._x, self._weights = training.x, training.weights
        self._own, self._others = Terms(training, own), Terms(training, others)
        (linear, curves, _), rest = self._own(self._x[:1]), self._others(self._x[:1])
        sizes = [part.shape[1] for part in (linear, curves, *rest)]
        self._own_terms = sizes[0]
        self._modifiers = min(sizes[2] + sizes[3], MAX_MODIFIERS // sizes[0])
        shared = [
            (OWN_CURVES, sizes[1]),
            (LINEAR * sizes[2], sizes[2]),
            (CURVES, sizes[3]),
            (PRODUCTS, sizes[4]),
        ]
        shared.append((MODIFIERS, self._modifiers * sizes[0]))
        parts = [np.full(size, total / max(size, 1)) for total, size in shared]
        self._variances = np.concatenate([np.full(1 + sizes[0], FREE), *parts])
        self._variances *= 1 + sum(grouping.ratio for grouping in groupings)
        self._first_modifier = 1 + sizes[0] + sizes[1]

        self._precision = precision(groupings, self._weights)
        self._gram = self._precision.gram(
            (rows, self._basis(self._x[rows])) for rows in _blocks(len(self._x))
        )
        self._learn_curves(slice(1 + sizes[0], self._first_modifier), training.y[:, 0], noise)
        self._typical = self.average(self._x, self._weights)

    def _learn_curves(self, curves: slice, y: FloatArray, noise: float) -> None:
        """Balance the variable's own curves only as far as the responses bend, since that is costly."""
        size = curves.stop - curves.start
        if not size or not noise > 0:
            return
        y = self._precision.times(
            (np.clip(y, *np.quantile(y, [0.005, 0.995])) - np.median(y))[:, None] / np.sqrt(noise)
        )[:, 0]
        self._variances[curves] = FREE
        inverse = np.linalg.inv(self._gram + np.diag(1 / self._variances))[curves]
        beta = inverse @ sum(y[rows] @ self._basis(self._x[rows]) for rows in _blocks(len(y)))
        statistic = beta @ np.linalg.solve(inverse[:, curves], beta)
        self._variances[curves] = max(1 - BEND * size / max(statistic, 1e-9), 0) * beta @ beta + 1e-9

    def _basis(self, x: FloatArray) -> FloatArray:
        (linear, curves, _), rest = self._own(x), np.hstack(self._others(x))
        modified = (linear[:, :, None] * rest[:, None, : self._modifiers]).reshape(len(x), -1)
        return np.hstack([np.ones((len(x), 1)), linear, curves, rest, modified])

    def average(self, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the weighted mean of the basis over some rows."""
        return sum(weights[rows] @ self._basis(x[rows]) for rows in _blocks(len(x))) / weights.sum()

    def weights(self, averages: FloatArray) -> FloatArray:
        """Return weights as rows by values, from the `average` of one set of rows at each compared value."""
        # The effect in an atypical set of rows depends on how it varies with whatever sets those rows apart.
        gap = (averages[0] - self._typical)[self._first_modifier :][: self._modifiers]
        variances = self._variances.copy()
        variances[len(variances) - self._modifiers * self._own_terms :] += np.tile(
            ATYPICAL * gap**2, self._own_terms
        )
        coefficients = scipy.linalg.solve(self._gram + np.diag(1 / variances), averages.T, assume_a="sym")
        fitted = [self._basis(self._x[rows]) @ coefficients for rows in _blocks(len(self._x))]
        return self._precision.times(np.vstack(fitted))
