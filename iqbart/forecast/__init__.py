"""Forecast the whole distribution of a time series, and check such forecasts on its past."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iqbart._common.arguments import count, levels, seed_value, warn
from iqbart._common.parallel import map_tasks
from iqbart._common.seeds import spawn_seeds
from iqbart.forecast._autoregression import Autoregression
from iqbart.forecast._dates import time_text
from iqbart.forecast._plan import Request
from iqbart.forecast._results import Backtest, Forecast, Forecasts
from iqbart.forecast._rolling import Rolling, origins
from iqbart.forecast._series import MIN_ROWS, as_table, read_series, require_known
from iqbart.forecast._time_column import column_name, index_by_time

__all__ = ["Backtest", "Forecast", "Forecasts", "backtest", "forecast", "forecast_many"]

_Lags = int | Sequence[int]
_Period = str | float | Sequence[float] | None
_Columns = str | Sequence[Hashable] | None
_Covariates = _Columns | Mapping[Any, _Lags]


def forecast(
    data: Any,
    horizon: int = 1,
    *,
    response: Hashable | None = None,
    time: Hashable | None = None,
    period: _Period = "auto",
    lags: _Lags | str = "auto",
    covariates: _Covariates = None,
    known: _Columns = None,
    difference: int | str = "auto",
    npaths: int = 2000,
    seed: int | None = None,
    **options: Any,
) -> Forecast:
    """Fit a series on its own past and forecast its next values.

    Parameters
    ----------
    data : Series, DataFrame or array
        Evenly spaced observations, oldest first.
    horizon : int
        Number of steps ahead.
    response : str, optional
        The column to forecast, if a frame leaves a choice.
    time : str, optional
        The column of times. By default a dated index, else the frame's column of dates or years, else the
        index.
    period : "auto", number, list or None
        The steps in a season, such as 12 or 52.18. A season is used only if the series shows it. "auto" tries
        the day, week and year of dated times, and the common periods for numbered rows. 1 or None tries none.
    lags : "auto", int or list of int
        The response's lags: 3 means 1, 2 and 3; ``[1, 12]`` means just those. Lags given here are the whole
        model, unless `period` or `known` is given too. "auto" chooses them, and adds a linear baseline if the
        series has a season or is differenced.
    covariates : str, list or dict, optional
        Further columns, taken at `lags` (1 for "auto"), or a dict from column to its own lags. They are never
        differenced. Future values that the paths need are read from trailing rows whose response is missing,
        and otherwise simulated along with the response, at the cost of one more fit each.
    known : str or list, optional
        Columns known in advance, such as holidays or planned prices. Each acts at its own time. Give their
        future values in trailing rows whose response is missing.
    difference : "auto", 0, 1 or 2
        "auto" differences the response, less any season, until the KPSS test passes at 5%, twice at most.
        Forecasts are always on the original scale.
    npaths : int
        Number of simulated futures.
    seed : int, optional
    **options
        Passed to `iqbart`. They apply to `Forecast.fit`, and any folds are ordered. But `bounds` bounds the
        series itself, ``transform=False`` keeps it on its own scale, and ``discrete=False`` lets a series of
        whole numbers take others.

    Returns
    -------
    Forecast
    """
    horizon, npaths, seed = count("horizon", horizon), count("npaths", npaths), seed_value(seed)
    series = read_series(data, response, time, lags, covariates, known)
    require_known(series, horizon)
    request = Request(horizon, period, isinstance(lags, str), difference, seed, options)
    model = Autoregression.train(series, request)
    if model.plan.unsettled:
        wild = model.closures.open_part(series, 0).history.iloc[-model.plan.unsettled :]
        warn(
            f"{series.response!r} left its usual course at {time_text(wild.index[0])}, with the value "
            f"{wild.iloc[0]:g}, and has not come back. The data cannot yet say whether this will last, and "
            "the intervals do not allow for that doubt. If the change is an error or will pass, set the "
            "values from then on to missing."
        )
    return Forecast(series, model, npaths, seed)


def _split(data: Any, by: Hashable | None, options: dict[str, Any]) -> dict[Hashable, Any]:
    """Return each series by name. A wide frame's `time` moves from the options to its index."""
    if isinstance(data, Mapping) and by is None:
        return dict(data)
    frame = as_table(data)
    if by is not None:
        if frame[column_name(frame, "by", by)].isna().any():
            raise ValueError(
                f"{by!r} has missing values, so some rows belong to no series. Fill or drop them."
            )
        groups = frame.groupby(by, sort=False, observed=True)
        return {name: rows.drop(columns=[by]) for name, rows in groups}
    if any(options.get(name) is not None for name in ("response", "covariates", "known")):
        raise ValueError(
            "With response=, covariates= or known=, name the column that identifies the series with by=."
        )
    frame = index_by_time(frame, options.pop("time", None), [])
    return {name: frame[column_name(frame, "Each series", name)] for name in frame.columns}


