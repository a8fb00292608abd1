"""What a series goes through on its way to the trees, chosen from the series and the user's arguments."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from iqbart._common.arguments import choice, count
from iqbart._common.arrays import FloatArray
from iqbart._common.text import many
from iqbart._interface.entry import iqbart
from iqbart._model.options import Options, check_options, refuse_unknown
from iqbart.forecast._baseline import Baseline
from iqbart.forecast._dates import clock
from iqbart.forecast._orders import MAX_DIFFERENCE, difference_order, is_constant, lag_count
from iqbart.forecast._scale import MIN_GAIN, Limits, Scale, choose_scale, find_limits, t_likelihood
from iqbart.forecast._seasons import candidate_periods, find_seasons, without_seasons
from iqbart.forecast._series import TimeSeries, require_length

TIED_SHARE, MIN_TIES, LATEST = 0.2, 5, 200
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
        if self.options.get("weights") is not None:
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
        size = spread.relative(spread.recent(errors)[:-1])
        return t_likelihood(errors / size) - np.log(size).sum() - (MIN_GAIN if spread.share else 0)

    mean = float(np.abs(errors).mean())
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
    most = max(np.unique(values, return_counts=True)[1].max() for values in (y, np.diff(y)))
    return bool(most >= max(TIED_SHARE * len(y), MIN_TIES))


def _given_order(difference: int | str) -> int | None:
    if isinstance(difference, str):
        choice("difference, unless it is 0, 1 or 2,", difference, ["auto"])
        return None
    return count("difference", difference, 0, MAX_DIFFERENCE)


def make_plan(series: TimeSeries, request: Request) -> tuple[Plan, int, list[int]]:
    """Return the plan, the number of differences, and the response's lags."""
    y, options, given = series.history.to_numpy(), request.checked(), _given_order(request.difference)
    limits = find_limits(y, options.bounds, options.discrete)
    periods, ticks = candidate_periods(series, request.period), clock(series.history.index, series.step)
    own_units = not options.adapts_rate  # A numeric rate is in the units of the response.
    tied = _has_ties(y)

    seasons, scale = find_seasons(y, ticks, periods), OWN_SCALE
    is_polynomial = is_constant(np.diff(y, MAX_DIFFERENCE), y)
    if options.transform and not (tied or own_units or is_polynomial):
        scale = choose_scale(y, round(seasons[0].period) if seasons else 1)
    z = scale.forward(y)
    if scale != OWN_SCALE:
        seasons = find_seasons(z, ticks, periods) or seasons
    order = difference_order(without_seasons(z, ticks, seasons)) if given is None else given
    require_length(series.n, series.longest_lag, order)

    lags = series.lags[series.response]
    if not (request.auto_lags or series.known) and isinstance(request.period, str):
        seasons = ()  # Lags given by hand are the whole model.
    if not (seasons or series.known or (order and request.auto_lags)) or is_constant(np.diff(z, order), z):
        chosen = list(range(1, lag_count(y) + 1)) if request.auto_lags and not order else lags
        return Plan(scale if order else OWN_SCALE, limits), order, chosen
    baseline = Baseline.train(series, z, order, seasons, may_evolve=given != 0)
    errors = baseline.run(series, z, 1)[0][baseline.start :]
    exact = bool(np.abs(errors).max() <= 1e-9 * np.ptp(z))
    # Dividing the errors would also divide a covariate's effect on them.
    spread = STEADY if tied or exact or own_units or series.has_covariates else _choose_spread(errors)
    found = tuple(season.period for season in seasons)
    return Plan(scale, limits, found, baseline, exact or not tied, spread, exact), order, lags
