"""Choose the working scale and the smooth centre together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray, Positions
from iqbart._model.binning import ByteArray, Column, distinct_rows
from iqbart._model.centre import Centre
from iqbart._model.inputs import UNSEEN, Inputs
from iqbart._model.options import Options
from iqbart._model.support import Support
from iqbart._model.working_scale import Bend
from iqbart._sampling.data import Data
from iqbart._sampling.log_scale import choose_bend
from iqbart._sampling.pilot import held_out_quantiles, pilot_medians
from iqbart._sampling.placement import Placed
from iqbart._sampling.share import Fold, choose_share
from iqbart._smooth.columns import choose_donors, choose_inputs, group_inputs
from iqbart._smooth.location_scale import LocationScale

# The choices are made on a trial, and the centre is then fitted to more rows. Both are capped.
TRIAL_ROWS, TRIAL_LANDMARKS = 1500, 300
MAX_ROWS, LANDMARKS = 20_000, 1000
MIN_ROWS = 10  # for "auto" to try a centre
CHANCE_TIES = 0.05  # the probability that two rows share a response, up to which that is rare
MASS_AT_BOUNDS = 0.05  # the share of the weight from which normal scores are tried instead of a bend
# The log likelihood for each row that another scale must gain over y's own, and the most that a row can give.
SCALE_GAIN, MAX_GAIN = 0.02, 4.0
# How far m may run on past the responses, as a share of their range. A log-like scale would amplify it.
RUN_ON, BENT_RUN_ON = 1.0, 0.2


@dataclass(frozen=True)
class Smooth:
    """A fitted centre, before its draws are made."""

    fit: LocationScale
    inputs: Inputs
    rows: Positions  # that it was fitted to
    twins: tuple[Positions, Positions]  # rows, and the one among `rows` that each is a copy of
    share: float
    donors: FloatArray
    run_on: float

    def _limits(self, stretch: float) -> FloatArray:
        fit, (location, _) = self.fit, self.fit.frame()
        ends = fit.offset + fit.unit * np.r_[fit.seen.low, fit.seen.high]
        low, high = np.quantile(np.r_[ends[np.isfinite(ends)], np.quantile(location, [0.02, 0.98])], [0, 1])
        reach, log_scale = self.run_on * (high - low), np.zeros(2)
        if self.share == 1:
            log_scale = np.quantile(fit.log_scale, [0, 1]) + np.log(fit.unit) + [-1, 1]
        return np.r_[low - reach, high + reach, log_scale + np.log(stretch)]

    def centre(self, ndraw: int, rng: np.random.Generator, shift: float, stretch: float) -> Centre:
        """Return the centre for trees that were fitted to (residuals from `frame` - shift) / stretch."""
        surfaces, limits = self.fit.draws(ndraw, rng, stretch), self._limits(stretch)
        return Centre(
            self.inputs, *surfaces, self.fit.level, limits, self.share, shift / stretch, self.donors
        )

    def frame(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each training row's location and spread, from a fit that has not seen it."""
        fit, (location, spread) = self.fit, np.ones((2, len(x)))
        if len(self.twins[0]) < len(x):
            mean = Centre(self.inputs, *fit.surfaces(), fit.level, self._limits(1), 1, 0, self.donors)
            location, scale = mean.expected(x)
            spread = np.sqrt(scale**2 + fit.unit**2 * np.median(fit.variance))
        location[self.rows], spread[self.rows] = fit.frame()
        copies, originals = self.twins
        location[copies], spread[copies] = location[originals], spread[originals]
        return self.share * location, spread if self.share == 1 else np.ones(len(x))


def _originals(data: Data, rows: Positions) -> Positions:
    """Return each row's first copy. A copy would give its twin away to a fit that leaves one row out.

    Rows are copies if all those with their x have one y, and equal responses are otherwise rare.
    """
    (first, which), y = distinct_rows(data.x[rows]), data.y[rows]
    if np.square(np.unique(y, return_counts=True)[1] / len(y)).sum() > CHANCE_TIES + 2 / len(first):
        return rows
    varies = np.bincount(which, y != y[first][which]) > 0
    return np.where(varies[which], rows, rows[first][which]) if len(first) >= MIN_ROWS else rows


