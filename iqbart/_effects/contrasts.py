"""What is read from draws of the arms. Each array ends in the axes of measures and draws."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arguments import interval_levels
from iqbart._common.arrays import FloatArray
from iqbart._effects.simultaneous import curve_bands


def summaries(draws: FloatArray, level: float, simultaneous: bool) -> dict[str, FloatArray]:
    *ends, low, high = np.quantile(np.sort(draws), [*interval_levels(level), 0.05, 0.95], axis=-1)
    lower, upper = curve_bands(draws, level) if simultaneous else ends
    # With few units, the draws have tails so heavy that their own sd would say little.
    implied = (high - low) / (2 * scipy.special.ndtri(0.95))
    sd = np.minimum(draws.std(axis=-1), implied)
    return {"mean": draws.mean(axis=-1), "sd": sd, "lower": lower, "upper": upper}


def ratios(arms: FloatArray) -> FloatArray:
    """Return the log of each later arm over the first, by the delta method. Arms are the second axis."""
    means = arms.mean(axis=-1, keepdims=True)
    if (means <= 0).any():
        raise ValueError(
            f"A ratio needs positive values in every arm, but one is {means.min():.3g}. Leave out "
            "ratio=True, or choose another tau."
        )
    logs = np.log(means) + arms / means - 1
    return logs[:, 1:] - logs[:, :1]


def heterogeneity(effects: FloatArray) -> dict[str, FloatArray]:
    """Return Wald's test that the subsets, which are the first axis, have one effect."""
    gaps = np.moveaxis(effects[1:] - effects[:1], 0, -2)
    gaps = gaps / np.maximum(np.abs(gaps).max(axis=(-1, -2), keepdims=True), 1e-300)
    mean = gaps.mean(axis=-1, keepdims=True)
    covariance = (gaps - mean) @ (gaps - mean).swapaxes(-1, -2) / gaps.shape[-1]
    statistic = (mean.swapaxes(-1, -2) @ np.linalg.pinv(covariance, hermitian=True) @ mean)[..., 0, 0]
    df = np.full(statistic.shape, len(effects) - 1)
    return {"statistic": statistic, "df": df, "p_value": scipy.special.chdtrc(df, statistic)}


def some_draws(draws: FloatArray, size: int) -> FloatArray:
    """Return some of the corrected draws, in their opposite pairs, evenly from the whole posterior.

    They are given the mean and the spread of all, so that they agree with a table made from all.
    """
    pairs = np.linspace(0, draws.shape[-1] // 2, -(-size // 2), endpoint=False).astype(np.intp)
    some = draws[..., (2 * pairs[:, None] + np.arange(2)).ravel()[:size]]
    mean, some = draws.mean(axis=-1, keepdims=True), some - some.mean(axis=-1, keepdims=True)
    wanted, own = (np.abs(each).mean(axis=-1, keepdims=True) for each in (draws - mean, some))
    return mean + some * wanted / np.where(own > 0, own, np.inf)
