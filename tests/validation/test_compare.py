"""iqbart.compare, against fits made by hand on the same folds."""

import pickle
import re
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from iqbart import Comparison, compare, iqbart
from iqbart._data.formulas.training import prepare
from iqbart._validation.row_scores import row_scores, scored_levels
from iqbart._validation.scales import Scale

SMALL = {"ntree": 15, "nskip": 60, "ndpost": 40, "nchain": 1, "nthread": 1, "smooth": False}
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.random(300), "z": RNG.random(300)}, np.arange(300) // 2)
DATA["y"] = np.exp(3 + 2 * DATA["x"] + RNG.normal(0, 0.3, 300))
FOLD = np.arange(300) % 2


def test_the_better_formula_wins_by_a_paired_gap():
    result = compare(["y ~ z", "y ~ . - z"], DATA, folds=2, seed=1, **SMALL)
    gap = result.scores["y ~ z", "crps"] - result.scores["y ~ . - z", "crps"]
    assert_allclose(result.table[["crps_gap", "crps_gap_se"]], [[gap.mean(), gap.sem()], [0, 0]])
    assert gap.mean() > 5 * gap.sem()
    printed = re.findall(r"(\S+) \((\S+)\)", repr(result).splitlines()[2])[1]
    assert_allclose(np.array(printed, float), [gap.mean(), gap.sem()], atol=0.05)
    assert result.scores.index.equals(DATA.index)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.slow
def test_options_and_weights_reach_the_fits_and_the_scores():
    weights, options = 0.5 + RNG.random(300), {"a": {"seed": 3}, "b": {"seed": 3, "ntree": 5}}
    result = compare("y ~ x", DATA, options=options, weights=weights, folds=FOLD, **SMALL)
    fit = iqbart("y ~ x", DATA[FOLD == 1], weights=weights[FOLD == 1], **SMALL | options["b"])
    assert_allclose(result.scores["b"][FOLD == 0], fit.score(DATA[FOLD == 0], average=False))
    assert result.table.loc["a", "crps"] == pytest.approx(np.average(result.scores["a", "crps"], 0, weights))


def test_a_log_response_is_scored_on_the_scale_of_its_column():
    models = {"plain": "y ~ x", "log": "log(y) ~ x"}
    result = compare(models, DATA, options={"log": {"seed": 3}}, folds=FOLD, seed=1, **SMALL)
    fit, test = iqbart(models["log"], DATA[FOLD == 1], seed=3, **SMALL), DATA[FOLD == 0]
    quantiles = np.exp(fit.predict(test, scored_levels(0.9), "predictive").to_numpy())
    assert_allclose(result.scores["log"][FOLD == 0], row_scores(test["y"].to_numpy(), quantiles, 0.9), 1e-4)
    assert_allclose(result.table["coverage"], 0.9, atol=0.08)
    assert "on the scale of y;" in repr(result)


@pytest.mark.parametrize(
    ("response", "quantiles", "expected"),
    [
        ("log(y)", [-3, 3, 9], np.exp([-3, 3, 9])),
        ("sqrt(y)", [-1, 0.5, 40], [0, 0.25, 1600]),
        ("I(1 / y)", [2, 0.02, 0.001], [0.5, 50, 1000]),
        ("I(y^2)", [-5, 4, 1e6], [0, 2, 1000]),
    ],
)
def test_transformations_are_undone_beyond_the_data_too(response, quantiles, expected):
    training = prepare(f"{response} ~ x", DATA)
    scale = Scale.of(training.design)
    assert_allclose(scale.map_to(scale.raw(), training.frame)(quantiles), expected, 1e-3, 1e-9)


def test_a_formula_may_use_the_callers_functions():
    def halve(x):
        return x / 2

    table = compare(["y ~ halve(x)", "y ~ I(x / 2)"], DATA, folds=2, seed=1, **SMALL).table
    assert table["crps_gap"].tolist() == [0, 0]


def test_a_comparison_pickled_without_its_response_still_prints():
    result = compare("y ~ x", DATA, folds=2, **SMALL)
    del vars(result)["response"]
    old = pickle.dumps(result, 0).replace(b"ciqbart\nComparison", b"ciqbart.r_bridge._compare\nComparison")
    assert b"r_bridge" in old
    assert isinstance(pickle.loads(old), Comparison)
    assert repr(pickle.loads(old)).startswith("2 folds, 90% intervals;")


