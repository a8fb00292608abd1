"""Simulated studies with a known effect, and the questions asked of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import usual_tools as tools
from scipy import special, stats

from iqbart.stats import above

GRID = (np.arange(400) + 0.5) / 400


@dataclass(frozen=True)
class Question:
    """One effect of the variable `a`, as the arguments of `comparisons`."""

    label: str
    arguments: dict[str, Any]
    truth: float
    tool: str
    usual: tools.Tool
    right: bool | None  # whether the usual tool's model holds, or None if it assumes none


@dataclass(frozen=True)
class Study:
    data: pd.DataFrame
    questions: list[Question]
    formula: str = "y ~ ."
    options: dict[str, Any] = field(default_factory=dict)


def _marginal(tau: float, centres: Any, untreated: Any, treated: Any) -> Question:
    """Ask for the quantile treatment effect, where y is a row's centre plus noise with these quantiles."""
    low, high = (np.quantile(np.add.outer(centres, noise), tau) for noise in (untreated, treated))
    arguments = {"tau": tau, "marginal": True}
    return Question(
        f"marginal, τ = {tau}", arguments, high - low, "DoubleML", tools.double_machine_learning(tau), None
    )


def _ols(tau: Any, truth: float, right: bool = True, **arguments: Any) -> Question:
    label = "mean" if tau == "mean" else f"τ = {tau}"
    return Question(label, {"tau": tau, **arguments}, truth, "least squares", tools.least_squares, right)


def _rq(tau: float, truth: float, right: bool = True, **arguments: Any) -> Question:
    tool = "quantile regression", tools.quantile_regression(tau)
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
    average = Question("mean", {"tau": "mean"}, mean, "least squares, HC3", tools.robust_least_squares, True)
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
    question = Question("τ = 0.5", {"tau": 0.5}, 0.6, "t test of cluster means", tools.cluster_means, True)
    return Study(d, [question], "y ~ a + x0 + (1 | g)")


def random_slopes(rng: np.random.Generator) -> Study:
    """20 subjects at eight times, each with a slope of its own around 1.2."""
    g = np.arange(160) // 8
    d = pd.DataFrame({"g": g, "a": np.arange(160) % 8 / 4})  # Its quartiles are near 0.375 and 1.375.
    d["y"] = rng.normal(size=20)[g] + rng.normal(1.2, 1.6, 20)[g] * d.a + rng.normal(0, 0.7, 160)
    question = Question(
        "τ = 0.5", {"tau": 0.5, "values": [0.375, 1.375]}, 1.2, "t test of slopes", tools.subject_slopes, True
    )
    return Study(d, [question], "y ~ a + (a | g)")


def subgroups(rng: np.random.Generator) -> Study:
    """400 rows. Treatment shifts the oldest quarter by 1, and the rest not at all."""
    d = _covariates(rng, 400, 2).assign(a=np.arange(400) % 2, age=rng.uniform(20, 80, 400))
    d["y"] = d.a * (d.age > 65) + 0.02 * d.age + 0.7 * d.x0 + rng.normal(size=400)
    tool, parts = "least squares in the subgroup", {"age > 65": 1, "age < 35": 0}
    return Study(
        d,
        [
            Question(
                f"mean, {rows}",
                {"tau": "mean", "newdata": d.query(rows)},
                truth,
                tool,
                tools.within(rows),
                True,
            )
            for rows, truth in parts.items()
        ],
    )


def risks(rng: np.random.Generator) -> Study:
    """400 rows with a binary response, a confounder, and an odds ratio of 2."""
    d = _covariates(rng, 400, 3)
    d["a"], odds = _treated(rng, 0.6 * d.x0), 0.8 * d.x0 - 0.4 * d.x1 - 1.2
    d["y"] = _treated(rng, odds + np.log(2) * d.a)
    truth = special.expit(odds + np.log(2)).mean() / special.expit(odds).mean()
    return Study(
        d, [Question("risk ratio", {"ratio": True}, truth, "modified Poisson", tools.risk_ratio, True)]
    )


def censored_trial(rng: np.random.Generator) -> Study:
    """300 Weibull times with a hazard ratio of 0.6, of which a third are censored."""
    d = _covariates(rng, 300, 2).assign(a=np.arange(300) % 2)
    hazard, end = np.exp(0.7 * d.x0), rng.uniform(0, 3.5, 300)
    time = (rng.exponential(size=300) / (hazard * 0.6**d.a)) ** (1 / 1.3)
    d["y"], d["event"], truth = (
        np.minimum(time, end),
        time < end,
        np.mean(np.exp(-0.6 * hazard) - np.exp(-hazard)),
    )
    question = Question(
        "survival at 1", {"tau": above(1)}, truth, "Kaplan–Meier", tools.kaplan_meier(1), True
    )
    return Study(d, [question], "Surv(y, event) ~ a + x0 + x1")


def weighted_sample(rng: np.random.Generator) -> Study:
    """About 300 rows with a shift of 0.5, of which high responses are sampled three times as often."""
    d = _covariates(rng, 750, 2).assign(a=np.arange(750) % 2)
    d["y"] = 0.5 * d.a + 0.7 * d.x0 + rng.normal(size=750)
    d["w"] = np.where(d.y > 0.25, 5 / 3, 5)
    question = Question("mean", {"tau": "mean"}, 0.5, "svyglm", tools.weighted_least_squares, True)
    return Study(d[rng.random(750) * d.w < 1], [question], "y ~ a + x0 + x1", {"sampling_weights": "w"})


def two_stages(rng: np.random.Generator) -> Study:
    """40 unequally weighted clusters of eight rows. A shift of 0.5 goes mostly by cluster."""
    g = np.arange(320) // 8
    d = _covariates(rng, 320, 2).assign(g=g, w=rng.uniform(1, 4, 40)[g])
    d["a"] = _treated(rng, rng.normal(0, 2, 40)[g])
    d["y"] = 0.5 * d.a + 0.7 * d.x0 + 0.6 * rng.normal(size=40)[g] + rng.normal(size=320)
    question = Question("mean", {"tau": "mean"}, 0.5, "svyglm", tools.clustered_least_squares, True)
    return Study(d, [question], "y ~ a + x0 + x1 + cluster(g)", {"sampling_weights": "w"})


DESIGNS: dict[str, Callable[[np.random.Generator], Study]] = {
    design.__name__.replace("_", " "): design
    for design in (
        small_trial, weak_confounders, strong_confounder, nonlinear_confounding, upper_tail, no_effect,
        amounts_with_zeros, dose, few_clusters, random_slopes, subgroups, risks, censored_trial,
        weighted_sample, two_stages,
    )
}  # fmt: skip
