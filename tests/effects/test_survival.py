"""Survival curves and restricted means, against a known truth."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from iqbart import iqbart

pytestmark = pytest.mark.filterwarnings("error")
SHORT = {"ntree": 30, "nskip": 150, "ndpost": 200, "nchain": 1, "nthread": 1, "seed": 1}
NEW = pd.DataFrame({"arm": ["a", "b"], "x": [0.3, 0.6]}, ["first", "second"])
TIMES = np.array([2.0, 4, 8])


def true_survival(rows, times):
    centre = (1 + 0.5 * (rows["arm"] == "b") + rows["x"]).to_numpy()[:, None]
    return stats.norm.sf(np.log(times), centre, 0.6)


def trial(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"arm": rng.choice(["a", "b"], n), "x": rng.random(n)})
    event = np.exp(1 + 0.5 * (data["arm"] == "b") + data["x"] + 0.6 * rng.normal(size=n))
    end = rng.uniform(2, 14, n)
    return data.assign(time=np.minimum(event, end), status=event <= end)


DATA = trial(800, 0)


@pytest.fixture(scope="module")
def fit():
    return iqbart("Surv(time, status) ~ arm + x", DATA, **SHORT)


def test_each_row_has_its_curve_with_a_band(fit):
    table = fit.survival(NEW, TIMES)
    assert list(table) == ["time", "mean", "lower", "upper"] and table.index.equals(NEW.index.repeat(3))
    assert_allclose(table["mean"], true_survival(NEW, TIMES).ravel(), atol=0.09)
    assert_allclose(table["mean"], 1 - fit.cdf(NEW, TIMES, "predictive").to_numpy().ravel(), atol=0.003)
    # Survival to a time exceeds a half in just the draws whose median exceeds that time.
    low, high = fit.credible_band(NEW[:1], 0.5, 0.8)[["lower", "upper"]].iloc[0]
    ends = fit.survival(NEW[:1], [low, high], 0.8)
    assert_allclose([ends["lower"].iloc[0], ends["upper"].iloc[1]], 0.5, atol=0.003)
    assert fit.survival(NEW, [-1, 0])["lower"].min() == 1


def test_averages_are_those_of_the_rows(fit):
    rows = DATA[:40]
    each = fit.survival(rows, 4)["mean"]
    assert_allclose(
        fit.survival(rows, 4, by="arm").set_index("arm")["mean"], each.groupby(rows["arm"]).mean()
    )
    assert fit.survival(rows, 4, average=True)["mean"].item() == pytest.approx(each.mean())


@pytest.mark.slow
def test_restricted_means_and_their_difference(fit):
    grid = (np.arange(500) + 0.5) / 50
    areas = fit.survival(NEW, grid)["mean"].to_numpy().reshape(2, -1).mean(axis=1) * 10
    assert_allclose(fit.restricted_mean(NEW, 10)["mean"], areas, rtol=0.002)
    a, b = (10 * true_survival(DATA.assign(arm=arm), grid).mean() for arm in "ab")
    table = fit.restricted_mean(horizon=10, var="arm")
    assert list(table.index) == ["a", "b", "b - a"]
    assert_allclose(table["mean"], [a, b, b - a], atol=0.4)
    assert 0.35 < table["upper"].iloc[2] - table["lower"].iloc[2] < 1.1  # A correct model's is about 0.6.
    one = fit.restricted_mean({"x": [0.3]}, 10, var="arm", values=["b", "a"])
    assert one["mean"]["a"] == pytest.approx(areas[0], rel=0.002) and one["mean"]["a - b"] < 0


def test_times_beyond_follow_up_are_flagged(fit):
    for call in (fit.survival, fit.restricted_mean):
        with pytest.warns(UserWarning, match="too short to identify survival to 30"):
            call(NEW[1:], 30)


@pytest.mark.slow
def test_held_out_scores(fit):
    new = trial(1500, 1)
    score = fit.score(new, horizon=10)
    assert list(score.index) == ["crps", "interval_score", "coverage", "concordance", "horizon"]
    assert score["coverage"] == pytest.approx(0.9, abs=0.04) and score["horizon"] == 10
    assert 0.66 < score["concordance"] < 0.73
    assert fit.score(new, average=False, horizon=10)["crps"].mean() == pytest.approx(score["crps"])


def test_the_plot_draws_each_arm_over_kaplan_meier(fit):
    ax = fit.plot_survival("arm")
    rows = DATA[DATA["arm"] == "b"]
    expected = stats.ecdf(stats.CensoredData.right_censored(rows["time"], ~rows["status"])).sf.evaluate(TIMES)
    fitted, steps = (np.interp(TIMES, *line.get_data()) for line in ax.lines[2:])
    assert_allclose(steps, expected)
    assert_allclose(fitted, expected, atol=0.05)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["arm = a", "arm = b"]
    plt.close(ax.figure)


def test_bad_arguments(fit):
    with pytest.raises(TypeError, match="horizon=365"):
        fit.restricted_mean(NEW)
    with pytest.raises(TypeError, match="values needs var"):
        fit.restricted_mean(NEW, 5, values=["a", "b"])
    with pytest.raises(ValueError, match="times"):
        fit.survival(NEW, [1, np.nan])
    with pytest.raises(ValueError, match="by names 'arms'"):
        fit.survival(by="arms")
