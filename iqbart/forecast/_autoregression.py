"""Fits of a series on its own past, and the paths that they generate."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arrays import FloatArray
from iqbart._common.memory import require_memory
from iqbart._common.parallel import raise_if_cancelled, spawn_seeds
from iqbart._interface.entry import iqbart
from iqbart._interface.single_fit import IQBARTFit
from iqbart.forecast._series import TimeSeries, difference_order

_Terms = list[tuple[Hashable, int]]  # (column, lag) for each predictor


def _label(name: Hashable, lag: int) -> str:
    return f"{name}_lag{lag}"


def _differenced(series: TimeSeries, order: int) -> pd.DataFrame:
    table = series.table.copy()
    for _ in range(order):
        table[series.response] = table[series.response].diff()
    return table


def _undifference(history: FloatArray, changes: FloatArray, order: int) -> FloatArray:
    """Continue a series, given its future differences as steps × paths."""
    for lower in reversed(range(order)):
        changes = np.diff(history[-order:], lower)[-1] + changes.cumsum(axis=0)
    return changes


def _unknown_covariates(series: TimeSeries, horizon: int) -> list[Hashable]:
    """Return the covariates of which the paths need future values that the data lack."""
    unknown = []
    for name, lags in series.lags.items():
        if name == series.response or horizon <= lags[0]:
            continue
        column, needed = series.table[name], horizon - lags[0]
        if column.iloc[series.n : series.n + needed].count() < needed:
            if column.dtype.kind not in "iuf":
                raise ValueError(
                    f"Forecasting {horizon} steps needs {needed} future values of {name!r}, which is not "
                    f"numeric and cannot be simulated. Use horizon={lags[0]} or longer lags; or, outside a "
                    "backtest, append its values in rows whose response is missing."
                )
            unknown.append(name)
    return unknown


@dataclass(frozen=True)
class Autoregression:
    """A fit for the differenced response, then one for each covariate that must be simulated with it.

    Each later fit also sees the earlier variables at the same time, so that shocks keep their dependence.
    """

    order: int
    horizon: int
    equations: dict[Hashable, tuple[_Terms, IQBARTFit]]

    @classmethod
    def train(
        cls, series: TimeSeries, horizon: int, difference: int | str, seed: int, options: dict[str, Any]
    ) -> Autoregression:
        """Choose the differencing order and fit, from `series` alone."""
        if options.get("fixed_tau") is not None:
            raise ValueError("A forecast needs the whole distribution. Leave out fixed_tau.")
        if options.get("weights") is not None:
            raise ValueError("Forecasts take no weights. To discount old values, fit a shorter series.")
        order = difference_order(series, difference)
        past = _differenced(series, order).iloc[: series.n]
        names = [series.response, *_unknown_covariates(series, horizon)]
        lagged = [(name, lag) for name, lags in series.lags.items() for lag in lags]
        options = {"cv_ordered": True, **options}
        # A numeric rate is in the units of the response, so it cannot serve a covariate.
        shared = (
            options if isinstance(options.get("learning_rate"), str) else {**options, "learning_rate": "auto"}
        )
        rows, equations = slice(order + series.longest_lag, None), {}
        for i, (name, fit_seed) in enumerate(zip(names, spawn_seeds(seed, len(names)), strict=True)):
            terms = [*dict.fromkeys([*lagged, (name, 1)]), *((n, 0) for n in names[:i])] if i else lagged
            x = pd.DataFrame({_label(n, lag): past[n].shift(lag) for n, lag in terms})
            fit = iqbart(x.iloc[rows], past[name].iloc[rows], seed=fit_seed, **(shared if i else options))
            equations[name] = (terms, fit)
        return cls(order, horizon, equations)

    def next_quantiles(self, series: TimeSeries, tau: FloatArray) -> FloatArray:
        """Return the predictive quantiles one step after the series ends, free of simulation error."""
        terms, fit = self.equations[series.response]
        table = _differenced(series, self.order)
        row = pd.DataFrame({_label(name, lag): table[name].array[[series.n - lag]] for name, lag in terms})
        changes = fit.predict(row, tau, method="predictive").to_numpy(float)
        return _undifference(series.history.to_numpy(), changes, self.order)[0]

    def paths(self, series: TimeSeries, npaths: int, seed: int) -> FloatArray:
        """Return continuations of the series, steps × paths. Each keeps one posterior draw throughout."""
        size = 8 * npaths * self.horizon * (len(self.equations) + 3)
        require_memory(size, f"{npaths:,} paths of {self.horizon:,} steps", "Lower npaths or horizon.")
        rng = np.random.default_rng(seed)
        table = _differenced(series, self.order).reset_index(drop=True)
        table = table.reindex(range(series.n + self.horizon))
        simulated: dict[tuple[Hashable, int], FloatArray] = {}
        draws = {name: rng.permutation(fit.ndpost) for name, (_, fit) in self.equations.items()}

        def values(name: Hashable, t: int) -> Any:
            return simulated[name, t] if (name, t) in simulated else table[name].array[np.full(npaths, t)]

        for t in range(series.n, len(table)):
            raise_if_cancelled()
            for name, (terms, fit) in self.equations.items():
                if pd.isna(table[name].iloc[t]):
                    x = pd.DataFrame({_label(n, lag): values(n, t - lag) for n, lag in terms})
                    # One level from each of npaths equal strata, which steadies the quantiles.
                    u = (rng.permutation(npaths) + rng.random(npaths)) / npaths
                    simulated[name, t] = fit._sample_paths(x, np.resize(draws[name], npaths), u)
        changes = np.array([simulated[series.response, t] for t in range(series.n, len(table))], dtype=float)
        return _undifference(series.history.to_numpy(), changes, self.order)
