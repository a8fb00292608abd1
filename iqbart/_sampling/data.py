"""What estimation starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions


@dataclass(frozen=True)
class Data:
    """Encoded rows with one response."""

    x: FloatArray  # rows by predictors
    is_factor: Sequence[bool]
    y: FloatArray
    weights: FloatArray
    censored: NDArray[np.bool_] | None = None  # the rows whose y is only a lower bound

    def __getitem__(self, rows: Positions) -> Data:
        censored = None if self.censored is None else self.censored[rows]
        return Data(self.x[rows], self.is_factor, self.y[rows], self.weights[rows], censored)
