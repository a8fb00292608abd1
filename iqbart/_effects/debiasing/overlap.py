"""Whether rows like those averaged over ever have the values that are compared."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions, evenly
from iqbart._data.formulas.training import Training
from iqbart._data.units import numbered
from iqbart._effects.debiasing.basis import Expansion, Terms

ROWS = 2000
ODDS = 20  # A value is out of a row's reach if the other predictors cut its odds this many times,
DEVIATIONS = 3  # or if it lies this many residual standard deviations from what they predict.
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


class Overlap:
    """Ridge regressions of one variable on the other predictors, judged at the rows in `target`."""

    def __init__(self, training: Training, others: Sequence[Expansion], target: FloatArray) -> None:
        self._x, self._terms = training.x, Terms(others)
        self._target = self._basis(target)
        self._penalty = np.full(self._target.shape[1], CURVED_PENALTY)
        self._penalty[: 1 + sum(expansion.linear for expansion in others)] = LINEAR_PENALTY
        self._penalty[0] = 1e-8

    def _basis(self, x: FloatArray) -> FloatArray:
        return np.hstack([np.ones((len(x), 1)), *self._terms(x)])

    def _solve(self, basis: FloatArray, weights: FloatArray, right: FloatArray) -> FloatArray:
        gram = basis.T @ (weights[:, None] * basis) + np.diag(self._penalty)
        return np.asarray(np.linalg.solve(gram, right), np.float64)

    def beyond_categories(self, first: Positions, second: Positions) -> FloatArray:
        """Say which target rows could hardly be in both categories, given each one's training rows."""
        sides = [rows[evenly(len(rows), ROWS // 2)] for rows in (first, second)]
        if not all(map(len, sides)):
            return np.zeros(len(self._target), bool)
        basis, side = self._basis(self._x[np.concatenate(sides)]), np.repeat([0, 1], list(map(len, sides)))
        base = scipy.special.logit(side.mean())
        beta = np.r_[base, np.zeros(basis.shape[1] - 1)]
        for _ in range(8):
            chance = scipy.special.expit(basis @ beta)
            step = self._solve(basis, chance * (1 - chance), basis.T @ (side - chance) - self._penalty * beta)
            beta += step
            if np.abs(basis @ step).max() < 0.2:
                break
        return np.abs(self._target @ beta - base) > np.log(ODDS)

    def beyond_numbers(self, position: int, values: FloatArray) -> FloatArray:
        """Say which target rows could hardly have all of `values`, which is values by target rows."""
        rows = np.flatnonzero(np.isfinite(self._x[:, position]))
        rows = rows[evenly(len(rows), ROWS)]
        basis, seen = self._basis(self._x[rows]), self._x[rows, position]
        smoother = self._solve(basis, np.ones(len(rows)), np.eye(basis.shape[1])) @ basis.T
        beta, leverage = smoother @ seen, np.einsum("nk,kn->n", basis, smoother)
        left_out = (seen - basis @ beta) / np.maximum(1 - leverage, 1e-6)
        # A value that is far out for every row is extrapolation, which has a warning of its own.
        usual = np.abs(values - seen.mean()) < DEVIATIONS * seen.std()
        return (usual & (np.abs(values - self._target @ beta) > DEVIATIONS * left_out.std())).any(axis=0)
