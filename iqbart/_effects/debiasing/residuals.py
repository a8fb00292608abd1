"""The residuals of the training rows, restored to the size that those of new rows would have."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._data.formulas.training import Training
from iqbart._effects.debiasing import slices
from iqbart._effects.debiasing.clusters import copies
from iqbart._posterior.posterior import Posterior

LEAST_FACTOR = 0.02


class Residuals:
    """`kind` is "conditional", "marginal" or "mean". The mean has the whole distribution as one slice."""

    def __init__(self, training: Training, posterior: Posterior, kind: str) -> None:
        self._training, self._posterior, self._kind, self._y = training, posterior, kind, training.y[:, 0]
        self.tau, self.mass = slices.grid(fine=kind == "marginal")
        self.quantiles = self.quantiles_at(training.x)
        self._estimate = self.quantiles.mean(axis=1)

    def quantiles_at(self, x: FloatArray) -> FloatArray:
        """Return rows by draws by the quantile levels in `tau`."""
        return self._posterior.quantile_draws(x, self.tau).swapaxes(0, 1)

    @cached_property
    def variance(self) -> float:
        """The average of the fitted conditional variances."""
        return ((self._estimate - (self._estimate @ self.mass)[:, None]) ** 2 @ self.mass).mean()

    @cached_property
    def _factors(self) -> FloatArray:
        """For each row, the mean absolute size of residuals like its own, over the size that the fit implies.

        A fit is drawn towards its training rows, and more so towards heavy ones. So each quarter of the rows
        by weight has a factor of its own, unless the weights are counts.
        """
        estimate, count = self._estimate, copies(self._training.weights)
        median, heaviness = estimate[:, len(self.tau) // 2], self._training.weights / count
        strata = np.searchsorted(np.quantile(heaviness, [0.25, 0.5, 0.75]), heaviness)
        expected = np.bincount(strata, count * (np.abs(estimate - median[:, None]) @ self.mass))
        observed = np.bincount(
            strata, count * np.abs(np.clip(self._y, estimate[:, 0], estimate[:, -1]) - median)
        )
        factors = np.divide(observed, expected, out=np.ones(len(expected)), where=observed < expected)
        return np.maximum(factors, LEAST_FACTOR)[strata]

    @cached_property
    def _means(self) -> FloatArray:
        return self._posterior.mean_draws(self._training.x).T

    @cached_property
    def _restored(self) -> FloatArray:
        """Responses that lie as far from the fit as new ones would."""
        centre = self._means.mean(axis=1) if self._kind == "mean" else self._estimate[:, len(self.tau) // 2]
        return centre + (self._y - centre) / self._factors

    @cached_property
    def _conditional(self) -> FloatArray:
        return np.ascontiguousarray(slices.conditional_residuals(self._restored, self.quantiles))

    def weighted(self, gamma: FloatArray, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the weighted residuals as rows by draws by slices, and a multiple of dQ/dz in each slice.

        Each of two compared values has a column of weights in `gamma`, and a row of quantiles in `edges`.
        """
        net = gamma[:, 1] - gamma[:, 0]
        if self._kind == "mean":
            return (net[:, None] * (self._restored[:, None] - self._means))[:, :, None], np.ones(1)
        if self._kind == "conditional":
            return net[:, None, None] * self._conditional, np.sqrt(net**2 @ np.diff(self._estimate) ** 2)
        first, second = (slices.marginal_residuals(self._restored, self.quantiles, at) for at in edges)
        return gamma[:, 1, None, None] * second - gamma[:, 0, None, None] * first, np.hypot(*np.diff(edges))

    def total(self, terms: FloatArray) -> FloatArray:
        """Return the sum of `weighted` residuals at their real size, as draws by slices.

        The fit has taken up the part that restoring puts back, so that must not be added a second time.
        """
        return terms.sum(axis=0) - (1 - self._factors) @ terms.mean(axis=1)
