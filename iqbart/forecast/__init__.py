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
from iqbart.forecast._cautions import warn_of_doubts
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
    """Fit a series on its own past, and forecast the distribution of its next values.

    The seasons, scale, differences and lags are chosen from the data unless you set them. So are events
    that return with the calendar, such as paydays and Christmas. Brief extreme shocks and long runs of zeros
    are treated as missing, with a warning. Times at which the series is always zero, such as nights, are
    forecast as zero. The result's ``description`` says what was chosen.

    Parameters
    ----------
    data : Series, DataFrame or array
        Observations at evenly spaced times, oldest first. Values may be missing, but every time needs a row.
    horizon : int
        The number of steps to forecast.
    response : str, optional
        The column to forecast, if a frame has several.
    time : str, optional
        The column of times, which may be dates written as text. The default is a dated index, then a column
        of dates or years, and then the index.
    period : "auto", number, list or None
        The number of steps in a season, such as 12 or 52.18. A season is used only if the series shows it.
        "auto" tries a day, a week and a year for dated times, and the common periods for numbered rows.
        1 or None means no season, and no use of the calendar.
    lags : "auto", int or list of int
        The lags of the response that serve as predictors. 3 means lags 1, 2 and 3, and ``[1, 12]`` means just
        those two. Lags given here are the whole model, unless `period` or `known` is given too. "auto"
        chooses the lags, and adds a linear baseline if the series has a season or is differenced.
    covariates : str, list or dict, optional
        Columns whose past values are predictors. They are taken at `lags` (lag 1 for "auto"), or a dict can
        give each its own lags. They are never differenced. You can give their future values in extra rows at
        the end, in which the response is missing. Otherwise each is simulated, at the cost of one more fit.
    known : str or list, optional
        Columns that are known in advance, such as holidays or planned prices. They act on the response at the
        same time. Give their future values in extra rows at the end, in which the response is missing.
    difference : "auto", 0, 1 or 2
        How often to difference the response. "auto" differences the seasonally adjusted series until it
        passes the KPSS test at 5%, twice at most. Forecasts are always on the original scale.
    npaths : int
        The number of simulated futures.
    seed : int, optional
        The same seed gives the same forecast.
    **options
        Passed to `iqbart`, to make `Forecast.fit`. Any cross-validation folds respect the order of time.
        Three options apply to the series itself: `bounds` bounds it, ``transform=False`` keeps it on its own
        scale, and ``discrete=False`` lets a series of whole numbers take other values.

    Returns
    -------
    Forecast
    """
    given = {"response": response, "time": time, "period": period, "lags": lags, "covariates": covariates}
    given |= {"known": known, "difference": difference, "npaths": npaths}
    result = _quiet_forecast(horizon, given | options, (data, seed))
    warn_of_doubts(result.history.name, result._series, result._model)
    return result


def _quiet_forecast(horizon: int, given: dict[str, Any], task: tuple[Any, int | None]) -> Forecast:
    """Forecast without the warnings, which would not reach the user from a worker in another process."""
    defaults = forecast.__kwdefaults__ or {}
    own = defaults | given
    horizon, npaths, seed = count("horizon", horizon), count("npaths", own["npaths"]), seed_value(task[1])
    series = read_series(task[0], own["response"], own["time"], own["lags"], own["covariates"], own["known"])
    require_known(series, horizon)
    options = {name: value for name, value in given.items() if name not in defaults}
    request = Request(horizon, own["period"], isinstance(own["lags"], str), own["difference"], seed, options)
    return Forecast(series, Autoregression.train(series, request), npaths, seed)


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
    columns = {name: frame[column_name(frame, "Each series", name)] for name in frame.columns}
    # pandas gives such a name to the empty column that a comma at the end of each line makes.
    return {name: y for name, y in columns.items() if y.count() or not str(name).startswith("Unnamed: ")}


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
    """Forecast several series in parallel, each with its own fit.

    If a series fails, a warning names it and its exception is kept in the result's ``failures``. If every
    series fails, the first exception is raised.

    Parameters
    ----------
    data : dict or DataFrame
        A dict of anything that `forecast` takes, a frame with a column for each series, or a long frame.
    horizon : int
        The number of steps to forecast.
    by : str, optional
        The column of a long frame that says which series each row belongs to.
    seed : int, optional
        Each series gets its own seed from this and its position, so the workers do not affect the results.
    n_jobs : int, optional
        The number of workers. The default is what `joblib.parallel_config` sets, or else all cores.
    verbose : bool, optional
        Whether to show a progress bar. By default it is shown in a terminal or notebook.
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
        partial(_quiet_forecast, horizon, options | {"verbose": False}),
        zip(named.values(), spawn_seeds(seed, len(named)), strict=True),
        n_jobs=n_jobs,
        verbose=verbose,
        description="Series",
        keep_failures=True,
    )
    forecasts = Forecasts(dict(zip(named, results, strict=True)))
    if not forecasts:
        raise results[0]
    for name, result in forecasts.items():
        warn_of_doubts(name, result._series, result._model)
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
    """Forecast the last values of a series from a rolling origin, to see how such forecasts would have done.

    The series is cut at each origin before anything is computed or chosen. With ``refit=1``, each forecast
    equals that of `forecast` on the data up to its origin, with the same seed.

    Parameters
    ----------
    data, horizon
        As in `forecast`. Steps whose outcome is missing, or lies beyond the data, are left out.
    ntest : int
        The number of origins. They are the last times at which both the value and the next are observed.
    refit : int or None
        Fit again at every `refit`-th origin, or with None only at the first. In between, the last fit is
        given the new values as lags. A value that does not suit that fit, such as a zero on a log scale,
        also causes a new fit.
    window : int, optional
        Fit on only this many of the latest values. The default is all the values up to the origin.
    tau : list of float, optional
        The quantile levels to keep. The default is 0.005, 0.01, …, 0.995.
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
