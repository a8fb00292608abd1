"""Fits of a series on its own past, and the paths that they generate."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray
from iqbart._common.blas import one_blas_thread
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._common.memory import require_memory
from iqbart._common.seeds import spawn_seeds
from iqbart._interface.entry import iqbart
from iqbart._interface.single_fit import IQBARTFit
from iqbart._posterior.posterior import Posterior
from iqbart.forecast._calendar import calendar_table
from iqbart.forecast._closures import ALWAYS_OPEN, Closures
from iqbart.forecast._dates import time_text
from iqbart.forecast._orders import is_constant
from iqbart.forecast._outages import find_outages, without_outages
from iqbart.forecast._plan import NO_PLAN, Plan, Request, make_plan
from iqbart.forecast._scale import COLLAPSE, find_limits
from iqbart.forecast._seasons import candidate_periods, observed_steps
from iqbart.forecast._series import TimeSeries, require_steps
from iqbart.forecast._shocks import Spells, finished

_Terms = list[tuple[Hashable, int]]  # (column, lag) for each predictor
_Draw = Callable[[Hashable, Posterior, FloatArray], FloatArray]  # a column's next value on each path


def _label(name: Hashable, lag: int) -> str:
    return f"{name}_lag{lag}"


def _expected_label(series: TimeSeries) -> str:
    return f"{series.response}_expected"


def _differenced(series: TimeSeries, z: FloatArray, order: int, horizon: int) -> pd.DataFrame:
    """Return the observed rows and `horizon` more, with the differences of z as the response."""
    table = series.table.reset_index(drop=True).reindex(range(series.n + horizon))
    table[series.response] = np.r_[np.full(order, np.nan), np.diff(z, order), np.full(horizon, np.nan)]
    return table


def _calendar(series: TimeSeries, plan: Plan, horizon: int) -> pd.DataFrame:
    """Return the trees' predictors from the calendar, at the observed times and `horizon` more."""
    if not (plan.calendar and plan.baseline):
        return pd.DataFrame(index=range(series.n + horizon))
    return calendar_table(plan.baseline.events, series.times(horizon))[list(plan.calendar)]


def _recent_sizes(plan: Plan, errors: FloatArray, blank: FloatArray, order: int) -> FloatArray:
    """Return the recent mean size of the errors, leaving out those that rest on a filled value."""
    return plan.spread.recent(np.where(observed_steps(blank, order), errors, np.nan))


def _unknown_covariates(series: TimeSeries, horizon: int) -> list[Hashable]:
    """Return the covariates of which the paths need future values that the data lack."""
    unknown = []
    for name, lags in series.lags.items():
        if name == series.response or horizon <= lags[0] or lags[0] == 0:
            continue
        column, needed = series.table[name], horizon - lags[0]
        if column.iloc[series.n : series.n + needed].count() < needed:
            if column.dtype.kind not in "iuf":
                raise ValueError(
                    f"Forecasting {horizon} steps needs {needed} future values of {name!r}, which is not "
                    f"numeric and cannot be simulated. Use horizon={lags[0]}, or longer lags. Outside a "
                    "backtest, you can also give its future values in extra rows whose response is missing."
                )
            unknown.append(name)
    return unknown


def _may_remove(series: TimeSeries, request: Request) -> bool:
    """Say whether zeros may be taken out. Lags given by hand count all times, and so do a covariate's."""
    return request.auto_lags and not series.has_covariates


def _covariate_options(given: dict[str, Any]) -> dict[str, Any]:
    """Leave out the family, bounds and a numeric rate, which describe the response."""
    rate = given.get("learning_rate")
    return given | {
        "family": "auto",
        "bounds": None,
        "learning_rate": rate if isinstance(rate, str) else "auto",
    }


