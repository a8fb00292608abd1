"""Give each heavily tied value its observed mass, by moving the ends of its interval on the working scale.

The trees and the centre say how the distribution moves with x. Where its thresholds lie is then one number
each, as in an ordered probit, and is set so that the fitted distributions add up to the observed shares.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logit

from iqbart._common.arrays import FloatArray, resample_rows
from iqbart._model.posterior import Posterior
from iqbart._model.working_scale import Response, Warp
from iqbart._sampling.data import Data
from iqbart._sampling.placement import HEAVY_TIES, Placed, landmarks

ROWS, DRAWS, GRID = 2000, 100, 200
MIN_STEP = 1e-9


def _increasing(values: FloatArray) -> FloatArray:
    return np.maximum.accumulate(values) + MIN_STEP * np.arange(len(values))


def _matched(
    posterior: Posterior, x: FloatArray, method: str, places: FloatArray, levels: FloatArray
) -> Response:
    """Return the map under which the rows' average CDF has the given levels at the given places."""
    reach = np.linspace(places[0] - 1, places[-1] + 1, GRID)
    grid = np.unique(np.r_[reach, (places[:, None] + np.linspace(-0.02, 0.02, 5)).ravel()])
    average = sum(curves.cdf(grid).sum(axis=0) for _, curves in posterior.curves(x, method)) / len(x)
    found = _increasing(
        np.interp(logit(levels), _increasing(logit(np.clip(average, 1e-12, 1 - 1e-12))), grid)
    )
    move = Warp(np.r_[places[0] - 1, places, places[-1] + 1], np.r_[found[0] - 1, found, found[-1] + 1])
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
    # Beside an atom the rest is held too, or moving the atom's end would shift all of it.
    held = is_heavy | (len(support.atoms) > 0) & (
        np.minimum(levels, 1 - levels) * len(data.y) >= HEAVY_TIES / 2
    )
    if not held.any():
        return posterior
    even = len(data.y) <= ROWS and np.ptp(data.weights) == 0
    x, thinned = data.x if even else data.x[resample_rows(data.weights, ROWS)], posterior.thinned(DRAWS)
    for_draws, for_average = (
        _matched(thinned, x, way, places[held], levels[held]) for way in ("predictive", "mean")
    )
    return replace(posterior, response=for_draws, averaged=for_average)
