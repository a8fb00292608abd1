"""The smoother's shortcuts, against the slow and obvious way."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from iqbart._smooth.evidence import CONSTANT_VARIANCE, Family, Settings, Sites, _block_loss, _prior_loss
from iqbart._smooth.intervals import Intervals
from iqbart._smooth.smoother import Smoother

RNG = np.random.default_rng(0)
Z, Y, NOISE = RNG.normal(size=(30, 4)), RNG.normal(size=30), RNG.uniform(0.05, 0.3, 30)
USUAL = Settings.initial(Family(0.5, 0.4, 1.0), np.array([0, 1, 2, 2]))
SETTINGS = Settings(USUAL.family, USUAL.group, USUAL.logs + 0.3 * RNG.normal(size=len(USUAL.logs)))


def covariance(a, b):
    kernel = SETTINGS.kernel
    smooth, rough = (np.linalg.norm((a[:, None] - b) * own, axis=2) for own in kernel.relevance)
    bumps = kernel.smooth * np.exp(-(smooth**2) / 2) + kernel.rough * (1 + rough) * np.exp(-rough)
    return CONSTANT_VARIANCE + (a * SETTINGS.slopes**2) @ b.T + bumps


def exact(rows, at):
    across = covariance(at, Z[rows])
    weights = np.linalg.solve(covariance(Z[rows], Z[rows]) + np.diag(NOISE[rows]), across.T)
    return Y[rows] @ weights, np.diag(covariance(at, at) - across @ weights)


def test_the_evidence_and_its_gradient():
    def loss(logs):
        block = _block_loss(
            Settings(USUAL.family, USUAL.group, logs), Z, Sites(Y, NOISE, NOISE), np.empty(4500)
        )
        return block, _prior_loss(logs, USUAL.logs, 0.7)

    total = covariance(Z, Z) + np.diag(NOISE * (1 + SETTINGS.noise))
    expected = -stats.multivariate_normal(cov=total).logpdf(Y) - 15 * np.log(2 * np.pi)
    assert loss(SETTINGS.logs)[0][0] == pytest.approx(expected)
    for part in (0, 1):
        slopes = approx_fprime(SETTINGS.logs, lambda logs, part=part: loss(logs)[part][0], 1e-6)
        np.testing.assert_allclose(loss(SETTINGS.logs)[part][1], slopes, atol=1e-4)


def test_leave_one_out_values_and_draws_are_those_of_the_exact_process():
    smoother = Smoother(SETTINGS, Z, 1e-6, 30)
    expected = np.array([exact(np.arange(30) != i, Z[[i]]) for i in range(30)])[..., 0]
    np.testing.assert_allclose(np.transpose(smoother.solve(Y, NOISE)), expected, atol=1e-6)
    new = 1.5 * np.random.default_rng(1).normal(size=(6, 4))
    mean, away = smoother.draws(smoother.surface(0, 1), 20000, 1, np.random.default_rng(2)).draws(new)
    np.testing.assert_allclose(mean, exact(np.arange(30), new)[0], atol=1e-6)
    np.testing.assert_allclose(away.var(axis=0), exact(np.arange(30), new)[1], rtol=0.04)


@pytest.mark.parametrize("ends", [(-np.inf, -1.0), (0.5, 2.0), (-1.0, 0.3), (3.0, np.inf)])
def test_a_normal_within_an_interval(ends):
    seen, truth = Intervals(*np.repeat(np.array(ends)[:, None], 5000, axis=1)), stats.truncnorm(*ends)
    expected = truth.mean(), truth.var(), truth.expect(abs)
    np.testing.assert_allclose(np.array(seen.moments())[:, 0], expected, rtol=1e-5)
    assert stats.kstest(seen.sample(np.random.default_rng(0)), truth.cdf).pvalue > 0.01
