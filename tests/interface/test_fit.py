"""What a fit returns: against known truths, and against each other."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from iqbart import iqbart, simulate

METHODS = ["mean", "plugin", "predictive"]
NEW = pd.DataFrame({"x": [0.15, 0.5, 0.85]}, index=["low", "middle", "high"])
LOCATION, SCALE = np.sin(4 * NEW.x.to_numpy()), 0.2 + 0.6 * NEW.x.to_numpy()


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.random(4000)
    return pd.DataFrame({"x": x, "y": np.sin(4 * x) + (0.2 + 0.6 * x) * rng.normal(size=4000)})


@pytest.fixture(scope="module", params=[False, True], ids=["rearranged", "monotone"])
def fit(data, request):
    return iqbart("y ~ x", data, NEW, ntree=60, ndpost=400, nchain=2, seed=1, monotone=request.param)


@pytest.fixture(scope="module")
def bent_fit(data, quick):
    fit = iqbart("y ~ x", data.assign(y=np.exp(3 * data.x + data.y / 2)), **quick)
    assert fit._fitted.posterior.response.bend is not None
    return fit


@pytest.mark.parametrize("method", METHODS)
def test_quantiles_and_moments_recover_the_truth(fit, method):
    tau = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    standardised = (fit.predict(NEW, method=method).to_numpy() - LOCATION[:, None]) / SCALE[:, None]
    assert standardised == pytest.approx(np.tile(stats.norm.ppf(tau), (3, 1)), abs=0.35)
    assert fit.mean(NEW, method).to_numpy() == pytest.approx(LOCATION, abs=0.1)
    assert fit.std(NEW, method).to_numpy() == pytest.approx(SCALE, rel=0.17)


@pytest.mark.slow
def test_bands_cover_the_quantile_and_intervals_cover_new_data(fit):
    rng = np.random.default_rng(1)
    new = pd.DataFrame({"x": rng.random(4000)})
    location, scale = np.sin(4 * new.x), 0.2 + 0.6 * new.x
    y, interval = location + scale * rng.normal(size=4000), fit.interval(new, 0.8)
    assert y.between(interval.lower, interval.upper).mean() == pytest.approx(0.8, abs=0.025)
    band = fit.credible_band(new, 0.75)
    # One curve has only a few independent errors, so the share that its band holds varies widely.
    errors = (band["mean"] - location - scale * stats.norm.ppf(0.75)) / ((band.upper - band.lower) / 3.29)
    assert np.sqrt(np.mean(errors**2)) < 1.45
    assert (band.upper - band.lower).mean() < 0.3 * (interval.upper - interval.lower).mean()


def test_labels_and_order(fit):
    frame = fit.predict(NEW, [0.9, 0.1, 0.9])
    assert (list(frame.index), list(frame.columns)) == (list(NEW.index), [0.9, 0.1, 0.9])
    assert (frame.iloc[:, 0] > frame.iloc[:, 1]).all()
    pd.testing.assert_series_equal(fit.predict(NEW, 0.1), frame.iloc[:, 1])
    band = fit.credible_band(NEW, [0.9, 0.1])
    assert list(zip(band.index, band.tau, strict=True))[:3] == [("low", 0.9), ("low", 0.1), ("middle", 0.9)]
    assert "y ~ x" in repr(fit)
    assert "4,000 rows" in repr(fit)


@pytest.mark.slow
def test_a_row_gets_the_same_answer_in_any_company(fit, data):
    for method in METHODS:
        everything = fit.predict(method=method)
        pd.testing.assert_frame_equal(fit.predict(data.iloc[[7]], method=method), everything.iloc[[7]])
        pd.testing.assert_frame_equal(fit.predict(data.iloc[::-9], method=method), everything.iloc[::-9])


def test_no_rows(fit):
    none = NEW.iloc[:0]
    assert fit.predict(none).shape == fit.predict(none, method="predictive").shape == (0, 5)
    assert fit.draws(none, 0.5).shape == (400, 0, 1)
    assert fit.sample(none, 3).shape == (0, 3)
    for result in (
        fit.credible_band(none),
        fit.interval(none),
        fit.cdf(none, 0),
        fit.density(none, [1]),
        fit.std(none),
    ):
        assert len(result) == 0


@pytest.mark.parametrize("method", METHODS)
def test_quantiles_never_cross(fit, method):
    tau = np.r_[1e-300, 1e-9, np.linspace(0.001, 0.999, 300), 1 - 1e-15]
    new = pd.DataFrame({"x": [-1e9, 0.3, np.nan, np.inf]})
    assert (np.diff(fit.predict(new, tau, method).to_numpy()) >= 0).all()
    assert (np.diff(fit.draws(new, tau)) >= 0).all()


def check_summaries_of_draws(fit):
    tau = [0.001, 0.3, 0.97]
    draws, band = fit.draws(NEW, tau), fit.credible_band(NEW, tau, 0.8)
    np.testing.assert_allclose(fit.predict(NEW, tau), draws.mean(axis=0), rtol=1e-9)
    np.testing.assert_allclose(band["mean"], draws.mean(axis=0).ravel(), rtol=1e-9)
    np.testing.assert_allclose(
        band[["lower", "upper"]].T, np.quantile(draws, [0.1, 0.9], axis=0).reshape(2, -1)
    )
    pooled = fit.draws(NEW, (np.arange(2000) + 0.5) / 2000)
    reached = (pooled[..., None] <= fit.predict(NEW, tau, "predictive").to_numpy()[:, None]).mean(axis=(0, 2))
    np.testing.assert_allclose(reached, np.tile(tau, (3, 1)), atol=1e-3)
    np.testing.assert_allclose(fit.interval(NEW, 0.4), fit.predict(NEW, [0.3, 0.7], "predictive"))


def check_one_distribution(fit, method):
    tau = np.array([1e-4, 0.02, 0.4, 0.9, 0.9999])
    quantiles = fit.predict(NEW, tau, method)
    np.testing.assert_allclose(fit.cdf(NEW, quantiles.to_numpy(), method), np.tile(tau, (3, 1)), rtol=1e-6)
    for row, (low, high) in enumerate(fit.predict(NEW, [1e-7, 1 - 1e-7], method).to_numpy()):
        one = NEW.iloc[[row]]
        # Quantiles join the even steps, or a narrow spike of density would be missed.
        edges = np.union1d(
            np.linspace(low, high, 20001), fit.predict(one, expit(np.linspace(-16, 16, 20001)), method)
        )
        grid = (edges[1:] + edges[:-1]) / 2
        mass = fit.density(one, grid, method).to_numpy()[0] * np.diff(edges)
        np.testing.assert_allclose(mass.cumsum(), fit.cdf(one, grid, method).to_numpy()[0], atol=3e-3)
        mean, std = fit.mean(one, method).item(), fit.std(one, method).item()
        assert np.average(grid, weights=mass) == pytest.approx(mean, abs=0.003 * std)
        assert np.sqrt(np.average((grid - mean) ** 2, weights=mass)) == pytest.approx(std, rel=0.005)
    sample = fit.sample(NEW, 20000, 0, method)
    for pit in fit.cdf(NEW, sample, method).to_numpy():
        assert stats.kstest(pit, "uniform").statistic < 0.012


def test_summaries_are_those_of_the_draws(fit, bent_fit):
    check_summaries_of_draws(fit)
    check_summaries_of_draws(bent_fit)


@pytest.mark.parametrize("method", METHODS)
def test_all_calls_describe_one_distribution(fit, bent_fit, method):
    check_one_distribution(fit, method)
    check_one_distribution(bent_fit, method)


def test_the_shapes_of_y(fit):
    grid = fit.cdf(NEW, [0.0, 0.5, 1.0])
    assert grid.shape == (3, 3)
    np.testing.assert_array_equal(fit.cdf(NEW, 0.5), grid[0.5])
    np.testing.assert_array_equal(fit.cdf(NEW, pd.Series([0, 0.5, 1], NEW.index)), np.diag(grid))
    np.testing.assert_array_equal(fit.cdf(NEW, [0, 0.5, 1], paired=True), np.diag(grid))
    np.testing.assert_array_equal(fit.cdf(NEW, [-np.inf, np.nan, np.inf]).iloc[0], [0, np.nan, 1])
    np.testing.assert_array_equal(fit.density(NEW, [-np.inf, np.nan, 1e300]).iloc[0], [0, np.nan, 0])
    with pytest.raises(ValueError, match="different indexes"):
        fit.cdf(NEW, pd.Series([0, 0.5, 1], NEW.index[::-1]))
    with pytest.raises(ValueError, match="2 values, but newdata has 3"):
        fit.cdf(NEW, [0, 1], paired=True)
    with pytest.raises(TypeError, match="y must be a number"):
        fit.density(NEW, "y")


def test_samples_follow_their_seed(fit):
    np.testing.assert_array_equal(fit.sample(NEW, 5, 3), fit.sample(NEW, 5.0, 3))
    assert not np.isin(fit.sample(NEW, 5, 3), fit.sample(NEW, 5, 4)).any()


@pytest.mark.slow
def test_bart_fields(fit, data):
    assert fit.yhat_train.shape == (400, 4000)
    np.testing.assert_allclose(fit.yhat_train.mean(axis=0), fit.yhat_train_mean)
    np.testing.assert_allclose(fit.yhat_test.mean(axis=0), fit.yhat_test_mean)
    np.testing.assert_allclose(fit.yhat_test_mean, fit.mean(NEW))
    assert np.abs(fit.yhat_train_mean - np.sin(4 * data.x)).mean() < 0.05


@pytest.mark.slow
def test_the_sparse_prior_finds_the_predictors_that_matter(quick):
    data = simulate.friedman(500, p=40, seed=0).assign(flat=1.0)
    x, y = data.drop(columns="y"), data.y
    dense, sparse = (iqbart(x, y, **{**quick, "nskip": 500}, sparse=sparse) for sparse in (False, True))
    assert dense.yhat_test is None
    assert dense.varprob == pytest.approx(np.tile([1 / 40] * 40 + [0], (120, 1)))
    assert sparse.varprob.sum(axis=1) == pytest.approx(np.ones(120))
    assert sparse.varprob[:, :5].sum(axis=1).mean() > 0.8
    assert (
        sparse.varcount[:, :5].sum() / sparse.varcount.sum()
        > 0.8
        > dense.varcount[:, :5].sum() / dense.varcount.sum()
    )


@pytest.mark.slow
def test_the_tails_are_not_clipped():
    y = stats.norm.ppf((np.arange(500) + 0.5) / 500)
    fit = iqbart("y ~ 1", {"y": y}, seed=0, nchain=2, ndpost=300)
    assert fit.predict(tau=[0.01, 0.99]).iloc[0].tolist() == pytest.approx([-2.33, 2.33], abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("process", "bound"), [("difficult", 0.36), ("lstar", 0.152), ("mixture", 0.125)])
def test_the_papers_processes(process, bound):
    tau, x = np.arange(1, 100) / 100, simulate.grid(process)
    fit = iqbart("y ~ x", getattr(simulate, process)(5000, seed=11), seed=0, nchain=2, ndpost=400)
    assert np.abs(fit.predict({"x": x}, tau).to_numpy() - simulate.quantiles(process, x, tau)).mean() < bound
