"""Several responses, as a Knothe-Rosenblatt chain: each is fitted given x and the responses before it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray, Positions, open_uniform
from iqbart._posterior.posterior import Posterior

POINTS = 4096  # of the quasi-random integral behind a marginal
VALUES_AT_ONCE = 2**21


@dataclass(frozen=True)
class JointPosterior:
    """Each response's posterior, in the order of the chain."""

    parts: tuple[Posterior, ...]

    def _transport(
        self, x: FloatArray, tau: FloatArray, draw: Positions, method: str, replicate: Positions | None = None
    ) -> FloatArray:
        """Map levels (rows of x by responses) to responses. Row i uses draw[i] for every response.

        The rows of one `replicate` share the effects of their new groups.
        """
        y = np.empty(tau.shape)
        step = max(VALUES_AT_ONCE // (x.shape[1] + tau.shape[1]), 1) if replicate is None else len(x)
        for j, posterior in enumerate(self.parts):
            for at in range(0, len(x), step):
                rows = slice(at, at + step)
                given = np.hstack([x[rows], y[rows, :j]])
                if method == "predictive":
                    own = np.arange(len(given))
                    y[rows, j] = posterior.paths(given, own, draw[rows], tau[rows, j], replicate)
                else:
                    y[rows, j] = posterior.quantiles(given, tau[rows, j, None], method)[:, 0]
        return y

    def _chunks(self, x: FloatArray, size: int) -> Iterator[tuple[slice, FloatArray]]:
        """Yield some rows at a time, each repeated `size` times."""
        step = max(VALUES_AT_ONCE // (size * (x.shape[1] + len(self.parts))), 1)
        for at in range(0, len(x), step):
            yield slice(at, at + step), np.repeat(x[at : at + step], size, axis=0)

    def sample(self, x: FloatArray, size: int, rng: np.random.Generator, method: str) -> FloatArray:
        """Return rows by size by responses. In each column, the rows of one new group share its effects."""
        q, ndraw = len(self.parts), self.parts[0].options.ndpost
        out, labelled = np.empty((len(x), size, q)), self.parts[0].population.has_new_label(x)
        alone = np.flatnonzero(~labelled)
        for rows, repeated in self._chunks(x[alone], size):
            tau, draw = open_uniform(rng, (len(repeated), q)), rng.integers(ndraw, size=len(repeated))
            out[alone[rows]] = self._transport(repeated, tau, draw, method).reshape(-1, size, q)
        x = x[labelled]
        step = max(VALUES_AT_ONCE // (x.size + len(x) * q + 1), 1)
        for at in range(0, size if len(x) else 0, step):
            count = min(step, size - at)
            row, replicate = np.indices((len(x), count)).reshape(2, -1)
            tau, draw = open_uniform(rng, (len(row), q)), rng.integers(ndraw, size=count)[replicate]
            y = self._transport(x[row], tau, draw, "predictive", replicate)
            out[labelled, at : at + count] = y.reshape(-1, count, q)
        return out

    def clouds(self, x: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield some rows' quasi-random joint samples, as rows by points by responses."""
        from scipy.stats import qmc  # slow to import

        q, ndraw = len(self.parts), self.parts[0].options.ndpost
        points = qmc.Sobol(q + 1, scramble=False).random(POINTS) + 0.5 / POINTS
        tau, draw = points[:, :q], (points[:, q] * ndraw).astype(np.intp)
        for rows, repeated in self._chunks(x, POINTS):
            n = len(repeated) // POINTS
            y = self._transport(repeated, np.tile(tau, (n, 1)), np.tile(draw, n), "predictive")
            yield rows, y.reshape(n, POINTS, q)
