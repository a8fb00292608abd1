"""A statistic of a distribution: its draws at some rows, and the function of y whose mean it is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._posterior.curves import quadrature
from iqbart._posterior.posterior import Posterior

POINTS = 96
NOUNS = {"mean": "mean", "sd": "standard deviation", "restricted_mean": "restricted mean"}


@dataclass(frozen=True)
class Statistic:
    """Made by the functions of `iqbart.stats`.

    "sd" and "shortfall" are no means of a fixed function of y. Once `about` fixes their centre, they are.
    """

    name: str
    value: float | str | None = None
    about: tuple[float, float] | None = None  # the mean and the sd, or the quantile twice

    def __repr__(self) -> str:
        shown = f"{self.value:g}" if isinstance(self.value, float) else self.value
        return self.name if self.value is None else f"{self.name}({shown})"

    @property
    def is_probability(self) -> bool:
        return self.name in ("above", "below")

    @property
    def is_linear(self) -> bool:
        """Whether a mixture's statistic is the average of its parts'."""
        return self.name not in ("sd", "shortfall")

    @property
    def number(self) -> float:
        assert isinstance(self.value, float)
        return self.value

    @property
    def cut(self) -> float:
        """The value at which the cdf gives this probability."""
        return self.number if self.name == "above" else float(np.nextafter(self.number, -np.inf))

    def _of_y(self, y: FloatArray, centre: FloatArray | float, sd: FloatArray | float) -> FloatArray:
        if self.name == "mean":
            return y
        if self.name == "sd":
            sd = np.maximum(sd, 1e-150)
            return sd * (1 + np.square((y - centre) / sd)) / 2
        if self.name == "shortfall":
            side = 1 if self.number >= 0.5 else -1
            return centre + side * np.maximum(side * (y - centre), 0) / min(self.number, 1 - self.number)
        if self.name == "restricted_mean":
            return np.minimum(y, self.number)
        return (y > self.number if self.name == "above" else y < self.number).astype(np.float64)

    def of_y(self, posterior: Posterior, x: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """Return the function of y, to first order. Its values have three axes, and rows are one."""
        if self.about or self.is_linear:
            centre, sd = self.about or (0.0, 0.0)
            return lambda y: self._of_y(y, centre, sd)
        if self.name == "sd":
            own = posterior.for_variance().moments(x, "mean")
        else:
            own = posterior.quantiles(x, np.full(2, self.number), "mean")
        return lambda y: self._of_y(y, *own.T[..., None, None])

    def centred_on(self, population: FloatArray) -> Statistic:
        """Return the linear statistic that equals this one near the distribution of a sample."""
        if self.is_linear:
            return self
        if self.name == "sd":
            return Statistic(self.name, self.value, (float(population.mean()), float(population.std())))
        quantile = float(np.quantile(population, self.number))
        return Statistic(self.name, self.value, (quantile, quantile))

    def draws(self, posterior: Posterior, x: FloatArray) -> FloatArray:
        """Return draws by rows."""
        if self.name == "mean":
            return posterior.mean_draws(x)
        if self.is_probability:
            below = posterior.cdf_draws(x, np.array([self.cut]))[..., 0]
            return 1 - below if self.name == "above" else below
        tau, shares = quadrature(POINTS)
        if self.name == "shortfall" and not self.about:
            level = self.number
            return _mean(
                posterior.quantile_draws(x, level + (1 - level) * tau if level >= 0.5 else level * tau),
                shares,
            )
        values = (posterior.for_variance() if self.name == "sd" else posterior).quantile_draws(x, tau)
        if self.name == "sd" and not self.about:
            values -= _mean(values, shares)[..., None]
            unit = np.maximum(np.abs(values).max(axis=2), 1e-300)  # Squares of y itself may overflow.
            return unit * np.sqrt(_mean(np.square(values / unit[..., None]), shares))
        return _mean(self.of_y(posterior, x)(values), shares)


def _mean(values: FloatArray, shares: FloatArray) -> FloatArray:
    return np.einsum("dnk,k->dn", values, shares)
