"""Simulated studies with a known effect, and the usual tool for each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import special, stats
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

Interval = tuple[float, float, float]  # the estimate and the ends of its 90% interval
Tool = Callable[[pd.DataFrame], Interval]
GRID = (np.arange(400) + 0.5) / 400


@dataclass(frozen=True)
class Question:
    """One effect of the variable `a`, as the arguments of `comparisons`."""

    label: str
    arguments: dict[str, Any]
    truth: float
    tool: str
    usual: Tool
    right: bool | None  # whether the usual tool's model holds, or None if it assumes none


@dataclass(frozen=True)
class Study:
    data: pd.DataFrame
    questions: list[Question]
    formula: str = "y ~ ."


def _linear(data: pd.DataFrame) -> str:
    return "y ~ " + " + ".join(name for name in data if name != "y")


def _coefficient(fit: Any) -> Interval:
    return fit.params["a"], *fit.conf_int(0.1).loc["a"]


def least_squares(data: pd.DataFrame) -> Interval:
    return _coefficient(smf.ols(_linear(data), data).fit())


def robust_least_squares(data: pd.DataFrame) -> Interval:
    return _coefficient(smf.ols(_linear(data), data).fit(cov_type="HC3"))


def quantile_regression(tau: float) -> Tool:
    return lambda data: _coefficient(smf.quantreg(_linear(data), data).fit(tau))


def cluster_means(data: pd.DataFrame) -> Interval:
    return _coefficient(smf.ols("y ~ a", data.groupby("g").mean()).fit())


def subject_slopes(data: pd.DataFrame) -> Interval:
    slopes = np.array([np.polyfit(rows["a"], rows["y"], 1)[0] for _, rows in data.groupby("g")])
    return slopes.mean(), *stats.ttest_1samp(slopes, 0).confidence_interval(0.9)


def double_machine_learning(tau: float) -> Tool:
    """DoubleML's quantile treatment effect, with ridge logistic regressions on all terms up to degree two."""

    def estimate(data: pd.DataFrame) -> Interval:
        import doubleml

        learner = make_pipeline(PolynomialFeatures(2), LogisticRegression())
        model = doubleml.DoubleMLQTE(doubleml.DoubleMLData(data, "y", "a"), learner, learner, tau, n_folds=3)
        return model.fit().coef.item(), *model.confint(level=0.9).iloc[0]

    return estimate


def _marginal(tau: float, centres: Any, untreated: Any, treated: Any) -> Question:
    """Ask for the quantile treatment effect, where y is a row's centre plus noise with these quantiles."""
    low, high = (np.quantile(np.add.outer(centres, noise), tau) for noise in (untreated, treated))
    arguments = {"tau": tau, "marginal": True}
    return Question(
        f"marginal, τ = {tau}", arguments, high - low, "DoubleML", double_machine_learning(tau), None
    )


def _ols(tau: Any, truth: float, right: bool = True, **arguments: Any) -> Question:
    label = "mean" if tau == "mean" else f"τ = {tau}"
    return Question(label, {"tau": tau, **arguments}, truth, "least squares", least_squares, right)


def _rq(tau: float, truth: float, right: bool = True, **arguments: Any) -> Question:
    tool = "quantile regression", quantile_regression(tau)
    return Question(f"τ = {tau}", {"tau": tau, **arguments}, truth, *tool, right)


def _covariates(rng: np.random.Generator, rows: int, columns: int) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")


def _treated(rng: np.random.Generator, odds: Any) -> Any:
    return rng.binomial(1, special.expit(odds))


def small_trial(rng: np.random.Generator) -> Study:
    """80 rows, eight covariates of which one matters, and a shift of 0.4."""
    d = _covariates(rng, 80, 8).assign(a=np.arange(80) % 2)
    d["y"] = 0.4 * d.a + 0.7 * d.x0 + rng.normal(size=80)
    return Study(d, [_ols(0.5, 0.4), _ols("mean", 0.4)])


def weak_confounders(rng: np.random.Generator) -> Study:
    """200 rows, twelve weak confounders, and no effect."""
    d = _covariates(rng, 200, 12)
    total = d.sum(axis=1)
    d["a"], d["y"] = _treated(rng, 0.3 * total), 0.12 * total + rng.normal(size=200)
    return Study(d, [_ols(0.5, 0), _rq(0.9, 0)])


def strong_confounder(rng: np.random.Generator) -> Study:
    """200 rows, one strong confounder, and a shift of 0.5."""
    d = _covariates(rng, 200, 3)
    d["a"] = _treated(rng, 1.8 * d.x0)
    d["y"] = 0.5 * d.a + 2 * d.x0 + 0.5 * d.x1 + rng.normal(size=200)
    return Study(d, [_ols(0.5, 0.5), _rq(0.1, 0.5), _marginal(0.5, np.zeros(1), GRID, GRID + 0.5)])


