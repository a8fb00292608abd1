"""Scores, residuals and the tables of calibration, against known distributions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from iqbart import iqbart
from iqbart._data.times import Times
from iqbart._report.slices import quantile_curves
from iqbart._validation import calibration, outcomes

SMALL = {"ntree": 20, "nskip": 120, "ndpost": 60, "nchain": 1, "nthread": 1, "seed": 1, "smooth": False}
KINDS = {
    "normal": lambda rng, mean: rng.normal(mean),
    "counts": lambda rng, mean: rng.poisson(mean),
    "zeros": lambda rng, mean: np.maximum(rng.normal(mean - 1), 0),
}


def draw(kind, n, seed):
    rng = np.random.default_rng(seed)
    mean = rng.choice([1.0, 2.0], n)
    return pd.DataFrame({"x": mean, "y": KINDS[kind](rng, mean)}, np.arange(n)[::-1])


@pytest.fixture(scope="module")
def fit():
    return iqbart("y ~ x", draw("normal", 3000, 0), **SMALL)


def test_scores_match_those_of_the_true_normal(fit):
    new, end = draw("normal", 5000, 1), stats.norm.ppf(0.9)
    expected = [1 / np.sqrt(np.pi), 2 * stats.norm.pdf(end) / 0.1, 0.8]
    assert_allclose(fit.score(new, level=0.8)[["crps", "interval_score", "coverage"]], expected, rtol=0.04)
    assert fit.score(new[["x"]], new["y"] + 10)["crps"] == pytest.approx(10 - expected[0], abs=0.1)


def test_a_missing_response_keeps_its_place(fit):
    new = pd.DataFrame({"x": 1.0, "y": [1, np.nan, 3]}, ["a", "a", "b"])
    with pytest.warns(UserWarning, match="Left out 1 row"):
        rows, mean = fit.score(new, average=False), fit.score(new)
    assert rows.index.equals(new.index)
    assert_allclose(rows["coverage"], [1, np.nan, 0])
    assert_allclose(rows.mean(), mean)
    assert_allclose(fit.residuals(new), [0, np.nan, 2], atol=0.2)
    assert_allclose(fit.residuals(new, "response"), new["y"] - fit.mean(new, "predictive"))


def test_training_rows_are_scored_with_their_weights():
    data, weights = draw("normal", 200, 0), 0.5 + np.arange(200) % 2
    fit = iqbart("y ~ x", data, weights=weights, **SMALL)
    assert_allclose(fit.score(), np.average(fit.score(data, average=False), 0, weights))


def test_a_z_score_inverts_the_centiles_and_stays_finite(fit):
    rows = pd.DataFrame({"x": [1.0, 2.0]})
    assert_allclose(fit.residuals(rows, y=fit.predict(rows, stats.norm.cdf(2)), method="mean"), 2, atol=1e-5)
    assert_allclose(fit.residuals(rows, y=[-1e9, 1e9]), [-7.94, 7.94], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_residuals_are_standard_normal_even_with_ties(kind):
    fit, new = iqbart("y ~ x", draw(kind, 3000, 0), **SMALL), draw(kind, 3000, 1)
    z = fit.residuals(new)
    assert stats.kstest(z, "norm").statistic < 0.045
    assert z.index.equals(new.index)
    assert z.equals(fit.residuals(new))
    assert (np.abs(z - fit.residuals(new, seed=1)).max() < 1e-9) == (kind == "normal")


def test_censored_rows_are_allowed_for(fit):
    seen = outcomes.read(fit._fitted, draw("normal", 4000, 1))
    bound = np.random.default_rng(2).normal(2 * seen.x[:, 0] - 1, 1.5)
    cut = replace(
        seen, y=np.minimum(seen.y, bound), times=Times.right(np.minimum(seen.y, bound), bound < seen.y)
    )
    z = outcomes.residuals(fit._fitted, cut, "quantile", "predictive", 0)
    assert stats.kstest(z, "norm").statistic < 0.04
    shares = calibration.shares_below(fit._fitted, cut)["below"]
    assert_allclose(shares, shares.index, atol=0.04)
    assert calibration.shares_below(fit._fitted, replace(cut, y=cut.y + 1))["below"][0.5] < 0.22
    times = Times.right(np.minimum(seen.y, seen.x[:, 0]), seen.x[:, 0] < seen.y)
    early = replace(seen, y=times.y, times=times)
    assert calibration.shares_below(fit._fitted, early)["below"][[0.75, 0.95]].isna().all()
    assert "censored" in calibration.worm_table(fit._fitted, cut).attrs["note"]
    with pytest.raises(ValueError, match="censored in"):
        outcomes.residuals(fit._fitted, cut, "response", "mean", 0)


def survival(n, seed):
    """Log-normal times, with follow-up that ends near their 70% quantile."""
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=n)
    time, end = np.exp(x + rng.normal(size=n)), np.exp(x + 0.5) * rng.uniform(0.6, 1, n)
    return pd.DataFrame({"x": x, "time": np.minimum(time, end), "status": time <= end})


@pytest.fixture(scope="module")
def censored():
    return iqbart("Surv(time, status) ~ x", survival(1000, 0), **SMALL)


def test_a_censored_fit_reads_the_status_of_new_rows(censored):
    new = survival(2000, 1)
    assert stats.kstest(censored.residuals(new), "norm").statistic < 0.06
    assert censored.residuals(new.assign(status=[np.nan, *new["status"][1:] * 1.0])).isna().sum() == 1
    with pytest.raises(TypeError, match="which times are censored"):
        censored.residuals(new, y=new["time"])
    with pytest.raises(ValueError, match="needs every response in full"):
        censored.residuals(new, "response")


@pytest.mark.filterwarnings("error")
def test_the_summary_and_the_points_allow_for_censoring(censored):
    summary, points = censored.summary(), quantile_curves(censored._fitted, "x", [0.25]).points
    assert summary.means is None
    assert "no observed mean" in " ".join(str(summary).split())
    assert_allclose(summary.calibration["below"][[0.25, 0.5]], [0.25, 0.5], atol=0.05)
    assert points["censored"].tolist() == (~survival(1000, 0)["status"]).tolist()


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.predict(tau=0.9),
        lambda fit: fit.draws(tau=0.9),
        lambda fit: fit.credible_band(tau=0.9),
        lambda fit: fit.interval(),
        lambda fit: fit.mean({"x": [0]}),
        lambda fit: fit.comparisons("x", 0.25, tau_ref=0.9),
        lambda fit: fit.partial_dependence("x"),
        lambda fit: quantile_curves(fit._fitted),
    ],
)
def test_levels_past_the_end_of_follow_up_come_with_a_warning(censored, call):
    with pytest.warns(UserWarning, match="Follow-up is too short"):
        call(censored)


def test_the_worms_band_is_that_of_sorted_normals(fit):
    table = calibration.worm_table(fit._fitted, outcomes.read(fit._fitted, draw("normal", 50, 1)))
    deviation = np.sort(np.random.default_rng(0).normal(size=(20_000, 50))) - table["expected"].to_numpy()
    assert_allclose(np.quantile(deviation, [0.025, 0.975], axis=0).T, table[["lower", "upper"]], atol=0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.residuals(type="pearson"), "type must be one of"),
        (lambda fit: fit.score(y=[1.0]), "y needs newdata"),
        (lambda fit: fit.score({"x": [1.0]}), "'y'"),
        (lambda fit: fit.score(level=90), "level must lie"),
        (lambda fit: fit.score({"x": [1.0], "y": [np.nan]}), "no row with a response"),
    ],
)
def test_bad_requests(fit, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(fit)
