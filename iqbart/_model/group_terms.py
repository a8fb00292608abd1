"""The grouped terms of a formula, such as (1 + x | g), in terms of the columns of x."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray


@dataclass(frozen=True)
class Effect:
    """A coefficient that differs between groups."""

    column: int  # A column of x, or -1 for the intercept.
    code: int | None = None  # For a factor's slope, the effect is the indicator of this code.
    name: str = "(Intercept)"


@dataclass(frozen=True)
class GroupTerm:
    """Effects that may be correlated within a group. Different terms are independent."""

    column: int  # The grouping's column of x.
    effects: tuple[Effect, ...]
    name: str  # The grouping as lme4 names it, such as "Subject" or "b:a".

    def design(self, x: FloatArray) -> FloatArray:
        """Return what multiplies each effect, as rows by effects. A missing value stays NaN."""
        z = np.ones((len(x), len(self.effects)))
        for k, effect in enumerate(self.effects):
            if effect.column >= 0:
                values = x[:, effect.column]
                plain = np.isnan(values) | (effect.code is None)
                z[:, k] = np.where(plain, values, values == effect.code)
        return z
