from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from iqbart import iqbart, load, simulate
from iqbart._report.summary import summary_of
from iqbart._report.verdicts import advise

SMALL = {"ntree": 20, "nskip": 100, "ndpost": 100, "nchain": 2, "nthread": 1, "seed": 1, "smooth": False}


def words(summary):
    return " ".join(str(summary).split())


def test_rows_are_accounted_for_and_survive_saving(tmp_path):
    data = simulate.mixture(200, 1).assign(w=[0, 0, *[2] * 198])
    data.loc[2:4, "y"], data.loc[5:8, "x"] = np.nan, np.nan
    with pytest.warns(UserWarning, match="Dropped 3"):
        fit = iqbart("y ~ x", data, weights="w", **SMALL)
    assert fit.summary().facts["Rows"] == (
        "195 used, of total weight 390; 3 dropped for a missing response; 2 dropped for zero weight; "
        "4 kept with a missing predictor"
    )
    fit.save(tmp_path / "fit")
    assert str(load(tmp_path / "fit").summary()) == str(fit.summary())


def test_calibration_is_weighted_and_labelled():
    data, weights = simulate.mixture(300, 1), 1 + np.arange(300) % 4
    fit = iqbart("y ~ x", data, weights=weights, **SMALL)
    summary, below = fit.summary(), fit.predict().gt(data["y"], axis=0)
    np.testing.assert_allclose(summary.calibration["below"], np.average(below, 0, weights))
    assert "In-sample calibration" in str(summary)
    assert summary.acceptance.stack().between(0.01, 0.99).all()


def test_a_sample_of_sorted_rows_stands_for_all():
    data = simulate.mixture(6000, 1).sort_values("y")
    shares = iqbart("y ~ x", data, **SMALL).summary().calibration["below"]
    np.testing.assert_allclose(shares, shares.index, atol=0.04)


def test_poor_mixing_is_said_with_the_remedy():
    options = {**SMALL, "nskip": 0, "keepevery": 1, "ndpost": 40, "nchain": 4}
    summary = iqbart("y ~ .", simulate.friedman(2000, seed=1), **options).summary()
    assert "Mixing is poor" in summary.advice
    assert "Raise nskip" in summary.alerts[0]


@pytest.mark.parametrize(
    ("rhat", "ess", "expected"),
    [
        ([1.01] * 9 + [1.2], 300, "agree"),
        ([1.15] * 10, 25, "slow"),
        ([1.2] * 10, 15, "poor"),
        ([1.0] * 10, 30, "slow"),
        ([1.6] * 6 + [1.0] * 4, 50, "poor"),
        ([np.inf] * 10, 4, "poor"),
        ([np.nan] * 9 + [1.6], 300, "Too few of these quantiles vary"),
        ([np.nan] * 40 + [1.65] * 6, 300, "poor"),
        ([np.nan] * 9 + [1.01] * 6, 300, "Left out: 9 quantiles"),
        ([np.nan] * 10, np.nan, "same in every draw"),
    ],
)
def test_advice(rhat, ess, expected):
    advice = advise(pd.DataFrame({"tau": 0.5, "rhat": rhat, "ess": ess}), 4, 250)
    assert expected in advice
    assert ("poor" in advice) == (expected == "poor")


def test_levels_nearly_held_at_an_atom_do_not_outvote_one_that_mixes_badly():
    table = pd.DataFrame(
        {"tau": np.repeat([0.1, 0.5, 0.9], 20), "rhat": [1.0] * 40 + [1.65] * 20, "ess": 300}
    )
    assert "Mixing is poor" in advise(table, 4, 250)


def test_what_a_reader_acts_on_comes_first():
    data, weights = simulate.mixture(300, 1), 1 + np.arange(300) % 2 / 2
    fit = iqbart("y ~ x", data, weights=weights, **SMALL)
    summary = fit.summary()
    headings = ["Mean:", "Checks:", "Leading", "In-sample", "Mixing of", "Trees:", "proposals accepted"]
    for text in (str(summary), summary._repr_html_().replace("</th>", ":")):
        assert sorted(headings, key=text.index) == headings
    expected = [np.average(values, weights=weights) for values in (data["y"], fit.mean())]
    np.testing.assert_allclose(summary.means[["observed", "fitted"]], expected, rtol=1e-6)


def test_a_fit_that_misses_its_data_is_flagged():
    fit = iqbart("y ~ x", simulate.mixture(400, 1), **SMALL)
    assert not any("mean" in alert or "responses" in alert for alert in fit.summary().alerts)
    training = fit._fitted.training
    alerts = " ".join(summary_of(replace(fit._fitted, training=replace(training, y=training.y + 2))).alerts)
    assert "fitted mean is far" in alerts
    assert "of the responses lie below" in alerts


def test_few_draws_and_one_chain():
    data = simulate.mixture(50, 1)
    assert "cannot be judged" in words(iqbart("y ~ x", data, **{**SMALL, "ndpost": 1}).summary())
    assert "With one chain" in words(iqbart("y ~ 1", data, **{**SMALL, "nchain": 1}).summary())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda x, z: x + z, "Response: continuous Bounds"),
        (lambda x, z: np.exp(4 * x + z), "log-like"),
        (lambda x, z: np.maximum(x + z, 0), "point mass at 0"),
        (lambda x, z: np.round(10 * (x + z)), "discrete, in steps of 1"),
        (lambda x, z: 1.0 * (z > 1.8), "yes or no"),
    ],
)
def test_the_treatment_of_the_response_is_told(make, expected):
    rng = np.random.default_rng(0)
    x = rng.random(500)
    text = words(iqbart(x, make(x, rng.normal(size=500)), **SMALL | {"ndpost": 400}).summary())
    assert expected in text
    assert "poor" not in text
    assert "nan" not in text


def test_fixed_levels():
    summary = iqbart("y ~ x", simulate.mixture(500, 1), fixed_tau=0.8, **SMALL).summary()
    assert summary.calibration["below"].to_dict() == {0.8: pytest.approx(0.8, abs=0.05)}
    assert set(summary.mixing["tau"]) == {0.8}
    assert summary.means is None
    assert "0.8 only" in str(summary)


def test_html_keeps_names_as_text():
    data = simulate.mixture(50, 1).rename(columns={"x": "<img src=x>"})
    page = iqbart("y ~ `<img src=x>`", data, **SMALL).summary()._repr_html_()
    assert "<img" not in page
    assert page.count("&lt;img src=x&gt;") == 2


@pytest.mark.slow
def test_several_responses():
    fit = iqbart("y1 + y2 ~ x1 + x2", simulate.bivariate(300, 1), **SMALL)
    summary = fit.summary()
    assert str(fit.components["y2"].summary()) in str(summary)
    assert summary["y1"]._repr_html_() in summary._repr_html_()
    assert fit.variable_importance().loc["y2"].index[0] == "y1"
