"""The tools with which a statistician would usually estimate the effect of `a` on `y`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

Interval = tuple[float, float, float]  # the estimate and the ends of its 90% interval
Tool = Callable[[pd.DataFrame], Interval]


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


def within(subgroup: str) -> Tool:
    return lambda data: least_squares(data.query(subgroup))


def risk_ratio(data: pd.DataFrame) -> Interval:
    """Zou's Poisson regression with robust standard errors."""
    estimate, lower, upper = np.exp(
        _coefficient(smf.poisson(_linear(data), data).fit(disp=0, cov_type="HC0"))
    )
    return estimate, lower, upper


def kaplan_meier(time: float) -> Tool:
    """The difference of the arms' survival at a time, with Greenwood's variance."""

    def estimate(data: pd.DataFrame) -> Interval:
        curves = [sm.SurvfuncRight(rows["y"], rows["event"]) for _, rows in data.groupby("a")]
        steps = [(curve, np.searchsorted(curve.surv_times, time) - 1) for curve in curves]
        (low, high), errors = np.transpose([(c.surv_prob[k], c.surv_prob_se[k]) for c, k in steps])
        return high - low, *stats.norm.interval(0.9, high - low, np.hypot(*errors))

    return estimate


def weighted_least_squares(data: pd.DataFrame) -> Interval:
    """As svyglm, for rows that were sampled one by one."""
    return _coefficient(smf.wls(_linear(data.drop(columns="w")), data, weights=data["w"]).fit(cov_type="HC1"))


def clustered_least_squares(data: pd.DataFrame) -> Interval:
    """As svyglm, for a two-stage sample."""
    model = smf.wls(_linear(data.drop(columns=["g", "w"])), data, weights=data["w"])
    return _coefficient(model.fit(cov_type="cluster", cov_kwds={"groups": data["g"]}, use_t=True))
