"""The smoother's shortcuts, against the slow and obvious way."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime, minimize

from iqbart import iqbart, simulate
from iqbart._centre.elliptical import exact_draws
from iqbart._centre.evidence import Block, Evidence, _Likelihood, choose_blocks
from iqbart._centre.laplace import Laplace
from iqbart._centre.likelihood import fit_t
from iqbart._centre.prior import CONSTANT_SD, Hyperprior
from iqbart._centre.regression import Features
from iqbart._centre.sites import Sites
from iqbart._centre.smoother import Smoother
from iqbart._data.intervals import Intervals
from iqbart._estimation import scale_choice
from iqbart._posterior.surface import Kernel

RNG = np.random.default_rng(0)
Z, Y, NOISE = RNG.normal(size=(30, 4)), RNG.normal(size=30), RNG.uniform(0.05, 0.3, 30)
PRIOR = Hyperprior(np.array([0, 2, 1, 2]), 0.5, True, 30)
POINT = 0.3 * RNG.normal(size=PRIOR.size)
SETTINGS, BLOCK = PRIOR.at(POINT), Block(Z, Sites(Y, NOISE, NOISE))


def covariance(a, b, settings=SETTINGS):
    kernel = settings.kernel
    smooth, rough = (np.linalg.norm((a[:, None] - b) * own, axis=2) for own in kernel.relevance)
    bumps = kernel.smooth * np.exp(-(smooth**2) / 2) + kernel.rough * (1 + rough) * np.exp(-rough)
    return CONSTANT_SD**2 + (a * settings.slopes**2) @ b.T + bumps


def with_noise(logs):
    settings = replace(SETTINGS, logs=logs)
    return covariance(Z, Z, settings) + np.diag(NOISE * (1 + settings.noise))


def test_the_evidence_its_gradient_and_its_curvature():
    def loss(logs):
        return -stats.multivariate_normal(cov=with_noise(logs)).logpdf(Y) - 15 * np.log(2 * np.pi)

    likelihood = _Likelihood(SETTINGS, BLOCK, np.empty(3600))
    gradient, root = likelihood.derivatives()
    assert likelihood.loss == pytest.approx(loss(SETTINGS.logs))
    np.testing.assert_allclose(gradient, approx_fprime(SETTINGS.logs, loss, 1e-6), atol=1e-4)
    inverse = np.linalg.inv(with_noise(SETTINGS.logs))
    moves = approx_fprime(SETTINGS.logs, lambda logs: with_noise(logs) @ inverse @ Y, 1e-6)
    np.testing.assert_allclose(root.T @ root, moves.T @ inverse @ moves / 2, atol=1e-4)


def test_newtons_method_reaches_the_mode():
    def loss(point):
        return _Likelihood(PRIOR.at(point), BLOCK, np.empty(3600)).loss + point @ point / 2

    around, found = Evidence(PRIOR, [BLOCK]).maximise(0 * POINT)
    assert found == pytest.approx(loss(around.mode))
    assert found < minimize(loss, around.mode).fun + 0.3 < loss(0 * POINT) - 1


def test_the_landmarks_leave_out_less_than_many_rows_could_show():
    z, kernel = np.random.default_rng(0).normal(size=(8000, 1)), Kernel(np.array([[0.3], [1.5]]), 1.0, 0.05)
    features = Features.of(kernel, z, 1.0, 640)
    landmarks = len(features.basis.landmarks)
    assert features.left_out.mean() < 0.3 * landmarks / len(z)  # which is about the posterior's variance
    assert landmarks < 40


def test_a_fit_on_another_scale_shortens_the_search(monkeypatch):
    data, calls, derivatives = simulate.friedman(200, seed=0), [], _Likelihood.derivatives
    monkeypatch.setattr(_Likelihood, "derivatives", lambda self: calls.append(1) or derivatives(self))
    fits, first_pass = [], scale_choice.first_pass

    def both_ways(predictors, seen, weights, like):
        for start in None, like:
            calls.clear()
            fit = first_pass(predictors, seen, weights, start)
            fits.append((len(calls), fit.log_density().mean()))
        return fit

    monkeypatch.setattr(scale_choice, "first_pass", both_ways)
    iqbart("y ~ .", data.assign(y=data.y + data.y**2 / 50), smooth=True, nskip=1, ndpost=4, nchain=1, seed=1)
    (cold, cold_score), (warm, warm_score) = fits
    assert warm < 0.7 * cold
    assert warm_score > cold_score - 0.05


@pytest.mark.parametrize("rows", [2, 9])
def test_the_normal_approximation_from_either_gram_matrix(rows):
    root, vector = np.random.default_rng(0).normal(size=(rows, 5)), np.arange(5.0)
    around, precision = Laplace.of(vector, root), np.eye(5) + root.T @ root
    np.testing.assert_allclose(around.power(-1, vector), np.linalg.solve(precision, vector))
    assert around.determined == pytest.approx(5 - np.trace(np.linalg.inv(precision)))


def test_slice_sampling_corrects_the_normal_approximation():
    around = Laplace.of(np.array([np.log(2)]), np.ones((1, 1)))
    draws = exact_draws(around, 6000, np.random.default_rng(0), lambda point: np.exp(point[0]) - 2 * point[0])
    expected = stats.gamma(2).ppf([0.1, 0.5, 0.9])  # The approximation alone gives 0.81, 2.0 and 4.9.
    np.testing.assert_allclose(np.quantile(np.exp(draws), [0.1, 0.5, 0.9]), expected, rtol=0.12)


def test_leave_one_out_values_and_draws_are_those_of_the_exact_process(monkeypatch):
    def exact(rows, at):
        across = covariance(at, Z[rows])
        weights = np.linalg.solve(covariance(Z[rows], Z[rows]) + np.diag(NOISE[rows]), across.T)
        return Y[rows] @ weights, np.diag(covariance(at, at) - across @ weights)

    monkeypatch.setattr("iqbart._centre.regression.ENOUGH", 1e-6)
    monkeypatch.setattr(Evidence, "draws", lambda self, around, size, rng, exact: [SETTINGS] * size)
    sites, around = Sites(Y, 0 * NOISE, NOISE), Laplace.of(POINT, np.eye(len(POINT)))
    smoother = Smoother(Z, np.ones(30), 30, Evidence(PRIOR, [BLOCK]), around, None)
    features = smoother.features(sites, SETTINGS)
    expected = np.array([exact(np.arange(30) != i, Z[[i]]) for i in range(30)])[..., 0]
    member = smoother.at_mode(features, sites)
    np.testing.assert_allclose(np.column_stack([member.mean, member.variance]), expected, atol=1e-6)

    new, function = 1.5 * RNG.normal(size=(6, 4)), smoother.sample(features, sites, 20000, RNG)[0]
    function = replace(function, surfaces=tuple(replace(own, in_noise=0) for own in function.surfaces))
    mean, away = function.draws(new)
    np.testing.assert_allclose(mean, exact(np.arange(30), new)[0], atol=1e-6)
    np.testing.assert_allclose(away.var(axis=0), exact(np.arange(30), new)[1], rtol=0.04)
    np.testing.assert_array_equal(
        function[np.array([3, 12, 5])].draws(new)[1].round(9), away[[3, 12, 5]].round(9)
    )


def test_in_large_data_half_of_the_blocks_are_neighbourhoods():
    z = np.random.default_rng(0).random((9000, 4))
    spreads = [z[rows].std(axis=0).prod() for rows in choose_blocks(z, SETTINGS.kernel)]
    assert max(spreads[2:]) < min(spreads[:2]) / 5


@pytest.mark.parametrize(
    ("noise", "lowest", "highest"), [(stats.t(4, scale=3), 4, 4), (stats.norm(0, 3), 32, 64)]
)
def test_the_degrees_of_freedom_and_the_scale_are_learnt(noise, lowest, highest):
    values = noise.rvs(3000, random_state=0)
    size, df = fit_t(Intervals(values, values), np.ones(3000))
    assert size == pytest.approx(3, rel=0.06)
    assert lowest <= df <= highest


@pytest.mark.parametrize("ends", [(-np.inf, -1.0), (0.5, 2.0), (-1.0, 0.3), (3.0, np.inf)])
def test_a_normal_within_an_interval(ends):
    seen, truth = Intervals(*np.repeat(np.array(ends)[:, None], 5000, axis=1)), stats.truncnorm(*ends)
    expected = truth.mean(), truth.var(), truth.expect(abs)
    np.testing.assert_allclose(np.array(seen.moments())[:, 0], expected, rtol=1e-5)
    assert stats.kstest(seen.sample(np.random.default_rng(0)), truth.cdf).pvalue > 0.01
