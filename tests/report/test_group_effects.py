"""Effects in grouped data, beside the exact tests that treat each group as one observation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from iqbart import iqbart

SMALL = {"ntree": 20, "nskip": 100, "ndpost": 100, "nchain": 1, "nthread": 1, "seed": 1}


def assert_like(table, test, estimate):
    """The interval is centred where the t test's is, and is about as wide."""
    low, high = test.confidence_interval(0.9)
    assert table["mean"].item() == pytest.approx(estimate, abs=0.15 * (high - low))
    assert 0.8 < (table["upper"] - table["lower"]).item() / (high - low) < 1.4


def assert_like_two_arms(table, outcomes):
    treated, controls = outcomes[1::2], outcomes[::2]
    assert_like(table, stats.ttest_ind(treated, controls), treated.mean() - controls.mean())


@pytest.mark.slow
def test_a_cluster_trial_compares_clusters():
    rng, cluster = np.random.default_rng(4), np.arange(240) // 20
    data = pd.DataFrame({"cluster": cluster, "arm": cluster % 2})
    data["y"] = rng.normal(data.arm + rng.normal(size=12)[cluster])
    fit, means = (
        iqbart("y ~ arm + (1 | cluster)", data, **SMALL),
        data.groupby("cluster")["y"].mean().to_numpy(),
    )
    assert fit.effects(0.5)["term"].tolist() == ["arm"]
    for options in ({"tau": 0.5}, {"tau": "mean"}, {"tau": 0.5, "newdata": {"cluster": [99]}}):
        assert_like_two_arms(fit.comparisons("arm", **options), means)


@pytest.fixture(scope="module")
def growth():
    rng, subject = np.random.default_rng(5), np.arange(144) // 6
    data = pd.DataFrame({"subject": subject, "arm": subject % 2, "time": np.arange(144) % 6})
    slopes = 2 + data.arm + rng.normal(size=24)[subject]
    data["y"] = rng.normal(rng.normal(size=24)[subject] + slopes * data.time, 0.7)
    return data, iqbart("y ~ time + arm + (1 | subject)", data, **SMALL)


def test_an_effect_on_growth_is_compared_between_subjects(growth):
    data, fit = growth
    last = data[data.time == 5]
    assert_like_two_arms(fit.comparisons("arm", 0.5, newdata=last), last["y"].to_numpy())


def test_slopes_that_the_formula_leaves_out_still_widen_the_interval(growth):
    data, fit = growth
    slopes = np.polyfit(np.arange(6), data["y"].to_numpy().reshape(24, 6).T, 1)[0]
    assert_like(fit.effects(0.5, "time"), stats.ttest_1samp(slopes, 0), slopes.mean())


def test_the_effects_of_single_groups_say_that_they_are_not_corrected(growth):
    data, fit = growth
    within = fit.comparisons("time", 0.5, newdata=data[:12], by="subject")
    between = fit.comparisons("subject", 0.5, [0, 1])
    assert within.attrs["uncorrected"] == ["time"]
    assert "partially pooled" in between.attrs["note"]


def test_a_few_sites_that_each_hold_both_arms_are_blocks():
    rng, site = np.random.default_rng(6), np.arange(180) // 60
    data = pd.DataFrame({"site": site, "arm": np.arange(180) % 2})
    within = rng.normal(0.5 * data.arm)
    fit = iqbart("y ~ arm + (1 | site)", data.assign(y=within + 3 * site), **SMALL)
    assert_like_two_arms(fit.comparisons("arm", 0.5), within)
