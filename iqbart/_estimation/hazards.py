"""A ridge-penalised Cox model. It handles delayed entry exactly, and gives the first count of ghosts."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._common.blas import one_blas_thread
from iqbart._data.sample import Data
from iqbart._data.times import at_risk

PRIOR_SD = 0.5  # of a log hazard ratio: for a category, or for one standard deviation of a number


def _design(data: Data) -> scipy.sparse.csr_array:
    """Return an indicator for each category, and each number winsorised and standardised."""
    n = len(data.y)
    blocks = [scipy.sparse.csr_array((n, 1))]
    for column, is_factor in zip(data.x.T, data.is_factor, strict=True):
        if is_factor:
            codes = np.unique(column, return_inverse=True)[1]
            blocks.append(scipy.sparse.csr_array((np.ones(n), (np.arange(n), codes))))
        elif (finite := column[np.isfinite(column)]).size:
            low, middle, high = np.quantile(finite, [0.01, 0.5, 0.99])
            values = (np.clip(np.where(np.isnan(column), middle, column), low, high) - middle) / (
                high - low or 1
            )
            blocks.append(scipy.sparse.csr_array(values[:, None] / (values.std() or 1)))
    return scipy.sparse.hstack(blocks, format="csr")


def cumulative_hazards(data: Data) -> FloatArray:
    """Return each row's cumulative hazard up to its entry, and then up to its exit, by Breslow's estimate."""
    times = data.times
    assert times and times.entry is not None
    design, events = _design(data), data.weights * ~times.censored
    at, which = np.unique(times.y, return_inverse=True)
    counts, entered = np.bincount(which, events), np.searchsorted(at, times.entry, "right")

    def hazards(coefficients: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the log hazard ratios, the risk sets' totals and the cumulative baseline hazard."""
        log_ratio = np.clip(design @ coefficients, -12, 12)
        total = np.maximum(at_risk(times, data.weights * np.exp(log_ratio), at), 1e-100)
        return log_ratio, total, np.r_[0, np.cumsum(counts / total)]

    def loss(coefficients: FloatArray) -> tuple[float, FloatArray]:
        log_ratio, total, baseline = hazards(coefficients)
        expected = data.weights * np.exp(log_ratio) * (baseline[which + 1] - baseline[entered])
        pull = coefficients / PRIOR_SD**2
        value = counts @ np.log(total) - events @ log_ratio + pull @ coefficients / 2
        return float(value), design.T @ (expected - events) + pull

    with one_blas_thread():
        best = scipy.optimize.minimize(loss, np.zeros(design.shape[1]), jac=True, method="L-BFGS-B").x
    log_ratio, _, baseline = hazards(best)
    return np.minimum(np.exp(log_ratio) * baseline[np.array([entered, which + 1])], 30)


def martingale_residuals(data: Data) -> FloatArray:
    """Return each row's events, less those that it was expected to have."""
    assert data.times
    return ~data.times.censored - np.diff(cumulative_hazards(data), axis=0)[0]
