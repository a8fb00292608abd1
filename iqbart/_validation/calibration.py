"""Whether outcomes fall where a fit says: the tables behind the summary and the plots of calibration.

A plot's table has `lower` and `upper`, the range that chance allows, and its caption in `attrs["note"]`.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from iqbart import scores
from iqbart._common.arguments import count
from iqbart._common.arrays import FloatArray, resample_rows
from iqbart._data.times import nonparametric_cdf
from iqbart._fitted import Fitted
from iqbart._validation.outcomes import Outcomes, censored_levels, transforms
from iqbart._validation.row_scores import refuse_censored

ROWS = 5000


def shares_below(fit: Fitted, outcomes: Outcomes) -> pd.DataFrame:
    """Return the share of responses `below` each of the fit's usual quantiles, and `at_or_below` it."""
    tau, weights = fit.levels(None), outcomes.weights / outcomes.weights.sum()
    if not outcomes.n_censored and (outcomes.times is None or outcomes.times.entry is None):
        y, fitted = outcomes.y[:, None], outcomes.posterior(fit).quantiles(outcomes.x, tau, "mean")
        below, at_or_below = weights @ (y < fitted), weights @ (y <= fitted)
    elif fit.options.fixed_tau:
        below = at_or_below = np.full(len(tau), np.nan)
    else:
        levels = censored_levels(fit, outcomes, np.random.default_rng(0), "mean")
        below = at_or_below = nonparametric_cdf(levels, weights, tau)
    return pd.DataFrame({"below": below, "at_or_below": at_or_below}, pd.Index(tau, name="tau"))


def _uniforms(fit: Fitted, outcomes: Outcomes) -> tuple[FloatArray, str]:
    """Return the probability integral transform (PIT) of at most ROWS outcomes, and a caption."""
    known = outcomes.known()
    shown = known.take(resample_rows(known.weights, min(len(known.y), ROWS)))
    note = f"{len(shown.y):,}" if len(shown.y) == len(known.y) else f"{len(shown.y):,} of {len(known.y):,}"
    note += " training rows: in-sample, so flattering" if known.in_sample else " rows of new data"
    if fixed := fit.options.fixed_tau:
        refuse_censored("Checking a fit with fixed_tau", known.censored)
        fitted = fit.posterior.quantiles(shown.x, np.array(fixed), "mean")
        return scores.pit(shown.y, fitted, fixed, seed=0), note
    if shown.n_censored:
        note += f"; {shown.n_censored:,} censored, and drawn from the fit within their limits"
    return transforms(fit, shown), note


def _noted(note: str, **columns: FloatArray) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    table.attrs["note"] = note
    return table


def _chance(rows: int, share: FloatArray) -> FloatArray:
    """Return the ends of the central 90% range of an observed share."""
    return np.array(scipy.stats.binom.interval(0.9, rows, share)) / rows


def pit_table(fit: Fitted, outcomes: Outcomes, bins: int = 10) -> pd.DataFrame:
    """Return a histogram of the PIT: each bar's `left`, `right` and `density`, with a 90% range."""
    fit.whole("A PIT histogram")
    bins, (levels, note) = count("bins", bins, 2), _uniforms(fit, outcomes)
    density, edges = np.histogram(levels, bins, (0, 1), density=True)
    lower, upper = bins * _chance(len(levels), np.diff(edges))
    return _noted(note, left=edges[:-1], right=edges[1:], density=density, lower=lower, upper=upper)


def coverage_table(fit: Fitted, outcomes: Outcomes) -> pd.DataFrame:
    """Return the `nominal` and `observed` coverage of central intervals, with a 90% range.

    With `fixed_tau`, they are each quantile level and the share of outcomes below its quantile.
    """
    fixed, (levels, note) = fit.options.fixed_tau, _uniforms(fit, outcomes)
    nominal = np.array(fixed) if fixed else np.r_[np.arange(1, 10) / 10, 0.95, 0.99]
    observed = ((levels if fixed else np.abs(2 * levels - 1))[:, None] <= nominal).mean(axis=0)
    lower, upper = _chance(len(levels), nominal)
    return _noted(note, nominal=nominal, observed=observed, lower=lower, upper=upper)


def worm_table(fit: Fitted, outcomes: Outcomes) -> pd.DataFrame:
    """Return each sorted z-score's `expected` value and `deviation` from it, with a pointwise 95% range."""
    fit.whole("A worm plot")
    levels, note = _uniforms(fit, outcomes)
    rank = np.arange(len(levels)) + 1
    # The k-th of n uniforms has the distribution Beta(k, n + 1 - k).
    lower, expected, upper = scipy.special.ndtri(
        scipy.special.betaincinv(rank, rank[::-1], [[0.025], [0.5], [0.975]])
    )
    deviation = scipy.special.ndtri(np.sort(levels)) - expected
    return _noted(
        note, expected=expected, deviation=deviation, lower=lower - expected, upper=upper - expected
    )
