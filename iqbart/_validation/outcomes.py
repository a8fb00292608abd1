"""Observed responses beside their fitted distributions: levels, residuals and scores."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from iqbart._cautions import warn_if_ruled_out
from iqbart._common.arguments import choice, flag, seed_value, warn
from iqbart._common.arrays import FloatArray, open_uniform
from iqbart._common.text import many
from iqbart._data.tables.frames import shared_index
from iqbart._data.tables.vectors import finite_vector
from iqbart._data.times import Times
from iqbart._fitted import Fitted
from iqbart._posterior.curves import METHODS
from iqbart._posterior.posterior import Posterior
from iqbart._validation.row_scores import Scoring, refuse_censored, row_scores, scored_levels

LEAST_TAIL = 1e-15  # keeps a z-score within about 8 of zero, even for a value that the fit rules out

SCORED_AT_ONCE = 100_000  # rows


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Encoded rows and their responses, which may be NaN. A censored one has an end of `times` in y."""

    x: FloatArray
    y: FloatArray
    weights: FloatArray
    index: pd.Index
    times: Times | None = None
    in_sample: bool = False

    def take(self, rows: Any) -> Outcomes:
        parts = self.x[rows], self.y[rows], self.weights[rows], self.index[rows]
        return Outcomes(*parts, None if self.times is None else self.times[rows], self.in_sample)

    @property
    def censored(self) -> NDArray[np.bool_] | None:
        return None if self.times is None else self.times.censored

    def known(self) -> Outcomes:
        """Return the rows that have a response, with a warning if others have none."""
        missing = np.isnan(self.y)
        if missing.all():
            raise ValueError("newdata has no row with a response to check against. Give rows that have one.")
        if missing.any():
            warn(f"Left out {many(int(missing.sum()), 'row')} with a missing response.")
        return self.take(~missing)

    @property
    def n_censored(self) -> int:
        return 0 if self.censored is None else int(self.censored.sum())

    def posterior(self, fit: Fitted) -> Posterior:
        """Return the posterior that these rows should judge."""
        return fit.posterior.leaving_out() if self.in_sample else fit.posterior


def read(fit: Fitted, newdata: Any, y: Any = None, *, averaged: bool = True) -> Outcomes:
    """Return the outcomes of new rows, or for None of the training rows. `y` replaces the formula's.

    New rows need their weights only if they are to be `averaged`.
    """
    training, design = fit.training, fit.training.design
    if newdata is None:
        if y is not None:
            raise TypeError("y needs newdata, the rows that it belongs to.")
        rows = training.x, training.y[:, 0], training.weights, training.index
        return Outcomes(*rows, training.times, in_sample=True)
    x, index = fit.encode(newdata)
    if y is None and design.formula is None:
        raise TypeError("This fit has no formula to find the response by. Give it as y.")
    if y is not None and training.censored is not None:
        raise TypeError("y cannot say which times are censored. Put the time and the status in newdata.")
    if (times := design.encode_times(newdata)) is not None:
        values = times.y
    else:
        values = design.encode_responses(newdata)[:, 0] if y is None else _given_responses(fit, y)
        warn_if_ruled_out(fit, values)
    if len(values) != len(x):
        raise ValueError(f"y has {len(values)} values, but newdata has {len(x)} rows. Give one for each row.")
    shared_index({"newdata": newdata, "y": y})
    places = fit.own_rows(x, index)
    in_sample = places is not None and np.array_equal(training.y[places, 0], values)
    weights = fit.weights_of(newdata, x, index) if averaged else np.ones(len(x))
    return Outcomes(x, values, weights, index, times, in_sample)


def _given_responses(fit: Fitted, y: Any) -> FloatArray:
    return (
        fit.codes(np.ravel(np.asarray(y, object)).tolist())
        if fit.posterior.family.labels
        else finite_vector("y", y)
    )


def _category_scores(posterior: Posterior, known: Outcomes) -> dict[str, FloatArray]:
    """Return each row's log loss and Brier score. With two categories, the second counts one of them."""
    values = posterior.response.support.values
    chances, seen = posterior.probabilities(known.x, "predictive"), known.y[:, None] == values
    brier = np.square(chances - seen).sum(axis=1) / (2 if len(values) == 2 else 1)
    return {"log_loss": -np.log(np.maximum((chances * seen).sum(axis=1), LEAST_TAIL)), "brier": brier}


