"""What a series goes through on its way to the trees, chosen from the series and the user's arguments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iqbart._common.arguments import choice, count
from iqbart._common.arrays import FloatArray
from iqbart._common.text import many
from iqbart._data.options import Options, check_options, refuse_unknown
from iqbart._interface.entry import iqbart
from iqbart.forecast._baseline import Baseline, regressors
from iqbart.forecast._calendar import calendar_predictors, event_columns
from iqbart.forecast._events import find_events
from iqbart.forecast._orders import MAX_DIFFERENCE, difference_order, is_constant, lag_count
from iqbart.forecast._scale import MIN_GAIN, Limits, Scale, choose_scale, find_limits, t_likelihood
from iqbart.forecast._seasons import Season, find_seasons, interpolated, observed_steps, regular_part, waves
from iqbart.forecast._series import TimeSeries, require_length, require_steps
from iqbart.forecast._shocks import Spells, blanked, find_shocks, finished, seasons_beneath

TIED_SHARE, MIN_TIES, LATEST = 0.2, 5, 200
MAX_UNSETTLED = 2  # More wild values at the end are enough to estimate from, as a lasting change.
SHARES, DECAYS = (0.5, 0.75, 0.9), (0.7, 0.85, 0.93, 0.97)  # that a `Spread` may have


@dataclass(frozen=True)
class Request:
    """The user's arguments, besides those that `TimeSeries` holds."""

    horizon: int
    period: Any
    auto_lags: bool
    difference: int | str
    seed: int
    options: dict[str, Any]

    def checked(self) -> Options:
        """Return the options with their defaults. A series without noise would never have them checked."""
        if self.options.get("fixed_tau") is not None:
            raise ValueError("A forecast needs the whole distribution. Leave out fixed_tau.")
        if any(self.options.get(name) is not None for name in ("weights", "sampling_weights")):
            raise ValueError("Forecasts take no weights. To discount old values, fit a shorter series.")
        defaults = iqbart.__kwdefaults__ or {}
        refuse_unknown({name: value for name, value in self.options.items() if name not in defaults})
        return check_options(defaults | self.options)


@dataclass(frozen=True)
class Spread:
    """The expected size of an error: `share` of the recent mean size, and the rest of the overall `mean`."""

    mean: float = 1.0
    share: float = 0.0
    decay: float = 0.0

    def recent(self, errors: FloatArray) -> FloatArray:
        """Return the recent mean size before each error, and after the last."""
        from scipy.signal import lfilter

        departures = np.nan_to_num(np.abs(errors) - self.mean)
        return self.mean + lfilter([1 - self.decay], [1, -self.decay], np.r_[0, departures])

    def relative(self, recent: FloatArray) -> FloatArray:
        return 1 + self.share * (recent / self.mean - 1)


OWN_SCALE, NO_LIMITS, STEADY = Scale(), Limits(), Spread()


def _choose_spread(errors: FloatArray) -> Spread:
    def likelihood(spread: Spread) -> float:
        size = spread.relative(spread.recent(errors)[:-1])[seen]
        return t_likelihood(errors[seen] / size) - np.log(size).sum() - (MIN_GAIN if spread.share else 0)

    seen = ~np.isnan(errors)
    mean = float(np.abs(errors[seen]).mean())
    moving = [Spread(mean, share, decay) for share in SHARES for decay in DECAYS]
    return max([STEADY, *moving], key=likelihood)


@dataclass(frozen=True)
class Plan:
    """The trees learn the differenced series on `scale`; or, with `offset`, the errors of `baseline`.

    The defaults do nothing to a series.
    """

    scale: Scale = OWN_SCALE
    limits: Limits = NO_LIMITS
    periods: tuple[float, ...] = ()
    baseline: Baseline | None = None
    offset: bool = False
    spread: Spread = STEADY
    exact: bool = False  # The baseline makes no errors.
    shocks: Spells | None = None  # The baseline takes these as missing. None means that none are sought.
    unsettled: int = 0  # The last so many values are a shock that is not over.
    calendar: tuple[str, ...] = ()  # the predictors that the trees take from the dates

    def working(self, series: TimeSeries) -> tuple[FloatArray, FloatArray]:
        """Return the series on its scale: with missing values and shocks blank, and with them filled."""
        z = self.scale.forward(series.history.to_numpy())
        if self.baseline is None:
            return z, interpolated(z)
        z = blanked(z, self.all_shocks(series))
        return z, self.baseline.filled(series, z)

    def all_shocks(self, series: TimeSeries) -> Spells:
        """Return the shocks, with any that are found after a backtest has added values."""
        if self.shocks is None or self.baseline is None or series.n <= self.baseline.n:
            return self.shocks or ()
        z = blanked(self.scale.forward(series.history.to_numpy()), self.shocks)
        ticks, known = regressors(series, 0, self.baseline.n, self.baseline.events)
        return self.shocks + finished(find_shocks(z, ticks, self.baseline.seasons, known), series.n)

    def describe(self, order: int, lags: list[int]) -> str:
        """Return the choices as a sentence."""
        periods = " and ".join(f"{period:.5g}" for period in self.periods)
        lower, upper = self.limits.lower, self.limits.upper
        seasons = f"{'Seasons' if len(self.periods) > 1 else 'A season'} of {periods} steps"
        parts = [
            seasons if periods else "No season",
            f"{self.scale.name} scale",
            many(order, "difference"),
            f"lags {lags}",
        ]
        extras = {
            "a linear baseline": self.baseline is not None,
            "spread follows recent errors": self.spread.share > 0,
            f"within [{lower:g}, {upper:g}]": np.isfinite(upper),
            f"not below {lower:g}": np.isfinite(lower) and not np.isfinite(upper),
            "never falling": self.limits.direction > 0,
            "never rising": self.limits.direction < 0,
        }
        return "; ".join([*parts, *(text for text, applies in extras.items() if applies)]) + "."


