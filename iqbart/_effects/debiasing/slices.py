"""Each training row's residual in each slice of quantile levels.

The average of a quantile function between two levels is a trimmed mean. Its influence function is the
response, winsorised at the two quantiles, less the expectation of that. It needs no density, and holds for
tied responses as it does for continuous ones.
"""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray

EDGES = np.linspace(-2.4, 2.4, 17)  # of the slices, as normal scores
MIDDLES = (EDGES[:-1] + EDGES[1:]) / 2
_FINE = np.linspace(-3.0, 3.0, 41)


def edge_levels() -> FloatArray:
    return scipy.special.ndtr(EDGES)


def grid(fine: bool) -> tuple[FloatArray, FloatArray]:
    """Return the quantile levels of the edges or of a finer grid, and the probability nearest to each."""
    z = _FINE if fine else EDGES
    return scipy.special.ndtr(z), np.diff(np.r_[0, scipy.special.ndtr((z[:-1] + z[1:]) / 2), 1])


def interpolation(tau: FloatArray) -> FloatArray:
    """Return the matrix that takes values in the slices to values at `tau`. The end slices run on."""
    return np.array([np.interp(scipy.special.ndtri(tau), MIDDLES, unit) for unit in np.eye(len(MIDDLES))]).T


def averages(at_edges: FloatArray) -> FloatArray:
    """Return the averages over the slices of quantiles whose last axis is the edges."""
    mean_scores = -np.diff(np.exp(-(EDGES**2) / 2)) / np.sqrt(2 * np.pi) / np.diff(edge_levels())
    return at_edges[..., :-1] + (mean_scores - EDGES[:-1]) / np.diff(EDGES) * np.diff(at_edges)


def conditional_residuals(winsorised: FloatArray, quantiles: FloatArray) -> FloatArray:
    """Return rows by draws by slices, from the responses kept within each slice of their row's own quantiles.

    Those quantiles are rows by draws by edges.
    """
    tau, estimate = edge_levels(), quantiles.mean(axis=1, keepdims=True)
    low, high = estimate[..., :-1], estimate[..., 1:]
    return low + (winsorised - low - (1 - tau[1:]) * (high - low)) / np.diff(tau) - averages(quantiles)


def expected_winsorised(quantiles: FloatArray, edges: FloatArray) -> FloatArray:
    """Return the mean of a response that is kept within each slice, as rows by draws by slices.

    `quantiles` is rows by draws by the quantile levels of the fine `grid`.
    """
    (rows, draws, _), mass, places = quantiles.shape, grid(fine=True)[1], len(edges) + 1
    place = np.searchsorted(edges, quantiles)
    excess = mass * (quantiles - np.r_[edges[0], edges][place])
    place += places * np.arange(rows * draws).reshape(rows, draws, 1)

    def totals(values: FloatArray) -> FloatArray:
        sums = np.bincount(place.ravel(), values.ravel(), rows * draws * places)
        return np.asarray(sums, np.float64).reshape(rows, draws, places)

    above = 1 - np.cumsum(totals(np.broadcast_to(mass, place.shape)), axis=2)[:, :, 1:-1]
    return edges[:-1] + totals(excess)[:, :, 1:-1] + above * np.diff(edges)
