"""The steps from a response to the frame in which the trees see it: its scale, its centre and their share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iqbart._centre.centred import Centred
from iqbart._centre.count_steps import CountFit
from iqbart._centre.local_part import with_local_part
from iqbart._centre.predictors import Predictors, pooled_terms, random_order
from iqbart._centre.steps import MAX_ROWS, first_pass, second_pass
from iqbart._common.arrays import Positions, weighted_quantile
from iqbart._data.binning import ByteArray, Column
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._estimation.framing import Framed
from iqbart._estimation.scale_choice import choose_scale
from iqbart._estimation.share import FOLDS, ROWS, choose_share
from iqbart._families.family import Family
from iqbart._families.placement import Placed
from iqbart._families.ties import read_support
from iqbart._families.working_scale import Bend, Response
from iqbart._posterior.centre import Centre
from iqbart._posterior.count_frame import CountFrame

MIN_ROWS = 10  # for "auto" to try a centre


@dataclass(frozen=True)
class Prepared:
    placed: Placed
    framed: Framed
    centre: Centre | None = None
    counts: CountFrame | None = None

    @classmethod
    def of(cls, placed: Placed, centred: Centred | None, data: Data, rng: np.random.Generator) -> Prepared:
        if centred is None:
            return cls(placed, Framed.alone(placed.seen, data.weights, placed.standard.limits, rng))
        framed = Framed.of(
            placed.seen, data.weights, centred.location, centred.spread, centred.centre.share, rng
        )
        return cls(
            placed, framed, centred.centre.for_residuals(framed.standard.centre, framed.standard.scale)
        )


def _as_counts(
    fit: CountFit,
    data: Data,
    rows: Positions,
    family: Family,
    placed: Placed,
    options: Options,
    rng: np.random.Generator,
) -> Prepared:
    """Frame each count as its normal scores, under a reference that has not seen it."""
    fit, centre = fit.sampled(data, options.ndpost, rng)
    offsets, trials = family.offsets(data.x), family.sizes(data.x)
    eta, variance = centre.expected(data.x)[0], np.zeros(len(data.y))
    eta[rows], variance[rows] = fit.intercept + fit.left_out[0], fit.left_out[1]
    eta, wider = fit.reference.widened(eta + offsets, variance, fit.dispersion)
    seen, share = (
        fit.reference.scores(data.y, eta, trials, wider).standardised(0, 4),
        float(options.smooth is not False),
    )
    framed = Framed.of(seen, data.weights, 0 * eta, 0 * eta + 1, share, rng)
    offset, size = (float(weighted_quantile(given, data.weights, [0.5])[0]) for given in (offsets, trials))
    frame = CountFrame(
        family, fit.dispersion, (offset, size), 4 * framed.standard.centre, 4 * framed.standard.scale
    )
    response = Response(replace(placed.response.support, atoms=np.empty(0)), Bend(0.0, 1.0))
    return Prepared(Placed(response, seen, framed.standard), framed, centre, frame)


def prepare_response(
    data: Data,
    family: Family,
    codes: ByteArray,
    columns: Sequence[Column],
    options: Options,
    rng: np.random.Generator,
) -> Prepared:
    """Return the response on its working scale, with its centre unless the trees stand alone."""
    placed = Placed.of(data, read_support(data, options, family))
    # A rate in units of 1/y needs y's own scale, and means the paper's model.
    transforms = options.transform and options.adapts_rate
    stacks = options.smooth == "auto" and options.adapts_rate and len(data.y) >= MIN_ROWS
    has_centre = stacks or options.smooth is True or bool(data.groups)
    if not (transforms or has_centre or family.has_sizes):
        return Prepared.of(placed, None, data, rng)

    terms = pooled_terms(data.x, data.is_factor, data.groups)
    rows = random_order(data, terms, rng)[: (None if terms else MAX_ROWS) if has_centre else ROWS]
    predictors = Predictors.of(
        data[rows], terms, family.givens, bare=family.has_sizes and options.smooth is False
    )
    if family.has_sizes:
        return _as_counts(
            CountFit.first(predictors, data[rows], family), data, rows, family, placed, options, rng
        )
    fit = first_pass(predictors, placed.seen[rows], data.weights[rows])
    if transforms:
        placed, fit, score = choose_scale(data, rows, placed, fit)
        if family.counts and has_centre and options.smooth is not False and options.fixed_tau is None:
            rival = CountFit.first(predictors, data[rows], family)
            if np.average(rival.log_mass(), weights=rival.weights) > score:
                return _as_counts(rival, data, rows, family, placed, options, rng)
    if not has_centre or ((columns or options.fixed_tau) and not (len(predictors.inputs) or terms)):
        return Prepared.of(placed, None, data, rng)
    sampled = second_pass(fit, placed.seen[rows], options.ndpost, rng)
    centred = Centred.of(data, rows, placed, predictors, sampled)
    centred = with_local_part(centred, data, placed, options.threads, rng)
    # Without predictors, the trees have no jumps to find.
    if options.smooth is True or not (columns or terms):
        return Prepared.of(placed, centred, data, rng)

    share, some = 0.0, rows[:ROWS]
    if stacks:
        seen, weights = placed.seen[some], data.weights[some] / data[some].design_effect
        whole, none = (
            Framed.of(seen, weights, end.location[some], end.spread[some], end.centre.share, rng)
            for end in (centred, centred.with_share(0, data.x))
        )
        folds = data[some].units.folds(FOLDS, rng)
        share = choose_share(whole, none, seen, codes[:, some], folds, columns, options, rng)
    return Prepared.of(placed, centred.with_share(share, data.x) if share or terms else None, data, rng)