def _response_options(given: dict[str, Any], series: TimeSeries, plan: Plan, order: int) -> dict[str, Any]:
    options = dict(given)
    if order or plan.offset:  # The plan keeps the bounds.
        options["bounds"] = (None, None)
        if given.get("family", "auto") not in ("auto", "continuous"):
            raise ValueError(
                f"family={given['family']!r} describes the values of {series.response!r}, but the trees "
                "would learn its changes or errors. Leave out family, or fit the values themselves with "
                "lags= and difference=0."
            )
    if plan.offset:  # The plan has given the errors their scale, and their centre but for covariates.
        options["transform"] = False
        options.setdefault("smooth", "auto" if series.has_covariates else False)
    return options


@dataclass(frozen=True)
class Autoregression:
    """A fit for the response, as `plan` prepares it, then one for each covariate to be simulated with it.

    Each later fit also sees the earlier variables at the same time, so that shocks keep their dependence.
    A variable with nothing to learn has its constant in place of a fit.
    """

    order: int
    horizon: int
    equations: dict[Hashable, tuple[_Terms, IQBARTFit | float]]
    plan: Plan = NO_PLAN
    closures: Closures = ALWAYS_OPEN
    outages: Spells = ()  # those that are over, among the open times

    @classmethod
    @one_blas_thread()
    def train(cls, series: TimeSeries, request: Request) -> Autoregression:
        """Make every choice and fit, from `series` alone."""
        periods = candidate_periods(series, request.period)
        closures = Closures.find(series, periods, _may_remove(series, request))
        find_limits(series.history.to_numpy(), request.checked().bounds, False)  # The zeros too are bounded.
        series, lengths = closures.open_part(series, 0), closures.open_periods(periods)
        found = find_outages(series, lengths) if _may_remove(series, request) else ()
        outages = finished(found, series.n)
        ongoing = series.n - found[-1][0] if found != outages else 0
        series = without_outages(series, outages)
        plan, order, own_lags = make_plan(series, request, None if lengths is None else sorted(lengths))
        plan = replace(plan, unsettled=ongoing or plan.unsettled)
        if lengths:
            plan = replace(plan, periods=tuple(lengths[period] for period in plan.periods))
        blank, z = plan.working(series)
        past = _differenced(series, z, order, 0)
        lags = {**series.lags, series.response: own_lags}
        lagged = [(name, lag) for name, chosen in lags.items() for lag in chosen]
        first = max(order + max(lag for _, lag in lagged), plan.baseline.start if plan.baseline else 0)

        # Equal rows of lags come from different times, so they are no duplicates.
        given = {"cv_ordered": True, "copies": "separate", **request.options}
        names, equations = [series.response, *_unknown_covariates(series, request.horizon)], {}
        for i, (name, seed) in enumerate(zip(names, spawn_seeds(request.seed, len(names)), strict=True)):
            terms = list(lagged)
            if i and (name, 1) not in terms:  # A covariate needs its own last value.
                terms.append((name, 1))
            terms += [(earlier, 0) for earlier in names[:i]]
            x, target = pd.DataFrame({_label(n, lag): past[n].shift(lag) for n, lag in terms}), past[name]
            rows = (np.arange(series.n) >= first) & (observed_steps(blank, order) | (i > 0))
            if plan.baseline and not i:
                errors = plan.baseline.run(series, z, 1)[0]
                x[_expected_label(series)] = target - errors
                x = x.join(_calendar(series, plan, 0))
                if plan.offset:
                    sizes = plan.spread.relative(_recent_sizes(plan, errors, blank, order)[:-1])
                    # The trees see the error with which each shock began, since another shock may come.
                    onsets = [start for start, _ in plan.shocks or () if start >= first]
                    jumps = plan.scale.forward(series.history.to_numpy()[onsets]) - z[onsets]
                    errors[onsets] += (
                        np.maximum(jumps, np.log(COLLAPSE)) if plan.scale.name == "log" else jumps
                    )
                    rows[onsets] = np.isfinite(errors[onsets])
                    target = pd.Series(errors / sizes, name=f"{name}_error")
            require_steps(series, int(rows.sum()))
            x, target = (part.set_axis(series.history.index)[rows] for part in (x, target))
            values = target.dropna().to_numpy(float)
            fit: IQBARTFit | float
            if not i and (plan.exact or is_constant(values, z)):
                fit = 0.0 if plan.offset else float(np.median(values))
            elif i and len(values) and np.ptp(values) == 0:
                fit = float(values[0])
            else:
                options = _covariate_options(given) if i else _response_options(given, series, plan, order)
                fit = iqbart(x, target, seed=seed, **options)
            equations[name] = (terms, fit)
        return cls(order, request.horizon, equations, plan, closures, outages)

    def suits(self, series: TimeSeries, old: int, request: Request) -> bool:
        """Say whether the values after the first `old` keep to the model's scale, closures and outages."""
        y, closed = series.history.to_numpy(), self.closures.closed(series, 0)
        if _may_remove(series, request) and (y[old - 1 :] == 0).any():
            lengths = self.closures.open_periods(candidate_periods(series, request.period))
            part = self.closures.open_part(series, 0)
            if finished(find_outages(part, lengths), part.n) != self.outages:
                return False
        rows = np.flatnonzero(~np.isnan(y) & ~(closed & self.closures.removes))
        new = y[rows[max(np.searchsorted(rows, old) - 1, 0) :]]  # with one old value, to show a collapse
        keeps_scale = len(new) < 2 or self.plan.scale.suits(new)
        return keeps_scale and not np.nan_to_num(y[old:][closed[old:]]).any()

    def modelled(self, series: TimeSeries, horizon: int = 0) -> TimeSeries:
        """Return the part of the series that the plan applies to."""
        return without_outages(self.closures.open_part(series, horizon), self.outages)

    def set_aside(self, series: TimeSeries) -> list[str]:
        """Return a phrase for each outage and each shock, with its times."""

        def when(part: TimeSeries, start: int, stop: int) -> str:
            first, last = (time_text(part.history.index[row]) for row in (start, stop - 1))
            return f"at {first}" if stop == start + 1 else f"from {first} to {last}"

        part = self.modelled(series)
        shocks = self.plan.all_shocks(part)
        return [
            *(f"a run of zeros {when(self.closures.open_part(series, 0), *run)}" for run in self.outages),
            *(f"a shock {when(part, *spell)}" for spell in shocks),
        ]

    def next_quantiles(self, series: TimeSeries, tau: FloatArray) -> FloatArray:
        """Return the predictive quantiles one step after the series ends, free of simulation error."""

        def draw(_: Hashable, posterior: Posterior, x: FloatArray) -> FloatArray:
            return posterior.quantiles(x[:1], tau, "predictive")[0]

        return self._continue(series, 1, len(tau), draw)[0]

    def paths(self, series: TimeSeries, npaths: int, seed: int) -> FloatArray:
        """Return continuations of the series, steps × paths. Each keeps one posterior draw throughout."""
        size = 8 * npaths * self.horizon * (len(self.equations) + 4)
        require_memory(size, f"{npaths:,} paths of {self.horizon:,} steps", "Lower npaths or horizon.")
        rng = np.random.default_rng(seed)
        draws = {
            name: np.resize(rng.permutation(fit.ndpost), npaths)
            for name, (_, fit) in self.equations.items()
            if not isinstance(fit, float)
        }

        def draw(name: Hashable, posterior: Posterior, x: FloatArray) -> FloatArray:
            # One quantile level from each of npaths equal strata, which steadies the quantiles.
            tau = np.clip((rng.permutation(npaths) + rng.random(npaths)) / npaths, 2.0**-54, 1 - 2.0**-53)
            return posterior.paths(x, np.arange(npaths), draws[name], tau)

        return self._continue(series, self.horizon, npaths, draw)

    @one_blas_thread()
    def _continue(self, series: TimeSeries, horizon: int, npaths: int, draw: _Draw) -> FloatArray:
        closed, paths = self.closures.closed(series, horizon)[series.n :], np.zeros((horizon, npaths))
        steps = np.flatnonzero(~closed) if self.closures.removes else np.arange(horizon)
        if len(steps):
            paths[steps] = self._simulate(self.modelled(series, horizon), len(steps), npaths, draw)
        paths[closed] = 0
        return paths

    def _simulate(self, series: TimeSeries, horizon: int, npaths: int, draw: _Draw) -> FloatArray:
        response = _Response(series, self.plan, self.order, horizon, npaths)
        table = _differenced(series, response.past, self.order, horizon)
        calendar = _calendar(series, self.plan, horizon)
        simulated: dict[tuple[Hashable, int], FloatArray] = {}

        def values(name: Hashable, t: int) -> Any:
            return simulated[name, t] if (name, t) in simulated else table[name].array[np.full(npaths, t)]

        def next_value(name: Hashable, t: int, extra: dict[str, FloatArray]) -> FloatArray:
            terms, fit = self.equations[name]
            if isinstance(fit, float):
                return np.full(npaths, fit)
            x = pd.DataFrame({_label(n, lag): values(n, t - lag) for n, lag in terms} | extra)
            # Not through the fit's own methods, which would warn of each path that leaves the data's range.
            return draw(name, fit._fitted.posterior, fit._fitted.training.design.encode(x)[0])

        for t in range(series.n, len(table)):
            raise_if_cancelled()
            expected = response.expected_change()
            today = {name: np.full(npaths, calendar[name].iloc[t]) for name in self.plan.calendar}
            drawn = next_value(series.response, t, {_expected_label(series): expected, **today})
            simulated[series.response, t] = response.advance(drawn, expected)
            for name in self.equations:
                if name != series.response and t + 1 < len(table) and pd.isna(table[name].iloc[t]):
                    simulated[name, t] = next_value(name, t, {})
        return response.paths


