"""Score each row's predictive distribution."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart import scores
from iqbart._common.arguments import interval_levels, number
from iqbart._common.arrays import FloatArray
from iqbart._common.text import many
from iqbart._data.times import Times
from iqbart._validation import censored_scores
from iqbart._validation.concordance import concordance

GRID = (np.arange(100) + 0.5) / 100


def refuse_censored(what: str, censored: NDArray[np.bool_] | None) -> None:
    if censored is not None and censored.any():
        raise ValueError(
            f"{what} needs every response in full, but the time is censored in "
            f"{many(int(censored.sum()), 'row')}. Dropping those would favour short times. An iqbart fit's "
            "quantile residuals and its score allow for censoring."
        )


def _ends(level: float) -> FloatArray:
    return np.round(interval_levels(level), 15)


def scored_levels(level: float) -> FloatArray:
    """Return the levels that `row_scores` needs. They are symmetric about the median."""
    return np.union1d(GRID, _ends(level))


def row_scores(y: FloatArray, quantiles: FloatArray, level: float) -> pd.DataFrame:
    """Return each row's `crps`, `interval_score` and `coverage`, from its quantiles at `scored_levels`."""
    tau, ordered = scored_levels(level), np.sort(quantiles, axis=1)  # Some methods let quantiles cross.
    lower, upper = ordered[:, np.searchsorted(tau, _ends(level))].T
    return pd.DataFrame(
        {
            "crps": scores.crps(y, ordered[:, np.searchsorted(tau, GRID)], GRID, average=False),
            "interval_score": scores.interval_score(y, lower, upper, level=level, average=False),
            "coverage": scores.coverage(y, lower, upper, average=False),
        },
        dtype=np.float64,
    )


class Scoring:
    """The rule by which every method is scored on one set of outcomes, which may be censored."""

    def __init__(
        self,
        y: FloatArray,
        times: Times | None,
        weights: FloatArray,
        level: float,
        horizon: float | None = None,
        folds: NDArray[np.intp] | None = None,
    ) -> None:
        self.y, self.times, self.weights, self.level, self.folds = y, times, weights, level, folds
        self.horizon = None if horizon is None else number("horizon", horizon)
        if times is not None and times.kind != "interval":
            self.horizon = censored_scores.choose_horizon(times, weights, self.horizon)
        elif horizon is not None:
            raise ValueError("horizon applies only to right- or left-censored times. Leave it out.")

    @property
    def measures(self) -> list[str]:
        """The columns of `rows`. The first one ranks the methods."""
        if self.times is None:
            return ["crps", "interval_score", "coverage"]
        first = ["log_score"] if self.horizon is None else ["crps", "interval_score"]
        return [*first, "coverage", "concordance"]

    def rows(self, quantiles: FloatArray) -> pd.DataFrame:
        """Return each row's scores, from its quantiles at `scored_levels`."""
        times, weights = self.times, self.weights
        if times is None:
            return row_scores(self.y, quantiles, self.level)
        tau, ordered = scored_levels(self.level), np.sort(quantiles, axis=1)
        grid, ends = np.searchsorted(tau, GRID), np.searchsorted(tau, _ends(self.level))
        restricted_mean = np.clip(ordered[:, grid], self.y.min(), self.y.max()).mean(axis=1)
        if times.entry is not None:
            ordered = censored_scores.given_entry(ordered, tau, times.entry)
        if self.horizon is None:
            table = {"log_score": censored_scores.log_score(times, weights, ordered, tau)}
        else:
            loss = censored_scores.check_losses(times, weights, ordered, tau, self.horizon)
            table = {
                "crps": 2 * loss[:, grid].mean(axis=1),
                "interval_score": 2 / (1 - self.level) * loss[:, ends].sum(axis=1),
            }
        table["coverage"] = censored_scores.coverage(times, ordered, tau, ends)
        table["concordance"] = concordance(times, restricted_mean, weights, self.folds)
        return pd.DataFrame(table)

    @property
    def note(self) -> str:
        """A sentence that says how censoring is allowed for, or nothing."""
        if self.times is None:
            return ""
        if self.horizon is None:
            return "Times are interval-censored, so log_score is minus the log probability of each interval."
        side = "up to" if self.times.kind == "right" else "down to"
        span = f"{side} {self.horizon:g}" if np.isfinite(self.horizon) else "over all times"
        since = "" if self.times.entry is None else ", counted from entry"
        return f"crps is the censoring-weighted Brier score, integrated {span}{since}."
