"""How often to difference a series, and how many of its lags to use."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from iqbart._common.arrays import FloatArray

MAX_DIFFERENCE = 2
KPSS_AT_5_PERCENT = 0.463
MAX_LAGS = 12


def is_constant(values: FloatArray, source: FloatArray) -> bool:
    """Say whether values differ by no more than the rounding of the numbers that they came from."""
    return bool(np.ptp(values) <= 64 * np.spacing(np.abs(source).max()))


def kpss(values: FloatArray) -> float:
    """Return the KPSS statistic for a constant level, with as many lags as R's forecast package takes."""
    errors, n = (values - values.mean()) / np.ptp(values), len(values)
    lags = int(3 * np.sqrt(n) / 13)
    covariances = sum((1 - lag / (lags + 1)) * (errors[lag:] @ errors[:-lag]) for lag in range(1, lags + 1))
    return float(np.sum(errors.cumsum() ** 2) / n / (errors @ errors + 2 * covariances))


def difference_order(z: FloatArray) -> int:
    """Return how many differences make the series pass the KPSS test at 5%, two at most."""
    for order in range(MAX_DIFFERENCE):
        changes = np.diff(z, order)
        if is_constant(changes, z) or kpss(changes) <= KPSS_AT_5_PERCENT:
            return order
    return MAX_DIFFERENCE


def unexplained(x: FloatArray, y: FloatArray) -> FloatArray:
    """Return the residual sum of squares of a standardised y on the first 0, 1, 2, … columns of x."""
    # The last column of R holds the part of y that each column explains beyond those before it.
    parts = np.asarray(np.linalg.qr(np.column_stack([x, y]), mode="r"))[:, -1]
    return np.cumsum(parts[::-1] ** 2)[::-1] + 1e-20


def lag_count(values: FloatArray) -> int:
    """Return the order of the linear autoregression that BIC prefers, one at least."""
    most = min(MAX_LAGS, len(values) // 10)
    if most < 2 or np.ptp(values) == 0:
        return 1
    windows = sliding_window_view((values - values.mean()) / np.ptp(values), most + 1)
    n = len(windows)
    left = unexplained(np.column_stack([np.ones(n), windows[:, -2::-1]]), windows[:, -1])[2:]
    return 1 + int(np.argmin(n * np.log(left) + np.log(n) * np.arange(most)))
