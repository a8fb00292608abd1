"""The sampling error of a correction, by a multiplier bootstrap over rows or groups."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._effects.debiasing.clusters import Grouping, copies, outermost

MAX_UNITS = 2000  # More rows or groups than this are merged at random, which saves multipliers.
LOST = 1.0


def paired_normals(rng: np.random.Generator, draws: int, size: int) -> FloatArray:
    """Return standard normal vectors in opposite pairs, so that they add no error to a mean."""
    half = rng.standard_normal((draws // 2, size))
    return np.stack([half, -half], axis=1).reshape(-1, size)


class Bootstrap:
    """One set of multipliers, which all contrasts share so that their draws are joint.

    Crossed groupings each get their own multipliers. That adds their variances, and errs on the wide side.
    """

    def __init__(self, groupings: Sequence[Grouping], weights: FloatArray, draws: int, samples: int) -> None:
        self.repeats = 2 * -(-samples // (2 * draws))  # of each posterior draw
        rng = np.random.default_rng(0)
        self._levels = [grouping.indicators for grouping in outermost(groupings)]
        self._copies = np.ones(len(weights)) if groupings else copies(weights)
        units = scipy.sparse.vstack(self._levels) if groupings else scipy.sparse.diags(self._copies**-0.5)
        if (count := units.shape[0]) > MAX_UNITS:
            signs, merged = rng.choice([-1.0, 1.0], count), rng.permutation(count) % MAX_UNITS
            units = scipy.sparse.csr_matrix((signs, (merged, np.arange(count)))) @ units
        self._units = units.tocsr()
        self._multipliers = rng.standard_normal((draws, self.repeats // 2, units.shape[0]))

    def row_variances(self, terms: FloatArray) -> FloatArray:
        """Return the variance of each component of the sum, if the rows were independent."""
        return (1 / self._copies) @ terms.mean(axis=1) ** 2

    def _freedom(self, gamma: FloatArray) -> float:
        """Return Satterthwaite's degrees of freedom, for variances in proportion to the squared weights."""
        shares: list[tuple[FloatArray, FloatArray | float]] = [
            (level @ gamma**2, 1.0) for level in self._levels
        ] or [(gamma**2 / self._copies, self._copies)]
        return max(min(s.sum() ** 2 / max((s**2 / count).sum(), 1e-300) for s, count in shares) - LOST, 2.0)

    def errors(self, terms: FloatArray, gamma: FloatArray) -> FloatArray:
        """Return draws of the error in a sum over rows, with the repeats of a posterior draw consecutive.

        `terms` is rows by posterior draws by components, and `gamma` is the weight that each row has in it.
        Independent rows take their mean residuals, which are already restored to full size. The sums of
        groups are taken draw by draw, which makes up for what the fit has absorbed of them.
        """
        terms = terms if self._levels else terms.mean(axis=1, keepdims=True)
        rows, draws, size = terms.shape
        sums = (self._units @ terms.reshape(rows, -1)).reshape(-1, draws, size)
        half, freedom = (self._multipliers @ sums.swapaxes(0, 1)).reshape(-1, size), self._freedom(gamma)
        half /= np.sqrt(np.random.default_rng(1).chisquare(freedom, (len(half), 1)) / freedom)
        return np.stack([half, -half], axis=1).reshape(-1, size)
