import numpy as np
import pandas as pd
import pytest
from scipy import stats

from iqbart import iqbart, simulate
from iqbart._posterior.posterior import Posterior

NEW = pd.DataFrame({"x1": [0.15, 0.5, 0.8], "x2": [0.85, 0.5, 0.2]}, index=list("abc"))
TAU = [0.1, 0.5, 0.9]


@pytest.fixture(scope="module")
def fit():
    return iqbart(
        "y1 + y2 ~ x1 + x2", simulate.bivariate(3000, seed=0), ntree=100, nchain=2, ndpost=300, seed=0
    )


@pytest.fixture(scope="module")
def truth():
    repeated = np.repeat(NEW.to_numpy(), 20000, axis=0)
    return simulate.sample("bivariate", repeated, seed=1)[["y1", "y2"]].to_numpy().reshape(3, 20000, 2)


@pytest.mark.slow
def test_marginals_match_the_process(fit, truth):
    found = fit.predict(NEW, TAU)
    assert list(found.columns) == [(name, tau) for name in ("y1", "y2") for tau in TAU]
    assert (
        np.abs(found.to_numpy().reshape(3, 2, 3) - np.quantile(truth, TAU, axis=1).transpose(1, 2, 0)).mean()
        < 0.06
    )
    assert fit.mean(NEW).to_numpy() == pytest.approx(truth.mean(axis=1), abs=0.15)
    assert fit.std(NEW).to_numpy() == pytest.approx(truth.std(axis=1), rel=0.25)
    np.testing.assert_allclose(fit.interval(NEW, 0.8), found.drop(columns=0.5, level="tau"))
    np.testing.assert_array_equal(
        fit.predict(NEW.iloc[1:2], 0.5), found.xs(0.5, axis=1, level="tau").iloc[1:2]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("method", "size"), [("predictive", 20000), ("mean", 1500)])
def test_joint_samples_have_the_true_dependence(fit, truth, method, size):
    sample = fit.sample(NEW, size, seed=0, method=method)
    assert sample.shape == (3, size, 2)
    for found, true in zip(sample, truth, strict=True):
        assert stats.spearmanr(found).statistic == pytest.approx(stats.spearmanr(true).statistic, abs=0.1)
        assert np.polyfit(*found.T, 1)[0] == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_marginals_agree_with_joint_samples(fit):
    sample = fit.sample(NEW, 40000, seed=0)
    reached = (sample[..., None] <= fit.predict(NEW, TAU).to_numpy().reshape(3, 1, 2, 3)).mean(axis=1)
    assert np.abs(reached - TAU).max() < 0.012


@pytest.mark.slow
def test_a_joint_sample_keeps_to_one_posterior_draw(fit, monkeypatch):
    seen, paths = [], Posterior.paths
    monkeypatch.setattr(Posterior, "paths", lambda self, *args: seen.append(args) or paths(self, *args))
    sample = fit.sample(NEW, 50, seed=0)
    (_, _, first_draw, *_), (second_x, _, second_draw, *_) = seen
    np.testing.assert_array_equal(first_draw, second_draw)
    np.testing.assert_array_equal(second_x[:, -1], sample[..., 0].ravel())
    assert len(set(first_draw)) > 50


@pytest.mark.slow
def test_the_three_spellings_agree():
    data, options = simulate.bivariate(100, seed=0), {"ntree": 5, "nskip": 5, "ndpost": 8, "seed": 0}
    fits = [iqbart(formula, data, **options) for formula in ("y1 + y2 ~ .", "cbind(y1, y2) ~ x1 + x2")]
    fits.append(iqbart(data[["x1", "x2"]], data[["y1", "y2"]], **options))
    for fit in fits:
        assert fit.components["y2"].predictors == ["x1", "x2", "y1"]
        np.testing.assert_array_equal(fit.sample(NEW, 4, 0), fits[0].sample(NEW, 4, 0))
    assert fits[0].predict(NEW.iloc[:0]).shape == (0, 10)
    with pytest.raises(ValueError, match="Leave out fixed_tau"):
        iqbart("y1 + y2 ~ .", data, fixed_tau=0.5)
