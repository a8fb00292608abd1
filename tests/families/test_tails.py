import numpy as np
import pandas as pd
import pytest
from scipy import stats
from study_support import SHORT, TINY, with_warnings

from iqbart import iqbart
from iqbart._report.exceedance import tail_table
from iqbart._validation import outcomes


def fitted(known, n=1500, **options):
    d = pd.DataFrame({"y": known.rvs(n, random_state=0)})
    return iqbart("y ~ 1", d, **SHORT | options), d[:1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("known", "tolerance"), [(stats.uniform(2, 3), 0.04), (stats.gumbel_r(), 0.25), (stats.pareto(2), 0.5)]
)
def test_a_quantile_beyond_the_data_is_near_the_truth_and_in_its_band(known, tolerance):
    fit, row = fitted(known)
    band = fit.credible_band(row, [0.99, 0.9999], level=0.95)
    assert band["mean"].iloc[1] == pytest.approx(known.ppf(0.9999), rel=tolerance)
    assert band.lower.iloc[1] < known.ppf(0.9999) < band.upper.iloc[1]


def test_rows_that_were_pulled_in_do_not_shorten_the_tail():
    """Near a bound the working scale is a logarithm, on which the last dozen rows lie far out."""
    fit, row = fitted(stats.uniform(), 5000, **TINY)
    band = fit.credible_band(row, [2e-5, 1 - 2e-5], level=0.95)
    assert band.tau.between(band.lower, band.upper).all()


def test_samples_and_the_cdf_share_the_tails():
    fit, row = fitted(stats.t(3))
    far = fit.predict(row, 0.998, "predictive").item()
    assert fit.cdf(row, far, "predictive").item() == pytest.approx(0.998, abs=1e-6)
    assert np.mean(fit.sample(row, 100_000, seed=1) > far) == pytest.approx(0.002, rel=0.2)
    assert fit.draws(row, 0.9999).mean() == pytest.approx(fit.predict(row, 0.9999).item(), rel=1e-4)


def test_a_moment_that_may_be_infinite_says_so():
    (heavy, row), (light, _) = fitted(stats.pareto(0.8)), fitted(stats.norm())
    assert "mean is infinite" in with_warnings(heavy.mean, row)[1]
    assert "standard deviation is infinite" in with_warnings(heavy.credible_band, row, "sd")[1]
    assert with_warnings(light.std, row)[1] == ""


def test_a_heavy_tail_beside_zeros_says_so_too():
    y = stats.pareto(0.8).rvs(1500, random_state=1) * (np.arange(1500) % 30 > 0)
    assert "mean is infinite" in with_warnings(iqbart("y ~ 1", {"y": y}, **TINY).mean)[1]


def test_the_band_within_the_data_is_about_as_wide_as_the_order_statistics_give():
    known = stats.expon()
    band = iqbart("y ~ 1", {"y": known.rvs(2000, random_state=2)}, **SHORT).credible_band(tau=0.99).iloc[0]
    assert 0.6 < (band.upper - band.lower) / (3.29 * np.sqrt(99 / 2000)) < 1.3


def test_the_papers_model_has_no_pareto_tails():
    assert "Tails" in fitted(stats.norm(), 100, **TINY)[0].summary().facts
    assert "Tails" not in fitted(stats.norm(), 100, learning_rate=1, **TINY)[0].summary().facts


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_the_plot_of_a_tail_has_the_true_chances(side):
    known, record = stats.logistic(), fitted(stats.logistic())[0]._fitted
    table, seen = tail_table(record, outcomes.read(record, None), side)
    chance = known.sf if side == "upper" else known.cdf
    for found, values in (table["mean"], table.value), (seen.observed, seen.value):
        common = chance(values) > 0.01
        np.testing.assert_allclose(found[common], chance(values)[common], rtol=0.4)
    assert table["mean"].min() < 2e-4


@pytest.mark.slow
def test_the_short_tail_of_a_skewed_response_does_not_pile_up_at_zero():
    found = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = rng.random(60)
        fit = iqbart(x, np.exp(x - 0.5 + rng.normal(size=60)), nchain=1, ndpost=200, seed=1, verbose=False)
        found.append(fit.predict([[0.5]], [0.001, 0.01]).to_numpy()[0])
    np.testing.assert_allclose(np.log(found).mean(axis=0), stats.norm.ppf([0.001, 0.01]), atol=1)
