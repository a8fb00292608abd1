"""What the forecasting calls return."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart import scores
from iqbart._common.arguments import DEFAULT_LEVELS, interval_levels, levels
from iqbart._common.text import many
from iqbart._interface.single_fit import IQBARTFit
from iqbart._storage.pickles import Portable
from iqbart.forecast._autoregression import Autoregression
from iqbart.forecast._series import TimeSeries


class Forecast(Portable):
    """The posterior predictive distribution of a series' next values, as `forecast` returns it.

    Attributes
    ----------
    history : Series
        The past values, indexed by time. Those that were missing are still missing.
    paths : DataFrame
        Simulated futures on the series' own scale, with a row for each time and a column for each path.
    difference : int
        How many times the series was differenced for the fit.
    period : number or None
        The number of steps in the season that was found, or in the shortest of several.
    periods : tuple
        The number of steps in every season that was found.
    scale : {"linear", "sqrt", "log"}
        The scale on which the series was modelled.
    lags : list of int
        The lags of the differenced series that serve as predictors.
    description : str
        These choices in words, with the limits that the paths keep any certain zeros and events, and
        any values that were set aside.
    fit : IQBARTFit or None
        The fit of the differenced series on predictors with names such as ``sales_lag1``. If there is a
        linear baseline, the predictor ``sales_expected`` is its forecast, and a response named
        ``sales_error`` is its error. Predictors such as ``calendar_weekday`` come from the dates. A series
        without noise, such as a constant, has no fit.
    """

    def __init__(self, series: TimeSeries, model: Autoregression, npaths: int, seed: int) -> None:
        self._series, self._model = series, model
        self.history: pd.Series = series.history
        self.difference: int = model.order
        fit = model.equations[series.response][1]
        self.fit: IQBARTFit | None = None if isinstance(fit, float) else fit
        times = series.times(model.horizon)[series.n :]
        self.paths = pd.DataFrame(model.paths(series, npaths, seed), index=times).rename_axis(columns="path")

    @property
    def periods(self) -> tuple[float, ...]:
        return self._model.plan.periods

    @property
    def period(self) -> float | None:
        return min(self.periods, default=None)

    @property
    def scale(self) -> str:
        return self._model.plan.scale.name

    @property
    def lags(self) -> list[int]:
        response = self._series.response
        return [lag for name, lag in self._model.equations[response][0] if name == response]

    @property
    def description(self) -> str:
        if self.fit is None:
            return "The series has no noise, so its pattern is continued exactly."
        sentences, closures = [self._model.plan.describe(self.difference, self.lags)], self._model.closures
        if closures.phases and closures.by_phase:
            sentences.append(
                f"The series is zero at {len(closures.phases)} of every {closures.period} steps."
            )
        sentences += [f"The series is zero when {name} is {value}." for name, value in closures.values]
        if (baseline := self._model.plan.baseline) and baseline.events:
            sentences.append(f"Events on the calendar: {'; '.join(map(str, baseline.events))}.")
        sentences += [f"The fit leaves out {spell}." for spell in self._model.set_aside(self._series)]
        if missing := int(self.history.isna().sum()):
            sentences.append(f"The series has {many(missing, 'missing value')}.")
        return " ".join(sentences)

    def predict(self, tau: ArrayLike = DEFAULT_LEVELS) -> Any:
        """Return predictive quantiles. The first step's are computed directly, and later ones from `paths`.

        Parameters
        ----------
        tau : float or list of float
            The quantile levels.

        Returns
        -------
        DataFrame or Series
            A row for each future time and a column for each quantile level. A single number gives a Series.
        """
        grid = levels(tau)
        values = np.quantile(self.paths.to_numpy(), grid, axis=1, method="averaged_inverted_cdf").T
        values[0] = self._model.next_quantiles(self._series, grid)
        table = pd.DataFrame(values, index=self.paths.index, columns=grid)
        return table.iloc[:, 0] if np.ndim(tau) == 0 else table

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """Return ``lower`` and ``upper``, a central prediction interval with coverage `level`."""
        return self.predict(interval_levels(level)).set_axis(["lower", "upper"], axis=1)

    def __repr__(self) -> str:
        return (
            f"Forecast of {self.history.name!r} from {self.history.count()} values "
            f"(difference={self.difference}, {self.paths.shape[1]} paths)\n"
            f"{self.description}\n{self.predict()}"
        )


class Forecasts(Mapping[Hashable, Forecast]):
    """A mapping from each series' name to its `Forecast`, as `forecast_many` returns it.

    Attributes
    ----------
    failures : dict
        The exception of each series that could not be forecast. Those are not in the mapping.
    """

    def __init__(self, results: dict[Hashable, Forecast | Exception]) -> None:
        self._done = {name: r for name, r in results.items() if not isinstance(r, Exception)}
        self.failures = {name: r for name, r in results.items() if isinstance(r, Exception)}

    def __getitem__(self, name: Hashable) -> Forecast:
        if name in self.failures:
            raise KeyError(f"The forecast of {name!r} failed: {self.failures[name]}")
        return self._done[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._done)

    def __len__(self) -> int:
        return len(self._done)

    def predict(self, tau: ArrayLike = DEFAULT_LEVELS) -> Any:
        """Return every `Forecast.predict`, indexed by series and time."""
        return pd.concat({name: result.predict(tau) for name, result in self.items()})

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """Return every `Forecast.interval`, indexed by series and time."""
        return self.predict(interval_levels(level)).set_axis(["lower", "upper"], axis=1)

    def __repr__(self) -> str:
        failed = "".join(f"\n  {name!r} failed: {error}" for name, error in self.failures.items())
        return f"Forecasts of {len(self)} series{failed}"


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Portable):
    """Forecasts from past origins beside what followed, as `backtest` returns them.

    Attributes
    ----------
    quantiles : DataFrame
        The forecasts, with a column for each quantile level. Rows are
        indexed by ``origin`` (the last time seen), ``step`` and ``time``.
    observed : Series
        The outcomes, with the same index.
    difference : Series
        The differencing order in use at each origin.
    baselines : mapping
        Simple forecasts for comparison, as frames like `quantiles`. "naive" repeats the last value. If there
        is a period, "seasonal_naive" repeats the value a season earlier. Both assume normal errors.
    """

    quantiles: pd.DataFrame
    observed: pd.Series
    difference: pd.Series
    baselines: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"baselines": {}, **state})  # Early pickles have none.

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """Return ``lower`` and ``upper`` for each forecast. The backtest's `tau` must include both ends."""
        ends = interval_levels(level)
        matches = np.isclose(self.quantiles.columns.to_numpy()[:, None], ends, rtol=0, atol=1e-12)
        if not matches.any(axis=0).all():
            raise ValueError(
                f"An interval with level={level} needs a backtest whose tau includes {ends[0]:g} and "
                f"{ends[1]:g}. Run it again with those quantile levels, or with the default tau."
            )
        return self.quantiles.iloc[:, matches.argmax(axis=0)].set_axis(["lower", "upper"], axis=1)

    def score(self, level: float = 0.9) -> pd.DataFrame:
        """Return, for each step, the number of forecasts and their mean CRPS, interval score and coverage.

        ``naive_crps`` and ``seasonal_naive_crps`` are those of the `baselines`.
        """
        y, ends = self.observed, self.interval(level)
        steps = pd.concat(
            [
                scores.crps(y, self.quantiles, average=False),
                scores.interval_score(y, ends["lower"], ends["upper"], level=level, average=False),
                scores.coverage(y, ends["lower"], ends["upper"], average=False),
                *(
                    scores.crps(y, quantiles, average=False).rename(f"{name}_crps")
                    for name, quantiles in self.baselines.items()
                ),
            ],
            axis=1,
        ).groupby(level="step")
        return steps.size().to_frame("n").join(steps.mean())

    def __repr__(self) -> str:
        origins = self.difference.index.astype(str)
        methods = {"IQ-BART": self.quantiles, **self.baselines}
        crps = ", ".join(f"{name} {scores.crps(self.observed, table):.4g}" for name, table in methods.items())
        return (
            f"Backtest of {self.observed.name!r}: {len(self.observed)} forecasts from {len(origins)} "
            f"origins, {origins[0]} to {origins[-1]}.\nMean CRPS: {crps.replace('_', ' ')}.\n"
            "See score(), interval(), quantiles, observed and baselines."
        )
