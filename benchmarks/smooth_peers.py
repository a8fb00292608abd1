"""The rivals that use no trees, with the signature of those in peers.py."""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize
from scipy.special import ndtri
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.preprocessing import StandardScaler

from iqbart._common.arrays import FloatArray

_TUNING_ROWS = 500


def _standardised(x: FloatArray, new: FloatArray) -> tuple[FloatArray, FloatArray]:
    scaler = StandardScaler().fit(x)
    return scaler.transform(x), scaler.transform(new)


def ridge(x: FloatArray, y: FloatArray, new: FloatArray, tau: FloatArray, seed: int) -> FloatArray:
    """Ridge regression, its penalty by leave-one-out error, plus the quantiles of its held-out residuals."""
    x, new = _standardised(x, new)
    model = RidgeCV(np.geomspace(1e-4, 1e5, 37)).fit(x, y)
    folds = KFold(10, shuffle=True, random_state=seed)
    residuals = y - cross_val_predict(Ridge(model.alpha_), x, y, cv=folds)
    return model.predict(new)[:, None] + np.quantile(residuals, tau)


def _kernels(logs: FloatArray, a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the linear and the curved part. `logs` has their variances, the noise's, and the lengths."""
    lengths = np.exp(logs[3:])
    curved = rbf_kernel(a / lengths, b / lengths, gamma=0.5)
    return np.exp(logs[0]) * (1 + a @ b.T / a.shape[1]), np.exp(logs[1]) * curved


def _cholesky(logs: FloatArray, signal: FloatArray) -> FloatArray:
    return linalg.cholesky(signal + np.exp(logs[2]) * np.eye(len(signal)), lower=True)


def _surprise(logs: FloatArray, x: FloatArray, y: FloatArray) -> tuple[float, FloatArray]:
    """Return minus the log marginal likelihood, and its gradient.

    scikit-learn's gradient holds rows × rows × predictors numbers, which is too slow on the wide sets.
    """
    linear, curved = _kernels(logs, x, x)
    root = _cholesky(logs, linear + curved)
    inverse = linalg.cho_solve((root, True), np.eye(len(y)))
    weights = inverse @ y
    slope = (inverse - np.outer(weights, weights)) / 2  # with respect to the covariance
    pull, z = slope * curved, x / np.exp(logs[3:])
    lengths = 2 * (pull.sum(axis=1) @ z**2 - np.sum(z * (pull @ z), axis=0))
    gradient = np.r_[np.sum(slope * linear), pull.sum(), np.exp(logs[2]) * np.trace(slope), lengths]
    return y @ weights / 2 + np.log(np.diag(root)).sum(), gradient


def gaussian_process(x: FloatArray, y: FloatArray, new: FloatArray, tau: FloatArray, seed: int) -> FloatArray:
    """A linear plus a squared-exponential kernel with a length for each predictor, and normal errors.

    The marginal likelihood of at most 500 rows tunes it, and it is then conditioned on every row. The lengths
    have a log-normal prior, without which they overfit small sets badly.
    """
    (x, new), z, p = _standardised(x, new), (y - y.mean()) / y.std(), x.shape[1]
    rows = np.random.default_rng(seed).permutation(len(y))[:_TUNING_ROWS]
    start = np.log([0.3, 0.5, 0.2, *[2 * np.sqrt(p)] * p])
    bounds = np.log([(1e-6, 1e2), (1e-6, 1e2), (1e-6, 2), *[(0.05, 1e3)] * p])

    def loss(logs: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = _surprise(logs, x[rows], z[rows])
        away = np.r_[0, 0, 0, (logs - start)[3:]]
        return value + away @ away / 2, gradient + away

    logs = optimize.minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": 60}).x
    root = _cholesky(logs, np.add(*_kernels(logs, x, x)))
    cross = linalg.solve_triangular(root, np.add(*_kernels(logs, x, new)), lower=True)
    mean = cross.T @ linalg.solve_triangular(root, z, lower=True)
    unexplained = np.diag(np.add(*_kernels(logs, new, new))) - np.sum(cross**2, axis=0)
    sd = np.sqrt(np.maximum(unexplained, 0) + np.exp(logs[2]))
    return y.mean() + y.std() * (mean[:, None] + sd[:, None] * ndtri(tau))
