"""Choose the working scale, by how well a first fit of the centre predicts left-out rows on each."""

from __future__ import annotations

import numpy as np

from iqbart._centre.steps import Fit, first_pass
from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.sample import Data
from iqbart._estimation.log_scale import choose_bend
from iqbart._families.placement import Placed
from iqbart._families.working_scale import Bend

MASS_AT_BOUNDS = 0.05  # the share of the weight from which normal scores are tried instead of a bend
SCALE_GAIN = 0.02  # the log likelihood for each row that another scale must gain over y's own


def _rival(data: Data, plain: Placed, y: FloatArray, medians: FloatArray) -> Placed | None:
    """Return the other scale to try, given some responses and their medians."""
    support = plain.response.support
    if data.censored is not None:  # The logarithm is the usual scale for times.
        # It must hold well below the least value seen, if responses are censored there.
        is_left = data.other_end is not None and (data.censored & (data.other_end < data.y)).any()
        bend = (
            Bend(0.0, float(np.quantile(data.y, 0.01)) / (20 if is_left else 2)) if data.y.min() > 0 else None
        )
    elif (
        len(support.values)
        or data.weights @ np.isinf(plain.seen.high - plain.seen.low) > MASS_AT_BOUNDS * data.weights.sum()
    ):
        return plain.as_normal_scores(data)
    else:
        spread_out = ~np.isin(y, support.atoms)
        bend = choose_bend(y[spread_out], medians[spread_out])
    return Placed.of(data, support, bend) if bend else None


def choose_scale(data: Data, rows: Positions, plain: Placed, fit: Fit) -> tuple[Placed, Fit]:
    """Return the better scale with its first fit, given that of these rows on y's own scale."""
    some = data[rows]

    def medians(placed: Placed, fit: Fit) -> FloatArray:
        return np.clip(placed.response.from_working(fit.medians), some.y.min(), some.y.max())

    def score(placed: Placed, fit: Fit) -> float:
        jacobian = np.where(fit.seen.high > fit.seen.low, 0, np.log(placed.response.working_slope(some.y)))
        return float(np.average(fit.log_density() + jacobian, weights=some.weights))

    placed = plain
    if rival := _rival(data, plain, some.y, medians(plain, fit)):
        other = first_pass(fit.predictors, rival.seen[rows], some.weights)
        if score(rival, other) > score(plain, fit) + SCALE_GAIN:
            placed, fit = rival, other
    return placed.with_margins(data, some, medians(placed, fit)), fit
