"""The posterior mean of one sample's quantile, in closed form."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iqbart._common.arguments import levels, number
from iqbart._common.arrays import FloatArray
from iqbart._data.tables.vectors import finite_vector

# exp(-750) is zero in double precision, so a piece this far below the peak cannot count.
_NEGLIGIBLE = 750.0


def _one_side(widths: FloatArray, slopes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the log mass of each piece on one side of the mode, and its mean's distance from the mode.

    Moving away from the mode, the log density falls at `slopes[k]` over `widths[k]`. Only the last width
    may be infinite. All sums have terms of one sign, so nothing cancels.
    """
    falls = slopes * widths
    fallen = np.r_[0, np.cumsum(falls[:-1])]
    start = np.r_[0, np.cumsum(widths[:-1])]
    keep = (widths > 0) & (fallen < _NEGLIGIBLE)
    width, slope, fall = widths[keep], slopes[keep], falls[keep]
    with np.errstate(all="ignore"):  # np.where evaluates the branch that it discards.
        mass = np.where(fall < 1e-15, width, -np.expm1(-fall) / slope)
        steep = 1 / slope - np.where(fall < _NEGLIGIBLE, width / np.expm1(fall), 0)
        centre = np.where(fall < 1e-2, width * (0.5 - fall / 12 + fall**3 / 720), steep)
    return np.log(mass) - fallen[keep], start[keep] + centre


def _posterior_mean(knots: FloatArray, widths: FloatArray, tau: float, rate: float) -> float:
    """Return the mean, given the sorted sample between the two ends of the prior."""
    n = len(knots) - 2
    peak = int(np.clip(np.ceil(n * tau), 1, n))
    slopes = rate * (np.arange(n + 1, dtype=np.float64) - n * tau)
    log_left, left = _one_side(widths[:peak][::-1], -slopes[:peak][::-1])
    log_right, right = _one_side(widths[peak:], slopes[peak:])
    log_mass = np.r_[log_left, log_right]
    weights = np.exp(log_mass - log_mass.max())
    return float(knots[peak] + weights @ np.r_[-left, right] / weights.sum())


def posterior_mean_quantile(
    y: ArrayLike, tau: ArrayLike, learning_rate: float, bounds: tuple[float, float] | None = None
) -> Any:
    """Estimate quantiles of one sample by their posterior mean under the check loss.

    The posterior of the quantile q is proportional to ``exp(-learning_rate * sum(check_loss(y - q)))``
    times a flat prior. It is exponential between order statistics, so its mean is exact (Lemma 1 of
    O'Hagan and Ročková, "Generative Regression with IQ-BART"). In small samples it often has a lower
    squared error than the sample quantile.

    Parameters
    ----------
    y : array or Series
        The sample.
    tau : float or list of float
        Quantile levels, strictly between 0 and 1.
    learning_rate : float
        The weight of the check loss, which is the paper's λ⁻¹, in units of 1/y. As it grows, the estimate
        tends to the sample quantile. As it shrinks, the estimate tends to the middle of `bounds`. Without
        bounds, it then tends to the sample mean if τ = 0.5, and to ±∞ otherwise.
    bounds : (float, float), optional
        The support of the prior. Either end may be infinite.

    Returns
    -------
    float or ndarray
        A number if `tau` is a single number, and otherwise an array in the order of `tau`.

    Examples
    --------
    >>> posterior_mean_quantile([1, 2, 3], 0.5, learning_rate=1)
    2.0
    """
    sample, grid = np.sort(finite_vector("y", y)), levels(tau)
    rate = number("learning_rate", learning_rate, 0)
    ends = np.asarray((-np.inf, np.inf) if bounds is None else bounds)
    if ends.shape != (2,) or ends.dtype.kind not in "fiu" or not ends[0] < ends[1]:
        raise ValueError(
            f"bounds must be two numbers, lower then upper, such as (0, np.inf), not {bounds!r}."
        )
    # Moving a point from outside the bounds onto them changes the loss inside by a constant.
    knots = np.r_[ends[0], np.clip(sample, *ends), ends[1]]
    widths = np.diff(knots)
    means = np.array([_posterior_mean(knots, widths, level, rate) for level in grid])
    return float(means[0]) if np.ndim(tau) == 0 else means
