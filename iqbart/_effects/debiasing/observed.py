"""Each training row's response, as values with masses, so that any function of it has a mean.

A response that is known is one value. A right-censored time is Rubin and van der Laan's (2007) doubly robust
transformation: censoring weights, augmented by the fitted distribution. Its mean is right if either is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._data.times import Times, at_risk
from iqbart._posterior.curves import quadrature
from iqbart._posterior.posterior import Posterior

POINTS = 64
LEAST_FOLLOWED = 0.1  # Once the chance of still being followed is below this, the fit alone speaks.


@dataclass(frozen=True, eq=False)
class Observed:
    """Arrays are rows by draws by values, and may have one of either of the last two."""

    values: FloatArray
    masses: FloatArray

    @classmethod
    def exactly(cls, y: FloatArray) -> Observed:
        return cls(y[:, None, None], np.ones((1, 1, 1)))

    @classmethod
    def censored(cls, times: Times, weights: FloatArray, posterior: Posterior, x: FloatArray) -> Observed:
        at, which = np.unique(times.y, return_inverse=True)
        lost, events = (np.bincount(which, weights * side) for side in (times.censored, ~times.censored))
        # An event comes before a loss at the same time.
        followed = np.cumprod(
            1 - lost / np.maximum(at_risk(times, weights, at) - events, np.maximum(lost, 1e-300))
        )
        end = at[min(int(np.count_nonzero(followed >= LEAST_FOLLOWED)), len(at) - 1)]
        inverse = 1 / np.r_[1, followed[at < end]]
        y, is_lost = (
            np.minimum(times.y, end)[:, None, None],
            (times.censored | (times.y > end))[:, None, None],
        )

        tau, shares = quadrature(POINTS)
        grid, left = posterior.quantile_draws(x, tau).swapaxes(0, 1), np.cumsum(shares[::-1])[::-1]
        before, through = (inverse[np.searchsorted(at[at < end], y, side)] for side in ("left", "right"))
        last = np.where(is_lost, through, before)
        reached = np.minimum(inverse[np.searchsorted(at[at < end], grid)], last)
        beyond = is_lost & (grid > y)
        share_beyond = np.maximum((beyond * shares).sum(axis=2, keepdims=True), 1e-300)
        masses = shares * (
            last * beyond / share_beyond - np.cumsum(np.diff(reached, prepend=1) / left, axis=2)
        )
        # The rest lies at the event, or just past a loss that the fit had all but ruled out.
        own = np.broadcast_to(np.where(is_lost, np.nextafter(y, np.inf), y), (*grid.shape[:2], 1))
        return cls(
            np.concatenate([grid, own], 2), np.concatenate([masses, 1 - masses.sum(2, keepdims=True)], 2)
        )

    def mean_of(self, function: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """Return rows by draws, or by one."""
        return (self.masses * function(self.values)).sum(axis=2)

    def winsorised(self, edges: FloatArray) -> FloatArray:
        """Return the response kept within each row's own `edges`, as rows by draws by slices."""
        low, high = edges.T[:-1, :, None, None], edges.T[1:, :, None, None]
        return np.stack(
            [(self.masses * np.clip(self.values, *ends)).sum(axis=2) for ends in zip(low, high, strict=True)],
            2,
        )
