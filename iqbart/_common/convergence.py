"""R-hat and the effective sample size.

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and
localization", Bayesian Analysis 16.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray

MIN_DRAWS = 4  # in each chain
DISAGREE = 1.15  # the median R-hat beyond which the chains run on, and a summary says that they disagree


def by_chain(sizes: Sequence[int], draws: FloatArray) -> FloatArray:
    """Split the first axis into chains by draws. A chain longer than the rest loses its first draw."""
    return draws[np.cumsum(sizes)[:, None] - np.arange(min(sizes), 0, -1)]


def _halves(chains: FloatArray) -> FloatArray:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(values: FloatArray) -> FloatArray:
    _, which, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2  # Ties share their average rank.
    return scipy.special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[which].reshape(values.shape)


def _classic_rhat(chains: FloatArray) -> float:
    if not np.ptp(chains, axis=1).any():
        return np.inf if np.ptp(chains) else np.nan
    n, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return float(np.sqrt((n - 1) / n + chains.mean(axis=1).var(ddof=1) / within))


def rhat(chains: FloatArray) -> float:
    """Return the rank-normalised, folded, split R-hat of chains by draws; NaN if constant or too short."""
    if chains.shape[1] < MIN_DRAWS:
        return np.nan
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves))
    return float(np.fmax(_classic_rhat(_normal_scores(halves)), _classic_rhat(_normal_scores(folded))))


def ess(chains: FloatArray) -> float:
    """Return the bulk effective sample size of chains by draws; NaN if constant or too short."""
    if chains.shape[1] < MIN_DRAWS or not np.ptp(_halves(chains)):
        return np.nan
    scores = _normal_scores(_halves(chains))
    n, means = scores.shape[1], scores.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(scores - means, 2 * n)) ** 2
    covariance = np.fft.irfft(power)[:, :n].mean(axis=0) / n
    correlation = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1
    # Geyer's rule: sums of neighbouring lags count while they are positive, and may not rise.
    pairs = correlation[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    tail = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() + tail - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))
