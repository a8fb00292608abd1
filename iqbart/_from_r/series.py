"""Forecasts and backtests for the R package, as plain tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import interval_levels, levels
from iqbart.forecast import Forecast, backtest, forecast, forecast_many
from iqbart.forecast._time_column import index_by_time


def _table(data: pd.DataFrame, zones: dict[str, str]) -> pd.DataFrame:
    """Number the rows as R does, and give times their zone, so that days stay days when the clocks change."""
    for name, zone in zones.items():
        data[name] = data[name].dt.tz_localize("UTC").dt.tz_convert(zone)
    return data.set_axis(pd.RangeIndex(1, len(data) + 1))


def _times(index: pd.Index) -> pd.Index:
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def _kind(index: pd.Index) -> str:
    """Say what times are, for R to rebuild those that it sent as text or digits."""
    times = _times(index)
    if not isinstance(times, pd.DatetimeIndex):
        return "number"
    return "day" if times.tz is None and (times == times.normalize()).all() else "instant"


def _pieces(result: Forecast, tau: Any) -> dict[str, Any]:
    return {
        "response": str(result.history.name),
        "column": result.history.index.name,
        "kind": _kind(result.history.index),
        "history": {"time": _times(result.history.index), "value": result.history},
        "time": _times(result.paths.index),
        "quantiles": result.predict(levels(tau)).to_numpy(),
        "paths": result.paths.to_numpy(),
        "description": result.description,
    }


def forecasts(
    data: pd.DataFrame, zones: dict[str, str], tau: Any, several: bool, options: dict[str, Any]
) -> dict[Any, Any]:
    """Return each series' forecast, by name."""
    data, tau = _table(data, zones), levels(tau)
    results = forecast_many(data, **options) if several else {"": forecast(data, **options)}
    return {name: _pieces(result, tau) for name, result in results.items()}


def backtested(
    data: pd.DataFrame, zones: dict[str, str], tau: Any, level: float, options: dict[str, Any]
) -> dict[str, Any]:
    """Return a backtest's forecasts at `tau`, and its scores, which use many more levels."""
    wanted = np.round(levels(tau), 12)
    grid = np.unique(np.round(np.r_[np.arange(1, 200) / 200, wanted, interval_levels(level)], 12))
    data = _table(data, zones)
    result = backtest(data, tau=grid, **options)
    index = result.observed.index
    return {
        "response": str(result.observed.name),
        "column": index_by_time(data, options["time"], [options["response"]]).index.name,
        "kind": _kind(index.get_level_values("origin").append(index.get_level_values("time"))),
        "origin": _times(index.get_level_values("origin")),
        "step": index.get_level_values("step"),
        "time": _times(index.get_level_values("time")),
        "observed": result.observed,
        "quantiles": result.quantiles.to_numpy()[:, np.searchsorted(grid, wanted)],
        "scores": result.score(level).reset_index(),
    }