def nonlinear_confounding(rng: np.random.Generator) -> Study:
    """300 rows, confounded through a kink and a product. Treatment shifts by 0.5 and stretches by half."""
    d = _covariates(rng, 300, 4)
    hidden = np.abs(d.x0) - 0.8 + 0.5 * d.x1 * d.x2
    d["a"], centre = _treated(rng, 1.2 * hidden), (hidden + np.sin(2 * d.x3)).to_numpy()
    d["y"] = centre + 0.5 * d.a + (1 + 0.5 * d.a) * rng.normal(size=300)

    noise = stats.norm.ppf(GRID)
    marginal = _marginal(0.75, centre, noise, 0.5 + 1.5 * noise)
    return Study(d, [_ols(0.5, 0.5, False), marginal])


def upper_tail(rng: np.random.Generator) -> Study:
    """300 rows. Treatment stretches the upper half of the noise by 60%, and leaves the lower half alone."""
    d, noise = _covariates(rng, 300, 2).assign(a=np.arange(300) % 2), rng.normal(size=300)
    d["y"] = d.x0 + noise + 0.6 * d.a * np.maximum(noise, 0)
    z = stats.norm.ppf(GRID)
    marginal = _marginal(0.9, d.x0.to_numpy(), z, z + 0.6 * np.maximum(z, 0))
    return Study(d, [_rq(0.1, 0), _rq(0.5, 0), _rq(0.9, 0.6 * stats.norm.ppf(0.9)), marginal])


def no_effect(rng: np.random.Generator) -> Study:
    """200 rows, a quarter of them treated, with Student's t noise on three degrees of freedom."""
    d = _covariates(rng, 200, 3).assign(a=(np.arange(200) % 4 == 0).astype(int))
    d["y"] = d.x0 - 0.5 * d.x1 + rng.standard_t(3, 200)
    return Study(d, [_rq(0.5, 0), _rq(0.9, 0)])


def amounts_with_zeros(rng: np.random.Generator) -> Study:
    """200 log-normal amounts. Treatment raises them by 35%, and cuts the share of zeros from 35% to 25%."""
    d = _covariates(rng, 200, 3).assign(a=np.arange(200) % 2)
    size, zeros, factor = np.exp(0.5 * d.x0), np.array([0.35, 0.25]), np.array([1, 1.35])
    d["y"] = (rng.random(200) > zeros[d.a]) * size * factor[d.a] * rng.lognormal(0, 0.8, 200)
    upper = factor * np.exp(0.8 * stats.norm.ppf((0.75 - zeros) / (1 - zeros)))
    mean = size.mean() * np.exp(0.32) * np.diff(factor * (1 - zeros)).item()
    average = Question("mean", {"tau": "mean"}, mean, "least squares, HC3", robust_least_squares, True)
    return Study(d, [average, _rq(0.75, size.mean() * np.diff(upper).item(), False)])


def dose(rng: np.random.Generator) -> Study:
    """200 rows, and a confounded dose whose effect on the centre and on the spread is linear."""
    d = _covariates(rng, 200, 3)
    d["a"] = 0.4 * d.x0 + rng.uniform(-1, 1, 200)  # Its quartiles are near -0.5 and 0.5.
    d["y"] = 0.3 * d.a + d.x0 + (1 + 0.2 * d.a) * rng.normal(size=200)
    values: dict[str, Any] = {"values": [-0.5, 0.5]}
    return Study(d, [_ols(0.5, 0.3, **values), _rq(0.9, 0.3 + 0.2 * stats.norm.ppf(0.9), **values)])


def few_clusters(rng: np.random.Generator) -> Study:
    """Ten clusters of 20 rows, treated whole, with a shift of 0.6."""
    g = np.arange(200) // 20
    d = _covariates(rng, 200, 1).assign(g=g, a=g % 2)
    d["y"] = 0.6 * d.a + 0.5 * d.x0 + 0.6 * rng.normal(size=10)[g] + rng.normal(size=200)
    question = Question("τ = 0.5", {"tau": 0.5}, 0.6, "t test of cluster means", cluster_means, True)
    return Study(d, [question], "y ~ a + x0 + (1 | g)")


def random_slopes(rng: np.random.Generator) -> Study:
    """20 subjects at eight times, each with a slope of its own around 1.2."""
    g = np.arange(160) // 8
    d = pd.DataFrame({"g": g, "a": np.arange(160) % 8 / 4})  # Its quartiles are near 0.375 and 1.375.
    d["y"] = rng.normal(size=20)[g] + rng.normal(1.2, 1.6, 20)[g] * d.a + rng.normal(0, 0.7, 160)
    question = Question(
        "τ = 0.5", {"tau": 0.5, "values": [0.375, 1.375]}, 1.2, "t test of slopes", subject_slopes, True
    )
    return Study(d, [question], "y ~ a + (a | g)")


DESIGNS: dict[str, Callable[[np.random.Generator], Study]] = {
    design.__name__.replace("_", " "): design
    for design in (
        small_trial, weak_confounders, strong_confounder, nonlinear_confounding, upper_tail, no_effect,
        amounts_with_zeros, dose, few_clusters, random_slopes,
    )
}  # fmt: skip
