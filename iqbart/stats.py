"""Statistics of a conditional distribution. Each goes wherever `tau` does, alone or in a list.

``fit.comparisons("arm", stats.above(5), ratio=True)`` is the ratio of the chances that y exceeds 5. The mean
and the standard deviation need no function: give `tau` as "mean" or "sd".
"""

from __future__ import annotations

from iqbart._common.arguments import number
from iqbart._effects.statistics import Statistic

__all__ = ["above", "below", "restricted_mean", "shortfall"]


def above(c: float | str) -> Statistic:
    """Return the statistic P(y > c). For a censored time it is survival, and `c` may also be a category."""
    return Statistic("above", c if isinstance(c, str) else number("c", c))


def below(c: float | str) -> Statistic:
    """Return the statistic P(y < c). Like `above`, it leaves out `c` itself."""
    return Statistic("below", c if isinstance(c, str) else number("c", c))


def shortfall(tau: float) -> Statistic:
    """Return the expected shortfall: the mean above the quantile `tau`, or for `tau` under 0.5, below it."""
    return Statistic("shortfall", number("tau", tau, 0, 1))


def restricted_mean(h: float) -> Statistic:
    """Return the statistic E[min(y, h)], which for a time is the restricted mean survival time."""
    return Statistic("restricted_mean", number("h", h))
