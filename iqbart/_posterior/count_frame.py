"""From the trees' normal scores and the centre's rate to the quantiles of a count."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._families.counts import Reference
from iqbart._families.family import Family
from iqbart._posterior.curves import Curves, quadrature
from iqbart._posterior.forest import Knots

FAR_LOGITS = np.array([7.5, 8.5, 9.5, 11.0, 12.5, 14.0, 16.0])  # of further knots, on each side
CORRECTIONS, POINTS = 4, 1024


@dataclass(frozen=True)
class CountFrame:
    """The trees' value f is the normal score shift + stretch f, under the reference of `Family`."""

    family: Family
    dispersion: float
    usual: tuple[float, float]  # a typical row's offset and trials
    shift: float = 0.0
    stretch: float = 4.0

    @property
    def reference(self) -> Reference:
        return Reference(self.family.trials is not None)

    def levels(self, tau: FloatArray) -> FloatArray:
        """Return the trees' quantile levels, with further ones on each side."""
        far = scipy.special.expit(-FAR_LOGITS)
        return np.r_[far[far < tau[0]][::-1], tau, 1 - far[far < 1 - tau[-1]]]

    def _scores(self, trees: Knots, tau: FloatArray) -> FloatArray:
        """Beyond the trees' quantile levels, the scores run on as a normal's."""
        z, levels = self.shift + self.stretch * trees, scipy.special.ndtri(self.levels(tau))
        own = scipy.special.ndtri(tau)
        nearest = np.clip(np.searchsorted(own, levels), 0, len(tau) - 1)
        return (z[:, nearest] + self.stretch / 4 * (levels - own[nearest])[:, None]).astype(np.float32)

    def change(self, trees: Knots, tau: FloatArray, eta: FloatArray, x: FloatArray) -> FloatArray:
        """Return what to add to each row's eta, so that its mean is in proportion to its exposure or trials.

        The reference's mean is. The trees' changes to it are not, so they are taken at the usual size.
        """
        if not self.family.has_sizes:
            return np.zeros(len(x))
        reference, (points, shares) = self.reference, quadrature(POINTS)
        z, logits = self._scores(trees, tau), scipy.special.logit(self.levels(tau))

        def linked(eta: FloatArray, trials: FloatArray) -> FloatArray:
            wider = np.full((1, len(eta)), self.dispersion)
            knots = reference.quantiles(z, eta[None], trials, self.dispersion, wider)[0].T.astype(np.float64)
            y = np.maximum(np.rint(np.sinh(Curves(knots, logits).quantile(points))), 0)
            return reference.link(np.einsum("nk,k->n", y, shares) / trials)

        offsets, trials, (offset, size) = self.family.offsets(x), self.family.sizes(x), self.usual
        wanted = np.clip(linked(eta + offset, np.full(len(x), size)) - offset, eta - 3, eta + 3) + offsets
        change = np.zeros(len(x))
        for _ in range(CORRECTIONS):
            change += np.clip(wanted - linked(eta + offsets + change, trials), -1, 1)
        return change

    def knots(
        self,
        trees: Knots,
        tau: FloatArray,
        eta: FloatArray,
        spread: FloatArray,
        x: FloatArray,
        change: FloatArray | None = None,
    ) -> Knots:
        """Return asinh of the unrounded count at `levels`, as draws by quantile levels by rows.

        eta and its `spread` between new groups are draws by rows. The trees may be one draw, which then goes
        with the average of the means. If these draws are only some, `change` must come from all.
        """
        if change is None:
            change = self.change(_mean(trees)[None], tau, _mean(eta), x)
        reference, z = self.reference, self._scores(trees, tau)
        eta, wider = eta + self.family.offsets(x) + change, np.full(eta.shape, self.dispersion)
        if spread.any():
            eta, wider = np.where(spread > 0, reference.widened(eta, spread, self.dispersion), [eta, wider])
        if len(z) < len(eta):
            eta, wider = reference.link(_mean(reference.mean(eta)))[None], np.median(wider, axis=0)[None]
        knots = reference.quantiles(z, eta, self.family.sizes(x), self.dispersion, wider)
        if reference.has_trials:  # The curve ends flat, so that it cannot run on past the trials.
            knots[:, -2:] = np.arcsinh(self.family.sizes(x) + 0.4)
        return np.maximum.accumulate(knots, axis=1)

    def mean(self, eta: FloatArray, x: FloatArray) -> FloatArray:
        """Return the reference's mean at each row, and then the slope of that in eta."""
        return self.family.sizes(x) * self.reference.averaged(eta + self.family.offsets(x), 0 * eta)


def _mean(draws: Knots) -> FloatArray:
    """Add in order, so that no row's result depends on the rows beside it."""
    return np.cumsum(draws, axis=0, dtype=np.float64)[-1] / len(draws)
