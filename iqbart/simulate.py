"""Processes whose conditional quantiles are known exactly, for examples and benchmarks.

All but `friedman` come from O'Hagan and Ročková, "Generative Regression with IQ-BART".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.special import expit

from iqbart._common.arguments import choice, count, levels, seed_value
from iqbart._common.arrays import FloatArray

__all__ = ["bivariate", "difficult", "friedman", "grid", "lstar", "mixture", "quantiles", "sample"]


class _Component(NamedTuple):
    """One part of a mixture: loc + scale * family(*shapes), each parameter a number or one per row."""

    weight: Any
    family: Any
    loc: Any
    scale: Any
    shapes: tuple[Any, ...] = ()

    def cdf(self, y: FloatArray) -> FloatArray:
        z = (y - self.loc) / self.scale
        if self.family is stats.skewnorm:  # SciPy integrates its left tail point by point.
            return special.ndtr(z) - 2 * special.owens_t(z, *self.shapes)
        return self.family.cdf(z, *self.shapes)


def _difficult(x: FloatArray) -> list[_Component]:
    weight = special.softmax(-20 * np.abs(x - np.array([[0.2], [0.55], [0.85]])), axis=0)
    centre = 1 + np.sin(0.8 * np.pi * x)
    skew, skew_scale = 20 * expit(15 * (x - 0.25)), 0.1 + 3 * expit(10 * (x - 0.15))
    skew_mean = skew_scale * skew / np.hypot(1, skew) * np.sqrt(2 / np.pi)
    gap, twin_scale = 6 * expit(15 * (x - 0.4)), 0.1 + 0.2 * expit(10 * (x - 0.3))
    phase = np.pi * (x - 0.6)
    a = np.maximum(0.05, 0.2 + 0.3 * np.sin(2.5 * phase))
    b = np.maximum(0.05, 0.2 + 0.3 * np.cos(2.5 * phase))
    width = np.maximum(0.5, 2 + 2 * np.sin(2 * phase))
    beta_mean = centre - 3 * expit(10 * (x - 0.7))
    t_loc, t_scale = beta_mean + 3 + 2 * np.sin(3 * phase), 0.3 + 0.2 * expit(15 * (x - 0.8))
    return [
        _Component(weight[0], stats.skewnorm, centre - skew_mean, skew_scale, (skew,)),
        _Component(weight[1] / 2, stats.t, centre - gap, twin_scale, (1.2,)),
        _Component(weight[1] / 2, stats.t, centre + gap, twin_scale, (1.2,)),
        _Component(0.85 * weight[2], stats.beta, beta_mean - width * a / (a + b), width, (a, b)),
        _Component(0.15 * weight[2], stats.t, t_loc, t_scale, (1.5,)),
    ]


def _lstar_centre(x: Any) -> Any:
    return 0.9 * expit(5 * x) * x


def _lstar(x: FloatArray) -> list[_Component]:
    return [_Component(1.0, stats.t, _lstar_centre(x), 1.0, (3,))]


def _mixture(x: FloatArray) -> list[_Component]:
    centre, weight = 5 * expit(15 * (x - 0.5)) - 4 * x, np.exp(-10 * (x - 0.8) ** 2)
    return [
        _Component(weight, stats.norm, centre + 2 * x - 0.6, 0.3),
        _Component(1 - weight, stats.loggamma, centre, 1.0, (x**2 + 0.5,)),
    ]


def _friedman(
    x1: FloatArray, x2: FloatArray, x3: FloatArray, x4: FloatArray, x5: FloatArray
) -> list[_Component]:
    mean = 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5
    return [_Component(1.0, stats.norm, mean, 1.0)]


def _bivariate(x1: FloatArray, x2: FloatArray) -> list[_Component]:
    weight = expit(2 * x1 - 1)
    return [
        _Component(1 - weight, stats.norm, x1 + x2, 0.2 + 0.3 * x2),
        _Component(weight, stats.expon, 0.0, 1 / (2 + 3 * x1)),
    ]


_PROCESSES: dict[str, tuple[Callable[..., list[_Component]], list[str]]] = {
    "difficult": (_difficult, ["x"]),
    "lstar": (_lstar, ["x"]),
    "mixture": (_mixture, ["x"]),
    "friedman": (_friedman, ["x1", "x2", "x3", "x4", "x5"]),
    "bivariate": (_bivariate, ["x1", "x2"]),
}


def _predictors(process: str, x: Any) -> pd.DataFrame:
    """Return the columns that the process depends on: a frame's by name, an array's by position."""
    names = _PROCESSES[choice("process", process, list(_PROCESSES))][1]
    if isinstance(x, pd.DataFrame):
        if not set(names) <= set(x.columns):
            raise ValueError(f"The {process} process needs the columns {names}; x has {list(x.columns)}.")
        frame = x[names].astype(float)
    else:
        values = np.asarray(x, dtype=float)
        if values.ndim < 2:
            values = values.reshape(-1, 1) if len(names) == 1 else values.reshape(1, -1)
        if process == "friedman":
            values = values[:, :5]
        if values.shape[1:] != (len(names),):
            raise ValueError(f"The {process} process needs a column for each of {names}, not {np.shape(x)}.")
        index = x.index if isinstance(x, pd.Series) and len(names) == 1 else None
        frame = pd.DataFrame(values, columns=names, index=index)
    values = frame.to_numpy()
    if not np.isfinite(values).all():
        raise ValueError("x must be finite: drop its missing and infinite values.")
    if process != "lstar" and ((values < 0) | (values > 1)).any():
        raise ValueError(f"The {process} process is defined for x from 0 to 1.")
    return frame


def quantiles(process: str, x: ArrayLike | pd.DataFrame, tau: ArrayLike) -> FloatArray:
    """Return the exact conditional quantiles of a process.

    Parameters
    ----------
    process : {"difficult", "lstar", "mixture", "friedman", "bivariate"}
        For "bivariate", the quantiles are those of ``y1``.
    x : array or DataFrame
        One row per point. A frame's columns are found by name.
    tau : float or list of float
        Quantile levels, strictly between 0 and 1.

    Returns
    -------
    ndarray
        A row for each row of `x`, and a column for each quantile level.
    """
    frame, wanted = _predictors(process, x), levels(tau)[:, None]
    parts = _PROCESSES[process][0](*frame.to_numpy().T)
    if len(parts) == 1:
        (part,) = parts
        return (part.loc + part.scale * part.family.ppf(wanted, *part.shapes)).T
    # Bisection on asinh(y) reaches far tails and keeps full precision near zero.
    position = np.zeros((len(wanted), len(frame)))
    with np.errstate(over="ignore"):
        for step in 256 * 0.5 ** np.arange(60):
            below = sum(part.weight * part.cdf(np.sinh(position)) for part in parts) < wanted
            position += np.where(below, step, -step)
    return np.sinh(position).T


def sample(process: str, x: ArrayLike | pd.DataFrame, seed: int | None = None) -> pd.DataFrame:
    """Draw one response at each row of x.

    Parameters
    ----------
    process, x
        As in `quantiles`. Repeat a row to draw from one conditional distribution many times.
    seed : int, optional

    Returns
    -------
    DataFrame
        The predictors that the process uses, and ``y`` (or ``y1`` and ``y2``).
    """
    frame, rng = _predictors(process, x), np.random.default_rng(seed_value(seed))
    columns, n = frame.to_numpy().T, len(frame)
    y, remaining = np.empty(n), rng.random(n)
    for part in _PROCESSES[process][0](*columns):
        values = part.loc + part.scale * part.family.rvs(*part.shapes, size=n, random_state=rng)
        y = np.where(remaining >= 0, values, y)
        remaining -= part.weight
    if process != "bivariate":
        return frame.assign(y=y)
    x1, x2 = columns
    return frame.assign(y1=y, y2=rng.normal(0.5 * y + x1 * x2, 0.1 + 0.2 * x1))


def grid(process: str, n: int = 200) -> FloatArray:
    """Return evenly spaced x on which to score a one-predictor process.

    Parameters
    ----------
    process : {"difficult", "lstar", "mixture"}
    n : int

    Returns
    -------
    ndarray
        From -5 to 10 for "lstar", otherwise from 0 to 1.
    """
    choice("process", process, ["difficult", "lstar", "mixture"])
    low, high = (-5.0, 10.0) if process == "lstar" else (0.0, 1.0)
    return np.linspace(low, high, count("n", n))


def _uniform_design(process: str, n: int, names: list[str], seed: int | None) -> pd.DataFrame:
    rng = np.random.default_rng(seed_value(seed))
    x = pd.DataFrame(rng.random((count("n", n), len(names))), columns=names)
    return x.join(sample(process, x, seed_value(rng)).filter(like="y"))


def difficult(n: int, seed: int | None = None) -> pd.DataFrame:
    """Simulate a response whose distribution changes shape twice as x grows.

    It is skewed at first, then has two heavy-tailed modes, and ends U-shaped. That last part mixes a scaled
    Beta distribution, centred on the paper's stated mean, and a Student's t, with weights 0.85 and 0.15.

    Parameters
    ----------
    n : int
    seed : int, optional

    Returns
    -------
    DataFrame
        ``x``, uniform on (0, 1), and ``y``.
    """
    return _uniform_design("difficult", n, ["x"], seed)


def mixture(n: int, seed: int | None = None) -> pd.DataFrame:
    """Draw from a mixture of a log-gamma and a normal (standard deviation 0.3) that changes with x.

    Parameters
    ----------
    n : int
    seed : int, optional

    Returns
    -------
    DataFrame
        ``x``, uniform on (0, 1), and ``y``.
    """
    return _uniform_design("mixture", n, ["x"], seed)


def lstar(n: int, seed: int | None = None) -> pd.DataFrame:
    """Draw a logistic smooth transition autoregression with t(3) noise, started at zero.

    Parameters
    ----------
    n : int
    seed : int, optional

    Returns
    -------
    DataFrame
        In time order: ``y`` is the series and ``x`` its previous value.
    """
    noise = np.random.default_rng(seed_value(seed)).standard_t(3, count("n", n))
    z = np.zeros(len(noise) + 1)
    for t, shock in enumerate(noise):
        z[t + 1] = _lstar_centre(z[t]) + shock
    return pd.DataFrame({"x": z[:-1], "y": z[1:]})


def friedman(n: int, p: int = 10, seed: int | None = None) -> pd.DataFrame:
    """Draw Friedman's function of five predictors, plus standard normal noise.

    Parameters
    ----------
    n : int
    p : int
        Number of predictors, at least 5. Those after the fifth have no effect.
    seed : int, optional

    Returns
    -------
    DataFrame
        ``x1`` to ``xp``, uniform on (0, 1), and ``y``.
    """
    return _uniform_design("friedman", n, [f"x{j + 1}" for j in range(count("p", p, 5))], seed)


def bivariate(n: int, seed: int | None = None) -> pd.DataFrame:
    """Draw two dependent responses.

    ``y1`` is a mixture of a normal and an exponential of rate 2 + 3·x1. Given it, ``y2`` is normal with mean
    y1/2 + x1·x2 and standard deviation 0.1 + 0.2·x1.

    Parameters
    ----------
    n : int
    seed : int, optional

    Returns
    -------
    DataFrame
        ``x1`` and ``x2``, uniform on (0, 1), ``y1`` and ``y2``.
    """
    return _uniform_design("bivariate", n, ["x1", "x2"], seed)
