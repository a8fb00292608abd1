"""Give each heavily tied value its observed mass, by moving the ends of its interval on the working scale.

The trees and the centre say how the distribution moves with x. Where its thresholds lie is then one number
each, as in an ordered probit, and is set so that the fitted distributions add up to the observed shares.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, evenly_by_weight
from iqbart._data.sample import Data
from iqbart._families.placement import HEAVY_TIES, Placed, landmarks
from iqbart._families.working_scale import Response, Warp
from iqbart._posterior.posterior import Posterior

ROWS, DRAWS, GRID = 2000, 100, 200
MIN_STEP = 1e-13
FADE, MIN_REACH = 4.0, 0.01  # A move fades out over this multiple of its size, and this much more.

# Places, their levels, how far each level may be off, and the least and greatest that each place may become.
_Marks = tuple[FloatArray, FloatArray, FloatArray, FloatArray]


def _increasing(values: FloatArray) -> FloatArray:
    return np.maximum.accumulate(values) + MIN_STEP * np.arange(len(values))


def _local_move(places: FloatArray, moved: FloatArray) -> Warp:
    """Return a map that takes each place where it is moved to, and soon fades to no move at all."""
    reach = FADE * np.abs(moved - places) + MIN_REACH
    still = np.r_[places - reach, places + reach]
    still = still[(np.abs(still[:, None] - places) > reach * (1 - 1e-6)).all(axis=1)]
    still = np.r_[still, still.min() - 1, still.max() + 1]
    source, first = np.unique(np.r_[places, still], return_index=True)
    return Warp(source, _increasing(np.r_[moved, still][first]))


def _room(places: FloatArray, placed: Placed) -> FloatArray:
    """Keep a threshold in its half of a run of unseen values, if an ordinary value lies beyond that run.

    The average CDF is flat there, so a small misfit would carry the threshold far into other rows' values.
    """
    room = []
    for sign, ends in (-1, placed.seen.high), (1, placed.seen.low):
        ordered = np.r_[np.sort(sign * ends), np.inf]
        beyond = sign * ordered[np.searchsorted(ordered, sign * places - MIN_STEP)]
        is_free = (np.abs(beyond[:, None] - places) < MIN_STEP).any(axis=1) | (
            not placed.response.support.step
        )
        room.append(np.where(is_free, sign * np.inf, (places + beyond) / 2))
    return np.array(room)


def _matched(posterior: Posterior, x: FloatArray, method: str, marks: _Marks) -> Response:
    """Return the map under which the rows' average CDF has the given levels at the given places."""
    places, levels, slack, room = marks
    parts = [curves for _, curves in posterior.curves(x, method)]
    # The grid follows the curves, whose scale may be tiny beside the distance to an atom.
    own = np.quantile(np.concatenate([curves.values for curves in parts]), np.linspace(0, 1, GRID))
    grid = np.unique(np.r_[np.linspace(places[0] - 1, places[-1] + 1, GRID), own, places])
    average = sum(curves.cdf(grid).sum(axis=0) for curves in parts) / len(x)
    odds = _increasing(scipy.special.logit(np.clip(average, 1e-12, 1 - 1e-12)))
    fitted = odds[np.searchsorted(grid, places)]
    wanted = np.clip(fitted, scipy.special.logit(levels - slack), scipy.special.logit(levels + slack))
    move = _local_move(places, _increasing(np.clip(np.interp(wanted, odds, grid), *room)))
    if (warp := posterior.response.warp) is None:
        return replace(posterior.response, warp=move)
    source = np.union1d(warp.source, warp.inverse(move.source))
    source = source[np.r_[True, np.diff(source) > MIN_STEP]]
    return replace(posterior.response, warp=Warp(source, _increasing(move(warp(source)))))


def match_ties(posterior: Posterior, data: Data, placed: Placed) -> Posterior:
    """Return the posterior with its thresholds set, once for the draws and once for their average."""
    support = posterior.response.support
    if support.is_plain or data.censored is not None or posterior.options.fixed_tau is not None:
        return posterior
    places, levels, is_heavy = landmarks(data, placed)
    # Beside an atom the rest is held too, to within a row, as that is where the mean comes from.
    beyond = np.minimum(levels, 1 - levels)
    held = is_heavy | (len(support.atoms) > 0) & (beyond * len(data.y) >= HEAVY_TIES / 2)
    if not held.any():
        return posterior
    slack = np.where(is_heavy, 0, np.minimum(1 / len(data.y), beyond / 2))
    marks = places[held], levels[held], slack[held], _room(places[held], placed)
    order = np.argsort(data.y, kind="stable")  # The rows then stand for the responses almost exactly.
    is_whole = len(order) <= ROWS and np.ptp(data.weights) == 0
    x = data.x[order if is_whole else order[evenly_by_weight(data.weights[order], ROWS)]]
    for_draws, for_average = (
        _matched(posterior.thinned(DRAWS), x, way, marks) for way in ("predictive", "mean")
    )
    return replace(posterior, response=for_draws, averaged=for_average)
