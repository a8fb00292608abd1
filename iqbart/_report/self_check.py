"""Compare a fit's average distribution with the sample's own: its shares, or Kaplan and Meier's curve."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray, weighted_quantile
from iqbart._common.subsets import some_rows
from iqbart._data.times import Times, at_risk, nonparametric_cdf
from iqbart._effects.dependence import value_text
from iqbart._fitted import Fitted

ROWS, DRAWS, POINTS = 1000, 50, 15
ERRORS, LEAST_GAP = 3.0, 0.02  # A gap counts beyond this many standard errors, and this probability.


def _informative(times: Times, weights: FloatArray, at: FloatArray, cdf: FloatArray) -> FloatArray:
    """Return the share of the rows on which the sample's cdf rests at each value.

    Under right censoring those are the rows still followed, as in Peto's standard error. A row that is known
    only to lie in an interval speaks of the values nearest to its ends.
    """
    if times.kind == "left":
        return _informative(times.mirrored(), weights, -at, 1 - cdf)
    if times.kind == "right":
        return at_risk(times, weights, at) / weights.sum() / np.maximum(1 - np.nan_to_num(cdf), 1e-9)
    ends = np.array([times.low, times.high])[..., None]
    nearest = np.searchsorted((at[1:] + at[:-1]) / 2, ends) == np.arange(len(at))
    speaks = (nearest & (at[0] <= ends) & (ends <= at[-1])).any(axis=0) | ~times.censored[:, None]
    return weights @ speaks / weights.sum()


def on_distribution(fit: Fitted) -> str | None:
    """Return a sentence if the two differ by more than sampling explains."""
    training, units = fit.training, fit.training.units
    if fit.options.fixed_tau is not None:
        return None
    times, weights = training.times or Times(training.y[:, 0], training.y[:, 0]), training.weights
    ended = ~times.is_right
    at = np.unique(weighted_quantile(times.y[ended], weights[ended], np.linspace(0.02, 0.98, POINTS)))
    rows, shares = some_rows(weights * fit.stands_for, ROWS)
    each = fit.posterior.leaving_out().thinned(DRAWS).cdf(training.x[rows], at, "predictive")
    fitted, observed = shares @ each, nonparametric_cdf(times, weights, at)
    size = units.effective_size * np.clip(_informative(times, weights, at, observed), 1e-9, 1)
    variance = (
        fitted * (1 - fitted) / size + (len(rows) < len(weights)) * (shares @ (each - fitted) ** 2) / ROWS
    )
    excess = np.nan_to_num(
        np.abs(fitted - observed) - np.maximum(ERRORS * np.sqrt(np.abs(variance)), LEAST_GAP)
    )
    if excess[worst := excess.argmax()] <= 0:
        return None
    cause = " Censoring that depends on the predictors can also cause this." * bool(times.censored.any())
    return (
        f"On average the fit puts {fitted[worst]:.0%} of the responses at or below "
        f"{value_text(fit.labelled(at)[worst])}, but the sample puts {observed[worst]:.0%} there. That is "
        f"more than sampling error. Check the family and the bounds above.{cause}"
    )
