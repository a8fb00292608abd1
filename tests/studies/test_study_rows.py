"""Weights, copies and joins leave estimates and their intervals honest."""

import numpy as np
import pandas as pd
import pytest
from study_support import SHORT, coverage, line, width_of, with_warnings

from iqbart import iqbart


@pytest.mark.slow
def test_whole_weights_leave_prediction_intervals_honest():
    r = np.random.default_rng(1)
    d, new = line(r, 120), line(r, 2000)
    held = coverage(iqbart("y ~ x + t", d, weights=r.geometric(1 / 20, 120), **SHORT), new)
    assert held > 0.8, held


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 7])
def test_one_weight_for_all_rows_does_not_move_a_slope(seed):
    d = line(np.random.default_rng(seed), 150)
    new = line(np.random.default_rng(0), 500)
    fits = [iqbart("y ~ x + t", d.assign(w=w), weights="w", **SHORT) for w in (1, 5)]
    plain, heavy = (np.mean(abs(f.predict(new, 0.5) - new.x - new.t)) for f in fits)
    assert heavy < 1.5 * plain + 0.05, (heavy, plain)


@pytest.mark.slow
def test_a_tiny_change_in_one_weight_changes_little():
    d, w = line(np.random.default_rng(2), 150), np.full(150, 5.0)
    whole = width_of(iqbart("y ~ x + t", d, weights=w, **SHORT).comparisons("t", "mean"))
    w[0] = 5.01
    nudged = width_of(iqbart("y ~ x + t", d, weights=w, **SHORT).comparisons("t", "mean"))
    assert 0.8 < nudged / whole < 1.25, nudged / whole


@pytest.mark.slow
def test_copies_add_no_precision_to_an_effect():
    d = line(np.random.default_rng(3), 200)
    once, four = (
        width_of(iqbart("y ~ x + t", e, **SHORT).comparisons("t", "mean")) for e in (d, pd.concat([d] * 4))
    )
    assert four > 0.8 * once, four / once


@pytest.mark.slow
def test_rows_doubled_by_a_join_leave_intervals_honest():
    """Each unit's response is on two rows, which differ in one idle column."""
    r = np.random.default_rng(4)
    d, new = (e.assign(item=r.random(len(e))) for e in (pd.concat([line(r, 100)] * 2), line(r, 2000)))
    held = coverage(iqbart("y ~ x + t + item", d, **SHORT), new)
    assert held > 0.8, held


@pytest.mark.slow
def test_bands_hold_with_survey_weights_of_mean_one():
    """The weights are fractional, independent of the data, and scaled to a mean of 1."""
    held, said, g = [], "", pd.DataFrame({"x": np.linspace(-1.5, 1.5, 31)})
    for seed in range(12):
        r = np.random.default_rng(seed)
        d = pd.DataFrame({"x": r.normal(size=300)})
        d["y"] = d.x + r.normal(size=300)
        w = r.lognormal(0, 1.2, 300)
        fit, said = with_warnings(iqbart, "y ~ x", d, weights=w / w.mean(), **SHORT)
        b = fit.credible_band(g, 0.5)
        held.append(((b.lower < g.x) & (g.x < b.upper)).mean())
    assert np.mean(held) > 0.82 or "sampling_weights" in said, np.mean(held)


@pytest.mark.slow
def test_case_cohort_weights_give_the_cohorts_risk():
    """All cases, and one in twenty of the others with a weight of 20."""
    r = np.random.default_rng(5)
    x = r.normal(size=6000)
    event = r.exponential(250 * np.exp(-0.5 * x))
    cohort = pd.DataFrame({"x": x, "time": np.minimum(event, 5), "status": event < 5})
    d = cohort[cohort.status | (r.random(6000) < 0.05)].assign(w=lambda e: np.where(e.status, 1, 20))
    risk = iqbart("Surv(time, status) ~ x", d, weights="w", **SHORT).cdf(
        cohort[:1000], [4.9], method="predictive"
    )
    assert abs(np.mean(np.asarray(risk)) / (event < 4.9).mean() - 1) < 0.3, np.mean(np.asarray(risk))


@pytest.mark.slow
def test_split_follow_up_is_recognised_in_any_order():
    """Each subject's follow-up is cut at time 1, and the periods are stacked."""
    r = np.random.default_rng(6)
    d = pd.DataFrame({"x": r.normal(size=200), "start": 0.0})
    d["stop"], d["status"] = r.exponential(4 * np.exp(0.5 * d.x)), 1
    split = pd.concat(
        [d.assign(stop=d.stop.clip(upper=1), status=(d.stop <= 1) * 1), d[d.stop > 1].assign(start=1.0)]
    )

    def band(e):
        return width_of(
            iqbart("Surv(start, stop, status == 1) ~ x", e, **SHORT).credible_band({"x": [0]}, 0.5)
        )

    width, said = with_warnings(lambda: band(split))
    assert said or width > 0.9 * band(d), width / band(d)


def test_a_table_of_counts_is_read_as_counts():
    d = pd.DataFrame({"y": [0, 1, 2, 3], "n": [700, 200, 70, 30]})
    zero = np.asarray(iqbart("y ~ 1", d, weights="n", **SHORT).cdf(d[:1], [0], method="predictive")).item()
    assert abs(zero - 0.7) < 0.03, zero


@pytest.mark.slow
def test_the_training_rows_as_newdata_keep_their_weights():
    r = np.random.default_rng(16)
    d = pd.DataFrame({"x": r.integers(2, size=400), "status": 1})
    d["time"], d["w"] = r.exponential(1 + 4 * d.x), np.where(d.x, 1.8, 0.2)
    fit = iqbart("Surv(time, status == 1) ~ x", d, weights="w", **SHORT)
    own, given = (fit.survival(rows, times=[2], average=True)["mean"].item() for rows in (None, d))
    assert abs(own - given) < 0.01, (own, given)
