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
    half = chains.shape[-1] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=-2)


def _normal_scores(values: FloatArray) -> FloatArray:
    """Return the scores of the ranks within the last two axes. Ties share their average rank."""
    size = values.shape[-2] * values.shape[-1]
    order = np.argsort(values.reshape(-1, size), axis=1) + np.arange(0, values.size, size)[:, None]
    ordered, is_first = values.ravel()[order], np.ones(order.shape, bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    counts = np.diff(first := np.flatnonzero(is_first), append=values.size)
    by_half_rank = scipy.special.ndtri((1 + np.arange(2 * size - 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(values.size)
    scores[order.ravel()] = by_half_rank[2 * (first % size) + counts - 1].repeat(counts)
    return scores.reshape(values.shape)


def _classic_rhat(chains: FloatArray) -> FloatArray:
    n, within = chains.shape[-1], (chains - chains[..., :1]).var(axis=-1, ddof=1).mean(axis=-1)
    between = (chains - chains[..., :1, :1]).mean(axis=-1).var(axis=-1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((n - 1) / n + between / within)


def rhat(chains: FloatArray) -> FloatArray:
    """Return the rank-normalised, folded, split R-hat of anything by chains by draws.

    It is NaN if they are constant or too short.
    """
    if chains.shape[-1] < MIN_DRAWS:
        return np.full(chains.shape[:-2], np.nan)
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves, axis=(-2, -1), keepdims=True))
    return np.fmax(_classic_rhat(_normal_scores(halves)), _classic_rhat(_normal_scores(folded)))


def ess(chains: FloatArray) -> FloatArray:
    """Return the bulk effective sample size, as `rhat` does its own figure."""
    if chains.shape[-1] < MIN_DRAWS:
        return np.full(chains.shape[:-2], np.nan)
    scores = _normal_scores(_halves(chains))
    n, size, means = (
        scores.shape[-1],
        scores.shape[-2] * scores.shape[-1],
        scores.mean(axis=-1, keepdims=True),
    )
    power = np.square(np.abs(np.fft.rfft(scores - means, 2 * n))).mean(axis=-2)
    covariance = np.fft.irfft(power)[..., :n] / n
    variance = np.where(np.ptp(scores, axis=(-2, -1))[..., None] > 0, covariance[..., :1], np.nan)
    correlation = 1 - (variance * n / (n - 1) - covariance) / (variance + means.var(axis=-2, ddof=1))
    correlation[..., 0] = 1
    # Geyer's rule: sums of neighbouring lags count while they are positive, and may not rise.
    even, odd = (correlation[..., k : 2 * max((n - 1) // 2, 1) : 2] for k in (0, 1))
    pairs = even + odd
    last = np.logical_and.accumulate(pairs[..., :-1] > 0, axis=-1).sum(axis=-1, keepdims=True)
    tail = np.take_along_axis(np.where(pairs >= 0, even, np.maximum(even, 0)), last, axis=-1)[..., 0]
    counted = np.minimum.accumulate(pairs, axis=-1) * (np.arange(pairs.shape[-1]) < last)
    return size / np.maximum(2 * counted.sum(axis=-1) + tail - 1, 1 / np.log10(size))
