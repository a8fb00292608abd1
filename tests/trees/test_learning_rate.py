"""The learning rate: given, automatic, cross-validated and calibrated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from iqbart import iqbart, load, posterior_mean_quantile, simulate
from iqbart._data.units import Units
from iqbart._estimation.rate_search import cv_splits

Y = 50 * stats.norm.ppf((np.arange(400) + 0.5) / 400)
ONE = {"y": [0]}


def test_a_number_is_the_papers_rate_in_units_of_y():
    y, rate = 100 * np.random.default_rng(0).exponential(size=40), 0.005
    options = {"ntree": 1, "base": 1e-9, "k": 1e-3, "centre": False, "ndpost": 20000, "seed": 0}
    fit = iqbart("y ~ 1", {"y": y}, fixed_tau=0.8, learning_rate=rate, **options)
    assert fit.learning_rate == rate
    exact = posterior_mean_quantile(y, 0.8, rate)
    assert fit.predict(ONE, 0.8).item() == pytest.approx(exact, abs=3)
    assert abs(exact - posterior_mean_quantile(y, 0.8, 2 * rate)) > 6


def test_the_automatic_rate_follows_from_the_check_loss(quick):
    fit = iqbart("y ~ 1", {"y": Y}, **quick, augment="integrated", local_rate=False)
    assert fit.learning_rate == pytest.approx(1.2 * 2 * np.sqrt(np.pi) / 50, rel=0.05)
    doubled = iqbart("y ~ 1", {"y": Y}, **quick, augment="integrated", local_rate=False, rate_scale=2)
    assert doubled.learning_rate == pytest.approx(2 * fit.learning_rate, rel=0.03)


@pytest.mark.parametrize("tau", [0.5, 0.9])
def test_a_fixed_level_gets_its_sampling_variance(tau):
    fit = iqbart("y ~ 1", {"y": Y}, fixed_tau=tau, ntree=5, ndpost=4000, seed=0)
    sampling_sd = 50 * np.sqrt(tau * (1 - tau) / 400) / stats.norm.pdf(stats.norm.ppf(tau))
    assert fit.draws(ONE).std() == pytest.approx(sampling_sd, rel=0.15)


def test_the_local_rate_sharpens_well_parted_modes(quick):
    y = np.r_[Y / 50 - 20, Y / 50 + 20]
    local, plain = (iqbart("y ~ 1", {"y": y}, **quick, local_rate=local) for local in (True, False))
    assert local.learning_rate > 1.5 * plain.learning_rate


@pytest.mark.slow
@pytest.mark.parametrize(("start", "ordered"), [(1 / 16, False), (16, True)])
def test_cross_validation_walks_back_from_a_bad_rate(quick, tmp_path, start, ordered):
    data = simulate.friedman(300, p=5, seed=0)
    data["y"] += np.random.default_rng(0).normal(0, 3, 300)
    options = {**quick, "cv_folds": 3, "cv_ordered": ordered, "rate_scale": start, "transform": False}
    fit = iqbart("y ~ .", data, learning_rate="cv", **options)
    path = fit.rate_path
    chosen = path[path.chosen].squeeze()
    assert chosen.crps == path.crps.min() < 0.97 * path.set_index("rate_scale").crps[start]
    assert 0.25 <= chosen.rate_scale <= 2
    direct = iqbart("y ~ .", data, **{**options, "rate_scale": chosen.rate_scale})
    if ordered:  # The rows then keep their order, so the chains differ.
        assert fit.learning_rate == pytest.approx(direct.learning_rate, rel=0.1)
    else:
        np.testing.assert_array_equal(fit.predict(), direct.predict())
    assert direct.rate_path is None
    fit.save(tmp_path / "fit")
    assert load(tmp_path / "fit").rate_path.equals(path)


def test_folds_hold_out_each_row_once_and_ordered_ones_only_look_back(quick):
    options = iqbart("y ~ 1", {"y": Y}, **{**quick, "nskip": 0, "ndpost": 1})._fitted.options
    units = Units.of(np.ones(103))
    splits = cv_splits(units, options)
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(103))
    assert all(sorted([*train, *test]) == list(range(103)) for train, test in splits)
    ordered = cv_splits(units, replace(options, cv_ordered=True))
    assert [train.max() + 1 == test.min() for train, test in ordered] == [True] * 5
    with pytest.raises(ValueError, match="too few for 5 folds"):
        cv_splits(units[:8], options)


@pytest.mark.slow
def test_bootstrap_calibration_finds_the_sampling_variance():
    # The median's posterior variance equals its sampling variance at a rate of four times the density.
    options = {"ntree": 3, "nskip": 40, "ndpost": 600, "nchain": 1, "keepevery": 3, "seed": 0, "nthread": 1}
    fit = iqbart(
        "y ~ 1", {"y": Y}, fixed_tau=0.5, learning_rate="bootstrap", nboot=100, rate_scale=6, **options
    )
    path = fit.rate_path
    assert path.coverage[0] < 0.7
    assert path.coverage[path.chosen].item() == pytest.approx(0.9, abs=0.03)
    assert 0.6 < fit.learning_rate / (4 * stats.norm.pdf(0) / 50) < 1.6
