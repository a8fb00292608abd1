"""The smooth centre, against known truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from iqbart import iqbart, load, simulate

SHORT = {"ntree": 30, "nskip": 80, "ndpost": 100, "nchain": 1, "nthread": 1, "seed": 1}
TAU = np.array([0.1, 0.5, 0.9])
SLOPES = np.array([3, -2, 1, 1, 0.5])


def plane(n, seed, noise=0.1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    return data.assign(y=data.to_numpy() @ SLOPES + noise * rng.normal(size=n))


def error(fit, noise=0.1, tau=TAU):
    new = plane(200, 99).drop(columns="y").clip(-2, 2)
    truth = (new.to_numpy() @ SLOPES)[:, None] + noise * stats.norm.ppf(tau)
    return np.abs(fit.predict(new, tau).to_numpy() - truth).mean()


def share(fit):
    centre = fit._fitted.posterior.centre
    return centre.share if centre else 0


@pytest.fixture(scope="module")
def fit():
    return iqbart("y ~ .", plane(200, 0), **SHORT)


def test_a_plane_is_fitted_as_well_as_by_least_squares(fit):
    assert error(fit) < 0.03  # Least squares has about 0.016.
    assert error(iqbart("y ~ .", plane(200, 0), smooth=False, **SHORT)) > 0.3
    assert "takes about 100%" in fit.summary().facts["Centre"]


def test_a_given_rate_means_the_papers_model_unless_a_centre_is_asked_for():
    assert share(iqbart("y ~ .", plane(200, 0), learning_rate=1, **SHORT)) == 0
    forced = iqbart("y ~ .", plane(200, 0), learning_rate=1, smooth=True, **SHORT)
    assert (share(forced), forced.learning_rate) == (1, 1)


@pytest.mark.slow
def test_held_out_rows_refuse_the_centre_for_steps():
    rng = np.random.default_rng(0)
    x = rng.random((600, 3))
    steps = 4.0 * (x[:, 0] > 0.5) + 3 * (x[:, 1] > 0.3) - 5 * (x[:, 2] > 0.7)
    fit = iqbart(x, steps + 0.1 * rng.normal(size=600), **SHORT)
    assert share(fit) == 0
    assert np.median(np.abs(fit.predict(x, 0.5) - steps)) < 0.05
    assert "trees alone" in fit.summary().facts["Centre"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"monotone": True}, {"fixed_tau": TAU}, {"sparse": True}], ids=str)
def test_it_works_with_other_options(options):
    fit = iqbart("y ~ .", plane(200, 0), smooth=True, **SHORT, **options)
    assert error(fit) < 0.035
    assert (np.diff(fit.draws(plane(5, 1), TAU)) >= 0).all()


@pytest.mark.slow
def test_outliers_in_x_and_y_do_not_wreck_it():
    data = plane(300, 0)
    data.loc[:11, "y"] += np.random.default_rng(0).choice([-40, 60, 1e7], 12)
    data.loc[20, "a"], data.loc[21, "b"], data.loc[22, "c"] = 99999, -1e12, np.inf
    assert error(iqbart("y ~ .", data, **SHORT), tau=np.array([0.25, 0.5, 0.75])) < 0.08


@pytest.mark.slow
def test_a_missing_predictor_widens_the_interval_by_its_effect(fit):
    gaps = plane(400, 0)
    gaps.loc[:79, "a"] = np.nan
    row = {"a": [np.nan], "b": [0.0], "c": [0.0], "d": [0.0], "e": [0.0]}
    with_gaps = iqbart("y ~ .", gaps, **SHORT)
    assert error(with_gaps) < 0.08
    for either in (fit, with_gaps):
        assert np.ptp(either.interval(row).to_numpy()) == pytest.approx(3 * 2 * 1.645, rel=0.3)


def test_weights_count_rows():
    data = pd.concat([plane(150, 0), plane(150, 1).eval("y = y + 5")], ignore_index=True)
    fit = iqbart("y ~ .", data, weights=np.repeat([1.98, 0.02], 150), **SHORT)
    assert error(fit) < 0.1  # Equal weights would give over 2.


def test_copied_rows_do_not_pass_for_a_response_without_noise():
    fit = iqbart("y ~ .", pd.concat([plane(150, 0, noise=1)] * 2), **SHORT)
    assert error(fit, noise=1) < 0.6  # Trees alone, which take the copies at face value, have 0.9.


@pytest.mark.slow
def test_more_predictors_than_rows():
    rng = np.random.default_rng(0)
    hidden, loadings = rng.normal(size=(160, 3)), rng.normal(size=(3, 300))
    x, y = hidden @ loadings + 0.3 * rng.normal(size=(160, 300)), hidden.sum(axis=1)
    fit = iqbart(x[:60], y[:60] + 0.1 * rng.normal(size=60), **SHORT)
    assert np.abs(fit.predict(x[60:], 0.5) - y[60:]).mean() < 0.08


@pytest.mark.slow
def test_hundreds_of_levels_are_pooled_and_a_new_one_gets_their_spread():
    rng = np.random.default_rng(0)
    effect, g = rng.normal(0, 2, 300), rng.integers(300, size=900)
    fit = iqbart("y ~ (1 | g)", {"g": g, "y": effect[g] + rng.normal(size=900)}, **SHORT)
    seen = np.unique(g)
    assert np.std(fit.predict({"g": seen}, 0.5) - effect[seen]) < 0.7  # The ideal pooling has 0.6.
    assert np.ptp(fit.interval({"g": [999]}).to_numpy()) == pytest.approx(3.29 * np.sqrt(5), rel=0.15)


def test_the_interval_for_a_new_group_holds_the_rows_of_all_groups():
    rng = np.random.default_rng(3)
    effect, g = rng.normal(0, 2, 20), rng.integers(20, size=1000)
    y = effect[g] + rng.normal(size=1000)
    with pytest.warns(UserWarning, match="unseen"):
        lower, upper = iqbart("y ~ factor(g)", {"g": g, "y": y}, **SHORT).interval({"g": [77]}).iloc[0]
    assert 0.84 < np.mean((lower < y) & (y < upper)) < 0.97


@pytest.mark.slow
def test_an_effect_on_spread_is_found_nearly_whole_and_bands_cover_the_truth():
    effects, covered = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = np.column_stack([rng.integers(2, size=500), rng.normal(size=(500, 5))])
        location, scale = 0.5 * x[:, 1] + 0.3 * x[:, 2], 1 + 0.4 * x[:, 0]
        fit = iqbart(x, location + scale * rng.normal(size=500), **SHORT)
        spread = [
            np.diff(fit.predict(np.column_stack([t + 0 * scale, x[:, 1:]]), [0.1, 0.9])) for t in (0, 1)
        ]
        effects.append(np.mean(spread[1] - spread[0]))
        band, truth = fit.credible_band(x, 0.9), location + 1.2816 * scale
        covered.append(np.mean((band.lower < truth) & (truth < band.upper)))
    assert np.mean(effects) == pytest.approx(1.025, abs=0.22)
    assert 0.82 < np.mean(covered) < 0.995


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "tolerance"), [(stats.t(3), 0.3), (stats.norm(), 0.15)])
def test_the_far_tails_are_as_heavy_as_the_noise(noise, tolerance):
    data, tails = plane(1000, 0, noise=0), np.array([0.001, 0.999])
    data["y"] += noise.rvs(len(data), random_state=1)
    fit = iqbart("y ~ .", data, smooth=True, **SHORT)
    width = np.diff(fit.predict(data[:200], tails).to_numpy()).mean()
    assert width == pytest.approx(np.diff(noise.ppf(tails))[0], rel=tolerance)


def test_a_quiet_region_gets_a_narrow_interval():
    rng = np.random.default_rng(0)
    x = rng.random(300)
    scale = 0.05 + 1 / (1 + np.exp(-30 * (x - 0.4)))
    fit = iqbart("y ~ x", {"x": x, "y": np.sin(6 * x) + scale * rng.normal(size=300)}, **SHORT)
    widths = np.diff(fit.interval({"x": [0.15, 0.8]}))[:, 0]
    np.testing.assert_allclose(widths, [3.29 * 0.05, 3.29 * 1.05], rtol=0.45)


@pytest.mark.slow
def test_several_responses_and_importance():
    data = plane(200, 0).assign(z=lambda d: 2 * d.y + d.a + 0.1 * np.random.default_rng(1).normal(size=200))
    fit = iqbart("y + z ~ .", data, smooth=True, **SHORT)
    assert fit.mean(data[:5]).z.to_numpy() == pytest.approx(data.z[:5], abs=0.7)
    importance = fit.components["y"].variable_importance().location[list("abcde")]
    np.testing.assert_allclose(importance, np.abs(SLOPES) * 2 / np.sqrt(np.pi), rtol=0.15)


def test_a_prediction_depends_on_no_other_row_thread_or_file(fit, tmp_path):
    new = plane(70, 5).clip(-2, 2)
    whole = fit.draws(new)
    np.testing.assert_array_equal(fit.draws(new[37:38])[:, 0], whole[:, 37])
    fit.save(tmp_path / "model")
    np.testing.assert_array_equal(load(tmp_path / "model").draws(new), whole)
    with threadpool_limits(2):
        again = iqbart("y ~ .", plane(200, 0), **SHORT | {"nthread": 2})
    np.testing.assert_array_equal(again.draws(new), whole)


def test_rows_far_outside_the_training_range_are_named(fit):
    row = {"a": [0.0], "b": [500.0], "c": [0.0], "d": [3.0], "e": [0.0]}
    with pytest.warns(UserWarning, match=r"range of 'b' \(1 row\)"):
        assert -20 < fit.predict(row, 0.5).item() < 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.predict(row | {"b": [0.0]})


@pytest.mark.slow
def test_rows_beyond_those_that_the_centre_is_fitted_to(monkeypatch):
    monkeypatch.setattr("iqbart._estimation.preparation.MAX_ROWS", 700)
    fit, new = iqbart("y ~ .", simulate.friedman(3500, seed=0), **SHORT), simulate.friedman(2000, seed=1)
    interval = fit.interval(new)
    assert share(fit) == 1
    assert new.y.between(interval.lower, interval.upper).mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("n", [2, 3, 9, 12])
@pytest.mark.parametrize("smooth", ["auto", True])
def test_a_handful_of_rows(n, smooth):
    data = plane(n, 0).assign(g=np.resize(["u", "v"], n), flat=1.0)
    quantiles = iqbart("y ~ .", data, smooth=smooth, **SHORT | {"ntree": 5}).predict().to_numpy()
    # From two or three rows, even Student's prediction interval is several ranges wide.
    assert np.abs(quantiles - data.y.mean()).max() < (4 if n < 4 else 1.5) * np.ptp(data.y)


@pytest.mark.slow
def test_a_smooth_wave_is_not_left_to_the_rough_part_of_the_kernel():
    rng = np.random.default_rng(1)
    x = rng.uniform(-1.5, 1.5, (1300, 4))
    truth = np.sin(2 * x.sum(axis=1))
    y = truth + 0.02 * rng.normal(size=1300)
    fit = iqbart(x[:800], y[:800], smooth=True, **SHORT)
    medians = fit.predict(x[800:], 0.5).to_numpy().ravel()
    assert np.abs(medians - truth[800:]).mean() < 0.13  # 0.19 from one start


@pytest.mark.slow
def test_the_logarithm_of_an_even_predictor_does_not_bend_the_low_edge(monkeypatch):
    edge = simulate.grid("mixture", 50)[:3]

    def error():
        fits = (iqbart("y ~ x", simulate.mixture(300, seed=seed), **SHORT) for seed in range(10))
        found = np.array([fit.predict({"x": edge}, TAU) for fit in fits])
        return np.abs(found - simulate.quantiles("mixture", edge, TAU)).mean()

    doubting = error()
    monkeypatch.setattr("iqbart._centre.columns.DOUBT", 1)
    assert doubting < error()


@pytest.mark.slow
def test_rings_in_the_spread_are_found_among_idle_predictors():
    rng = np.random.default_rng([2, 0])
    x, new = rng.uniform(-1, 1, (5000, 10)), rng.uniform(-1, 1, (1000, 10))

    def noise(x):
        scale = 4 + 3 * np.cos(7 * np.linalg.norm(x[:, :2], axis=1) + 3)
        return stats.t(3 + 7 / (1 + np.exp(4 * x[:, 0] + 1.2)), scale=scale)

    fit = iqbart(x, noise(x).rvs(random_state=rng), nchain=1, ndpost=200, seed=0, verbose=False)
    assert np.log(fit.predict(new, 0.9) / noise(new).ppf(0.9)).std() < 0.3  # A constant has 0.65.
