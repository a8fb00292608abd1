"""The steps from a response to the frame in which the trees see it: its scale, its centre and their share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iqbart._centring.framing import Framed
from iqbart._centring.scale_choice import choose_scale
from iqbart._centring.share import ROWS, choose_share
from iqbart._common.arrays import FloatArray, Positions
from iqbart._model.binning import ByteArray, Column
from iqbart._model.centre import Centre
from iqbart._model.options import Options
from iqbart._response.data import Data
from iqbart._response.placement import Placed
from iqbart._response.ties import read_support
from iqbart._smooth.columns import choose_donors
from iqbart._smooth.predictors import Predictors, pooled_terms, random_order
from iqbart._smooth.steps import MAX_ROWS, Sampled, first_pass, second_pass

MIN_ROWS = 10  # for "auto" to try a centre


@dataclass(frozen=True)
class Centred:
    """The centre, and each training row's location and spread from a fit that has not seen it."""

    centre: Centre
    location: FloatArray
    spread: FloatArray

    def with_share(self, share: float, smooth: FloatArray, x: FloatArray) -> Centred:
        """Keep the group effects, and this share of the rest. m's smooth part is `smooth` at the rows x."""
        centre, given_up = self.centre, (1 - share) * smooth
        kept = (1 - share) * centre.log_scale.in_groups(x)
        limits = centre.limits * [1, 1, share, share] + [
            -given_up.max(),
            -given_up.min(),
            kept.min(),
            kept.max(),
        ]
        log_scale = replace(centre.log_scale.scaled(0, share), groups=centre.log_scale.groups)
        centre = replace(centre, share=share, log_scale=log_scale, limits=limits)
        return Centred(centre, self.location - given_up, self.spread**share * np.exp(kept))


def _limits(placed: Placed, sampled: Sampled) -> FloatArray:
    """Return the least and greatest m, and then log s.

    m may run on past the responses by their range. A log-like scale would amplify that, so there it may not.
    """
    ends = np.r_[placed.seen.low, placed.seen.high]
    ends = np.r_[ends[np.isfinite(ends)], np.quantile(sampled.medians, [0.02, 0.98])]
    reach, log_scale = 0 if placed.response.bend else np.ptp(ends), np.log(sampled.spreads)
    return np.array([ends.min() - reach, ends.max() + reach, log_scale.min() - 2, log_scale.max() + 1])


def _whole(data: Data, rows: Positions, placed: Placed, predictors: Predictors, sampled: Sampled) -> Centred:
    limits, donors = _limits(placed, sampled), choose_donors(predictors.x, data.is_factor)
    centre = Centre(
        predictors.inputs, sampled.location, sampled.log_scale, sampled.level, limits, 1.0, 0.0, donors
    )
    location, spread = np.empty((2, len(data.y)))
    if len(rows) < len(data.y):  # The centre has not seen the other rows at all.
        location, spread = centre.expected(data.x)
        spread *= np.median(sampled.spreads / spread[rows])
    location[rows], spread[rows] = sampled.medians, sampled.spreads
    return Centred(centre, location, spread)


def centre_response(
    data: Data, codes: ByteArray, columns: Sequence[Column], options: Options, rng: np.random.Generator
) -> tuple[Placed, Centred | None]:
    """Return the response on its working scale, and the centre unless the trees stand alone."""
    placed = Placed.of(data, read_support(data, options))
    # A rate in units of 1/y needs y's own scale, and means the paper's model.
    transforms = options.transform and options.adapts_rate
    stacks = options.smooth == "auto" and options.adapts_rate and len(data.y) >= MIN_ROWS
    has_centre = stacks or options.smooth is True or bool(data.groups)
    if not (transforms or has_centre):
        return placed, None

    terms = pooled_terms(data.x, data.is_factor, data.groups)
    rows = random_order(data.x, terms, rng)[: (None if terms else MAX_ROWS) if has_centre else ROWS]
    predictors = Predictors.of(data.x[rows], data.is_factor, terms)
    fit = first_pass(predictors, placed.seen[rows], data.weights[rows])
    if transforms:
        placed, fit = choose_scale(data, rows, placed, fit)
    if not has_centre or not (len(predictors.inputs) or terms):
        return placed, None
    sampled = second_pass(fit, placed.seen[rows], options.ndpost, rng)
    centred = _whole(data, rows, placed, predictors, sampled)
    if options.smooth is True:
        return placed, centred

    smooth, share = centred.location, 0.0
    if terms:
        smooth = centred.centre.expected(data.x)[0] - centred.centre.location.in_groups(data.x)
    if stacks:
        some = rows[:ROWS]
        seen, weights = placed.seen[some], data.weights[some]
        whole, none = (
            Framed.of(seen, weights, end.location[some], end.spread[some], end.centre.share, rng)
            for end in (centred, centred.with_share(0, smooth, data.x))
        )
        share = choose_share(whole, none, seen, codes[:, some], columns, options, rng)
    return placed, centred.with_share(share, smooth, data.x) if share or terms else None
