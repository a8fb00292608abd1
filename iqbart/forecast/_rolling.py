"""Forecasts from a rolling origin, with the naive forecasts that they should beat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from iqbart._common.arrays import FloatArray
from iqbart.forecast._autoregression import Autoregression
from iqbart.forecast._plan import Request
from iqbart.forecast._results import Backtest, Forecast
from iqbart.forecast._seasons import candidate_periods
from iqbart.forecast._series import TimeSeries


def naive_quantiles(y: FloatArray, period: int, horizon: int, tau: FloatArray) -> FloatArray:
    """Return steps × levels: the value a period earlier, with normal errors that add up over periods."""
    periods, place = np.divmod(np.arange(horizon), period)
    spread = np.sqrt((periods + 1) * np.mean((y[period:] - y[:-period]) ** 2))
    return y[-period:][place, None] + spread[:, None] * ndtri(tau)


@dataclass(frozen=True)
class Rolling:
    """The origins of a backtest, and what is kept of each forecast."""

    ntest: int
    refit: int
    window: int
    tau: FloatArray
    npaths: int

    def _block(
        self, request: Request, task: tuple[TimeSeries, int]
    ) -> list[tuple[int, tuple[float, ...], FloatArray]]:
        """Fit on the first values of a series, and forecast from there and from each later value."""
        series, first = task
        model = Autoregression.train(series.between(0, first), request)

        def quantiles(past: TimeSeries) -> FloatArray:
            if request.horizon == 1:  # It needs no paths.
                return model.next_quantiles(past, self.tau)[None]
            return Forecast(past, model, self.npaths, request.seed).predict(self.tau).to_numpy()

        pasts = (series.between(0, seen) for seen in range(first, series.n + 1))
        return [(model.order, model.plan.periods, quantiles(past)) for past in pasts]

    def run(self, series: TimeSeries, request: Request, map_tasks: Callable[..., list[Any]]) -> Backtest:
        seen, horizon = range(series.n - self.ntest, series.n), request.horizon
        tasks = [
            (series.between(max(0, n - self.window), min(n + self.refit, series.n) - 1), min(n, self.window))
            for n in seen[:: self.refit]
        ]
        blocks = map_tasks(partial(self._block, request), tasks)
        orders, found, tables = zip(*(result for block in blocks for result in block), strict=True)

        times, y = series.history.index, series.history.to_numpy()
        origin, step = np.repeat(seen, horizon) - 1, np.tile(np.arange(1, horizon + 1), self.ntest)
        inside = origin + step < series.n
        origin, step = origin[inside], step[inside]
        index = pd.MultiIndex.from_arrays(
            [times[origin], step, times[origin + step]], names=["origin", "step", "time"]
        )

        def frame(parts: Any) -> pd.DataFrame:
            return pd.DataFrame(np.concatenate(parts)[inside], index=index, columns=self.tau)

        def naive(period: int) -> pd.DataFrame:
            return frame([naive_quantiles(y[:n][-self.window :], period, horizon, self.tau) for n in seen])

        baselines = {"naive": naive(1)}
        periods = found[0] or candidate_periods(series, request.period)
        if periods and round(periods[0]) < min(seen[0], self.window):
            baselines["seasonal_naive"] = naive(round(periods[0]))
        return Backtest(
            frame(tables),
            series.history.iloc[origin + step].set_axis(index),
            pd.Series(orders, index=times[-self.ntest - 1 : -1].rename("origin"), name="difference"),
            baselines,
        )
