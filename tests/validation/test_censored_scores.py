"""Scores and nonparametric curves of censored times, against R's survival package and known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from r_support import need_r, plain_r
from scipy import stats

from iqbart._data.times import Times, nonparametric_cdf
from iqbart._validation.row_scores import GRID, Scoring, row_scores, scored_levels

TAU = scored_levels(0.9)


def study(n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    return x, np.exp(2 + 0.5 * x + 0.6 * rng.normal(size=n)), rng


def forecast(x, shift=0.0, sd=0.6):
    return np.exp(2 + shift + 0.5 * x[:, None] + sd * stats.norm.ppf(TAU))


def score(times, quantiles, horizon=None, weights=None):
    weights = np.ones(len(quantiles)) if weights is None else weights
    return Scoring(times.y, times, weights, 0.9, horizon).rows(quantiles)


@pytest.mark.slow
def test_the_brier_score_concordance_and_curves_are_those_of_r(tmp_path):
    need_r("survival", rpy2=False)
    x, event, rng = study(150)
    x, event, end = x.round(1), np.ceil(event), np.ceil(rng.uniform(0, 30, 150))  # Many ties.
    data = pd.DataFrame({"x": x, "time": np.minimum(event, end), "status": 1 * (event <= end)})
    data["entry"], data["w"] = np.floor(data["time"] * rng.random(150) ** 3), rng.integers(1, 4, 150)
    data["low"] = np.where(event > 12, 12, event - rng.integers(0, 4, 150))
    data["high"] = np.where(event > 12, np.nan, event + rng.integers(0, 4, 150))
    quantiles, at = np.ceil(forecast(x)), np.array([3.0, 6, 9, 12])
    code = """library(survival)
    # Quantiles and times are whole numbers, so the integral over time is a sum.
    brier <- sum(sapply(0:14 + 0.5, function(t) {
      weight <- rttright(Surv(pmin(time, t), status == 1 | time > t) ~ 1, data, weights = w)
      sum(weight * ((data$time <= t) - rowMeans(q <= t))^2) / sum(weight)
    }))
    plain <- concordance(Surv(time, status) ~ x, data)
    late <- concordance(Surv(entry, time, status) ~ x, data, weights = w)
    curve <- function(y) 1 - summary(survfit(y ~ 1, weights = data$w), c(3, 6, 9, 12))$surv
    result <- with(data, c(
      brier, plain$concordance, sqrt(plain$var), late$concordance,
      curve(Surv(entry, time, status)), curve(Surv(low, high, type = "interval2"))
    ))"""
    on_grid = pd.DataFrame(quantiles[:, np.searchsorted(TAU, GRID)])
    expected = plain_r(tmp_path, code, data=data, q=on_grid)[:, 0]
    times, w = Times.right(data["time"].to_numpy(), event > end), data["w"].to_numpy(float)
    late = Times(times.low, times.high, data["entry"].to_numpy())
    assert np.average(score(times, quantiles, 15, w)["crps"], weights=w) == pytest.approx(expected[0])
    pseudo = score(times, forecast(x))["concordance"]
    assert_allclose([pseudo.mean(), pseudo.sem(ddof=0)], expected[1:3])
    assert np.average(score(late, forecast(x), weights=w)["concordance"], weights=w) == pytest.approx(
        expected[3]
    )
    assert_allclose(nonparametric_cdf(late, w, at), expected[4:8])
    between = Times(data["low"].to_numpy(), data["high"].fillna(np.inf).to_numpy())
    assert_allclose(nonparametric_cdf(between, w, at), expected[8:], atol=0.005)


def test_without_censoring_the_scores_are_the_usual_ones():
    x, event, _ = study(200)
    usual = row_scores(event, forecast(x, 0.3), 0.9)
    assert_allclose(score(Times(event, event), forecast(x, 0.3))[usual.columns], usual)


@pytest.mark.parametrize("side", ["right", "left"])
def test_weighting_recovers_the_scores_of_the_complete_times(side):
    x, event, rng = study(6000)
    limit, quantiles = rng.exponential(20 if side == "right" else 6, len(x)), forecast(x, 0.2)
    if side == "right":
        times, cut, horizon = Times.right(np.minimum(event, limit), event > limit), np.minimum, 20
    else:
        times, cut, horizon = Times.right(-np.maximum(event, limit), event < limit).mirrored(), np.maximum, 3
    assert times.censored.mean() > 0.3
    complete = row_scores(cut(event, horizon), cut(quantiles, horizon), 0.9).mean()[:2]
    assert_allclose(score(times, quantiles, horizon).mean()[:2], complete, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["right", "entry", "interval", "mixed"])
def test_the_truth_scores_best_and_has_its_coverage(kind):
    x, event, rng = study(5000)
    visit, entry = rng.exponential(8, len(x)), rng.uniform(0, 10, len(x))
    times, kept = Times.right(np.minimum(event, visit), event > visit), slice(None)
    if kind == "entry":
        late = Times.right(np.minimum(event, entry + visit), event > entry + visit)
        times, kept = Times(late.low, late.high, entry), event > entry
    elif kind != "right":
        exact = (kind == "mixed") & (entry > 5) & (event <= visit)
        low, high = np.where(event > visit, visit, -np.inf), np.where(event > visit, np.inf, visit)
        times = Times(np.where(exact, event, low), np.where(exact, event, high))
    best = score(times[kept], forecast(x)[kept]).mean()
    assert best["coverage"] == pytest.approx(0.9, abs=0.015)
    for wrong in [(0.15, 0.6), (-0.15, 0.6), (0, 0.45), (0, 0.8)]:
        assert best.iloc[0] < score(times[kept], forecast(x, *wrong)[kept]).iloc[:, 0].mean()


def test_the_default_horizon_is_where_a_tenth_are_still_followed():
    _, event, rng = study(6000)
    end = rng.uniform(0, 10, len(event))
    times = Times.right(np.minimum(event, end), event > end)
    assert Scoring(times.y, times, np.ones(len(end)), 0.9).horizon == pytest.approx(9, abs=0.15)
    with pytest.raises(ValueError, match="where the follow-up of these rows ends"):
        Scoring(times.y, times, np.ones(len(end)), 0.9, 11)
