from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from iqbart._interface.mean_quantile import posterior_mean_quantile

Y = np.array([0.3, -1.2, 2.5, 0.3, 0.3, 4.0, 1.1, -0.4])


def by_quadrature(tau, rate, low, high):
    def density(q):
        return np.exp(-rate * np.sum((Y - q) * (tau - (q > Y))))

    pieces = list(pairwise([low, *np.unique(Y[(low < Y) & (high > Y)]), high]))
    mass = sum(integrate.quad(density, *piece, epsabs=0)[0] for piece in pieces)
    return sum(integrate.quad(lambda q: q * density(q), *piece, epsabs=0)[0] for piece in pieces) / mass


@pytest.mark.parametrize("rate", [0.004, 1, 8])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-3, 6), (0, 2), (5, np.inf)])
def test_matches_quadrature(rate, bounds):
    tau = [0.9, 0.05, 0.25, 0.25 + 1e-13, 0.5]  # At 0.25 one piece is flat, and then nearly so.
    expected = [by_quadrature(level, rate, *bounds) for level in tau]
    assert posterior_mean_quantile(Y, tau, rate, bounds) == pytest.approx(expected, rel=1e-7)


def test_limits_in_the_learning_rate():
    tau = [0.1, 0.3, 0.8]
    assert posterior_mean_quantile(Y, tau, 1e6) == pytest.approx([-1.2, 0.3, 2.5], abs=1e-5)
    assert posterior_mean_quantile(Y, 0.75, 1e6) == pytest.approx((1.1 + 2.5) / 2)
    assert posterior_mean_quantile(Y, 0.5, 1e-6) == pytest.approx(Y.mean(), abs=1e-4)
    assert posterior_mean_quantile(Y, tau, 1e-6, (-5, 9)) == pytest.approx(2, abs=1e-3)
    assert posterior_mean_quantile(Y, 0.8, 1e-6) == pytest.approx(1e6 / 8 * (1 / 0.2 - 1 / 0.8), rel=1e-4)


def test_a_constant_sample_gives_the_asymmetric_laplace_mean():
    assert posterior_mean_quantile([7] * 5, 0.2, 2) == pytest.approx(7 + (1 / 0.8 - 1 / 0.2) / 10)


def test_location_and_scale_carry_through():
    expected = posterior_mean_quantile(Y, 0.3, 2)
    assert posterior_mean_quantile(Y + 1e9, 0.3, 2) - 1e9 == pytest.approx(expected, abs=1e-6)
    assert posterior_mean_quantile(Y * 1e-9, 0.3, 2e9) * 1e9 == pytest.approx(expected)


@pytest.mark.parametrize("decimals", [1, 15])
def test_a_million_values_at_extreme_rates(decimals):
    y = np.random.default_rng(0).normal(size=10**6).round(decimals)
    for rate in (1, 1e6):
        assert posterior_mean_quantile(y, 0.9, rate) == pytest.approx(np.quantile(y, 0.9), abs=1e-3)
    q = np.linspace(-40, 200, 24001)  # At rate 1/n the loss is the population's mean check loss.
    weights = np.exp(-(stats.norm.pdf(q) + q * (stats.norm.cdf(q) - 0.9)))
    assert posterior_mean_quantile(y, 0.9, 1e-6) == pytest.approx(np.average(q, weights=weights), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("law", [stats.norm(), stats.chi2(5), stats.t(5)])
def test_risk_is_below_the_sample_quantiles(law):
    tau = np.array([0.2, 0.35, 0.5, 0.65, 0.8])
    samples = law.rvs((300, 100), random_state=1)
    ours = np.array([posterior_mean_quantile(y, tau, 1) for y in samples])
    plain = np.quantile(samples, tau, axis=1).T
    assert np.mean(((ours - law.ppf(tau)) ** 2).mean(0) / ((plain - law.ppf(tau)) ** 2).mean(0)) < 0.97


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], 0.5, 1), "empty"),
        (([1, np.nan], 0.5, 1), "missing"),
        ((np.ones((3, 2)), 0.5, 1), "single column"),
        ((Y, 1, 1), "tau"),
        ((Y, 0.5, 0), "learning_rate"),
        ((Y, 0.5, 1, (2, 1)), "bounds"),
        ((Y, 0.5, 1, (0, None)), "bounds"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        posterior_mean_quantile(*arguments)
