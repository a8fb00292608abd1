"""What the centre does about rows that share a unit.

It is fitted as if they were independent, which keeps the meaning of an ordinary regression. Whole units are
then left out, and the draws get the variance that the units' correlation adds, as in a sandwich estimator.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._data.sample import Data
from iqbart._data.units import Units

MOST_CORRELATION = 0.999  # Beyond it the covariance of a unit is nearly singular.
ROWS_AT_ONCE = 2048


def _turned(matrices: FloatArray) -> FloatArray:
    return matrices.swapaxes(1, 2)


@dataclass(frozen=True)
class Dependence:
    units: Units
    correlation: float  # of the residuals within a unit

    @classmethod
    def of(cls, data: Data) -> Dependence | None:
        return None if data.unit is None else cls(data.units, min(data.correlation, MOST_CORRELATION))

    def among(self, rows: Positions) -> FloatArray:
        """Return the correlation matrix of some rows' noise."""
        unit = self.units.unit[rows]
        return self.correlation * (unit[:, None] == unit) + (1 - self.correlation) * np.eye(len(rows))

    def left_out(
        self, spread: FloatArray, residuals: FloatArray, precision: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return each row's residual and the function's variance there, given only the other units.

        The function's posterior covariance, given all rows, is `spread` times its transpose.
        """
        unit, (left, variance) = self.units.unit, np.empty((2, len(residuals)))
        sizes = np.bincount(unit)[unit]
        order = np.lexsort((unit, sizes))
        for size in np.unique(sizes).tolist():
            alike, step = order[sizes[order] == size].reshape(-1, size), max(ROWS_AT_ONCE // size, 1)
            for rows in (alike[at : at + step] for at in range(0, len(alike), step)):
                raise_if_cancelled()
                own = spread[rows]
                pulled = own * precision[rows, None]
                if size <= spread.shape[1]:
                    solved = np.linalg.solve((1 + 1e-9) * np.eye(size) - own @ _turned(pulled), own)
                else:  # The same, through the smaller of two matrices.
                    others = (1 + 1e-9) * np.eye(own.shape[2]) - _turned(own) @ pulled
                    solved = _turned(np.linalg.solve(others, _turned(own)))
                left[rows] = residuals[rows] + (solved @ (_turned(pulled) @ residuals[rows, None]))[..., 0]
                variance[rows] = (solved * own).sum(axis=2)
        return left, np.maximum(variance, 0)

    def scores(self, features: FloatArray, sizes: FloatArray) -> FloatArray:
        """Return what one standard normal for each unit adds to the score, as units by features.

        `sizes` is each row's precision times the sd of its noise.
        """
        shared = self.correlation * (1 - 1 / np.bincount(self.units.unit))
        return np.sqrt(shared)[:, None] * self.units.sums(features * sizes[:, None])
