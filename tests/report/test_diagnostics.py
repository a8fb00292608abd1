import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from iqbart import iqbart, simulate
from iqbart._report.mixing import by_chain, ess, rhat

arviz = pytest.importorskip("arviz")


@pytest.mark.parametrize("shape", [(4, 250), (2, 31), (3, 9), (2, 4)])
@pytest.mark.parametrize("memory", [-0.7, 0, 0.9, 0.999])
@pytest.mark.parametrize("change", [np.asarray, np.exp, np.round, lambda x: x + np.arange(len(x))[:, None]])
def test_rhat_and_ess_match_arviz(shape, memory, change):
    chains = change(lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=shape)))
    assert rhat(chains) == pytest.approx(arviz.rhat(chains))
    assert ess(chains) == pytest.approx(arviz.ess(chains))


def test_one_chain_is_compared_with_itself():
    noise = np.random.default_rng(0).normal(size=(1, 400))
    assert rhat(noise) < 1.02
    assert rhat(noise + np.linspace(0, 6, 400)) > 1.5


def test_constant_stuck_and_short_chains():
    assert np.isnan([rhat(np.ones((2, 10))), ess(np.ones((2, 10))), rhat(np.eye(3)), ess(np.eye(3))]).all()
    assert rhat(np.repeat([[0.0], [1.0]], 10, axis=1)) == np.inf


@pytest.fixture(scope="module")
def fit():
    return iqbart(
        "y ~ x", simulate.mixture(200, 1), ntree=20, nskip=50, ndpost=62, nchain=3, nthread=1, seed=1
    )


def test_uneven_chains_are_cut_without_mixing_them(fit):
    chains = by_chain(fit._fitted.options.chain_sizes, np.arange(62))
    np.testing.assert_array_equal(chains, [np.arange(1, 21), np.arange(22, 42), np.arange(42, 62)])


def test_arviz_gets_the_draws(fit):
    new = pd.DataFrame({"x": [0.2, 0.8]}, ["low", "high"])
    data = fit.to_arviz(new, [0.7, 0.3])
    draws = data.posterior["quantiles"].sel(chain=2, row="high", tau=0.3)
    np.testing.assert_array_equal(draws, fit.draws(new, 0.3)[42:, 1, 0])
    assert (
        data.sample_stats["leaves_per_tree"].to_numpy().ravel()[-20:] * 20 >= 20 + fit.varcount[42:, 0]
    ).all()


def test_arviz_agrees_with_the_summary(fit):
    data, table = fit.to_arviz(), fit.summary().mixing
    np.testing.assert_allclose(arviz.rhat(data)["quantiles"].to_numpy().ravel(), table["rhat"])
    np.testing.assert_allclose(arviz.ess(data)["quantiles"].to_numpy().ravel(), table["ess"])