def _forecast_task(horizon: int, options: dict[str, Any], task: tuple[Any, int]) -> Forecast:
    return forecast(task[0], horizon, seed=task[1], verbose=False, **options)


def forecast_many(
    data: Any,
    horizon: int = 1,
    *,
    by: Hashable | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
    **options: Any,
) -> Forecasts:
    """Forecast several series in parallel, each by its own fit.

    A series that fails is named in a warning and kept in ``failures``. If all fail, the call raises.

    Parameters
    ----------
    data : dict or DataFrame
        A dict of anything that `forecast` takes, a frame with a column per series, or a long frame with `by`.
    horizon : int
    by : str, optional
        The column of a long frame that says which series a row belongs to.
    seed : int, optional
        Each series gets a seed from this and its position, whatever the workers.
    n_jobs : int, optional
        Number of workers: by default all cores, or what `joblib.parallel_config` sets.
    verbose : bool, optional
        Show a progress bar: by default in a terminal or notebook.
    **options
        Passed to `forecast`.

    Returns
    -------
    Forecasts
    """
    named = _split(data, by, options)
    if not named:
        raise ValueError("data holds no series.")
    results = map_tasks(
        partial(_forecast_task, horizon, options),
        zip(named.values(), spawn_seeds(seed, len(named)), strict=True),
        n_jobs=n_jobs,
        verbose=verbose,
        description="Series",
        keep_failures=True,
    )
    forecasts = Forecasts(dict(zip(named, results, strict=True)))
    if not forecasts:
        raise results[0]
    if forecasts.failures:
        name, error = next(iter(forecasts.failures.items()))
        warn(f"{len(forecasts.failures)} of {len(named)} series failed; see .failures. {name!r}: {error}")
    return forecasts


def backtest(
    data: Any,
    horizon: int = 1,
    *,
    ntest: int = 20,
    refit: int | None = 1,
    window: int | None = None,
    tau: ArrayLike | None = None,
    response: Hashable | None = None,
    time: Hashable | None = None,
    period: _Period = "auto",
    lags: _Lags | str = "auto",
    covariates: _Covariates = None,
    known: _Columns = None,
    difference: int | str = "auto",
    npaths: int = 2000,
    seed: int | None = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
    **options: Any,
) -> Backtest:
    """Forecast the last values of a series from a rolling origin.

    The series is cut at each origin before anything is computed, every choice of model included. With
    ``refit=1``, each forecast equals that of `forecast` on the data up to its origin, with the same seed.

    Parameters
    ----------
    data, horizon
        As in `forecast`. Steps beyond the end of the data are left out.
    ntest : int
        Number of origins: the last `ntest` values are each forecast one step ahead.
    refit : int or None
        Fit anew at every `refit`-th origin; None fits once. In between, the last fit is given the new lags.
    window : int, optional
        Fit on only this many of the latest values. By default on all so far.
    tau : list of float, optional
        The levels to keep. By default 0.005, 0.01, …, 0.995.
    response, time, period, lags, covariates, known, difference, npaths, seed, **options
        As in `forecast`. Only the columns in `known` are seen beyond an origin.
    n_jobs, verbose
        As in `forecast_many`.

    Returns
    -------
    Backtest
    """
    horizon, npaths, seed = count("horizon", horizon), count("npaths", npaths), seed_value(seed)
    ntest, grid = count("ntest", ntest), np.arange(1, 200) / 200 if tau is None else levels(tau)
    refit = ntest if refit is None else count("refit", refit)
    series = read_series(data, response, time, lags, covariates, known)
    require_known(series, 0)
    least = MIN_ROWS + series.longest_lag
    seen = [n for n in origins(series) if n >= least]
    if len(seen) < ntest:
        raise ValueError(
            f"The series is too short for ntest={ntest}. The first fit needs {least} values, which leaves "
            f"{len(seen)} to forecast. Lower ntest."
        )
    window = series.n if window is None else count("window", window, least)

    request = Request(horizon, period, isinstance(lags, str), difference, seed, options | {"verbose": False})
    run_tasks = partial(map_tasks, n_jobs=n_jobs, verbose=verbose, description="Backtest")
    return Rolling(seen[-ntest:], refit, window, grid, npaths).run(series, request, run_tasks)
