"""A linear forecast one step ahead, which carries the mean, trend and season for the trees.

Each filter is a regression with ARIMA(3, d, 1) errors. A fixed season is among its regressors; a season that
evolves is a seasonal difference with a moving average, as in exponential smoothing. The baseline is their
mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray
from iqbart.forecast._calendar import Event, event_columns
from iqbart.forecast._seasons import Season, observed_steps, roughly_filled, waves
from iqbart.forecast._series import MIN_ROWS, TimeSeries

AR_ORDER = 3
OLDEST_WEIGHT = 0.1  # of a row in estimation, against the newest
FILLED_WEIGHT = 0.01  # of an error that rests on a filled value. At 0, some waves could be undetermined.
MAX_REFINED = 200  # Only the latest missing values bear on a forecast, so older ones keep a rough filling.
PRIOR_PRECISION = 4.0  # of each ARMA parameter


def _undo_moving_average(x: FloatArray, lag: int, theta: float) -> tuple[FloatArray, FloatArray]:
    """Return the exact innovations of columns x[t] = e[t] - theta e[t - lag], and their variances."""
    from scipy.signal import lfilter

    cycles = -(-len(x) // lag)
    sums = np.cumsum(theta ** (2 * np.arange(cycles + 1)))
    padded = np.zeros((cycles * lag, x.shape[1]))
    padded[: len(x)] = x
    errors = lfilter([1], [1, -theta], padded.reshape(cycles, -1) * sums[:-1, None], axis=0) / sums[:-1, None]
    return errors.reshape(padded.shape)[: len(x)], np.repeat(sums[1:] / sums[:-1], lag)[: len(x)]


def regressors(
    series: TimeSeries, horizon: int, trained_on: int, events: tuple[Event, ...]
) -> tuple[FloatArray, FloatArray]:
    """Return the clock, and the events and columns known in advance. A factor has its training categories."""
    ticks = series.clock(horizon)
    # Only a backtest lacks some of the future, and it discards those steps.
    table = series.table[series.known].reset_index(drop=True).reindex(range(len(ticks))).ffill()
    columns = [event_columns(events, series.times(horizon)) if events else np.empty((len(ticks), 0))]
    for name, values in table.items():
        if series.table[name].dtype.kind in "iuf":
            columns.append(values.to_numpy(float)[:, None])
        else:
            codes = pd.factorize(values)[0]
            columns.append(codes[:, None] == np.arange(1, codes[:trained_on].max() + 1))
    return ticks, np.hstack(columns)


@dataclass(frozen=True)
class Filter:
    """Turns a series into the errors of one linear forecast."""

    order: int
    lag: int  # of the seasonal difference, or 0
    seasons: tuple[Season, ...]  # the fixed ones
    arma: tuple[float, ...] = ()  # the moving average, the seasonal one, then partial autocorrelations
    coefficients: tuple[float, ...] = ()

    def design(self, ticks: FloatArray, known: FloatArray) -> FloatArray:
        """Return the regressors: a mean or drift unless differenced twice, waves, and known columns."""
        degree = self.order + bool(self.lag)
        trend = [np.arange(len(ticks), dtype=float) ** degree] if degree < 2 else []
        return np.column_stack([*trend, waves(self.seasons, ticks), known])

    def whiten(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each column's errors, without the rows that differencing uses up, and their variances."""
        from scipy.signal import lfilter

        x, seasonal = np.diff(x, self.order, axis=0), np.ones(1)
        if self.lag:
            x, seasonal = _undo_moving_average(x[self.lag :] - x[: -self.lag], self.lag, self.arma[1])
        polynomial = np.ones(1)
        for partial in self.arma[2:]:
            polynomial = np.r_[polynomial, 0] - partial * np.r_[0, polynomial[::-1]]
        x, variance = _undo_moving_average(lfilter(polynomial, [1], x, axis=0), 1, self.arma[0])
        return x, variance * seasonal

    def fitted(self, z: FloatArray, ticks: FloatArray, known: FloatArray, trust: FloatArray) -> Filter:
        """Return the filter at the mode of a normal likelihood, with a weak prior on the ARMA parameters."""
        from scipy.optimize import least_squares

        table = np.column_stack([z, self.design(ticks, known)])
        changes = np.diff(table, self.order, axis=0)
        changes = changes[self.lag :] - changes[: -self.lag] if self.lag else changes
        units = np.abs(changes).max(axis=0)
        # A column that differencing removes, up to rounding, gets no coefficient.
        units[units <= 1e-11 * np.abs(table).max(axis=0) * (np.arange(len(units)) > 0)] = np.inf
        table /= units
        weights = np.geomspace(OLDEST_WEIGHT, 1, len(changes)) * trust[-len(changes) :]
        prior = np.r_[0.3 if self.order else 0, 0.7, np.zeros(min(AR_ORDER, len(changes) // 12))]

        def solve(arma: FloatArray) -> tuple[FloatArray, FloatArray]:
            white, variance = replace(self, arma=tuple(arma)).whiten(table)
            white = white * np.sqrt(weights / variance)[:, None]
            y, x = white[:, 0], white[:, 1:]
            beta: FloatArray = np.linalg.pinv(x.T @ x, 1e-12, hermitian=True) @ (x.T @ y)
            # Scaled so that least squares also minds the determinant and the prior.
            cost = np.log(variance).sum() + PRIOR_PRECISION * np.sum((arma - prior) ** 2)
            return beta, (y - x @ beta) * np.exp(cost / len(y) / 2)

        lowest = np.r_[-0.95, 0, np.full(len(prior) - 2, -0.99)]
        arma = prior
        if (start := np.abs(solve(prior)[1]).max()) > 1e-10:
            arma = least_squares(
                lambda arma: solve(arma)[1] / start, prior, bounds=(lowest, 0.99), ftol=1e-3, xtol=1e-2
            ).x
        beta = solve(arma)[0] / units[1:] * (units[0] if np.isfinite(units[0]) else 0)
        return replace(self, arma=tuple(arma.tolist()), coefficients=tuple(beta.tolist()))


@dataclass(frozen=True)
class Baseline:
    """The mean of a few filters, fitted to the first `n` values of a series."""

    filters: tuple[Filter, ...]
    n: int
    events: tuple[Event, ...] = ()

    @classmethod
    def train(
        cls,
        series: TimeSeries,
        z: FloatArray,
        order: int,
        seasons: Sequence[Season],
        events: tuple[Event, ...],
        may_evolve: bool,
    ) -> Baseline:
        ticks, known = regressors(series, 0, series.n, events)
        filters = [Filter(order, 0, tuple(seasons))]
        lags = [round(s.period) for s in seasons if s.period < 60 or s.period == round(s.period)]
        lags = [lag for lag in lags if len(z) >= max(3 * lag, lag + 2 * MIN_ROWS)]
        if may_evolve and lags and ticks[-1] == len(z) - 1:  # Holidays would put a lag out of step.
            lag = max(lags)
            others = tuple(s for s in seasons if lag % round(s.period))
            filters += [Filter(0, lag, others), Filter(1, lag, others)]
        trust = np.where(observed_steps(z, order), 1, FILLED_WEIGHT)

        def fitted(filled: FloatArray) -> Baseline:
            return cls(tuple(each.fitted(filled, ticks, known, trust) for each in filters), series.n, events)

        first = fitted(roughly_filled(z, np.hstack([waves(seasons, ticks), known])))
        return fitted(first.filled(series, z)) if np.isnan(z).any() else first

    @property
    def seasons(self) -> tuple[Season, ...]:
        return self.filters[0].seasons

    def filled(self, series: TimeSeries, z: FloatArray) -> FloatArray:
        """Replace missing values by those that minimise the squared errors: their conditional means."""
        missing = np.flatnonzero(np.isnan(z))[-MAX_REFINED:]
        if not len(missing):
            return z
        ticks, known = regressors(series, 0, self.n, self.events)
        z = roughly_filled(z, np.hstack([waves(self.seasons, ticks), known]))
        impulses, parts = np.arange(len(z))[:, None] == missing, []
        for each in self.filters:
            residuals = z - each.design(ticks, known) @ each.coefficients
            errors, variance = each.whiten(np.column_stack([residuals, impulses]))
            errors = errors / np.sqrt(variance)[:, None]
            parts.append(errors[:, 1:].T @ errors)
        normal = np.sum(parts, axis=0)
        z[missing] -= np.linalg.lstsq(normal[:, 1:], normal[:, 0], rcond=1e-12)[0]
        return z

    @property
    def start(self) -> int:
        """The first row that has an error."""
        return max(each.order + each.lag for each in self.filters)

    @property
    def optimism(self) -> float:
        """How much larger new errors are than those in training, by Akaike's final prediction error."""
        size = np.mean([len(each.arma) - (not each.lag) + len(each.coefficients) for each in self.filters])
        return float(np.sqrt((self.n + size) / max(self.n - size, 2)))

    def _errors(self, parts: Sequence[FloatArray]) -> FloatArray:
        """Return the mean error of the filters, given each its own series."""
        errors = np.full((len(parts), len(parts[0])), np.nan)
        for row, each, part in zip(errors, self.filters, parts, strict=True):
            row[each.order + each.lag :] = each.whiten(part[:, None])[0][:, 0]
        return errors.mean(axis=0)

    def run(
        self, series: TimeSeries, z: FloatArray, horizon: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the past errors, the forecast, and how a departure from it adds to later errors."""
        ticks, known = regressors(series, horizon, self.n, self.events)
        regressions = np.array([each.design(ticks, known) @ each.coefficients for each in self.filters])
        n, z = len(z), np.r_[z, np.zeros(horizon)]
        for t in range(n, len(z)):  # The forecast is the value whose error is zero.
            z[t] = -self._errors(z[: t + 1] - regressions[:, : t + 1])[t]
        impulse = (np.arange(len(z)) == n).astype(float)
        return self._errors(z - regressions)[:n], z[n:], self._errors([impulse] * len(self.filters))[n:]
