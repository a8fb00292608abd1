"""Responses that are bounded, rare or heaped."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from iqbart import iqbart

SHORT = {"ntree": 30, "nskip": 100, "ndpost": 100, "nchain": 1, "nthread": 1, "seed": 1}
NEW = {"x": np.linspace(0.05, 0.95, 10)}
EXTREMES = [1e-9, 0.05, 0.95, 1 - 1e-9]
either_way = pytest.mark.parametrize("smooth", [pytest.param("auto", marks=pytest.mark.slow), False])


def everything(fit):
    parts = [fit.predict(NEW, EXTREMES, method) for method in ("mean", "plugin", "predictive")]
    parts += [fit.draws(NEW, EXTREMES), fit.sample(NEW, 300, 0), fit.interval(NEW, 0.999), fit.mean(NEW)]
    parts += [fit.credible_band(NEW, EXTREMES)[["lower", "upper"]], fit.yhat_train_mean]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.slow
@pytest.mark.parametrize("smooth", ["auto", False])
def test_waiting_times_stay_positive_and_their_low_quantiles_are_right(smooth):
    rng = np.random.default_rng(0)
    x = rng.random(500)
    fit = iqbart("y ~ x", {"x": x, "y": rng.exponential(1 + x)}, smooth=smooth, **SHORT)
    assert everything(fit).min() > 0
    ratio = fit.predict(NEW, 0.05) / (-np.log(0.95) * (1 + NEW["x"]))
    assert np.abs(np.log(ratio)).mean() < 0.5  # The sample's own 5% quantile has an error of 0.2.
    assert fit.cdf(NEW, 0).max() == fit.density(NEW, -1).max() == 0
    grid = np.geomspace(1e-9, 60, 4000)
    np.testing.assert_allclose(fit.density(NEW, grid).to_numpy() @ np.gradient(grid), 1, atol=0.01)
    assert fit.summary().facts["Bounds"].startswith("at least 0, read from the data")


@pytest.mark.slow
def test_proportions_stay_inside_the_unit_interval():
    rng = np.random.default_rng(0)
    x = rng.random(500)
    mean, at = expit(4 * (x - 0.5)), expit(4 * (NEW["x"][:, None] - 0.5))
    fit = iqbart("y ~ x", {"x": x, "y": rng.beta(8 * mean, 8 * (1 - mean))}, **SHORT)
    assert 0 < everything(fit).min() < everything(fit).max() <= 1
    truth = stats.beta.ppf([0.05, 0.95], 8 * at, 8 * (1 - at))
    assert np.abs(fit.predict(NEW, [0.05, 0.95]).to_numpy() - truth).mean() < 0.025


def test_a_score_does_not_pass_its_ceiling():
    rng = np.random.default_rng(1)
    age = rng.integers(8, 31, 300)
    skill = expit((age - 22) / 3)
    fit = iqbart(
        "y ~ age", {"age": age, "y": rng.binomial(680, rng.beta(4 * skill, 4 * (1 - skill)))}, **SHORT
    )
    assert fit.predict({"age": [30]}, [0.95, 0.999]).to_numpy().tolist() == [[680, 680]]


@pytest.mark.slow
def test_bounds_can_be_set_and_lifted():
    rng = np.random.default_rng(0)
    data = {"x": rng.random(200), "y": rng.uniform(0, 10, 200)}
    options = SHORT | {"smooth": False}
    assert everything(iqbart("y ~ x", data, **options)).max() > 10
    assert everything(iqbart("y ~ x", data, bounds=(0, 10), **options)).max() <= 10
    assert everything(iqbart("y ~ x", data, bounds=(None, np.inf), **options)).min() < 0
    assert everything(iqbart("y ~ x", data, learning_rate=1, **options)).min() == 0
    counts = {"x": data["x"], "y": rng.binomial(12, 0.5, 200)}
    assert everything(iqbart("y ~ x", counts, bounds=(0, 12.5), **options)).max() == 12
    with pytest.raises(ValueError, match=r"outside bounds=\(1, 10\)"):
        iqbart("y ~ x", data, bounds=(1, 10))
    for wrong in (0, (1, 0), "01", (0, "1"), (0, np.nan), (0, 1, 2)):
        with pytest.raises((TypeError, ValueError), match=r"must be \(low, high\)"):
            iqbart("y ~ x", data, bounds=wrong)


def test_one_value_on_a_bound_makes_no_atom():
    rng = np.random.default_rng(0)
    data = {"x": rng.random(300), "y": np.r_[0, 1, rng.random(298)]}
    fit = iqbart("y ~ x", data, **SHORT)
    assert np.abs(fit.predict(NEW, [0.05, 0.5, 0.95]) - [0.05, 0.5, 0.95]).to_numpy().mean() < 0.03


@pytest.mark.slow
@either_way
@pytest.mark.parametrize("kind", ["events", "counts", "costs"])
def test_means_and_masses_match_the_sample_among_many_zeros(kind, smooth):
    rng = np.random.default_rng(0)
    x = rng.random(2000)
    y = {
        "events": 1 * (rng.random(2000) < 0.02),
        "counts": rng.poisson(rng.gamma(0.5, 0.2 + 0.6 * x)),
        "costs": (rng.random(2000) < 0.05 + 0.1 * x) * rng.lognormal(5 + x, 1),
    }[kind]
    fit = iqbart("y ~ x", {"x": x, "y": y}, smooth=smooth, **SHORT | {"keepevery": 5})
    tolerance = 0.08 if kind == "costs" else 0.05  # The costs' own mean has a standard error of 11%.
    for method in ("mean", "predictive"):
        assert fit.mean(method=method).mean() == pytest.approx(y.mean(), rel=tolerance)
        assert fit.cdf(None, 0, method).mean() == pytest.approx(np.mean(y == 0), abs=0.004)


@pytest.mark.slow
def test_two_risk_groups_are_told_apart_as_by_a_poisson_regression():
    ratios = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"g": np.resize(["low", "high"], 3000), "x": rng.random(3000)})
        data["y"] = rng.poisson(np.where(data.g == "high", 0.08, 0.04))
        fitted, observed = (
            iqbart("y ~ g + x", data, **SHORT).mean().groupby(data.g).mean(),
            data.y.groupby(data.g).mean(),
        )
        ratios.append(np.log(fitted.high / fitted.low) / np.log(observed.high / observed.low))
    assert 0.8 < np.mean(ratios) < 1.1


@either_way
def test_heaps_keep_their_mass(smooth):
    rng = np.random.default_rng(0)
    x = rng.random(2000)
    y, habit = rng.poisson(rng.gamma(4, 2 + 3 * x)), rng.random(2000)
    y = np.select([habit < 0.5, habit < 0.8], [np.round(y / 5) * 5, np.round(y / 10) * 10], y)
    sample = iqbart("y ~ x", {"x": x, "y": y}, smooth=smooth, **SHORT).sample(size=20, seed=1)
    values = np.arange(45)
    np.testing.assert_allclose(
        (sample[..., None] == values).mean(axis=(0, 1)), (y[:, None] == values).mean(axis=0), atol=0.01
    )


@pytest.mark.slow
def test_a_few_heavy_ties_do_not_shift_a_sharp_fit_elsewhere():
    rng = np.random.default_rng(0)
    x = np.r_[np.zeros(100), rng.uniform(0.05, 1, 300)]
    y = np.rint(40 + 300 * x + np.where(x > 0, rng.normal(0, 2, 400), rng.choice([-4, -3, 5], 400)))
    fit = iqbart("y ~ x", {"x": x, "y": y}, smooth=True, **SHORT)
    assert np.abs(fit.predict(NEW, 0.5) - 40 - 300 * NEW["x"]).max() < 3.5


def test_an_event_so_rare_that_the_trial_rows_lack_it(monkeypatch):
    monkeypatch.setattr("iqbart._estimation.preparation.MAX_ROWS", 40)
    fit = iqbart("y ~ x", {"x": np.linspace(0, 1, 400), "y": 1 * (np.arange(400) == 123)}, **SHORT)
    assert fit.mean().mean() == pytest.approx(1 / 400, rel=0.1)


@pytest.mark.slow
def test_a_table_of_counts_gives_each_group_its_rate():
    table = {"g": list("aabb"), "y": [0, 1, 0, 1], "n": [900, 100, 700, 300]}
    fit = iqbart("y ~ g", table, weights="n", **SHORT | {"nskip": 400})
    np.testing.assert_allclose(fit.mean({"g": ["a", "b"]}), [0.1, 0.3], atol=0.04)
    alone = iqbart("y ~ 1", {"y": [0, 1, 2, 3], "n": [700, 200, 70, 30]}, weights="n", **SHORT)
    np.testing.assert_allclose(alone.cdf(y=[0, 1, 2]).iloc[0], [0.7, 0.9, 0.97], atol=0.02)
