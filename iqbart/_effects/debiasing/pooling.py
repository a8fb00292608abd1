"""Borrow strength across quantile levels when estimating the correction.

The residuals of one slice give a noisy correction. So the correction is modelled as a smooth function of the
normal score z. Its location has a flat prior. Its changes of scale and shape are a Gaussian process, whose
amplitude is learnt from how far the whole effect departs from a pure shift. A shift is then estimated about
as precisely as by least squares, and an effect in one tail is left in that tail.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._effects.debiasing.slices import EDGES, MIDDLES, edge_levels

# The amplitudes are in standard errors of the location, and are equally likely beforehand.
AMPLITUDES = np.array([0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0])
LENGTH = 1.0  # of the Matérn 3/2 kernel, in normal scores
FLAT = 1e4


@cache
def _normal_noise() -> FloatArray:
    """Return the covariance of one row's residuals in the slices, if its noise is standard normal."""
    z = np.linspace(-5, 5, 2001)
    mass = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    residuals = np.clip(z[:, None], EDGES[:-1], EDGES[1:]) / np.diff(edge_levels())
    return np.cov(residuals.T, aweights=mass, ddof=0)


def pooled(
    plain: FloatArray,
    corrections: FloatArray,
    spread: FloatArray,
    variances: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Return draws of the pooled correction, as draws by slices.

    `plain` is the uncorrected effect in each slice. `corrections` has draws of the unpooled correction, with
    its sampling error. `spread` is in proportion to dQ/dz, and `variances` are what the sampling variances
    would be for independent rows.
    """
    if not (live := spread > 1e-6 * spread.max()).any():  # Every slice lies within one tied value.
        return np.zeros(corrections.shape)
    covariance, z = _normal_noise()[np.ix_(live, live)], MIDDLES[live]
    weight = np.diff(edge_levels())[live]
    unit = spread[live] * np.sqrt(
        weight @ variances[live] / (weight @ (spread[live] ** 2 * covariance.diagonal()))
    )
    unit = np.maximum(unit, 1e-300)
    raw = corrections.compress(live, axis=1) / unit

    distance = np.sqrt(3) * np.abs(z[:, None] - z) / LENGTH
    shape = (1 + distance) * np.exp(-distance)
    totals = [FLAT + amplitude**2 * shape + covariance for amplitude in AMPLITUDES]

    # An effect may shift the normal scores or y itself, and neither is evidence of a change of shape.
    curve, shift = raw.mean(axis=0) + plain[live] / unit, 1 / np.maximum(unit / np.median(unit), 0.25)
    trials = [total + FLAT * np.outer(shift, shift) for total in totals]
    evidence = np.array([-(np.linalg.slogdet(t)[1] + curve @ np.linalg.solve(t, curve)) / 2 for t in trials])
    chance = np.exp(evidence - evidence.max())
    chosen = rng.choice(len(totals), len(raw) // 2, p=chance / chance.sum())

    # Matheron's rule: a draw from the prior, moved by the smoother towards the noisy corrections. The
    # draws come in opposite pairs, so that they add no error to a mean.
    prior = (
        AMPLITUDES[chosen, None] * rng.standard_normal((len(chosen), len(z))) @ np.linalg.cholesky(shape).T
    )
    prior = np.stack([prior, -prior], axis=1)
    draws = raw.reshape(prior.shape) - prior
    for index, total in enumerate(totals):
        pairs = np.flatnonzero(chosen == index)
        moved = draws.take(pairs, axis=0).reshape(-1, len(z)) @ np.linalg.solve(total, total - covariance)
        draws[pairs] = moved.reshape(-1, 2, len(z))
    draws += prior
    return draws.reshape(raw.shape) @ (unit[:, None] * np.eye(len(live))[live])
