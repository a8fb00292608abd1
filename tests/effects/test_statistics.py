"""Statistics by arm, their ratios, subgroups and decompositions, against known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from study_support import SHORT, TINY, with_warnings

from iqbart import iqbart, stats

STATISTICS = ["mean", "sd", stats.above(6), stats.below(6), stats.shortfall(0.9), stats.restricted_mean(5)]


def truths(mean, sd):
    z = (5 - mean) / sd
    restricted = 5 - sd * (z * norm.cdf(z) + norm.pdf(z))
    return np.array(
        [mean, sd + 0 * mean, norm.sf(6, mean, sd), norm.cdf(6, mean, sd), mean + 1.755 * sd, restricted]
    )


@pytest.fixture(scope="module")
def study():
    """The treatment adds 1 to the mean and doubles the sd, and goes to rows with a larger x."""
    rng = np.random.default_rng(0)
    t = rng.integers(2, size=1000)
    d = pd.DataFrame({"t": t, "x": 0.6 * t + rng.normal(size=1000), "sex": rng.choice(["f", "m"], 1000)})
    d["y"] = 4 + d.x + t + (1 + t) * rng.normal(size=1000)
    return iqbart("y ~ t + x + sex", d, **SHORT), d


def holds(table, truth, errors=3):
    """Say whether each truth lies within this many standard errors, which the 90% intervals imply."""
    return (abs(table["mean"] - truth) < errors * (table.upper - table.lower) / 3.29).all()


def test_a_band_takes_every_statistic(study):
    band = study[0].credible_band({"t": [1], "x": [0.5], "sex": ["f"]}, STATISTICS)
    assert band.tau.tolist() == ["mean", "sd", "above(6)", "below(6)", "shortfall(0.9)", "restricted_mean(5)"]
    np.testing.assert_allclose(band["mean"], truths(5.5, 2), rtol=0.12)


@pytest.mark.slow
def test_arms_and_their_differences_and_ratios(study):
    fit, d = study
    truth = np.array([truths(4 + d.x + t, 1 + t).mean(axis=1) for t in (0, 1)])
    arms, gaps, ratios = (
        fit.averages("t", STATISTICS),
        *(fit.comparisons("t", STATISTICS, ratio=r) for r in (False, True)),
    )
    assert (
        holds(arms, truth.ravel()) and holds(gaps, truth[1] - truth[0]) and holds(ratios, truth[1] / truth[0])
    )
    assert (arms.upper - arms.lower).max() < 0.8
    first, second = arms["mean"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(gaps["mean"], second - first, atol=1e-9)
    np.testing.assert_allclose(ratios["mean"], second / first, rtol=1e-9)
    np.testing.assert_allclose(ratios.lower * ratios.upper, ratios["mean"] ** 2, rtol=0.02)


@pytest.mark.slow
def test_an_arms_quantiles_and_its_populations_spread(study):
    fit, d = study
    tau = np.array([0.1, 0.5, 0.9])
    assert holds(
        fit.averages("t", tau), np.ravel([4 + d.x.mean() + t + (1 + t) * norm.ppf(tau) for t in (0, 1)])
    )
    assert holds(fit.averages("t", "sd", marginal=True), np.hypot(d.x.std(), [1, 2]))


@pytest.mark.slow
def test_a_gap_splits_into_composition_and_structure(study):
    table, z = study[0].decompose("t", [0.1, 0.9]), norm.ppf([0.1, 0.9])
    structure = 1 + (np.sqrt(5) - np.sqrt(2)) * z
    assert table.part.tolist() == ["total", "total", "composition", "composition", "structure", "structure"]
    assert holds(table, np.r_[0.6 + structure, 0.6, 0.6, structure])
    total, *parts = table["mean"].to_numpy().reshape(3, 2)
    np.testing.assert_allclose(total, sum(parts))
    by_arm, gap = study[1].groupby("t").y, study[0].decompose("t", "mean").iloc[0]
    assert gap["mean"] == pytest.approx(by_arm.mean().diff()[1], abs=0.03)
    assert gap.upper - gap.lower == pytest.approx(3.29 * np.hypot(*by_arm.sem()), rel=0.15)


def test_each_rows_own_effect_is_labelled(study):
    fit, d = study
    table = fit.comparisons("t", "mean", newdata=d[10:15], average=False)
    assert table.index.tolist() == list(range(10, 15))
    assert "not that individual's own" in table.attrs["note"]
    assert holds(table, 1) and (table.lower > 0).all()


@pytest.mark.slow
def test_subgroups_are_tested_and_may_be_given_as_rows(study):
    fit, d = study
    assert fit.comparisons("t", "mean", by="sex").attrs["heterogeneity"][0]["p_value"] > 0.05
    d = d.assign(y=d.y + 2 * d.t * (d.x > 1))
    fit = iqbart("y ~ t + x + sex", d, **TINY)
    assert fit.comparisons("t", "mean", by="x").attrs["heterogeneity"][0]["p_value"] < 1e-4
    assert holds(fit.comparisons("t", "mean", newdata=d[d.x > 1].reset_index()), 3)
    assert holds(fit.comparisons("t", "mean", newdata=d[d.x < 1].reset_index()), 1)


@pytest.mark.slow
def test_censored_arms_are_corrected_even_where_the_fit_is_blind():
    """Trees that cannot move find no effect, so the censoring weights must do the work."""
    rng = np.random.default_rng(1)
    t, end = rng.integers(2, size=1500), rng.exponential(4, 1500)
    time, rates = rng.exponential(1 + t), np.array([1, 0.5])
    d = {"t": t, "time": np.minimum(time, end), "seen": time < end}
    fit = iqbart("Surv(time, seen) ~ t", d, smooth=False, k=300, **TINY)
    arms = fit.averages("t", [stats.above(2), stats.restricted_mean(2)])
    assert holds(arms, np.column_stack([np.exp(-2 * rates), -np.expm1(-2 * rates) / rates]).ravel())
    assert (arms.upper - arms.lower).max() < 0.12
    assert abs(fit.comparisons("t", stats.above(2), debias=False)["mean"].item()) < 0.1


@pytest.mark.slow
def test_one_warning_names_every_term():
    rng = np.random.default_rng(2)
    x = rng.normal(size=400)
    d = pd.DataFrame({"x": np.where(rng.random(400) < 0.3, np.nan, x), "a": x + rng.normal(size=400)})
    d = d.assign(b=x + rng.normal(size=400), y=x + rng.normal(size=400))
    said = with_warnings(iqbart("y ~ a + b + x", d, **TINY).effects, "mean")[1]
    assert said.count("confounded") == 1 and "'a', 'b'" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": "median"}, "statistics"),
        ({"tau": stats.above("high")}, "no category"),
        (
            {"tau": 0.001, "ratio": True, "newdata": {"x": [-3.0], "sex": ["f"]}, "debias": False},
            "positive values",
        ),
        ({"average": False, "by": "sex"}, "cannot go with by"),
    ],
)
def test_a_question_without_an_answer_is_refused(study, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        study[0].comparisons("t", **options)