class Centring:
    """The choices, in the order that they are made."""

    def __init__(
        self,
        data: Data,
        codes: ByteArray,
        columns: Sequence[Column],
        options: Options,
        rng: np.random.Generator,
    ) -> None:
        self.data, self.columns, self.options, self.rng = data, columns, options, rng
        some = rng.permutation(len(data.y))[:MAX_ROWS]
        self.twins = some, _originals(data, some)
        self.order = some[some == self.twins[1]]
        self.trial = self.order[:TRIAL_ROWS]
        self.rows, self.codes = data[self.trial], codes
        # A rate in units of 1/y needs y's own scale.
        self.transforms = options.transform and options.adapts_rate

    def _scales(self, support: Support) -> tuple[list[Placed], Placed]:
        """Return the scales for a centre to try, and the one for trees alone."""
        data, some, plain = self.data, self.twins[0][:TRIAL_ROWS], Placed.of(self.data, support)
        rows = data[some]  # with their copies, which the trees will see
        if not self.transforms:
            return [plain], plain
        low, high = support.cell(rows.y)
        y = low + (high - low) * self.rng.random(len(low))
        medians = pilot_medians(self.codes[:, some], self.columns, y, self.options, self.rng)
        at_bounds = np.average(np.isinf(plain.seen.high - plain.seen.low), weights=data.weights)
        other: Placed | None
        if data.censored is None and (len(support.values) or at_bounds > MASS_AT_BOUNDS):
            other, is_clear = plain.as_normal_scores(data), True
        elif data.censored is not None and data.y.min() > 0:
            # Censored times would mislead the pilot, and the logarithm is the usual scale for them.
            other, is_clear = Placed.of(data, support, Bend(0.0, float(np.quantile(data.y, 0.01)) / 2)), True
        else:
            spread_out = ~np.isin(rows.y, support.atoms)
            bend, is_clear = choose_bend(y[spread_out], medians[spread_out], len(support.atoms) > 0)
            other = Placed.of(data, support, bend) if bend else None
        alone = other if other and is_clear else plain
        return [plain, other] if other else [plain], alone.with_margins(data, rows, medians)

    def _try(self, placed: Placed, z: FloatArray, group: Positions) -> tuple[LocationScale, FloatArray]:
        """Fit the trial rows on one scale, and return the leave-one-out log likelihood of each y."""
        seen, response = placed.seen[self.trial], placed.response
        fit = LocationScale(z[: len(self.trial)], group, seen, self.rows.weights)
        fit.start(self.rng, TRIAL_LANDMARKS)
        fit.refit_scale(0)
        jacobian = np.where(seen.high > seen.low, 0, np.log(response.working_slope(self.rows.y)))
        return fit, fit.log_likelihood() + jacobian

    def _share(self, fit: LocationScale, placed: Placed, alone: Placed) -> float:
        (location, spread), rows, to_y = fit.frame(), self.rows, placed.response.from_working
        location, spread = location[: len(rows.y), None], spread[: len(rows.y), None]
        residuals = placed.seen[self.trial].standardised(location[:, 0], spread[:, 0]).sample(self.rng)
        # Censored times are scored as the centre imputes them, and wild ones as they are pulled in.
        y = to_y(location[:, 0] + spread[:, 0] * residuals)
        working = alone.seen[self.trial].imputed(rows.weights, self.rng)

        def folds() -> Iterator[Fold]:
            codes = self.codes[:, self.trial]
            for fold, tau, trees in held_out_quantiles(codes, self.columns, working, self.options, self.rng):
                centre = location[fold] + spread[fold] * np.quantile(residuals, tau)
                yield fold, tau, alone.response.from_working(trees), to_y(centre)

        return choose_share(y, rows.weights, folds(), fit.optimism)

    def choose(self, support: Support) -> tuple[Placed, Smooth | None]:
        data, options, order = self.data, self.options, self.order
        scales, alone = self._scales(support)
        automatic = options.smooth == "auto" and options.adapts_rate and len(order) >= MIN_ROWS
        if not (automatic or options.smooth is True):
            return alone, None
        x = data.x[order]
        if not len(inputs := choose_inputs(x, data.is_factor)):
            return alone, None
        z, group = inputs.of(x), group_inputs(inputs, data.is_factor)
        placed, (fit, score) = scales[0], self._try(scales[0], z, group)
        for scale in scales[1:]:
            other, other_score = self._try(scale, z, group)
            gain = np.average(np.clip(other_score - score, -MAX_GAIN, MAX_GAIN), weights=self.rows.weights)
            if gain > SCALE_GAIN:
                placed, fit = scale, other
        if self.transforms:
            placed = placed.with_margins(data, self.rows, placed.response.from_working(fit.frame()[0]))
        fit.refit_scale(15)
        fit.extend(z, placed.seen[order], data.weights[order])
        fit.refit_location(LANDMARKS)
        fit.count_fine_detail_as_noise()
        fit.refit_scale(10)
        share = self._share(fit, placed, alone) if automatic else 1.0
        if share == 0 and UNSEEN not in inputs.kind:
            return alone, None
        run_on = BENT_RUN_ON if placed.response.bend else RUN_ON
        return placed, Smooth(fit, inputs, order, self.twins, share, choose_donors(x, data.is_factor), run_on)
