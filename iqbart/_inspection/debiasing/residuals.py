"""The residuals of the training rows, restored to the size that those of new rows would have."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._formulas.training import Training
from iqbart._inspection.debiasing import slices
from iqbart._inspection.debiasing.clusters import copies
from iqbart._model.posterior import Posterior

LEAST_FACTOR = 0.02


@dataclass(frozen=True)
class Weighted:
    """The restored residuals, each multiplied by its row's weight in one contrast."""

    terms: FloatArray  # rows by draws by slices
    spread: FloatArray  # in proportion to dQ/dz in each slice
    excess: float  # what restoring them has added to the location of their sum

    @property
    def total(self) -> FloatArray:
        """The sum over rows, as draws by slices, with the location of the real residuals.

        The fit has taken up the part that restoring puts back, so it must not be added a second time.
        """
        widths = np.diff(slices.edge_levels()) if len(self.spread) > 1 else np.ones(1)
        return self.terms.sum(axis=0) - self.excess * self.spread / max(self.spread @ widths, 1e-300)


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

    def _added(self, edges: FloatArray) -> FloatArray:
        """Return how far restoring has moved each response, between the outermost edges."""
        low, high = edges[..., 0], edges[..., -1]
        return np.clip(self._restored, low, high) - np.clip(self._y, low, high)

    def weighted(self, gamma: FloatArray, edges: FloatArray) -> Weighted:
        """Weigh the residuals for a contrast of two values.

        Each value has a column of weights in `gamma`, and a row of quantiles in `edges`.
        """
        net = gamma[:, 1] - gamma[:, 0]
        if self._kind == "mean":
            terms = net[:, None] * (self._restored[:, None] - self._means)
            return Weighted(terms[:, :, None], np.ones(1), net @ (self._restored - self._y))
        if self._kind == "conditional":
            spread = np.sqrt(net**2 @ np.diff(self._estimate) ** 2)
            return Weighted(net[:, None, None] * self._conditional, spread, net @ self._added(self._estimate))
        first, second = (slices.marginal_residuals(self._restored, self.quantiles, at) for at in edges)
        terms = gamma[:, 1, None, None] * second - gamma[:, 0, None, None] * first
        excess = gamma[:, 1] @ self._added(edges[1]) - gamma[:, 0] @ self._added(edges[0])
        return Weighted(terms, np.hypot(*np.diff(edges)), excess)
