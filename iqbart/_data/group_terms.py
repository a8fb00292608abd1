"""The grouped terms of a formula, such as (1 + x | g), in terms of the columns of x."""

from __future__ import annotations

from dataclasses import dataclass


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
