"""Weigh the smooth centre against trees alone, by stacking their held-out quantiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions, weighted_quantile
from iqbart._data.binning import ByteArray, Column
from iqbart._data.intervals import Intervals
from iqbart._data.options import Options
from iqbart._estimation.framing import Framed
from iqbart._posterior.curves import Curves
from iqbart._trees.augmentation import choose_levels
from iqbart._trees.rows import Rows
from iqbart._trees.schedule import Schedule

ROWS, FOLDS = 1500, 4
SMALL_FOREST = {"ntree": 50, "nskip": 100, "ndpost": 30, "keepevery": 2, "nchain": 1, "ntau": 8}
# The small forests read the whole distribution with an automatic rate, whatever the real one is asked for.
PLAIN = {"augment": "grid", "fixed_tau": None, "monotone": False, "learning_rate": "auto", "verbose": False}


def held_out_quantiles(
    framed: Framed,
    codes: ByteArray,
    folds: Positions,
    columns: Sequence[Column],
    options: Options,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Return some quantile levels, and each row's quantiles from a small forest that has not seen it.

    The quantiles are on the working scale.
    """
    options, n = replace(options, **SMALL_FOREST, **PLAIN), len(framed.y)  # type: ignore[arg-type]
    levels = choose_levels(options, n, rng)
    model, quantiles = framed.model(options, columns, levels.tau), np.empty((n, len(levels.tau)))
    for fold in np.unique(folds):
        held, kept = np.flatnonzero(folds == fold), np.flatnonzero(folds != fold)
        rows = Rows.merge(codes[:, kept], framed.y[kept]).within(framed.seen[kept], framed.standard.limits)
        draws, _ = Schedule(rows, framed.weights[kept], levels, model, options, rng).run(
            None, framed.boost(options)
        )
        quantiles[held] = draws.forest.mean_knots(codes[:, held])[0].T
    return levels.tau, framed.to_working(quantiles)


def stacking_weight(
    centre: FloatArray, trees: FloatArray, tau: FloatArray, seen: Intervals, weights: FloatArray
) -> float:
    """Return the w in [0, 1] for which the quantiles w centre + (1 - w) trees have the least CRPS.

    A response known only as an interval is spread over it as the blend itself says, so that neither side
    is scored on its own imputations. The CRPS is then least where its slope in w is zero.
    """

    ends = np.r_[seen.low, seen.high]
    least, most = np.quantile(ends[np.isfinite(ends)], [0, 1])

    def slope(share: float) -> float:
        blend = share * centre + (1 - share) * trees
        low, high = (
            Curves(blend, scipy.special.logit(tau)).cdf(np.column_stack([seen.low, seen.high])).T[..., None]
        )
        below = np.where(high > low, np.clip((tau - low) / np.maximum(high - low, 1e-300), 0, 1), tau >= low)
        change = (centre - trees) * ((least < blend) & (blend < most))  # Beyond a bound, no move shows in y.
        # The levels crowd in the tails, so each counts by the width of its bin.
        return float(weights @ ((below - tau) * change) @ np.sqrt(tau * (1 - tau)))

    if slope(1) <= 0 or slope(0) >= 0:
        return float(slope(1) <= 0)
    return float(scipy.optimize.brentq(slope, 0, 1, xtol=1e-3))


def choose_share(
    whole: Framed,
    none: Framed,
    seen: Intervals,
    codes: ByteArray,
    folds: Positions,
    columns: Sequence[Column],
    options: Options,
    rng: np.random.Generator,
) -> float:
    """Return the centre's share, given some rows as trees would see them with the whole centre and with none.

    The share moves from 0 to 1 over the middle third of the stacking weight. A blend costs more than the
    weight foresees, because the trees must learn again what the centre gives up.
    """
    tau, trees = held_out_quantiles(none, codes, folds, columns, options, rng)

    def share(centre: FloatArray) -> float:
        return float(np.clip(3 * stacking_weight(centre, trees, tau, seen, whole.weights) - 1, 0, 1))

    # The centre competes with one shape for all rows. Only trees can learn that shape from censored rows.
    plain = share(whole.to_working(weighted_quantile(whole.y, whole.weights, tau)))
    if plain == 1 or np.isfinite(seen.high - seen.low).all():
        return plain
    return max(plain, share(held_out_quantiles(whole, codes, folds, columns, options, rng)[1]))
