"""The steps from a response to the frame in which the trees see it: its scale, its centre and their share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iqbart._centre.centred import Centred
from iqbart._centre.local_part import with_local_part
from iqbart._centre.predictors import Predictors, pooled_terms, random_order
from iqbart._centre.steps import MAX_ROWS, first_pass, second_pass
from iqbart._data.binning import ByteArray, Column
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._estimation.framing import Framed
from iqbart._estimation.scale_choice import choose_scale
from iqbart._estimation.share import ROWS, choose_share
from iqbart._families.placement import Placed
from iqbart._families.ties import read_support

MIN_ROWS = 10  # for "auto" to try a centre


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
    centred = Centred.of(data, rows, placed, predictors, sampled)
    centred = with_local_part(centred, data, placed, options.threads, rng)
    if options.smooth is True:
        return placed, centred

    share, some = 0.0, rows[:ROWS]
    if stacks:
        seen, weights = placed.seen[some], data.weights[some]
        whole, none = (
            Framed.of(seen, weights, end.location[some], end.spread[some], end.centre.share, rng)
            for end in (centred, centred.with_share(0, data.x))
        )
        share = choose_share(whole, none, seen, codes[:, some], columns, options, rng)
    return placed, centred.with_share(share, data.x) if share or terms else None
