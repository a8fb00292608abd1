"""iqbart.compare, against fits made by hand on the same folds."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from iqbart import Comparison, compare, iqbart
from iqbart._formulas.training import prepare
from iqbart._inspection.row_scores import row_scores, scored_levels
from iqbart._inspection.scales import Scale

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
        ("Surv(y, z > 0.5) ~ x", {}, "censored"),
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
