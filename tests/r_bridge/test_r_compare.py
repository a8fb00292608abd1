"""compare(): its scores against closed forms, and its handling of methods that fail."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from r_support import need_r
from scipy import stats

from iqbart import iqbart, scores
from iqbart.r_bridge import compare, rq

SMALL = {"ntree": 20, "nskip": 60, "ndpost": 40, "nchain": 1, "nthread": 1, "smooth": False}


def make(n=203):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=n)
    return pd.DataFrame({"x": x, "y": 4 * x + rng.normal(size=n)}, index=np.arange(n)[::-1] + 10)


class Normal:
    """A method that knows the true mean, and notes which rows it is given."""

    def __init__(self, formula, data, sd=1.0, seen=None):
        self.sd, self.train, self.seen = sd, set(data.index), [] if seen is None else seen

    def predict(self, newdata, tau):
        self.seen.append((self.train, set(newdata.index)))
        return stats.norm.ppf(tau, 4 * newdata[["x"]].to_numpy(), self.sd)


def test_scores_match_closed_forms():
    data = make(2000)
    result = compare("y ~ x", data, {"true": Normal, "wide": Normal}, options={"wide": {"sd": 3}}, level=0.8)
    z = data["y"] - 4 * data["x"]
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    end = stats.norm.ppf(0.9)
    true, wide = result.table.loc["true"], result.table.loc["wide"]
    assert_allclose([true["crps"], true["crps_se"]], [crps.mean(), crps.sem()], rtol=3e-3)
    assert_allclose(result.scores["true", "interval_score"], 2 * end + 10 * np.maximum(z.abs() - end, 0))
    assert true["coverage"] == (z.abs() <= end).mean()
    assert (true["crps_gap"], true["n"]) == (0, 2000)
    assert wide["crps_gap"] == pytest.approx(wide["crps"] - true["crps"])
    assert result.scores.index.equals(data.index)


def test_methods_share_folds_that_partition_the_rows():
    data, seen = make(), {"a": [], "b": []}
    options = {label: {"seen": seen[label]} for label in seen}
    result = compare("y ~ x", data, dict.fromkeys(seen, Normal), options=options, folds=3, seed=1)
    assert seen["a"] == seen["b"]
    assert sorted(row for _, test in seen["a"] for row in test) == sorted(data.index)
    assert all(train == set(data.index) - test for train, test in seen["a"])
    assert result.folds.equals(compare("y ~ x", data, {"a": Normal}, folds=3, seed=1).folds)
    groups = (data["x"] > 0.5).map({True: "high", False: "low"})
    assert (compare("y ~ x", data, {"a": Normal}, folds=groups.sort_index()).folds == groups).all()


def test_iqbart_is_scored_on_its_predictive_distribution():
    data, tau, options = make(), (np.arange(100) + 0.5) / 100, SMALL | {"seed": 4}
    fold = np.arange(len(data)) % 2
    result = compare("y ~ x", data, ["iqbart"], folds=fold, options={"iqbart": options})
    quantiles = iqbart("y ~ x", data[fold == 1], **options).predict(data[fold == 0], tau, method="predictive")
    expected = scores.crps(data["y"][fold == 0], quantiles, average=False)
    assert_allclose(result.scores["iqbart", "crps"][fold == 0], expected, rtol=1e-6)


def test_a_function_that_transforms_the_response_is_scored_on_the_formulas_scale():
    data = make().assign(y=lambda frame: np.exp(frame["y"] / 2 + 3))
    methods = {
        "log": lambda formula, rows: iqbart("log(y) ~ x", rows, seed=1, **SMALL),
        "renamed": lambda formula, rows: iqbart("z ~ x", rows.assign(z=np.log(rows["y"])), **SMALL),
        "hidden": Normal,
    }
    with pytest.warns(UserWarning) as caught:
        result = compare("y ~ x", data, methods, folds=2, seed=1)
    assert result.table.loc["log", "coverage"] == pytest.approx(0.9, abs=0.08)
    assert "cannot be scored on one scale" in result.table.loc["renamed", "message"]
    assert any("hidden: its intervals hold only" in str(warning.message) for warning in caught)


def test_peers_refuse_censored_times():
    data = make().assign(y=lambda frame: np.exp(frame["y"]), status=np.arange(203) % 2)
    with pytest.raises(ValueError, match="censored in 102 rows"):
        rq("Surv(y, status) ~ x", data)
    with pytest.raises(ValueError, match="delayed entry"):
        rq("Surv(y / 2, y, status >= 0) ~ x", data)
    options = {"iqbart": {"ntree": 5, "nskip": 10, "ndpost": 10, "nchain": 1, "smooth": False}}
    data["half"] = np.arange(203) < 100
    with pytest.warns(UserWarning, match="rq: failed.*censored"):
        result = compare("Surv(y, status) ~ x", data, ["iqbart", "rq"], folds="half", options=options, seed=1)
    assert list(result.table["status"]) == ["ok", "failed"] and list(result.folds) == list(data["half"])


def test_failures_are_shown_and_the_rest_report():
    def absent(formula, data):
        raise ImportError("Install it.")

    methods = {"absent": absent, "$nan_{$": Normal, "fine": Normal}
    with pytest.warns(UserWarning, match="not installed|failed"):
        result = compare("y ~ x", make(), methods, options={"$nan_{$": {"sd": np.nan}})
    assert result.table["status"].tolist() == ["not installed", "failed", "ok"]
    assert result.table["crps"].isna().tolist() == [True, True, False]
    assert "absent: not installed. Install it." in repr(result)

    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = result.plot()
    figure.canvas.draw()  # Read as mathematics, the second label would raise here.
    assert figure.axes[0].get_yticklabels()[1].get_text() == "$nan_{$ (failed)"
    assert figure.axes[0].lines[0].get_xdata()[2] == result.table.loc["fine", "crps"]
    pyplot.close(figure)


@pytest.mark.slow
def test_rows_that_r_cannot_predict_leave_every_methods_scores():
    need_r("quantreg")
    data = make().assign(g=["rare"] + ["a", "b"] * 101)
    data.iloc[1:4, 0] = np.nan
    with pytest.warns(UserWarning) as caught:
        result = compare("y ~ x + g", data, ["iqbart", "rq"], folds=3, options={"iqbart": SMALL}, seed=0)
    assert any("4 rows" in str(w.message) and "left out" in str(w.message) for w in caught)
    assert result.table["n"].tolist() == [199, 199]
    assert_allclose(result.table["crps"], 1 / np.sqrt(np.pi), atol=0.1)


@pytest.mark.slow
def test_a_formula_may_use_the_callers_functions():
    need_r("quantreg")

    def double(x):
        return 2 * x

    arguments = {"methods": ["iqbart", "rq"], "folds": 2, "options": {"iqbart": SMALL}, "seed": 0}
    own, plain = compare("y ~ double(x)", make(), **arguments), compare("y ~ I(2 * x)", make(), **arguments)
    assert own.table["crps"].tolist() == plain.table["crps"].tolist()


@pytest.mark.slow
def test_works_without_r():
    code = f"""
import sys
sys.modules["rpy2"] = None
from iqbart.r_bridge import compare
data = {{"x": list(range(30)), "y": [i + i % 3 for i in range(30)]}}
print(compare("y ~ x", data, folds=2, options={{"iqbart": {SMALL}}}).table["status"].tolist())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "['ok', 'not installed', 'not installed']\n", done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": ["gamls"]}, "must be one of"),
        ({"methods": []}, "empty"),
        ({"methods": [Normal]}, "label it"),
        ({"options": {"ntree": 50}}, "options must map"),
        ({"folds": 1}, "folds must be"),
        ({"folds": [0, 1]}, "each of the 203 rows"),
        ({"level": 90}, "level must lie"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare("y ~ x", make(), **arguments)