class _Response:
    """The paths of the response as they grow. It turns what the trees draw back into the series."""

    def __init__(self, series: TimeSeries, plan: Plan, order: int, horizon: int, npaths: int) -> None:
        y, (blank, z) = series.history.dropna().to_numpy(), plan.working(series)
        self.plan, self.order, self.step, self.past = plan, order, 0, z
        self.paths, self.departures = np.zeros((2, horizon, npaths))
        self.last_y, self.before_z, self.last_z = (np.full(npaths, value) for value in (y[-1], *z[-2:]))
        if plan.baseline:
            errors, self.centre, self.weights = plan.baseline.run(series, z, horizon)
            self.recent = np.full(npaths, _recent_sizes(plan, errors, blank, order)[-1])

    def _carried(self) -> FloatArray:
        """Return the next value if its difference is zero."""
        return (np.zeros_like(self.last_z), self.last_z, 2 * self.last_z - self.before_z)[self.order]

    def expected_change(self) -> FloatArray:
        """Return the next difference that the baseline expects on each path, or zero without one."""
        if not self.plan.baseline:
            return np.zeros_like(self.last_z)
        pull = self.weights[self.step : 0 : -1] @ self.departures[: self.step]
        return self.centre[self.step] - pull - self._carried()

    def advance(self, drawn: FloatArray, expected: FloatArray) -> FloatArray:
        """Add a step to each path, and return its difference after the limits have had their say."""
        plan, carried = self.plan, self._carried()
        if plan.baseline and plan.offset:
            drawn = expected + drawn * plan.spread.relative(self.recent) * plan.baseline.optimism
        y = plan.limits.apply(plan.scale.back(carried + drawn), self.last_y)
        z = plan.scale.forward(y)
        if plan.baseline:
            self.departures[self.step] = z - self.centre[self.step]
            size = np.abs(z - carried - expected) / plan.baseline.optimism
            self.recent = plan.spread.decay * self.recent + (1 - plan.spread.decay) * size
        self.paths[self.step], self.step = y, self.step + 1
        self.last_y, self.before_z, self.last_z = y, self.last_z, z
        return z - carried
