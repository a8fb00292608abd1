"""The residuals of the training rows, restored to the size that those of new rows would have."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._data.formulas.training import Training
from iqbart._effects.debiasing import slices
from iqbart._effects.debiasing.observed import Observed
from iqbart._effects.measures import Measures
from iqbart._effects.statistics import Statistic
from iqbart._posterior.follow_up import reach
from iqbart._posterior.posterior import Posterior

LEAST_FACTOR = 0.02


class Residuals:
    """Quantiles have a residual in each slice of their distribution, or if `marginal` of a population's."""

    def __init__(self, training: Training, posterior: Posterior, marginal: bool) -> None:
        self._training, self._posterior, self.marginal = training, posterior, marginal
        self._y, self._times = training.y[:, 0], training.times
        self._is_censored = self._times is not None and bool(self._times.censored.any())
        self.tau, self.mass = slices.grid(fine=marginal)
        self.quantiles = self.quantiles_at(training.x)
        self._estimate = self.quantiles.mean(axis=1)
        self._known: dict[Statistic, FloatArray] = {}

    def quantiles_at(self, x: FloatArray) -> FloatArray:
        """Return rows by draws by the quantile levels in `tau`."""
        return self._posterior.quantile_draws(x, self.tau).swapaxes(0, 1)

    @cached_property
    def variance(self) -> float:
        """The average of the fitted conditional variances."""
        each = (self._estimate - (self._estimate @ self.mass)[:, None]) ** 2 @ self.mass
        return float(np.average(each, weights=self._training.weights))

    @cached_property
    def _factors(self) -> FloatArray:
        """For each row, the size of residuals like its own, over the size that the fit implies.

        A fit is drawn towards its training rows, in proportion to their weights. Censored times do not show
        their residuals' size.
        """
        estimate, units = self._estimate, self._training.units
        if self._is_censored:
            return np.ones(len(units))
        median, heaviness = estimate[:, len(self.tau) // 2], units.weight / units.count
        if is_coarse := self._posterior.family.is_categorical:  # A few quantiles would not show its spread.
            mean, sd = self._posterior.moments(self._training.x, "mean").T
            expected, observed = np.square([sd, self._y - mean])
        else:
            expected = np.abs(estimate - median[:, None]) @ self.mass
            observed = np.abs(np.clip(self._y, *estimate.T[[0, -1]]) - median)
        lacking, seen = units.weight @ (expected - observed), units.weight @ (heaviness * observed)
        with np.errstate(all="ignore"):
            factors = 1 / (1 + heaviness * (lacking / seen if lacking > 0 else 0))
        return np.maximum(factors ** (0.5 if is_coarse else 1), LEAST_FACTOR)

    @cached_property
    def _observed(self) -> Observed:
        if self._times is not None and self._is_censored:
            return Observed.censored(self._times, self._training.weights, self._posterior, self._training.x)
        return Observed.exactly(self._y)

    @cached_property
    def _restored(self) -> Observed:
        """Responses that lie as far from the fitted median as new ones would."""
        median = self._estimate[:, len(self.tau) // 2]
        return (
            self._observed
            if self._is_censored
            else Observed.exactly(median + (self._y - median) / self._factors)
        )

    @cached_property
    def _conditional(self) -> FloatArray:
        return slices.conditional_residuals(self._restored.winsorised(self._estimate), self.quantiles)

    @cached_property
    def _identified(self) -> FloatArray:
        """One for each slice that the follow-up reaches, and zero for the rest."""
        if self._times is None or not self._is_censored:
            return np.ones(len(slices.MIDDLES))
        return np.where(
            slices.edge_levels()[1:] <= reach(self._times, self._training.weights).highest, 1.0, 0.0
        )

    def _of_statistic(self, statistic: Statistic) -> FloatArray:
        if statistic not in self._known:
            x, posterior = self._training.x, self._posterior
            fitted = np.hstack(
                [draws[..., 0] for _, draws in Measures.of([statistic]).blocks(posterior, x)]
            ).T
            residuals = self._observed.mean_of(statistic.of_y(posterior, x)) - fitted
            self._known[statistic] = (
                residuals + (1 / self._factors - 1)[:, None] * residuals.mean(axis=1)[:, None]
            )
        return self._known[statistic]

    def of(self, measures: Measures, edges: FloatArray) -> FloatArray:
        """Return rows by draws by statistics or slices. `edges` bound a population's slices."""
        if measures.levels is None:
            return np.stack([self._of_statistic(each) for each in measures.statistics], axis=2)
        if not self.marginal:
            return self._conditional
        seen = self._restored.winsorised(np.broadcast_to(edges, (len(self._y), len(edges))))
        return (seen - slices.expected_winsorised(self.quantiles, edges)) / np.diff(slices.edge_levels())

    def sd(self, measures: Measures) -> FloatArray | float:
        """Return the size of a residual, for each statistic or for a shift of the quantiles."""
        if measures.levels is not None:
            return float(np.sqrt(self.variance))
        return np.array([self._of_statistic(each).mean(axis=1).std() for each in measures.statistics])

    def spread(self, net: FloatArray, edges: FloatArray) -> FloatArray:
        """Return a multiple of dQ/dz in each slice, for rows with these weights or for these populations."""
        if self.marginal:
            return self._identified * np.hypot.reduce(np.diff(edges), axis=0)
        return self._identified * np.sqrt(net**2 @ np.diff(self._estimate) ** 2)

    def total(self, sums: FloatArray, means: FloatArray) -> FloatArray:
        """Return the sum of weighted residuals at their real size, as draws by statistics or slices.

        `sums` are their sums over the rows, and `means` their means over the draws. The fit has taken up the
        part that restoring puts back, so that must not be added a second time.
        """
        return sums - (1 - self._factors) @ means
