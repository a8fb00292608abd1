"""Counts with an exposure, successes in trials, yes or no, ordered categories and plateaus."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from study_support import SHORT, TINY, with_warnings

from iqbart import IQBARTFit, iqbart
from iqbart._families.counts import Reference
from iqbart._families.ties import find_support

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": RNG.normal(size=600), "n": RNG.integers(1, 30, 600)})
ROWS["claims"] = RNG.poisson(ROWS.n * np.exp(0.5 * ROWS.x - 2))
ROWS["k"] = RNG.binomial(ROWS.n, special.expit(ROWS.x - 1))
ROWS["z"] = ROWS.x + RNG.logistic(size=600)
ROWS["rating"] = pd.cut(ROWS.z, [-99, -1, 1, 99], labels=["poor", "fair", "good"])
ROWS["answer"] = np.where(ROWS.z > 1, "yes", "no")
GRID = pd.DataFrame({"x": [-1.0, 0.0, 1.0], "n": 10})


@pytest.mark.parametrize(("mean", "dispersion"), [(0.01, 1e-7), (3, 0.5), (400, 1e-7), (2000, 2)])
def test_the_negative_binomial_reference_is_scipys(mean, dispersion):
    known, reference, one = (
        stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)),
        Reference(False),
        np.ones(1),
    )
    for y in known.ppf([0.05, 0.5, 0.999]):
        high = reference.scores(y * one, np.log(mean * one), one, dispersion * one).high
        assert high == pytest.approx(stats.norm.ppf(known.cdf(y)), abs=0.02)
        eta, wider = np.log(mean * one)[None], dispersion * one[None]
        back = reference.quantiles(high[None, None], eta, one, dispersion, wider)
        # The table is in steps of the normal score, so that is the scale of its error.
        edges = np.arange(max(y - 50, 0), y + 50)
        score = np.interp(np.sinh(back.item()), edges + 0.5, stats.norm.ppf(known.cdf(edges)))
        assert score == pytest.approx(stats.norm.ppf(known.cdf(y)), abs=0.02)
        assert np.sinh(back.item()) == pytest.approx(y + 0.5, abs=0.15, rel=0.005)


@pytest.mark.parametrize("rows", [200, 3000])
def test_the_largest_of_some_poisson_counts_is_seldom_taken_for_a_bound(rows):
    samples = np.random.default_rng(0).poisson(3, (100, rows)).astype(float)
    assert sum(np.isfinite(find_support(y, np.ones(rows)).upper) for y in samples) <= 3


def test_the_beta_binomial_reference_is_scipys():
    y, one = np.arange(8.0), np.ones(8)
    seen = Reference(True).scores(y, special.logit(0.3) * one, 7 * one, 0.25 * one)
    np.testing.assert_allclose(special.ndtr(seen.high), stats.betabinom(7, 1.2, 2.8).cdf(y), atol=1e-6)


@pytest.mark.slow
def test_a_mean_is_in_proportion_to_exposure_far_beyond_the_data():
    fit = iqbart("claims ~ x + offset(log(n))", ROWS, **SHORT)
    rates = np.array([fit.mean(GRID.assign(n=n)) / n for n in (0.01, 1, 15, 1e5)])
    np.testing.assert_allclose(rates[2], np.exp(0.5 * GRID.x - 2), rtol=0.15)
    np.testing.assert_allclose(rates, rates[[2] * 4], rtol=0.03)
    assert fit.predictors == ["x"] and "a count" in fit.summary().facts["Response"]
    ratio = fit.comparisons("x", values=[0, 1], ratio=True).iloc[0]
    assert ratio.lower < np.exp(0.5) < ratio.upper < 1.2 * ratio.lower  # Poisson regression has 1.09.


@pytest.mark.slow
@pytest.mark.parametrize(("name", "zeros", "ratio"), [("extra zeros", 0.4, 3.4), ("underdispersed", 0, 0.25)])
def test_zeros_and_dispersion_are_learnt_beside_an_offset(name, zeros, ratio):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": rng.normal(size=800), "n": rng.integers(4, 9, 800)})
    d["y"] = rng.poisson(d.n) * (rng.random(800) > zeros) if zeros else rng.binomial(4 * d.n, 0.75)
    fit, new = iqbart("y ~ x + offset(log(n))", d, **SHORT), GRID.assign(n=6)
    assert fit.cdf(new, 0).mean() == pytest.approx(zeros, abs=0.06)
    assert (fit.std(new) ** 2 / fit.mean(new)).mean() == pytest.approx(ratio, rel=0.25)


def test_successes_follow_the_binomial_and_never_pass_the_trials():
    fit = iqbart("k | trials(n) ~ x", ROWS, **SHORT)
    for n in (1, 10, 300):
        np.testing.assert_allclose(fit.mean(GRID.assign(n=n)) / n, special.expit(GRID.x - 1), atol=0.03)
    np.testing.assert_allclose(fit.cdf(GRID, 2), stats.binom.cdf(2, 10, special.expit(GRID.x - 1)), atol=0.06)
    assert fit.sample(GRID.assign(x=3.0, n=2), 500, seed=1).max() == 2
    assert (fit.cdf(GRID, 10) == 1).all() and fit.predict(GRID, 1 - 1e-12).max() == 10


@pytest.mark.slow
def test_an_offset_shifts_a_continuous_response():
    shifted = iqbart("y ~ x + offset(5 * n)", ROWS.assign(y=ROWS.z + 5 * ROWS.n), **TINY)
    plain = iqbart("z ~ x", ROWS, **TINY)
    np.testing.assert_allclose(
        shifted.predict(GRID.assign(n=1000), 0.5), plain.predict(GRID, 0.5) + 5000, atol=0.3
    )
    np.testing.assert_allclose(shifted.cdf(GRID, 50), plain.cdf(GRID, 0), atol=0.06)
    np.testing.assert_allclose(shifted.mean(GRID), plain.mean(GRID) + 50, atol=0.3)


@pytest.mark.slow
def test_text_of_two_categories_is_about_the_probability_of_the_second():
    fit = iqbart("answer ~ x", ROWS[:500], GRID, **SHORT)
    chances, truth = fit.probabilities(GRID), special.expit(GRID.x - 1)
    assert list(chances) == ["no", "yes"] and fit.predict(GRID, 0.999).tolist() == ["yes"] * 3
    for found in chances["yes"], fit.prob_test_mean, fit.credible_band(GRID)["mean"], 1 - fit.cdf(GRID, "no"):
        np.testing.assert_allclose(found, truth, atol=0.07)
    new = ROWS[500:]
    right, scores = special.expit((new.x - 1) * np.where(new.answer == "yes", 1, -1)), fit.score(new)
    assert scores["log_loss"] == pytest.approx(-np.log(right).mean(), abs=0.03)
    assert scores["brier"] == pytest.approx(np.mean((1 - right) ** 2), abs=0.015)


@pytest.mark.slow
def test_ordered_categories_keep_their_order_and_labels():
    fit = iqbart("rating ~ x", ROWS, **SHORT)
    truth = np.diff(special.expit(np.array([-np.inf, -1, 1, np.inf]) - GRID[["x"]].to_numpy()))
    assert list(fit.probabilities(GRID)) == ["poor", "fair", "good"]
    np.testing.assert_allclose(fit.probabilities(GRID), truth, atol=0.07)
    assert fit.predict({"x": [-2, 0, 2]}, 0.5).tolist() == ["poor", "fair", "good"]
    assert fit.effects()["tau"].tolist() == ["above(poor)", "above(fair)"]


def test_an_ordered_category_that_no_row_has_keeps_a_small_probability():
    names = ["awful", "poor", "fair", "fine", "good", "superb"]
    fit = iqbart(
        "rating ~ x", ROWS.assign(rating=ROWS.rating.cat.set_categories(names, ordered=True)), **TINY
    )
    shares = fit.probabilities().mean()
    assert list(shares.index) == names and shares[["awful", "fine", "superb"]].between(2e-4, 3e-3).all()
    np.testing.assert_allclose(
        shares[["poor", "fair", "good"]], ROWS.rating.value_counts(True, False), atol=0.01
    )
    assert 4 < fit.score({"x": [0.0], "rating": ["fine"]})["log_loss"] < 9


def test_a_new_groups_rate_is_the_populations():
    rng, g = np.random.default_rng(2), np.repeat(np.arange(80), 5)
    d = pd.DataFrame({"g": g, "n": rng.integers(1, 4, 400)})
    d["y"] = rng.poisson(d.n * np.exp(rng.normal(-1.5, 1, 80)[g]))
    fit = iqbart("y ~ offset(log(n)) + (1 | g)", d, **SHORT)
    assert fit.mean({"g": [-1], "n": [1]}).item() == pytest.approx(d.y.sum() / d.n.sum(), rel=0.2)
    assert fit.mean().sum() == pytest.approx(d.y.sum(), rel=0.08)
    assert fit.variance_components()["median"].iloc[0] == pytest.approx(1, abs=0.3)


@pytest.mark.slow
def test_survival_levels_off_where_half_are_cured():
    rng = np.random.default_rng(3)
    x, end = rng.normal(size=800), rng.uniform(2, 12, 800)
    event = np.where(rng.random(800) < special.expit(x), np.inf, rng.exponential(1, 800))
    fit = iqbart(
        "Surv(time, seen) ~ x", {"x": x, "time": np.minimum(event, end), "seen": event < end}, **SHORT
    )
    times = np.array([0.5, 2, 5, 9])
    uncensored = (event[:, None] > times).mean(axis=0)
    np.testing.assert_allclose(fit.survival(times=times, average=True)["mean"], uncensored, atol=0.015)
    np.testing.assert_allclose(fit.survival(GRID, 9)["mean"], special.expit(GRID.x), atol=0.08)


def test_a_fit_that_misses_its_samples_distribution_says_so():
    fit = iqbart("z ~ x", ROWS, **TINY)
    record = fit._fitted
    moved = replace(record.posterior, response=replace(record.posterior.response, centre=1.0))
    alerts = [" ".join(each.summary().alerts) for each in (fit, IQBARTFit(replace(record, posterior=moved)))]
    assert ["more than sampling error" in text for text in alerts] == [False, True]


def test_failures_beside_successes_point_to_trials():
    assert "k | trials(n)" in with_warnings(iqbart, "cbind(k, n - k) ~ x", ROWS[:50], **TINY)[1]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("factor(rating, ordered=FALSE) ~ x", {}, "unordered categories"),
        ("n | trials(k + 1) ~ x", {}, "more successes than trials"),
        ("k | trials(x) ~ 1", {}, "whole number"),
        ("claims ~ offset(log(k))", {}, "must be finite"),
        ("answer ~ x + offset(n)", {}, "takes no offset"),
        ("z ~ x", {"family": "count"}, "whole numbers"),
        ("k ~ x", {"family": "binomial"}, "go together"),
        ("Surv(n, k > 1) ~ x", {"family": "count"}, "cannot be censored"),
        ("claims ~ x + offset(log(n))", {"fixed_tau": 0.5}, "fixed_tau"),
        ("claims + k ~ x + offset(log(n))", {}, "several responses"),
    ],
)
def test_a_family_that_cannot_go_with_the_rest_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        iqbart(formula, ROWS, **TINY, **options)


@pytest.mark.parametrize("method", ["mean", "predictive"])
def test_a_count_far_beyond_the_expected_keeps_a_probability(method):
    fit = iqbart("claims ~ x + offset(log(n))", ROWS, **TINY)
    chances = fit.density({"x": [-2.0], "n": [1]}, np.arange(30), method).to_numpy()[0]
    assert chances.sum() == pytest.approx(1)
    assert 0 < chances[-1] < 1e-16 and (np.diff(chances) < 0).all()
