"""The table of every predictor's effects, simultaneous bands, and what a printed result says."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from iqbart import iqbart
from iqbart._effects import measures

SMALL = {"ntree": 20, "nskip": 100, "ndpost": 100, "nchain": 1, "nthread": 1, "seed": 1}
TAU = np.arange(1, 10) / 10


@pytest.fixture(scope="module")
def fit():
    rng, n = np.random.default_rng(0), 500
    data = pd.DataFrame({"x": rng.uniform(0, 100, n), "z": rng.lognormal(size=n), "u": rng.uniform(0, 2, n)})
    data["g"], data["day"] = rng.choice(["a", "b", "c"], n), pd.date_range("2020-01-01", periods=n)
    data["rare"], data["same"] = (rng.random(n) < 0.2) * rng.uniform(1, 3, n), 1.0
    signal = 0.05 * data.x + 2 * np.log(data.z) + data.u**2 - (data.g == "c") + np.arange(n) / 100 + data.rare
    formula = "y ~ x + log(z) + u + I(u^2) + g + day + rare + same"
    return iqbart(formula, data.assign(y=rng.normal(signal, 0.3)), **SMALL)


def test_the_table_is_per_unit_and_by_category(fit):
    table = fit.effects([0.25, 0.5])
    assert list(table) == ["term", "contrast", "tau", "mean", "sd", "lower", "upper"]
    median = table[table["tau"] == 0.5]
    assert median["term"].tolist() == ["x", "log(z)", "u", "g", "g", "day", "rare"]
    assert [text.split(",")[0] for text in median["contrast"][2:6]] == [
        "per unit",
        "b - a",
        "c - a",
        "per day",
    ]
    truth = np.array([0.05, 2, 2, 0, -1, 0.01, 1])
    assert (np.abs(median["mean"] - truth) < np.where(truth == 0, 0.15, 0.15 * np.abs(truth))).all()
    assert_allclose(table["upper"] - table["lower"], 3.29 * table["sd"], rtol=0.1)
    assert "Left out as constant: 'same'" in table.attrs["note"]


@pytest.mark.slow
def test_the_table_agrees_with_comparisons(fit):
    for options in ({"tau": "mean"}, {"tau": 0.9, "tau_ref": 0.1, "level": 0.5}, {"debias": False}):
        table, expected = fit.effects(terms="g", **options), fit.comparisons("g", **options)
        pd.testing.assert_frame_equal(table[expected.columns], expected)
    with pytest.raises(ValueError, match="terms names 'gg'"):
        fit.effects(terms=["x", "gg"])
    with pytest.raises(ValueError, match="no effect to give"):
        fit.effects(terms="same")


def test_a_result_is_a_data_frame_that_states_its_probability(fit):
    rows = fit._fitted.training.frame[:2]
    tables = [
        fit.effects(0.5, "x", level=0.8),
        fit.comparisons("g", 0.5, level=0.8).round(2),
        fit.credible_band(rows, level=0.8),
        fit.partial_dependence("g", level=0.8, max_rows=10),
    ]
    for table in tables:
        assert isinstance(table, pd.DataFrame)
        assert "pointwise 80% credible" in repr(table)
        assert "80% credible" not in repr(table[["tau", "mean"]])
        pd.testing.assert_frame_equal(table, pickle.loads(pickle.dumps(table)))
        assert b"iqbart" not in pickle.dumps(table)
    assert "credible" not in repr(pd.concat([tables[1], fit.comparisons("g", 0.5)]))
    tables[0].attrs["note"] += "<b>"
    assert "&lt;b&gt;" in tables[0]._repr_html_()


def test_a_simultaneous_band_holds_whole_curves(fit):
    options = {"values": ["a", "b"], "level": 0.8, "debias": False}
    draws = fit.comparisons("g", TAU, draws=True, **options)["value"].to_numpy().reshape(len(TAU), -1).T
    held = {}
    for whole in (False, True):
        band = fit.comparisons("g", TAU, simultaneous=whole, **options)
        held[whole] = ((band["lower"].to_numpy() <= draws) & (draws <= band["upper"].to_numpy())).all(axis=1)
    assert held[False].mean() < 0.7 < 0.79 < held[True].mean() < 0.86
    assert "simultaneous 80%" in repr(band)


def test_a_credible_band_can_hold_at_all_rows_at_once(fit, monkeypatch):
    rows = fit._fitted.training.frame[:30]
    draws, band = (
        fit.draws(rows, [0.1, 0.9]).reshape(100, -1),
        fit.credible_band(rows, [0.1, 0.9], simultaneous=True),
    )
    inside = (band["lower"].to_numpy() - 1e-9 <= draws) & (draws <= band["upper"].to_numpy() + 1e-9)
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.025)
    monkeypatch.setattr(measures, "CELLS", 1400)
    pd.testing.assert_frame_equal(fit.credible_band(rows, [0.1, 0.9], simultaneous=True), band)


def test_values_that_do_not_overlap_are_pointed_out():
    rng, n = np.random.default_rng(3), 300
    data = pd.DataFrame({"celsius": rng.uniform(-5, 35, n), "score": rng.normal(size=n)})
    data["fahrenheit"], data["passed"] = 32 + 1.8 * data.celsius, data.score > 0
    data["related"] = 0.1 * data.celsius + rng.normal(size=n)
    data["likelier"] = rng.logistic(size=n) < 1.5 * data.score
    fit = iqbart("y ~ .", data.assign(y=rng.normal(0.2 * data.celsius)), **SMALL)
    with pytest.warns(UserWarning, match="'celsius' do not overlap"):
        fit.comparisons("celsius", 0.5, [10, 20])
    with pytest.warns(UserWarning, match="of 'fahrenheit', 'passed' do not overlap"):
        fit.effects(0.5, ["fahrenheit", "passed", "related", "likelier"], debias=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        near = fit.comparisons("passed", 0.5, newdata=data[data.score.abs() < 0.15]).iloc[0]
    assert near["lower"] < near["upper"] < near["lower"] + 2


def test_left_censored_times_say_that_they_are_not_corrected():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.normal(size=100), "t": rng.exponential(size=100), "e": rng.random(100) < 0.9}
    )
    fit = iqbart("Surv(t, e, type='left') ~ x", data, smooth=False, **SMALL)
    table = fit.effects(0.3)
    assert "not corrected" in table.attrs["note"]
    assert "censored" in table.attrs["note"]
    pd.testing.assert_frame_equal(table, fit.effects(0.3, debias=False))