@pytest.mark.filterwarnings("ignore:.*(undefined|Dropped)")
@pytest.mark.parametrize(
    ("models", "arguments", "message"),
    [
        (["y ~ x", "z ~ x"], {}, "cannot be scored on one scale"),
        (["y ~ x", "I(y / z) ~ x"], {}, "cannot be scored on one scale"),
        (["y ~ x", "abs(y - 50) ~ x"], {}, "does not rise or fall steadily"),
        (["y ~ x", "I(y > 50) ~ x"], {}, "does not rise or fall steadily"),
        (["y ~ x", "log(y - 50) ~ x"], {}, "missing in different rows"),
        ("y + z ~ x", {}, "one response"),
        (["Surv(y, z > 0.5) ~ x", "y ~ x"], {}, "censored or truncated differently"),
        (["Surv(y, z > 0.5) ~ x", "Surv(-y, z > 0.5) ~ x"], {}, "cannot be carried"),
        ("y ~ x", {"horizon": 50}, "only to right- or left-censored"),
        ("y ~ x", {"folds": "zz"}, "folds names 'zz'"),
        ([], {}, "models must be"),
        ([iqbart], {}, "r_bridge.compare"),
        ("y ~ x", {"options": {"ntree": 5}}, "options must map"),
        (["y ~ x"], {"options": {"other": {}}}, "none of the models"),
        ("y ~ x", {"options": {"a": {}, "b": {"ntrees": 5}}}, "ntree"),
        ("y ~ x", {"ntree": 0}, "ntree must be"),
        ("y ~ x", {"fixed_tau": 0.5}, "Leave out fixed_tau"),
    ],
)
def test_bad_requests_are_refused_before_any_fit(models, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare(models, DATA, **arguments)


@pytest.mark.slow
def test_importing_the_package_leaves_slow_modules_for_later():
    slow = [
        "scipy.stats",
        "scipy.special",
        "scipy.ndimage",
        "matplotlib",
        "sklearn",
        "rpy2",
        "joblib",
        "tqdm",
    ]
    code = (
        f"import sys, iqbart; print([m for m in {slow} if m in sys.modules], len(iqbart.simulate.lstar(9)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[] 9\n"


@pytest.mark.slow
def test_censored_models_are_ranked_on_one_scale():
    end = np.random.default_rng(1).exponential(150, 300)
    data = DATA.assign(t=np.minimum(DATA["y"], end), e=DATA["y"] <= end)
    models = {"x": "Surv(t, e) ~ x", "log": "Surv(log(t), e) ~ x", "none": "Surv(t, e) ~ 1"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = compare(models, data, folds=FOLD, horizon=90, seed=1, **SMALL)
    table = result.table
    assert table["crps"]["log"] == pytest.approx(table["crps"]["x"], rel=0.15)
    assert table["crps_gap"]["none"] > 5 * table["crps_gap_se"]["none"]
    assert table["concordance"]["none"] == 0.5 and table["concordance"]["x"] > 0.75
    assert "integrated up to 90" in repr(result) and result.horizon == 90


@pytest.mark.slow
def test_interval_censored_models_are_ranked_by_the_log_score():
    data = DATA.assign(low=DATA["y"] // 30 * 30, high=DATA["y"] // 30 * 30 + 30)
    models = [f"Surv(low, high, type='interval2') ~ {name}" for name in "xz"]
    result = compare(models, data, folds=2, seed=1, **SMALL)
    assert result.table["log_score_gap"].iloc[1] > 5 * result.table["log_score_gap_se"].iloc[1]
    assert "crps" not in repr(result)
    assert result.plot().axes[-1].get_xlabel() == "Log score less the best"


def clustered(groups):
    rng, g = np.random.default_rng(2), np.arange(240) % groups
    data = pd.DataFrame({"g": [f"s{i}" for i in g], "x": rng.random(240), "half": g % 2}, np.arange(240) // 2)
    return data.assign(y=data["x"] + 2 * rng.normal(size=groups)[g] + rng.normal(0, 0.3, 240))


TINY = SMALL | {"ntree": 5, "nskip": 10, "ndpost": 10, "seed": 1}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("formula", "groups", "folds", "count"),
    [("y ~ x + (1 | g)", 12, "half", 2), ("y ~ x + g", 12, "g", 12), ("y ~ x", 60, "g", 10)],
)
def test_whole_groups_held_out_get_clustered_errors(formula, groups, folds, count):
    data = clustered(groups)
    result = compare(formula, data, folds=folds, **TINY)
    assert result.held_out == "groups" and "Whole groups of g were held out" in repr(result)
    assert result.folds.nunique() == count and result.folds.groupby(data["g"].array).nunique().max() == 1
    crps = result.scores[formula, "crps"]
    assert result.table["crps_se"].item() == pytest.approx(crps.groupby(data["g"].array).mean().sem())
    assert result.table["crps_se"].item() > 1.5 * crps.sem()


@pytest.mark.slow
def test_random_folds_say_that_rows_of_known_groups_were_held_out():
    result = compare("y ~ x + (1 | g)", clustered(12), folds=2, **TINY)
    assert result.held_out == "rows" and "Rows were held out, not whole groups of g" in repr(result)
    assert result.table["crps_se"].item() == pytest.approx(result.scores.iloc[:, 0].sem())


def test_a_named_column_follows_the_rows_that_are_kept():
    data = clustered(12).assign(w=np.arange(240) % 7 > 0)
    data.iloc[3, data.columns.get_loc("y")] = np.nan
    with pytest.warns(UserWarning, match="Dropped 1 row"):
        result = compare("y ~ x", data, folds="half", weights=1.0 * data["w"], **TINY)
    assert list(result.folds) == list(data["half"][data["w"] & data["y"].notna()])
    with pytest.raises(ValueError, match="'g' is missing in 120 of the rows"):
        compare("y ~ x", clustered(12).assign(g=["a", None, "b", None] * 60), folds="g")
