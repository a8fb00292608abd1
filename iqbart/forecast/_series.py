"""A time series, its covariates and their lags, read from what the user gave."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import choice, count
from iqbart._common.arrays import FloatArray
from iqbart._common.text import listed
from iqbart._data.tables.frames import as_frame, is_table
from iqbart._data.tables.vectors import finite_vector
from iqbart._storage.pickles import Portable
from iqbart.forecast._dates import clock, following, regular_step, time_text
from iqbart.forecast._time_column import column_name, index_by_time
from iqbart.forecast._times import ordered_times

MIN_ROWS = 10


@dataclass(frozen=True)
class TimeSeries(Portable):
    """Regularly spaced observations.

    `table` has the response and the covariates. Its first `n` rows are observed; any after them hold
    covariates known in advance. `lags` gives the lags of each column that serve as predictors. Only a
    column that is always known in advance has a lag of 0. The response may be missing among the first
    `n` rows. `ticks` is the clock of a series from which closed times have been removed.
    """

    table: pd.DataFrame
    n: int
    step: Any
    response: Hashable
    lags: dict[Hashable, list[int]]
    ticks: FloatArray | None = None

    @property
    def history(self) -> pd.Series:
        return self.table[self.response].iloc[: self.n]

    @property
    def longest_lag(self) -> int:
        return max(lag for lags in self.lags.values() for lag in lags)

    @property
    def known(self) -> list[Hashable]:
        return [name for name, lags in self.lags.items() if 0 in lags]

    @property
    def has_covariates(self) -> bool:
        """Whether a column besides the response acts through its lags."""
        return any(lags[-1] > 0 for name, lags in self.lags.items() if name != self.response)

    def times(self, horizon: int) -> pd.Index:
        """Return the observed times and the next ones: those that the table has, then new ones."""
        times = self.table.index[: self.n + horizon]
        lacking = self.n + horizon - len(times)
        return times.append(following(times, self.step, lacking)) if lacking else times

    def clock(self, horizon: int) -> FloatArray:
        """Return the steps from the first time to each observed time, and to the next `horizon`."""
        if self.ticks is None:
            return clock(self.times(horizon), self.step)
        return np.r_[self.ticks, self.ticks[-1] + 1 + np.arange(horizon)][: self.n + horizon]

    def between(self, start: int, stop: int) -> TimeSeries:
        """Return a copy of these rows, which knows nothing of the others but what is known in advance."""
        table = self.table.iloc[start:stop].copy()
        if self.known:
            table = table.reindex(self.table.index[start:])
            table[self.known] = self.table[self.known].iloc[start:]
        return replace(self, table=table, n=stop - start)


def require_length(n: int, longest_lag: int, order: int = 0) -> None:
    """Refuse a series that leaves too few rows to fit."""
    if n < MIN_ROWS + longest_lag + order:
        raise ValueError(
            f"The series is too short. With lags up to {longest_lag} and difference={order}, it needs at "
            f"least {MIN_ROWS + longest_lag + order} values, but it has {n}. Use shorter lags or a longer "
            "series."
        )


def require_steps(series: TimeSeries, usable: int) -> None:
    """Refuse a series whose missing values leave too few steps to learn from."""
    if usable < MIN_ROWS and (missing := series.history.isna()).any():
        raise ValueError(
            f"{series.response!r} has too many missing values: {missing.sum()} of {series.n}, the first at "
            f"{missing.idxmax()}. A forecast learns from values that directly follow other values. It needs "
            f"{MIN_ROWS} of them, and has {usable}. Use a longer series, or a longer time step."
        )


def as_table(data: Any) -> pd.DataFrame:
    """Return a series or a table of any supported kind as a frame."""
    if isinstance(data, pd.Series):
        return data.to_frame("y" if data.name is None else data.name)
    if is_table(data):
        return data if isinstance(data, pd.DataFrame) else as_frame(data).infer_objects()
    if np.ndim(data) != 1:
        raise TypeError("data must be a Series, a flat array or a data frame.")
    return pd.DataFrame({"y": data if isinstance(data, np.ndarray) else list(data)})


def _lag_list(name: str, lags: Any) -> list[int]:
    if np.ndim(lags) == 0:
        return list(range(1, count(name, lags, 0, 10**6) + 1))
    return sorted({count(f"each of {name}", lag) for lag in lags})


def _covariate_lags(covariates: Any, default: list[int]) -> dict[Hashable, list[int]]:
    if isinstance(covariates, Mapping):
        chosen = {name: _lag_list(f"the lags of {name!r}", lags) for name, lags in covariates.items()}
        if not all(chosen.values()):
            raise ValueError(
                "A covariate needs a lag of 1 or more. If its value is known in advance, name it in known=."
            )
        return chosen
    return dict.fromkeys(_names("covariates", covariates), default or [1])


def _names(argument: str, given: Any) -> list[Hashable]:
    if isinstance(given, pd.Series | pd.DataFrame | Mapping):
        raise TypeError(f"{argument} takes column names. Join the values to the data and name them here.")
    return [] if given is None else [given] if np.ndim(given) == 0 else list(given)


def _numbers(values: pd.Series) -> FloatArray:
    """Return finite floats, with NaN for missing values, or name the cell that is not a number."""
    numbers, present = np.full(len(values), np.nan), values.notna().to_numpy()
    values = values[present]
    if values.dtype.kind in "fO":
        read = pd.to_numeric(values.astype(object), errors="coerce").to_numpy(float)
        if not np.isfinite(read).all():
            at = int(np.argmin(np.isfinite(read)))
            found = "infinite" if np.isinf(read[at]) else repr(values.iloc[at])
            raise ValueError(
                f"{values.name!r} must hold numbers, but at {time_text(values.index[at])} it is {found}. "
                "Correct such values, or read the file again with read_csv's decimal=, thousands= or "
                "na_values=."
            )
    numbers[present] = finite_vector(repr(values.name), values)
    return numbers


def require_known(series: TimeSeries, horizon: int) -> None:
    """Refuse a series whose columns known in advance are incomplete, up to the horizon."""
    times = series.times(horizon)
    for name in series.known:
        column = series.table[name].reset_index(drop=True).reindex(range(len(times)))
        if (missing := (column.isna() | column.isin([np.inf, -np.inf])).to_numpy()).any():
            raise ValueError(
                f"{name!r} is known in advance, but has no value at {times[missing.argmax()]}. Give it at "
                f"every time. For the future, add rows in which {series.response!r} is missing."
            )


def read_series(
    data: Any, response: Hashable | None, time: Hashable | None, lags: Any, covariates: Any, known: Any
) -> TimeSeries:
    """Check the data and the lags. The series runs from its first observed value to its last."""
    if isinstance(lags, str):
        choice("lags, unless it is a number or a list,", lags, ["auto"])
        lags = 1  # The least that "auto" chooses.
    own = _lag_list("lags", lags)
    others = _covariate_lags(covariates, own)
    others |= {name: [0, *others.get(name, [])] for name in _names("known", known)}
    if not own and not others:
        raise ValueError("There is nothing to forecast from: give lags of 1 or more, or covariates.")
    frame = index_by_time(as_table(data), time, [response, *others])
    if response is None:
        candidates = [name for name in frame.columns if name not in others]
        # A comma at the end of each line of a file makes an empty column.
        candidates = [name for name in candidates if frame[[name]].notna().any(axis=None)] or candidates
        if not candidates:
            besides = [name for name in (frame.index.name, *frame.columns) if name is not None]
            has = f"only {', '.join(map(repr, besides))}" if besides else "no columns"
            raise ValueError(
                f"The data have no column of values to forecast: they have {has}. Add that column. If the "
                "data came from a file, check that it was read with the right separator."
            )
        if len(candidates) > 1:
            raise ValueError(
                f"The data have several columns that could be forecast: {listed(candidates, 12)}. Choose one "
                "with response=, or use forecast_many."
            )
        response = candidates[0]
    if response in others:
        raise ValueError(f"{response!r} is the response: set its lags with lags=, not covariates= or known=.")
    names = [column_name(frame, "response", response), *(column_name(frame, "covariates", c) for c in others)]

    longest = max(lag for chosen in (own, *others.values()) for lag in chosen)
    present = np.flatnonzero(frame[response].notna())
    require_length(len(present), longest)
    table = frame[names].set_axis(ordered_times(frame.index)).iloc[present[0] :]
    n = int(present[-1] - present[0] + 1)
    table = table.iloc[: None if others else n].copy()
    table[response] = _numbers(table[response])
    return TimeSeries(table, n, regular_step(table.index), response, {response: own, **others})
