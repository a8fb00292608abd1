"""Decide how much of the smooth centre to use, by a contest with small forests on held-out rows."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from iqbart._common.arrays import FloatArray, Positions

# The small forests are weaker than the real one, and more so the more they disagree with the centre: what
# they disagree by is largely their own error. Their loss is reduced by this multiple of it.
HANDICAP = 2.5
# The centre's loss over the forests' up to which all of it is used, and then half.
ALL_WITHIN, HALF_WITHIN = 1.01, 1.12
ENOUGH_ROWS = 800
MIN_SPREAD = 0.1  # of the mean

# For a fold: its rows, some levels, and the forests' and the centre's quantiles on the scale of y.
Fold = tuple[Positions, FloatArray, FloatArray, FloatArray]


def _loss(y: FloatArray, quantiles: FloatArray, tau: FloatArray) -> FloatArray:
    """Return each row's CRPS, up to a factor, from levels that crowd in the tails."""
    residual = y[:, None] - quantiles
    return (residual * (tau - (residual < 0))) @ np.sqrt(tau * (1 - tau))


def choose_share(y: FloatArray, weights: FloatArray, folds: Iterable[Fold], optimism: float) -> float:
    """Return 1, 1/2 or 0. Folds are taken until the answer is clear."""
    losses, ratio, error = np.empty((3, 0)), 1.0, 0.0
    for rows, tau, forest, centre in folds:
        # Past both methods' quantiles a response adds the same to each loss, which would drown the rest.
        low, high = np.minimum(forest[:, 0], centre[:, 0]), np.maximum(forest[:, -1], centre[:, -1])
        seen = np.clip(y[rows], low, high)
        # Each loss is relative to the spread there, as the intervals of quiet rows matter as much.
        spread = np.ptp(forest + centre, axis=1)
        weight = weights[rows] / np.maximum(spread / (spread.mean() or 1), MIN_SPREAD)
        found = [weight * _loss(seen, q, tau) for q in (forest, (forest + centre) / 2, centre)]
        losses = np.hstack([losses, found])
        trees, both, smooth = scaled = losses / max(losses[0].mean(), 1e-300)
        disagreement = (trees + smooth).mean() / 2 - both.mean()
        # Only part of the optimism in the spread shows in the loss, as in Akaike's criterion.
        factor = optimism ** (2 / 3) * (1 + HANDICAP * disagreement)
        ratio, error = factor * smooth.mean(), factor * (smooth - trees).std() / np.sqrt(scaled.shape[1])
        is_clear = ratio + 2 * error < ALL_WITHIN or ratio - 2 * error > HALF_WITHIN
        if (is_clear and len(trees) >= 30) or len(trees) >= ENOUGH_ROWS:
            break
    # Where the rows cannot tell, the smoother fit is the better picture.
    return 1.0 if ratio - error / 2 <= ALL_WITHIN else 0.5 if ratio <= HALF_WITHIN else 0.0
