"""Changing spread, atoms, counts and ratings."""

import numpy as np
import pytest
from scipy import stats

from iqbart import iqbart
from iqbart._data.options import check_options
from iqbart._data.sample import Data
from iqbart._families.family import Family
from iqbart._families.ties import read_support

OPTIONS = {"ntree": 80, "nchain": 1, "ndpost": 300, "seed": 0}
X = np.random.default_rng(0).random(3000)
U = np.random.default_rng(1).random(3000)
NEW = {"x": np.linspace(0.05, 0.9, 18)}
AT = NEW["x"][:, None]


def fit_to(quantile, **options):
    return iqbart("y ~ x", {"x": X, "y": quantile(X, U)}, **OPTIONS | options)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_spread_that_grows_fifty_fold(sign):
    def quantile(x, tau):
        return sign * np.exp(4 * x + 0.5 * sign * stats.norm.ppf(tau))

    tau = np.array([0.05, 0.5, 0.95])
    assert np.abs(fit_to(quantile).predict(NEW, tau).to_numpy() / quantile(AT, tau) - 1).max() < 0.25


@pytest.mark.slow
def test_even_spread_is_left_alone_and_the_bend_has_a_switch(quick):
    def bend(y, **options):
        return iqbart(
            "y ~ x", {"x": X, "y": y}, **{**quick, "ndpost": 2, "nskip": 2}, **options
        )._fitted.posterior.response.bend

    assert bend(10 * X + stats.t.ppf(U, 2)) is None
    assert bend(10 * X + stats.expon.ppf(U)) is None
    growing = np.exp(4 * X + 0.5 * stats.norm.ppf(U))
    assert bend(growing) is not None
    assert bend(growing, transform=False) is bend(growing, learning_rate=1) is None


def zero_inflated(x, tau):
    return np.where(tau <= 0.6, 0, stats.gamma.ppf(np.clip((tau - 0.6) / 0.4, 0, 1), 2) * (1 + 2 * x))


@pytest.mark.slow
def test_sixty_percent_zeros():
    fit = fit_to(zero_inflated)
    for method in ("mean", "plugin", "predictive"):
        assert (fit.predict(NEW, [1e-6, 0.05, 0.25, 0.45, 0.49], method) == 0).all(axis=None)
    tau = np.array([0.8, 0.9, 0.95])
    assert np.abs(fit.predict(NEW, tau).to_numpy() / zero_inflated(AT, tau) - 1).mean() < 0.1
    assert fit.draws(NEW, [1e-9, 0.5]).min() == 0
    assert fit.cdf(NEW, -1e-9).max() == 0
    assert np.abs(fit.cdf(NEW, 0) - 0.6).mean() < 0.035
    assert (fit.sample(NEW, 2000, 0) == 0).mean() == pytest.approx(0.6, abs=0.03)
    assert np.abs(fit.mean(NEW) / (0.8 * (1 + 2 * NEW["x"])) - 1).mean() < 0.12
    assert (
        fit_to(zero_inflated, discrete=False, bounds=(None, None), smooth=False, ntree=20).predict(NEW, 0.25)
        != 0
    ).all()


@pytest.mark.slow
def test_an_atom_in_the_middle():
    def quantile(x, tau):
        return np.where(np.abs(tau - 0.5) < 0.2, 0.25, 0.25 + stats.norm.ppf(tau) * (1 + x))

    fit = fit_to(quantile)
    assert (fit.predict(NEW, [0.42, 0.5, 0.58]) == 0.25).all(axis=None)
    assert (fit.cdf(NEW, 0.25) - fit.cdf(NEW, 0.25 - 1e-9)).mean() == pytest.approx(0.4, abs=0.06)
    assert np.abs(fit.predict(NEW, [0.1, 0.9]).to_numpy() - quantile(AT, np.array([0.1, 0.9]))).mean() < 0.15


@pytest.mark.slow
def test_counts():
    fit, rate = fit_to(lambda x, tau: stats.poisson.ppf(tau, np.exp(3 * x - 1))), np.exp(3 * AT - 1)
    sample, values = fit.sample(NEW, 2000, 0), np.arange(40)
    assert sample.min() == 0
    assert (sample == np.rint(sample)).all()
    cdf, mass = (
        fit.cdf(NEW, values, "predictive").to_numpy(),
        fit.density(NEW, values, "predictive").to_numpy(),
    )
    assert np.abs(cdf - stats.poisson.cdf(values, rate)).max(axis=1).mean() < 0.06
    np.testing.assert_allclose(mass.cumsum(axis=1), cdf, atol=1e-12)
    np.testing.assert_allclose((sample[..., None] <= values).mean(axis=1), cdf, atol=0.04)
    np.testing.assert_array_equal(fit.cdf(NEW, 2.9), fit.cdf(NEW, 2))
    assert np.abs(fit.mean(NEW) / rate[:, 0] - 1).mean() < 0.08
    assert fit.yhat_train_mean.mean() == pytest.approx(np.exp(3 * X - 1).mean(), rel=0.05)
    median = fit.predict(NEW, 0.5)
    assert (fit.cdf(NEW, median.to_numpy(), paired=True) >= 0.5).all()
    assert (fit.cdf(NEW, median.to_numpy() - 1, paired=True) < 0.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [[1, 2, 3, 4, 5], [0.1, 0.25, 1 / 3, 0.7, 0.9], [0, 0, 1, 1, 1]])
def test_ratings_take_only_the_values_seen(scale):
    def quantile(x, tau):
        return np.array(scale)[np.clip(np.rint(1 + 2 * x + 0.8 * stats.norm.ppf(tau)), 0, 4).astype(int)]

    fit, tau = fit_to(quantile), np.r_[1e-9, np.arange(1, 20) / 20, 1 - 1e-9]
    assert set(fit.sample(NEW, 1000, 0).ravel()) == set(scale)
    assert (fit.predict(NEW, tau).to_numpy() == quantile(AT, tau)).mean() > 0.88
    assert (fit.cdf(NEW, max(scale)) == 1).all()


@pytest.mark.parametrize(
    ("y", "probe", "snapped"),
    [
        (stats.norm.ppf(U), [-9.123, 0.0001], [-9.123, 0.0001]),
        (np.round(20 + 6 * stats.norm.ppf(U), 1), [20.04, -99], [20.04, -99]),
        (np.round(stats.norm.ppf(U) / 2, 1), [0.33, 7.77], [0.3, 7.8]),
        (100 * stats.poisson.ppf(U, 30), [-70, 3040, 1e5 + 1], [0, 3000, 1e5]),
        (np.minimum(stats.norm.ppf(U), 1.5), [-9.1, 1.4, 2], [-9.1, 1.4, 1.5]),
        (np.array([3.0, 8, 1, 20]), [2.5, -1], [2.5, 0]),
    ],
    ids=["continuous", "finely rounded", "coarsely rounded", "hundreds", "top-coded", "too few to tell"],
)
def test_the_support_that_ties_reveal(y, probe, snapped):
    data = Data(np.empty((len(y), 0)), [], y, np.ones(len(y)))
    assert (
        read_support(data, check_options(iqbart.__kwdefaults__), Family())
        .snap(np.array(probe, float))
        .tolist()
        == snapped
    )
