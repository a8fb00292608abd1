"""Weigh the smooth centre against trees alone, by stacking their held-out quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray
from iqbart._model.binning import ByteArray, Column
from iqbart._model.curves import Curves
from iqbart._model.options import Options
from iqbart._sampling.augmentation import choose_levels
from iqbart._sampling.chain import TreeModel
from iqbart._sampling.rows import Rows
from iqbart._sampling.schedule import Schedule
from iqbart._smooth.intervals import Intervals

ROWS, FOLDS = 1500, 4
SMALL_FOREST = {"ntree": 50, "nskip": 100, "ndpost": 30, "keepevery": 2, "nchain": 1, "ntau": 8}
# The small forests read the whole distribution with an automatic rate, whatever the real one is asked for.
PLAIN = {"augment": "grid", "fixed_tau": None, "monotone": False, "learning_rate": "auto", "verbose": False}


def held_out_quantiles(
    codes: ByteArray,
    columns: Sequence[Column],
    y: FloatArray,
    seen: Intervals,
    weights: FloatArray,
    options: Options,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Return some quantile levels, and each row's quantiles from a small forest that has not seen it.

    The rows must be in random order, and y is a value in each interval of the working scale.
    """
    options = replace(options, **SMALL_FOREST, **PLAIN)  # type: ignore[arg-type]
    levels = choose_levels(options, len(y), rng)
    model, quantiles = TreeModel.of(options, columns, levels.tau), np.empty((len(y), len(levels.tau)))
    for fold in range(FOLDS):
        held, kept = (np.flatnonzero((np.arange(len(y)) % FOLDS == fold) == side) for side in (True, False))
        rows = Rows.merge(codes[:, kept], y[kept]).within(seen[kept], (y.min() - 1, y.max() + 1))
        draws, _ = Schedule(rows, weights[kept], levels, model, options, rng).run()
        quantiles[held] = draws.forest.knots(codes[:, held]).mean(axis=0, dtype=np.float64).T
    return levels.tau, quantiles


def stacking_weight(
    centre: FloatArray, trees: FloatArray, tau: FloatArray, seen: Intervals, weights: FloatArray
) -> float:
    """Return the w in [0, 1] for which the quantiles w centre + (1 - w) trees have the least CRPS.

    A response known only as an interval is spread over it as the blend itself says, so that neither side
    is scored on its own imputations. The CRPS is then least where its slope in w is zero.
    """

    def slope(share: float) -> float:
        blend = share * centre + (1 - share) * trees
        low, high = (
            Curves(blend, scipy.special.logit(tau)).cdf(np.column_stack([seen.low, seen.high])).T[..., None]
        )
        below = np.where(high > low, np.clip((tau - low) / np.maximum(high - low, 1e-300), 0, 1), tau >= low)
        # The levels crowd in the tails, so each counts by the width of its bin.
        return float(weights @ ((below - tau) * (centre - trees)) @ np.sqrt(tau * (1 - tau)))

    if slope(1) <= 0 or slope(0) >= 0:
        return float(slope(1) <= 0)
    return float(scipy.optimize.brentq(slope, 0, 1, xtol=1e-3))