NO_PLAN = Plan()


def _has_ties(y: FloatArray) -> bool:
    """Say whether one value or one change is so common of late that a scale or an offset would blur it."""
    y = y[-LATEST:]
    most = max(np.unique(v, return_counts=True, equal_nan=False)[1].max() for v in (y, np.diff(y)))
    return bool(most >= max(TIED_SHARE * np.sum(~np.isnan(y)), MIN_TIES))


def _given_order(difference: int | str) -> int | None:
    if isinstance(difference, str):
        choice("difference, unless it is 0, 1 or 2,", difference, ["auto"])
        return None
    return count("difference", difference, 0, MAX_DIFFERENCE)


def _scale_and_seasons(
    y: FloatArray, ticks: FloatArray, periods: list[float] | None, may_transform: bool, on_event: FloatArray
) -> tuple[Scale, tuple[Season, ...]]:
    def seasons_of(z: FloatArray) -> tuple[Season, ...]:
        return find_seasons(z - regular_part(z, on_event) if on_event.size else z, ticks, periods)

    seasons, scale = seasons_of(y), OWN_SCALE
    if may_transform and not is_constant(np.diff(filled := interpolated(y), MAX_DIFFERENCE), filled):
        scale = choose_scale(y, round(seasons[0].period) if seasons else 1)
    if scale != OWN_SCALE:
        seasons = seasons_of(scale.forward(y)) or seasons
    return scale, seasons


def make_plan(
    series: TimeSeries, request: Request, periods: list[float] | None
) -> tuple[Plan, int, list[int]]:
    """Return the plan, the number of differences, and the response's lags."""
    y, options, given = series.history.to_numpy(), request.checked(), _given_order(request.difference)
    require_steps(series, int(observed_steps(y, given or 1)[1:].sum()))
    limits, times = find_limits(y, options.bounds, options.discrete), series.history.index
    ticks, known = regressors(series, 0, series.n, ())
    own_units = not options.adapts_rate  # A numeric rate is in the units of the response.
    tied = _has_ties(y)
    may_transform = options.transform and not (tied or own_units)
    whole_scale, seasons = _scale_and_seasons(y, ticks, periods, may_transform, known[:, :0])

    # Lags given by hand are the whole model.
    by_hand = not (request.auto_lags or series.known) and isinstance(request.period, str)
    uses_dates = bool(periods) and not by_hand
    events = find_events(whole_scale.forward(y), times, ticks, seasons, known) if uses_dates else ()
    on_event = event_columns(events, times)
    if events:
        known = np.hstack([on_event, known])
        whole_scale, seasons = _scale_and_seasons(y, ticks, periods, may_transform, on_event)
    # The spikes of a series with ties are its ordinary values, and a covariate may explain a shock.
    seeks_shocks = not (by_hand or tied or series.has_covariates)
    spells: Spells = ()
    beneath: Sequence[Season] = ()
    if seeks_shocks:
        z = whole_scale.forward(y)
        beneath = seasons_beneath(z, ticks, seasons, known, periods)
        spells = find_shocks(z, ticks, beneath, known)
    scale, shocks = whole_scale, finished(spells, series.n)
    unsettled = series.n - spells[-1][0] if shocks != spells else 0
    # A wild last value or two would spoil the estimate of a season.
    ordinary = blanked(y, spells if beneath and unsettled <= MAX_UNSETTLED else shocks)
    if spells:
        scale, seasons = _scale_and_seasons(ordinary, ticks, periods, may_transform, on_event)
        scale = scale if scale.suits(blanked(y, shocks)) else whole_scale
    z = scale.forward(ordinary)
    adjusted = z - regular_part(z, np.hstack([waves(seasons, ticks), on_event]))
    order = difference_order(interpolated(adjusted)) if given is None else given
    require_length(series.n, series.longest_lag, order)

    lags, seasons, filled = series.lags[series.response], () if by_hand else seasons, interpolated(z)
    needs_baseline = seasons or events or series.known or (order and request.auto_lags)
    if not needs_baseline or is_constant(np.diff(filled, order), filled):
        if request.auto_lags and not order:
            lags = list(range(1, lag_count(interpolated(y)) + 1))
        return Plan(whole_scale if order else OWN_SCALE, limits, unsettled=unsettled), order, lags

    baseline = Baseline.train(series, z, order, seasons, events, may_evolve=given != 0)
    # The forecast starts from the last values even if they are wild, as the change may last.
    z = scale.forward(blanked(y, shocks))
    errors = baseline.run(series, baseline.filled(series, z), 1)[0]
    errors = np.where(observed_steps(z, order), errors, np.nan)[baseline.start :]
    require_steps(series, int(np.sum(~np.isnan(errors))))
    exact = bool(np.nanmax(np.abs(errors)) <= 1e-9 * np.ptp(filled))
    # Dividing the errors would also divide a covariate's effect on them.
    spread = STEADY if tied or exact or own_units or series.has_covariates else _choose_spread(errors)
    found, offset = tuple(season.period for season in seasons), exact or not tied
    plan = Plan(scale, limits, found, baseline, offset, spread, exact, shocks if seeks_shocks else None)
    calendar = calendar_predictors(events, times) if uses_dates else ()
    return replace(plan, unsettled=unsettled, calendar=calendar), order, lags
