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
from iqbart.forecast._cautions import warn_of_set_aside
from iqbart.forecast._plan import Request
from iqbart.forecast._results import Backtest, Forecast
from iqbart.forecast._seasons import candidate_periods, observed_steps
from iqbart.forecast._series import TimeSeries


def naive_quantiles(y: FloatArray, period: int, horizon: int, tau: FloatArray) -> FloatArray:
    """Return steps × quantile levels: the value a period earlier, with normal errors that accumulate."""
    periods, place = np.divmod(np.arange(horizon), period)
    spread = np.sqrt((periods + 1) * np.nanmean((y[period:] - y[:-period]) ** 2))
    # A missing value gives way to the one a period before it, or failing that to the last one seen.
    latest = pd.Series(y).groupby(np.arange(len(y)) % period).ffill().ffill().to_numpy()
    return latest[-period:][place, None] + spread[:, None] * ndtri(tau)


def origins(series: TimeSeries) -> list[int]:
    """Return how many rows each possible origin sees. Its own value and the next must both be observed."""
    return (1 + np.flatnonzero(observed_steps(series.history.to_numpy())[1:])).tolist()


@dataclass(frozen=True)
class Rolling:
    """The origins of a backtest, and what is kept of each forecast."""

    seen: list[int]  # the number of rows up to each origin
    refit: int
    window: int
    tau: FloatArray
    npaths: int

    def _block(
        self, request: Request, task: tuple[TimeSeries, list[int]]
    ) -> list[tuple[int, tuple[float, ...], FloatArray, list[str]]]:
        """Fit on the first values of a series, and forecast from there and from each later value."""
        series, seen = task

        def quantiles(model: Autoregression, past: TimeSeries) -> FloatArray:
            if request.horizon == 1:  # It needs no paths.
                return model.next_quantiles(past, self.tau)[None]
            return Forecast(past, model, self.npaths, request.seed).predict(self.tau).to_numpy()

        model, results = Autoregression.train(series.between(0, seen[0]), request), []
        for before, n in zip([seen[0], *seen], seen, strict=False):
            past = series.between(0, n)
            if n > before and not model.suits(past, before, request):
                model = Autoregression.train(past, request)
            results.append((model.order, model.plan.periods, quantiles(model, past), model.set_aside(past)))
        return results

    def run(self, series: TimeSeries, request: Request, map_tasks: Callable[..., list[Any]]) -> Backtest:
        seen, horizon, tasks = self.seen, request.horizon, []
        for block in (seen[at : at + self.refit] for at in range(0, len(seen), self.refit)):
            start = max(0, block[0] - self.window)
            tasks.append((series.between(start, block[-1]), [n - start for n in block]))
        blocks = map_tasks(partial(self._block, request), tasks)
        orders, found, tables, aside = zip(*(result for block in blocks for result in block), strict=True)
        warn_of_set_aside(series.response, list(dict.fromkeys(spell for each in aside for spell in each)))

        times, y = series.history.index, series.history.to_numpy()
        origin, step = np.repeat(seen, horizon) - 1, np.tile(np.arange(1, horizon + 1), len(seen))
        inside = ~np.isnan(np.r_[y, np.full(horizon, np.nan)][origin + step])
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
            pd.Series(orders, index=times[np.array(seen) - 1].rename("origin"), name="difference"),
            baselines,
        )
