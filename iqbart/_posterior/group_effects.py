"""The fitted effects of a group term, and the spread between its groups."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions

EFFECT_FIELDS = ("column", "code", "degree", "low", "high", "fill")
MAX_DEGREE = 4  # of a group's own curve


def effect_design(table: FloatArray, x: FloatArray) -> FloatArray:
    """Return rows by effects. `table` has a row for each of EFFECT_FIELDS and a column for each effect.

    Column -1 is the intercept. A code of 0 or more marks that category. A degree of 1 or more is Legendre's
    polynomial on the range from low to high, for a group's own curve. Any other is the predictor itself.
    """
    out = np.ones((len(x), table.shape[1]))
    for k, (column, code, degree, low, high, fill) in enumerate(table.T):
        if column < 0:
            continue
        values = x[:, int(column)]
        if code >= 0:
            values = np.where(values >= 0, values == code, np.nan)
        elif degree:
            place = np.clip(2 * (values - low) / (high - low) - 1, -1, 1)
            values = scipy.special.eval_legendre(int(degree), place)
        out[:, k] = np.nan_to_num(values, nan=fill, neginf=low, posinf=high)
    return out


@dataclass(frozen=True)
class GroupEffects:
    """The draws of one term. Where groups are many, several draws of the fit share one of their effects."""

    column: int  # of x, which holds each row's group, or for a new group NaN or a negative number
    table: FloatArray  # see `effect_design`
    mean: FloatArray  # groups by effects
    deviations: NDArray[Any]  # from that mean, as distinct draws by groups by effects
    which: Positions  # the distinct draw of each draw
    roots: FloatArray  # by draw, a root of the effects' covariance between groups

    def __getitem__(self, draws: Positions) -> GroupEffects:
        return replace(self, which=self.which[draws], roots=self.roots[draws])

    def scaled(self, unit: float, spread: float) -> GroupEffects:
        """Multiply the effects by `unit`, and their uncertainty by `spread` too."""
        deviations = np.float32(unit * spread) * self.deviations
        return replace(self, mean=unit * self.mean, deviations=deviations, roots=unit * self.roots)

    def is_new(self, x: FloatArray) -> NDArray[np.bool_]:
        return ~((x[:, self.column] >= 0) & (x[:, self.column] < len(self.mean)))

    def _known(self, x: FloatArray) -> tuple[Positions, FloatArray]:
        """Return each row's group and its design, which is zero for a new group."""
        is_new = self.is_new(x)
        return np.where(is_new, 0, x[:, self.column]).astype(np.intp), effect_design(self.table, x) * ~is_new[
            :, None
        ]

    def expected(self, x: FloatArray) -> FloatArray:
        group, design = self._known(x)
        return (design * self.mean[group]).sum(axis=1)

    def away(self, x: FloatArray) -> FloatArray:
        """Return the draws less their mean, as draws by rows."""
        group, design = self._known(x)
        return (design * self.deviations[:, group]).sum(axis=2)[self.which]

    def new_design(self, x: FloatArray) -> FloatArray:
        """Return each row's design, which is zero for a known group."""
        return effect_design(self.table, x) * self.is_new(x)[:, None]

    def between(self, x: FloatArray) -> FloatArray:
        """Return the variance that a new group adds, as draws by rows."""
        return np.square(np.einsum("nq,dqr->dnr", self.new_design(x), self.roots)).sum(axis=2)
