import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import special, stats

from iqbart import scores

EVEN = (np.arange(200) + 0.5) / 200
Y = np.random.default_rng(0).normal(0, 1.5, 40)


def normal_quantiles(tau, rows=None):
    return np.tile(stats.norm.ppf(tau), (rows or len(Y), 1))


def test_check_loss():
    assert scores.check_loss([3, 0], [1, 1], 0.9, average=False) == pytest.approx([1.8, 0.1])
    assert scores.check_loss(3, [1, 4], [0.25, 0.75]) == pytest.approx((0.5 + 0.25) / 2)
    assert scores.check_loss(Y, Y[::-1], 0.3) == pytest.approx(
        scoringrules.quantile_score(Y, Y[::-1], 0.3).mean()
    )


def test_crps_on_an_even_grid_is_twice_the_mean_check_loss():
    q = normal_quantiles(EVEN)
    assert scores.crps(Y, q, EVEN) == pytest.approx(2 * scores.check_loss(Y, q, EVEN))
    assert scores.crps(Y, q, EVEN, average=False) == pytest.approx(scoringrules.crps_quantile(Y, q, EVEN))


@pytest.mark.parametrize(
    "tau", [EVEN, EVEN**2, special.expit(np.linspace(7, -7, 150)), np.r_[EVEN, EVEN[:50]]]
)
def test_crps_matches_the_normal_closed_form_for_any_spacing(tau):
    exact = Y * (2 * stats.norm.cdf(Y) - 1) + 2 * stats.norm.pdf(Y) - 1 / np.sqrt(np.pi)
    assert exact == pytest.approx(scoringrules.crps_normal(Y, 0.0, 1.0))
    assert scores.crps(Y, normal_quantiles(tau), tau, average=False) == pytest.approx(exact, rel=0.005)


def test_interval_scores():
    y, lower, upper = [0, 2, 5], [1, 1, 1], [3, 2, 3]
    assert scores.interval_score(y, lower, upper, level=0.8, average=False) == pytest.approx([12, 1, 22])
    assert scores.coverage(y, lower, upper) == pytest.approx(1 / 3)
    assert scores.msis(y, lower, upper, [0, 4, 2], level=0.8) == pytest.approx(35 / 3 / 3)
    assert scores.msis(y, lower, upper, [0, 4, 2], level=0.8, period=2) == pytest.approx(35 / 3 / 2)
    low, high = Y[::-1] - 1, Y[::-1] + 1
    expected = scoringrules.interval_score(Y, low, high, 0.05)
    assert scores.interval_score(Y, low, high, level=0.95, average=False) == pytest.approx(expected)


@pytest.mark.parametrize("law", [stats.norm(), stats.poisson(0.7), stats.bernoulli(0.4)])
def test_pit_is_uniform_for_the_true_distribution_only(law):
    y, q = law.rvs(3000, random_state=1), np.tile(law.ppf(EVEN), (3000, 1))
    assert stats.kstest(scores.pit(y, q, EVEN, seed=2), "uniform").pvalue > 0.01
    assert stats.kstest(scores.pit(y, q + 0.3, EVEN, seed=2), "uniform").pvalue < 1e-6


def test_pit_follows_the_cdf():
    values = scores.pit(Y, normal_quantiles(EVEN[::-1]), EVEN[::-1], seed=0)
    assert values == pytest.approx(stats.norm.cdf(Y), abs=1 / 200)


def test_wasserstein():
    errors = scores.wasserstein(np.zeros((2, 2)), [[1, -3], [0, 6]])
    assert errors.to_dict() == {"mean_w1": 2.5, "max_w1": 3, "mean_winf": 4.5, "max_winf": 6}
    q = normal_quantiles(EVEN**2)
    assert scores.wasserstein(q, 2 * q, EVEN**2).mean_w1 == pytest.approx(np.sqrt(2 / np.pi), rel=0.005)


FRAME = pd.DataFrame({0.25: [0.0, 1.0], 0.75: [2.0, 3.0]}, index=["a", "b"])
OUTCOME = pd.Series([1, 5], index=["a", "b"], dtype="Int64")


def test_frames_give_their_levels_and_index():
    assert scores.crps(OUTCOME, FRAME, average=False).to_dict() == {"a": 0.5, "b": 2.5}
    assert scores.check_loss(OUTCOME.to_frame(), FRAME[0.25]) == 0.625


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scores.crps(OUTCOME[::-1], FRAME), "different indexes"),
        (lambda: scores.coverage(OUTCOME, FRAME[0.25], FRAME[0.75][::-1]), "different indexes"),
        (lambda: scores.wasserstein(FRAME, FRAME[::-1]), "different indexes"),
        (lambda: scores.wasserstein(FRAME, FRAME[[0.75, 0.25]]), "quantile levels of"),
        (lambda: scores.wasserstein(FRAME, FRAME[:1]), "one shape"),
        (lambda: scores.crps(OUTCOME, FRAME, [0.75, 0.25]), "quantile levels of"),
        (lambda: scores.check_loss(OUTCOME, FRAME[0.25], 0.75), "quantile levels of"),
        (lambda: scores.crps([1, 2], FRAME.to_numpy()), "Give tau"),
        (lambda: scores.crps([1, 2], [0, 1], [0.25, 0.75]), "a row per case"),
        (lambda: scores.crps(1, FRAME), "a row per case"),
        (lambda: scores.crps(FRAME, OUTCOME, 0.5), "single column"),
        (lambda: scores.crps(OUTCOME.where(OUTCOME > 1), FRAME), "missing"),
        (lambda: scores.crps(np.ma.array([1, 2], mask=[0, 1]), FRAME), "missing"),
        (lambda: scores.crps(["1", "2"], FRAME), "must hold numbers"),
        (lambda: scores.crps(pd.date_range("2020", periods=2), FRAME), "must hold numbers"),
        (lambda: scores.coverage([], [], []), "empty"),
        (lambda: scores.coverage([1, 2], [0], [3]), "one length"),
        (lambda: scores.coverage(1, 3, 0), "swapped"),
        (lambda: scores.interval_score(1, 0, 3, level=90), "level"),
        (lambda: scores.msis(1, 0, 3, [2, 2], level=0.9), "never changes"),
        (lambda: scores.msis(1, 0, 3, [2], level=0.9), "more than period"),
    ],
)
def test_mismatched_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
