"""What `tau` asks for: some quantile levels, or some statistics. Both are drawn and averaged alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iqbart._cautions import warn_beyond_follow_up, warn_if_heavy_tailed, warn_if_unidentified
from iqbart._common.arguments import interval_levels
from iqbart._common.arrays import FloatArray
from iqbart._effects.statistics import NOUNS, POINTS, Statistic
from iqbart._fitted import Fitted
from iqbart._posterior.posterior import Posterior

CELLS = 2**23  # draws by rows by values, held at a time


def _default(fit: Fitted) -> Any:
    """Return the statistics that suit a response whose quantiles say little, or None."""
    family, values = fit.posterior.family, fit.posterior.response.support.values
    if fit.options.fixed_tau is None and (family.is_probability or family.has_sizes):
        return "mean"
    if fit.options.fixed_tau is None and family.is_categorical:
        return [
            Statistic("above", str(v) if family.labels else v)
            for v in (family.labels or values.tolist())[:-1]
        ]
    return None


def _resolved(fit: Fitted, given: Statistic | str) -> Statistic:
    if not isinstance(given, Statistic):
        return Statistic(given)
    if given.is_probability and (fit.posterior.family.labels or isinstance(given.value, str)):
        return replace(given, value=float(fit.codes([given.value])[0]))
    return given


@dataclass(frozen=True, eq=False)
class Measures:
    labels: Any  # for a table's column `tau`
    levels: FloatArray | None = None
    statistics: tuple[Statistic, ...] = ()

    @classmethod
    def at_levels(cls, levels: FloatArray) -> Measures:
        return cls(levels, levels)

    @classmethod
    def of(cls, statistics: Sequence[Statistic]) -> Measures:
        return cls(list(map(repr, statistics)), None, tuple(statistics))

    @classmethod
    def read(cls, fit: Fitted, tau: Any, default: Sequence[float]) -> Measures:
        tau = _default(fit) if tau is None else tau
        given = list(tau) if isinstance(tau, list | tuple) else [tau]
        if not any(isinstance(one, str | Statistic) for one in given):
            return cls.at_levels(fit.levels(tau, default))
        if not all(isinstance(one, Statistic) or one in ("mean", "sd") for one in given):
            raise TypeError(
                'tau must be numbers between 0 and 1, or else statistics: "mean", "sd" and those of '
                f"iqbart.stats. It cannot be {tau!r}."
            )
        fit.whole(f"tau={given[0]!r}".replace("'", '"'))
        labels = [one if isinstance(one, str) else repr(one) for one in given]
        return cls(labels, None, tuple(_resolved(fit, one) for one in given))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_like_y(self) -> bool:
        """Whether they can be drawn over the responses."""
        return not any(each.is_probability or each.name == "sd" for each in self.statistics)

    def describe(self, fit: Fitted) -> str:
        """Return the words for an axis."""
        names, family = {statistic.name for statistic in self.statistics}, fit.posterior.family
        if names == {"mean"} and family.is_probability:
            return f"probability of {fit.response}" + (f" = {family.labels[-1]}" if family.labels else "")
        if names and names <= {"above", "below"}:
            return f"probability, for {fit.response}"
        noun = (
            "quantile" if not names else "statistic" if len(names) > 1 else NOUNS.get(min(names), min(names))
        )
        return f"{noun} of {fit.response}"

    def limits(self, fit: Fitted) -> FloatArray:
        """Return the least and the greatest possible value of each measure."""
        support = fit.posterior.response.support
        ends = {"above": (0, 1), "below": (0, 1), "sd": (0, np.inf), "restricted_mean": (-np.inf, np.inf)}
        names = [each.name for each in self.statistics] or [""] * len(self)
        return np.array([ends.get(name, (support.lower, support.upper)) for name in names], np.float64).T

    def warn(self, fit: Fitted, x: FloatArray) -> None:
        """Warn of whatever the data do not identify at these rows."""
        names = {statistic.name for statistic in self.statistics}
        if self.levels is not None or names & {"mean", "sd", "shortfall"}:
            warn_if_unidentified(fit, x, self.levels)
        if names & {"mean", "sd", "shortfall"}:
            warn_if_heavy_tailed(fit, 2 if "sd" in names else 1)
        if times := [
            each.number for each in self.statistics if each.is_probability or each.name == "restricted_mean"
        ]:
            warn_beyond_follow_up(fit, x, -np.inf if "restricted_mean" in names else min(times), max(times))

    def draws(self, posterior: Posterior, x: FloatArray) -> FloatArray:
        """Return draws by rows by measures."""
        if self.levels is not None:
            return posterior.quantile_draws(x, self.levels)
        if all(each.name == "above" for each in self.statistics):
            return 1 - posterior.cdf_draws(x, np.array([each.cut for each in self.statistics]))
        return np.stack([each.draws(posterior, x) for each in self.statistics], axis=2)

    def blocks(self, posterior: Posterior, x: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield `draws` a few rows at a time."""
        width = len(self) + (POINTS if self.statistics else 0)
        step = max(CELLS // (posterior.options.ndpost * width), 1)
        for at in range(0, len(x), step):
            yield slice(at, at + step), self.draws(posterior, x[at : at + step])

    def average(self, posterior: Posterior, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the weighted average over the rows, as draws by measures."""
        first, which = posterior.distinct(x)
        share, total = (
            np.bincount(which, weights) / weights.sum(),
            np.zeros((posterior.options.ndpost, len(self))),
        )
        for rows, draws in self.blocks(posterior, x[first]):
            total += np.einsum("dnk,n->dk", draws, share[rows])
        return total

    def bands(self, posterior: Posterior, x: FloatArray, level: float) -> FloatArray:
        """Return rows by measures by (estimate, lower end, upper end)."""
        if self.levels is not None:
            return posterior.bands(x, self.levels, level)
        out = np.empty((len(x), len(self), 3))
        for rows, draws in self.blocks(posterior, x):
            out[rows] = summarised(draws, level)
        return out


def summarised(draws: FloatArray, level: float) -> FloatArray:
    """Reduce the first axis to a last one, of the mean and the ends of an equal-tailed interval."""
    return np.stack([draws.mean(axis=0), *np.quantile(draws, interval_levels(level), axis=0)], axis=-1)
