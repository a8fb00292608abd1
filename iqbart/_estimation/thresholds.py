"""Give each heavily tied value its observed mass, and censored times their observed curve.

The trees and the centre say how the distribution moves with x. Where its thresholds lie is then one number
each, as in an ordered probit, and is set so that the fitted distributions add up to the observed shares.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions, evenly_by_weight
from iqbart._data.intervals import Intervals
from iqbart._data.sample import Data
from iqbart._families.censored_scale import marked_times
from iqbart._families.placement import HEAVY_TIES, Placed, landmarks
from iqbart._families.working_scale import Response, Warp
from iqbart._posterior.curves import Curves
from iqbart._posterior.posterior import Posterior

ROWS, DRAWS, GRID = 2000, 100, 200
MIN_STEP, LEAST_SLOPE, ROUNDS = 1e-13, 1e-4, 12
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
    return _moved(
        posterior.response, _local_move(places, _increasing(np.clip(np.interp(wanted, odds, grid), *room)))
    )


def _moved(response: Response, move: Warp) -> Response:
    if (warp := response.warp) is None:
        return replace(response, warp=move)
    source = np.union1d(warp.source, warp.inverse(move.source))
    source = source[np.r_[True, np.diff(source) > MIN_STEP]]
    return replace(response, warp=Warp(source, _increasing(move(warp(source)))))


def _self_consistent(
    posterior: Posterior, data: Data, seen: Intervals, places: FloatArray, method: str
) -> Response:
    """Return the map under which the average fitted cdf is the average of the cdfs given what was seen.

    That is Turnbull's condition. Unlike Kaplan and Meier's curve, it lets censoring depend on the predictors.
    """
    parts = list(posterior.curves(data.x, method))
    rows = np.concatenate([own for own, _ in parts])
    values = np.vstack([part.values for _, part in parts])
    curves = Curves(values, np.vstack([np.broadcast_to(part.logits, part.values.shape) for _, part in parts]))
    ends, shares = np.column_stack([seen.low, seen.high])[rows], data.weights[rows] / data.weights.sum()
    grid = np.linspace(places[0] - 1, places[-1] + 1, GRID)
    odds = _increasing(scipy.special.logit(np.clip(shares @ curves.cdf(grid), 1e-12, 1 - 1e-12)))
    source, moved = np.r_[places[0] - 1, places, places[-1] + 1], places
    for _ in range(ROUNDS):
        move, fitted = Warp(source, np.r_[moved[0] - 1, moved, moved[-1] + 1]), curves.cdf(moved)
        low, high = curves.cdf(move(np.clip(ends, -1e9, 1e9))).T[..., None]
        given = np.where(
            ends[:, 1:] <= places, 1, np.clip((fitted - low) / np.maximum(high - low, 1e-9), 0, 1)
        )
        wanted = scipy.special.logit(np.clip(shares @ (given * (ends[:, :1] <= places)), 1e-9, 1 - 1e-9))
        moved = np.maximum.accumulate(np.interp(wanted, odds, grid)) + LEAST_SLOPE * (places - places[0])
    return _moved(posterior.response, Warp(source, np.r_[moved[0] - 1, moved, moved[-1] + 1]))


def _standing_for_all(data: Data, order: Positions) -> Positions:
    """Return rows that count equally. In the order of the responses, they stand for those almost exactly."""
    is_whole = len(order) <= ROWS and np.ptp(data.weights) == 0
    return order if is_whole else order[evenly_by_weight(data.weights[order], ROWS)]


def _match_curve(posterior: Posterior, data: Data, placed: Placed) -> Posterior:
    assert data.times
    places = np.unique(posterior.response.to_curve(marked_times(data)))
    if posterior.response.warp is None or len(places := places[np.isfinite(places)]) < 3:
        return posterior
    rows = _standing_for_all(data, np.lexsort((data.y, data.times.is_right, data.times.censored)))
    some = (
        posterior.thinned(DRAWS),
        replace(data[rows], weights=np.ones(len(rows))),
        placed.seen[rows],
        places,
    )
    for_draws, for_average = (_self_consistent(*some, way) for way in ("predictive", "mean"))
    return replace(posterior, response=for_draws, averaged=for_average)


def match_thresholds(posterior: Posterior, data: Data, placed: Placed) -> Posterior:
    """Return the posterior with its thresholds set, once for the draws and once for their average."""
    support = posterior.response.support
    if data.censored is not None:  # Ghosts come from a fit, so their curve is no check on one.
        return posterior if data.has_ghosts else _match_curve(posterior, data, placed)
    if support.is_plain or posterior.counts or posterior.options.fixed_tau is not None:
        return posterior
    places, levels, is_heavy = landmarks(data, placed)
    # Beside an atom the rest is held too, to within a row, as that is where the mean comes from.
    beyond = np.minimum(levels, 1 - levels)
    held = is_heavy | (len(support.atoms) > 0) & (beyond * len(data.y) >= HEAVY_TIES / 2)
    if not held.any():
        return posterior
    slack = np.where(is_heavy, 0, np.minimum(1 / len(data.y), beyond / 2))
    marks = places[held], levels[held], slack[held], _room(places[held], placed)
    x = data.x[_standing_for_all(data, np.argsort(data.y, kind="stable"))]
    for_draws, for_average = (
        _matched(posterior.thinned(DRAWS), x, way, marks) for way in ("predictive", "mean")
    )
    return replace(posterior, response=for_draws, averaged=for_average)
