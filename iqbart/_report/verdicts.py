"""What a summary's figures mean, in words. An `on_` function returns None if nothing calls for action."""

from __future__ import annotations

import numpy as np
import pandas as pd

from iqbart._common.convergence import DISAGREE, MIN_DRAWS
from iqbart._common.text import many
from iqbart._validation.outcomes import Outcomes

GOOD_RHAT, POOR_RHAT = 1.05, DISAGREE
GOOD_ESS, POOR_ESS = 100, 10
MIN_MOVING = 5  # A quantile on the edge of a tie flips between two values, and a few such say little.
TOLERANCE = 0.05  # of a share of the rows, and of a mean relative to its size
TOO_FEW = f"Mixing cannot be judged from fewer than {MIN_DRAWS} draws in each chain. Raise ndpost."
POOR = (
    "The predictions may still be accurate, but credible intervals are unreliable. Raise nskip and keepevery "
    "fourfold. Raise nchain too if you have cores to spare."
)


def _grade(table: pd.DataFrame) -> str:
    """Return "poor", "slow", "good" or "unknown".

    Ties in the response can fix a quantile at one value, or nearly so, and it then says nothing about mixing.
    So each quantile level is also judged alone, lest such quantiles hide one at which the chains disagree.
    """
    table = table.reset_index(drop=True)
    moving, tau = table["rhat"].notna(), table["tau"]
    poor = (table["rhat"] > POOR_RHAT) | (table["ess"] < POOR_ESS)
    slow = (table["rhat"] > GOOD_RHAT) | (table["ess"] < GOOD_ESS)
    if moving.sum() < min(MIN_MOVING, len(table)):
        return "unknown"
    if poor[moving].mean() > 0.5 or poor.groupby(tau).mean().max() > 0.5:
        return "poor"
    if slow[moving].mean() > 0.25 or slow[moving].groupby(tau[moving]).mean().max() >= 0.5:
        return "slow"
    return "good"


def advise(table: pd.DataFrame, nchain: int, draws_per_chain: int) -> str:
    """Put a table of mixing into words."""
    if draws_per_chain < MIN_DRAWS:
        return TOO_FEW
    moving = table[table["rhat"].notna()]
    if moving.empty:
        return "These quantiles are the same in every draw, as is natural where the response has ties."
    share = moving["ess"].median() ** -0.5
    error = f"The Monte Carlo error of a typical estimate is {share:.0%} of its posterior standard deviation."
    text = {
        "poor": f"Mixing is poor. For at least one quantile level, most rows have an R-hat above {POOR_RHAT} "
        f"or an effective sample size (ESS) under {POOR_ESS}. {error} {POOR}",
        "slow": f"Mixing is slow at some rows, as is common in BART. {error} That seldom matters for "
        "prediction. For more stable credible intervals, raise keepevery or ndpost.",
        "unknown": "Too few of these quantiles vary between draws to judge the mixing by.",
        "good": f"The chains agree at most rows. {error}",
    }[_grade(table)]
    if fixed := len(table) - len(moving):
        text += f" Left out: {many(fixed, 'quantile')} with the same tied value in every draw."
    if nchain == 1:
        text += " With one chain, R-hat can only compare its two halves. Raise nchain for a better check."
    return text


def on_mixing(table: pd.DataFrame, draws_per_chain: int) -> str | None:
    if draws_per_chain < MIN_DRAWS:
        return TOO_FEW
    return f"The chains disagree. {POOR}" if _grade(table) == "poor" else None


def on_calibration(shares: pd.DataFrame, rows: float) -> str | None:
    tau = shares.index.to_numpy()
    nearest = np.clip(tau, shares["below"].to_numpy(), shares["at_or_below"].to_numpy())
    excess = np.nan_to_num(np.abs(nearest - tau) - TOLERANCE - 2 * np.sqrt(tau * (1 - tau) / max(rows, 1)))
    if excess.max() <= 0:
        return None
    return (
        f"{nearest[excess.argmax()]:.0%} of the responses lie below their fitted {tau[excess.argmax()]:g} "
        "quantile. This can happen when a fit follows its training rows closely. Check the coverage on "
        "held-out rows, or by cross-validation."
    )


def on_means(means: pd.Series, sample: Outcomes) -> str | None:
    observed, unit = means["observed"], np.ptp(sample.y) or 1  # Squares of y itself may overflow.
    error = unit * np.linalg.norm(sample.weights * (sample.y - observed) / unit)
    if abs(means["fitted"] - observed) <= max(TOLERANCE * abs(observed), 2 * error):
        return None
    return (
        "The fitted mean is far from the observed mean. A mean depends on the far tails, which the fit "
        "estimates least well. Trust its quantiles more than its means and standard deviations."
    )
