"""Whether rows like those averaged over ever have the values that are compared."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions, evenly
from iqbart._data.formulas.training import Training
from iqbart._data.units import numbered
from iqbart._effects.debiasing.basis import ONE, Expansion, Products, terms
from iqbart._effects.debiasing.clusters import Precision
from iqbart._effects.debiasing.evaluation import Expander, Gram, ridge

ROWS = 2000
ODDS = 20  # A value is out of a row's reach if the other predictors cut its odds this many times,
DEVIATIONS = 3  # or if it lies this many residual standard deviations from what they predict.
OUT_OF_REACH = 0.4  # the share of the rows from which a lack of overlap is remarked on
LINEAR_PENALTY, CURVED_PENALTY = 0.25, 10.0
OFTEN, MIN_SEEN, CLEAR = 0.05, 10, 3.5  # a share of the rows, a number of them, and a z-score


def incomplete_confounders(training: Training, own: Expansion, others: Sequence[Expansion]) -> list[int]:
    """Return the predictors that are often missing, and clearly go with both a variable and the response."""
    found = []
    for other in (each for each in others if each.marks_missing):
        rows = np.flatnonzero(~np.isnan(training.x[:, other.position]))
        if MIN_SEEN < len(rows) < (1 - OFTEN) * len(training.x):
            x, ranks = training.x[rows], numbered(training.y[rows, 0]).astype(np.float64)[:, None]
            values = _standard(other(x)[:, 1 : other.linear])
            links = (
                np.abs(_standard(side).T @ values).max(initial=0) for side in (own(x)[:, : own.linear], ranks)
            )
            found += [other.position] * bool(min(links) > CLEAR * np.sqrt(len(rows)))
    return found


def _standard(columns: FloatArray) -> FloatArray:
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-9)


def _design(others: Sequence[Expansion]) -> tuple[Products, FloatArray]:
    """Return a basis, and the penalty on each of its functions."""
    linear, curves, products = terms(others)
    sizes = [1, len(linear), len(curves) + len(products)]
    return np.r_[ONE, linear, curves, products], np.repeat([1e-8, LINEAR_PENALTY, CURVED_PENALTY], sizes)


class Overlap:
    """Ridge regressions of one variable on the other predictors, judged at the rows in `target`."""

    def __init__(self, training: Training, expander: Expander, target: FloatArray) -> None:
        self._x, self._expander, self._target = training.x, expander, target

        @lru_cache(1)
        def among(rows: bytes) -> Gram:
            x = training.x[np.frombuffer(rows, np.intp)]
            return Gram(expander, x, Precision(np.ones(len(x))))

        self._among = among

    def _values(self, basis: Products, x: FloatArray) -> FloatArray:
        return np.hstack([values for _, values in self._expander.blocks(basis, x)])

    def lacks_categories(self, others: Sequence[Expansion], first: Positions, second: Positions) -> bool:
        """Say whether many target rows could hardly be in both categories, given each one's training rows."""
        sides = [rows[evenly(len(rows), ROWS // 2)] for rows in (first, second)]
        if not all(map(len, sides)):
            return False
        (basis, penalty), rows = _design(others), np.sort(np.concatenate(sides))
        values, side = self._values(basis, self._x[rows]), np.isin(rows, sides[1])
        base = scipy.special.logit(side.mean())
        beta = np.r_[base, np.zeros(len(basis) - 1)]
        for _ in range(8):
            chance = scipy.special.expit(beta @ values)
            scaled = values * np.sqrt(chance * (1 - chance))
            step = ridge(scaled @ scaled.T, penalty, values @ (side - chance) - penalty * beta)
            beta += step
            if np.abs(step @ values).max() < 0.2:
                break
        odds = self._expander.fitted(basis, self._target, beta) - base
        return bool(np.mean(np.abs(odds) > np.log(ODDS)) > OUT_OF_REACH)

    def lacks_numbers(self, others: Sequence[Expansion], position: int, wanted: FloatArray) -> bool:
        """Say whether many target rows could hardly have all `wanted`, which is values by target rows."""
        (basis, penalty), rows = _design(others), np.flatnonzero(np.isfinite(self._x[:, position]))
        among = self._among(rows[evenly(len(rows), ROWS)].tobytes())
        seen, wanted = (each - among.x[:, position].mean() for each in (among.x[:, position], wanted))
        gram, pull = among.of(basis, seen[:, None])
        beta = ridge(gram, penalty, pull[:, 0])
        # A value that is far out for every row is extrapolation, which has a warning of its own.
        usual = np.abs(wanted) < DEVIATIONS * seen.std()
        away = (usual * np.abs(wanted - self._expander.fitted(basis, self._target, beta))).max(axis=0)

        def lacks(residual_variance: float) -> bool:
            return bool(np.mean(away**2 > DEVIATIONS**2 * residual_variance) > OUT_OF_REACH)

        # The fitted residuals are smaller than the left-out ones, and mostly settle it at far less cost.
        if not lacks((seen @ seen - beta @ pull[:, 0] - penalty @ beta**2) / len(seen)):
            return False
        values = self._values(basis, among.x)
        leverage = np.einsum("kn,kn->n", values, ridge(gram, penalty, np.eye(len(basis))) @ values)
        return lacks(float(np.var((seen - beta @ values) / np.maximum(1 - leverage, 1e-6))))
