"""A time series, its covariates and their lags, read from what the user gave."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import choice, count, optional, warn
from iqbart._common.arrays import FloatArray
from iqbart._tables.frames import as_frame, is_table
from iqbart._tables.vectors import finite_vector
from iqbart.forecast._dates import holds_dates, ordered_times, regular_step

MAX_DIFFERENCE = 2
MIN_ROWS = 10


@dataclass(frozen=True)
class TimeSeries:
    """Regularly spaced observations.

    `table` has the response and the covariates. Its first `n` rows are observed; any after them hold
    covariates known in advance. `lags` gives the lags of each column that serve as predictors.
    """

    table: pd.DataFrame
    n: int
    step: Any
    response: Hashable
    lags: dict[Hashable, list[int]]

    @property
    def history(self) -> pd.Series:
        return self.table[self.response].iloc[: self.n]

    @property
    def longest_lag(self) -> int:
        return max(lag for lags in self.lags.values() for lag in lags)

    def between(self, start: int, stop: int) -> TimeSeries:
        """Return a copy of these rows, which knows nothing of the others."""
        return replace(self, table=self.table.iloc[start:stop].copy(), n=stop - start)


def require_length(n: int, longest_lag: int, order: int = 0) -> None:
    """Refuse a series that leaves too few rows to fit."""
    if n < MIN_ROWS + longest_lag + order:
        raise ValueError(
            f"The series is too short: lags up to {longest_lag} and difference={order} need at least "
            f"{MIN_ROWS + longest_lag + order} values, but it has {n}. Use shorter lags or a longer series."
        )


def column_name(frame: pd.DataFrame, argument: str, name: Any) -> Hashable:
    """Return the name, which must be that of exactly one column."""
    found = list(frame.columns).count(name)
    if found != 1:
        raise ValueError(
            f"{argument} must name one column, but {name!r} matches {found} of {list(frame.columns)}."
        )
    return name


def as_table(data: Any) -> pd.DataFrame:
    """Return a series or a table of any supported kind as a frame."""
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else data.name)
    if is_table(data):
        return data if isinstance(data, pd.DataFrame) else as_frame(data).infer_objects()
    if np.ndim(data) != 1:
        raise TypeError("data must be a Series, a flat array or a data frame.")
    return pd.DataFrame({"y": data if isinstance(data, np.ndarray) else list(data)})


def index_by_time(frame: pd.DataFrame, time: Hashable | None, taken: list[Hashable]) -> pd.DataFrame:
    """Move the times to the index. Unless named, they are a dated index, or else the one column of dates."""
    if time is None and not holds_dates(frame.index):
        dated = [name for name, values in frame.items() if name not in taken and holds_dates(values)]
        if len(dated) > 1:
            raise ValueError(f"The columns {dated} all hold dates. Choose one with time=.")
        time = dated[0] if dated else None
    if time is None or (time == frame.index.name and time not in frame.columns):
        return frame
    return frame.set_index([column_name(frame, "time", time)])


def _lag_list(name: str, lags: Any) -> list[int]:
    if np.ndim(lags) == 0:
        return list(range(1, count(name, lags, 0, 10**6) + 1))
    return sorted({count(f"each of {name}", lag) for lag in lags})


def _covariate_lags(covariates: Any, default: list[int]) -> dict[Hashable, list[int]]:
    if covariates is None:
        return {}
    if isinstance(covariates, Mapping):
        chosen = {name: _lag_list(f"the lags of {name!r}", lags) for name, lags in covariates.items()}
        if not all(chosen.values()):
            raise ValueError(
                "A covariate needs a lag of 1 or more: its value at the same time is not yet known."
            )
        return chosen
    if isinstance(covariates, pd.Series | pd.DataFrame):
        raise TypeError("covariates takes column names. Join the values to the data and name them here.")
    return dict.fromkeys([covariates] if np.ndim(covariates) == 0 else covariates, default or [1])


def read_series(
    data: Any, response: Hashable | None, time: Hashable | None, lags: Any, covariates: Any
) -> TimeSeries:
    """Check the data and the lags. Missing responses before the first value and after the last are no gap."""
    own = _lag_list("lags", lags)
    others = _covariate_lags(covariates, own)
    if not own and not others:
        raise ValueError("There is nothing to forecast from: give lags of 1 or more, or covariates.")
    frame = index_by_time(as_table(data), time, [response, *others])
    if response is None:
        candidates = [name for name in frame.columns if name not in others]
        if len(candidates) != 1:
            raise ValueError(f"Say which of {candidates} to forecast with response=, or use forecast_many.")
        response = candidates[0]
    if response in others:
        raise ValueError(f"{response!r} is the response: set its lags with lags=, not covariates=.")
    names = [column_name(frame, "response", response), *(column_name(frame, "covariates", c) for c in others)]

    longest = max(lag for chosen in (own, *others.values()) for lag in chosen)
    present = np.flatnonzero(frame[response].notna())
    require_length(len(present), longest)
    table = frame[names].set_axis(ordered_times(frame.index)).iloc[present[0] :]
    n = int(present[-1] - present[0] + 1)
    if len(present) < n:
        raise ValueError(
            f"{response!r} has a gap: it is missing at {table.index[table[response].isna()][0]}. "
            "Fill it, as with interpolate(), or use only the values after it."
        )
    table = table.iloc[: None if others else n].copy()
    table[response] = np.r_[
        finite_vector(repr(response), table[response].iloc[:n]), np.full(len(table) - n, np.nan)
    ]
    return TimeSeries(table, n, regular_step(table.index), response, {response: own, **others})


def _kpss_rejects(values: FloatArray) -> bool:
    stattools = optional("statsmodels.tsa.stattools", 'difference="auto"')
    # The notes on its p-value table and its return type do not bear on the verdict. A filter for this
    # module alone is safe on threads, which catch_warnings is not.
    warnings.filterwarnings("ignore", module=__name__)
    _, pvalue, *_ = stattools.kpss((values - values.mean()) / values.std(), "c", nlags="auto")
    return bool(pvalue <= 0.05)


def difference_order(series: TimeSeries, difference: int | str) -> int:
    """Return how often to difference: as given, or until the KPSS test passes at 5%."""
    if isinstance(difference, str):
        choice("difference, unless it is 0, 1 or 2,", difference, ["auto"])
        orders = list(range(MAX_DIFFERENCE + 1))
    else:
        orders = [count("difference", difference, 0, MAX_DIFFERENCE)]
    values = series.history.to_numpy()
    for order in orders:
        require_length(series.n, series.longest_lag, order)
        changes = np.diff(values, order)
        if np.ptp(changes) <= 8 * np.spacing(np.abs(values).max()):
            shape = ["constant", "an exact line", "an exact parabola"][order]
            raise ValueError(f"{series.response!r} is {shape}, so it has no distribution to learn.")
        if len(orders) == 1 or not _kpss_rejects(changes):
            return order
    warn(f"{series.response!r} fails the KPSS test even when differenced twice. Consider its logarithm.")
    return MAX_DIFFERENCE