def own_levels(
    fit: Fitted, outcomes: Outcomes, rng: np.random.Generator, method: str = "predictive"
) -> FloatArray:
    """Return each response's level in its fitted distribution, drawn uniformly across the jump at a tie.

    For a censored response it is the level of the end that `outcomes.y` holds.
    """
    y = np.where(np.isnan(outcomes.y), 0, outcomes.y)
    low, high = (
        outcomes.posterior(fit).cdf(outcomes.x, np.column_stack([np.nextafter(y, -np.inf), y]), method).T
    )
    level = low + (high - low) * open_uniform(rng, len(y))
    if outcomes.censored is not None:
        level = np.where(outcomes.censored, high, level)
    return np.where(np.isnan(outcomes.y), np.nan, np.clip(level, LEAST_TAIL, 1 - LEAST_TAIL))


def censored_levels(fit: Fitted, outcomes: Outcomes, rng: np.random.Generator, method: str) -> Times:
    """Return the responses' levels, censored as the responses are, and given survival to any entry."""
    level, times = own_levels(fit, outcomes, rng, method), outcomes.times
    if times is None:
        return Times(level, level)

    def cdf(values: FloatArray, rows: NDArray[np.bool_]) -> FloatArray:
        found = np.zeros(len(values))
        if rows.any():
            found[rows] = outcomes.posterior(fit).cdf(outcomes.x[rows], values[rows, None], method)[:, 0]
        return found

    if times.entry is not None:
        before = np.minimum(cdf(times.entry, np.isfinite(times.entry)), 1 - LEAST_TAIL)
        level = np.clip((level - before) / (1 - before), LEAST_TAIL, 1 - LEAST_TAIL)
    between = times.censored & np.isfinite(times.low) & np.isfinite(times.high)
    low = np.where(between, np.minimum(cdf(times.low, between), level), level)
    return Times(np.where(times.is_left, -np.inf, low), np.where(times.is_right, np.inf, level))


def transforms(fit: Fitted, outcomes: Outcomes, seed: Any = 0, method: str = "predictive") -> FloatArray:
    """Return levels that are uniform if the fit is right. A censored row's is drawn within its interval."""
    # A stream of its own: data simulated from the same seed must not line up with these draws.
    rng = np.random.default_rng(np.random.SeedSequence(seed_value(seed), spawn_key=[len(outcomes.y)]))
    levels = censored_levels(fit, outcomes, rng, method)
    low, high = np.clip([levels.low, levels.high], LEAST_TAIL, 1 - LEAST_TAIL)
    return low + (high - low) * rng.random(len(low))


def residuals(fit: Fitted, outcomes: Outcomes, kind: str, method: str, seed: Any) -> pd.Series:
    """See `IQBARTFit.residuals`."""
    fit.whole("residuals")
    posterior, method = outcomes.posterior(fit), choice("method", method, METHODS)
    if choice("type", kind, ("quantile", "response")) == "quantile":
        values = scipy.special.ndtri(transforms(fit, outcomes, seed, method))
    else:
        refuse_censored('type="response"', outcomes.censored)
        values = outcomes.y - posterior.moments(outcomes.x, method)[:, 0]
    return pd.Series(values, outcomes.index, name="residual")


def score(
    fit: Fitted, outcomes: Outcomes, level: float, average: bool, horizon: float | None = None
) -> pd.Series | pd.DataFrame:
    """See `IQBARTFit.score`."""
    fit.whole("score")
    posterior, tau, average = outcomes.posterior(fit), scored_levels(level), flag("average", average)
    known = outcomes.known()
    scoring = Scoring(known.y, known.times, known.weights, level, horizon)
    if known.times is None:  # Each row's score is then its own, so the quantiles need not all be held.
        blocks = [slice(at, at + SCORED_AT_ONCE) for at in range(0, len(known.y), SCORED_AT_ONCE)]
        parts = (
            row_scores(known.y[b], posterior.quantiles(known.x[b], tau, "predictive"), level) for b in blocks
        )
        table = pd.concat(parts, ignore_index=True)
        if posterior.family.is_categorical:
            table = table.assign(**_category_scores(posterior, known))
    else:
        table = scoring.rows(posterior.quantiles(known.x, tau, "predictive"))
    if average:
        means = pd.Series(np.average(table, 0, known.weights), table.columns, name="score")
        if scoring.horizon is not None:
            means["horizon"] = scoring.horizon
        return means
    table = table.drop(columns="concordance", errors="ignore")  # It belongs to pairs of rows.
    table.index = np.flatnonzero(~np.isnan(outcomes.y))
    return table.reindex(range(len(outcomes.y))).set_axis(outcomes.index)
