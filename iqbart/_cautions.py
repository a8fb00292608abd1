"""Warnings that an answer rests on the model's assumptions, because the data do not reach it."""

from __future__ import annotations

import numpy as np

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, evenly
from iqbart._common.text import many
from iqbart._fitted import CHECKED_ROWS, Fitted
from iqbart._posterior.follow_up import Reach, local_reach

DOUBTFUL = 0.1  # the posterior probability of an infinite moment from which it is remarked on
WHOLE = 0.95  # the quantile level that the data must reach to identify a mean


def _reach(fit: Fitted, x: FloatArray) -> Reach | None:
    """Return what the follow-up identifies at some of these rows, or None if nothing is censored."""
    training = fit.training
    if training.times is None or not training.times.censored.any() or not len(x):
        return None
    return local_reach(x[evenly(len(x), CHECKED_ROWS)], training.x, training.times, training.weights)


def warn_if_unidentified(fit: Fitted, x: FloatArray, tau: FloatArray | None) -> None:
    """Warn if censoring hides some of these quantile levels at these rows; None stands for a mean."""
    if (reach := _reach(fit, x)) is None:
        return
    lowest, highest = (1 - WHOLE, WHOLE) if tau is None else (tau.min(), tau.max())
    if (hidden := reach.highest < highest - 1e-9).any():
        what = "the mean or the spread" if tau is None else f"the {highest:g} quantile"
        warn(
            f"Follow-up is too short to identify {what} at {hidden.mean():.0%} of these rows. Among "
            f"similar training rows, the events reach only the {reach.highest.min():.2f} quantile. "
            "Beyond it, the answer rests on the model's assumptions. Ask for lower quantiles, or for the "
            "restricted mean."
        )
    if (hidden := reach.lowest > lowest + 1e-9).any():
        what = "the mean or the spread" if tau is None else f"the {lowest:g} quantile"
        warn(
            f"Left censoring hides {what} at {hidden.mean():.0%} of these rows. Among similar training "
            f"rows, up to {reach.lowest.max():.0%} of the responses lie below the lowest limit. There "
            "the answer rests on the model's assumptions. Ask for higher quantiles."
        )


def warn_beyond_follow_up(fit: Fitted, x: FloatArray, earliest: float, latest: float) -> None:
    """Warn if censoring hides the chance of surviving these times, at these rows."""
    if (reach := _reach(fit, x)) is None:
        return
    if (hidden := (reach.last < latest) & (reach.highest < WHOLE)).any():
        warn(
            f"Follow-up is too short to identify survival to {latest:g} at {hidden.mean():.0%} of these "
            f"rows. Among similar training rows it ends as early as {reach.last[hidden].min():g}. Beyond "
            "that, the answer rests on the model's assumptions."
        )
    if (hidden := (reach.first > earliest) & (reach.lowest > 1 - WHOLE)).any():
        warn(
            f"Left censoring hides the responses below {reach.first[hidden].max():g} at "
            f"{hidden.mean():.0%} of these rows. There the answer rests on the model's assumptions."
        )


def heavy_tail(fit: Fitted, power: int) -> str | None:
    """Return a sentence if a tail may well make the mean (power 1) or the variance (power 2) infinite."""
    chance = np.mean((fit.tail_shapes * power >= 1).any(axis=1)) if fit.posterior.tails else 0
    if chance < DOUBTFUL:
        return None
    return (
        f"The fitted tail is so heavy that the {('mean', 'standard deviation')[power - 1]} is infinite "
        f"with a posterior probability of {chance:.0%}. The figures given leave out the most extreme "
        "millionth of the distribution, and rest on the tail's assumption. Prefer quantiles."
    )


def warn_if_heavy_tailed(fit: Fitted, power: int) -> None:
    if message := heavy_tail(fit, power):
        warn(message)


def warn_if_ruled_out(fit: Fitted, y: FloatArray) -> None:
    """Warn of responses that have no probability only because their bounds were guessed."""
    support, family = fit.posterior.response.support, fit.posterior.family
    if fit.options.bounds is not None or family.name != "continuous" or family.givens:
        return
    if len(beyond := y[np.isfinite(y) & ((y < support.lower) | (y > support.upper))]):
        warn(
            f"The fit gives no probability to {many(len(beyond), 'response')} beyond the bounds "
            f"({support.lower:g}, {support.upper:g}), such as {beyond[0]:g}. The bounds were only read from "
            "the training rows. Fit again with the true ones, as bounds=(low, high)."
        )
