"""Choose the working scale, by how well a first fit of the centre predicts left-out rows on each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iqbart._centre.steps import Fit, first_pass
from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.sample import Data
from iqbart._estimation.log_scale import choose_bend
from iqbart._families.censored_scale import along_survival_curve
from iqbart._families.placement import Placed
from iqbart._families.working_scale import Bend, Warp

MASS_AT_BOUNDS = 0.05  # the share of the weight from which normal scores are tried instead of a bend
SCALE_GAIN = 0.02  # the log likelihood for each row that another scale must gain over y's own
BEND_SETTINGS = 2


def _rivals(data: Data, plain: Placed, y: FloatArray, medians: FloatArray) -> Iterator[tuple[Placed, int]]:
    """Yield the other scales to try, with the number of settings that each took from the responses."""
    support = plain.response.support
    if data.censored is not None:  # The logarithm is the usual scale for times.
        # It must hold well below the least value seen, if responses are censored there.
        is_left = data.other_end is not None and (data.censored & (data.other_end < data.y)).any()
        if (positive := data.y[data.y > 0]).size and data.y.min() >= 0:
            plain = Placed.of(
                data, support, Bend(0.0, float(np.quantile(positive, 0.01)) / (20 if is_left else 2))
            )
            yield plain, 0
        if warp := along_survival_curve(data, plain):
            yield plain.changed(data, warp=warp), len(warp.source) - 4
    elif (
        len(support.values)
        or data.weights @ np.isinf(plain.seen.high - plain.seen.low) > MASS_AT_BOUNDS * data.weights.sum()
    ):
        yield plain.as_normal_scores(data), 0
    else:
        spread_out = ~np.isin(y, support.atoms)
        if bend := choose_bend(y[spread_out], medians[spread_out]):
            yield Placed.of(data, support, bend), BEND_SETTINGS


def choose_scale(data: Data, rows: Positions, plain: Placed, fit: Fit) -> tuple[Placed, Fit, float]:
    """Return the best scale with its first fit, given that of these rows on y's own scale.

    The last result is its leave-one-out log likelihood for each row, less Akaike's allowance for its warp.
    """
    some = data[rows]

    def medians(placed: Placed, fit: Fit) -> FloatArray:
        return np.clip(placed.response.from_working(fit.medians), some.y.min(), some.y.max())

    def score(placed: Placed, fit: Fit) -> float:
        jacobian = np.where(fit.seen.high > fit.seen.low, 0, np.log(placed.response.working_slope(some.y)))
        return float(np.average(fit.log_density() + jacobian, weights=some.weights))

    informative = (
        1
        if some.times is None
        else np.average(np.isfinite(some.times.high - some.times.low), weights=some.weights)
    )
    placed, best, size = plain, score(plain, fit) + SCALE_GAIN * informative, some.weights.sum()
    # Two values have one threshold, which is the same on every scale.
    rivals = (
        [] if len(plain.response.support.values) == 2 else _rivals(data, plain, some.y, medians(plain, fit))
    )
    for rival, settings in rivals:
        other = first_pass(fit.predictors, rival.seen[rows], some.weights, fit)
        if (found := score(rival, other) - settings / size) > best:
            placed, fit, best = rival, other, found
    warp = placed.response.warp
    best = score(placed, fit) - (len(warp.source) if warp else 0) / size
    placed = placed.with_margins(data, some, medians(placed, fit))
    if data.censored is not None and warp is None:  # It is bent later, to follow the observed curve.
        placed = placed.changed(data, warp=Warp(np.arange(2.0), np.arange(2.0)))
    return placed, fit, best
