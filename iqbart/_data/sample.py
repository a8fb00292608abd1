"""What estimation starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.group_terms import GroupTerm
from iqbart._data.times import Times
from iqbart._data.units import Units


@dataclass(frozen=True)
class Data:
    """Encoded rows with one response. A weight is the row's worth in independent observations."""

    x: FloatArray  # rows by predictors
    is_factor: Sequence[bool]
    y: FloatArray  # for a censored response, `times.y`
    weights: FloatArray
    times: Times | None = None
    groups: Sequence[GroupTerm] = ()
    unit: Positions | None = None  # if some rows depend on one another
    correlation: float = 0.0  # of the residuals within a unit
    surplus: float = 1.0  # see `Layout`
    lumpiness: float = 1.0  # the weight of the row that a typical share of the weight lies in, if above 1
    has_ghosts: bool = False  # rows that a fit supplied, for the subjects whom delayed entry hid

    def __getitem__(self, rows: Positions) -> Data:
        times, unit = self.times and self.times[rows], None if self.unit is None else self.unit[rows]
        return replace(
            self, x=self.x[rows], y=self.y[rows], weights=self.weights[rows], times=times, unit=unit
        )

    @property
    def censored(self) -> NDArray[np.bool_] | None:
        """The rows whose response is known only to lie between y and `other_end`, if there are any."""
        return self.times.censored if self.times and self.times.censored.any() else None

    @property
    def other_end(self) -> FloatArray | None:
        """None means that all censoring is on the right."""
        return self.times.other_end if self.times and self.times.kind != "right" else None

    @property
    def units(self) -> Units:
        return Units.of(self.weights, self.unit)

    @property
    def design_effect(self) -> float:
        """What the trees and the tails divide the weights by.

        Correlation within units raises the variance of a mean. And where the centre uses a heavy row's whole
        interval, the trees see one imputed value, which is worth one row at most.
        """
        together = np.square(self.units.sums(self.weights)).sum() / np.square(self.weights).sum()
        return self.lumpiness * float(1 + self.correlation * (together - 1))
