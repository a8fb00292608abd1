"""What each row tells a regression, once its likelihood is replaced by a normal one."""

from __future__ import annotations

from dataclasses import dataclass

from iqbart._common.arrays import FloatArray, Positions


@dataclass(frozen=True)
class Sites:
    """A target for each row, whose variance is `fixed` plus a learnt multiple of `free`."""

    target: FloatArray
    free: FloatArray
    fixed: FloatArray

    def __getitem__(self, rows: Positions) -> Sites:
        return Sites(self.target[rows], self.free[rows], self.fixed[rows])

    def variance(self, multiple: float) -> FloatArray:
        return multiple * self.free + self.fixed
