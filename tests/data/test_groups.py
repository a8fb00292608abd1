"""Grouped terms mean what they mean in lme4."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from iqbart import iqbart, load
from iqbart._data.formulas.training import prepare
from iqbart._storage.training_codec import pack_training, unpack_training

pytestmark = pytest.mark.filterwarnings("error")
NAN, ONE = np.nan, "(Intercept)"
ROW = np.arange(48)
DATA = pd.DataFrame(
    {
        "y": np.sin(ROW) + 9 * (ROW % 2),
        "t": 1.0 + ROW // 12,
        "a": pd.Categorical.from_codes(ROW % 2, ["v", "u"], ordered=True),
        "b": ROW % 3,
        "f": pd.Categorical.from_codes(ROW // 16, ["z", "p", "q"]),
    }
)


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("t + (t | a)", [("a", ONE, "t")]),
        ("t + (t - 1 | a) + (1 | b)", [("a", "t"), ("b", ONE)]),
        ("log(t) + (log(t) || a)", [("a", ONE), ("a", "log(t)")]),
        ("(1 | a/b/f)", [("f:(b:a)", ONE), ("b:a", ONE), ("a", ONE)]),
        ("t + (1 | a:b) + (0 + t | b:a)", [("a:b", ONE), ("a:b", "t")]),
        ("f + (f | a) + (0 + f | b)", [("a", ONE, "fp", "fq"), ("b", "fz", "fp", "fq")]),
    ],
)
def test_terms_expand_as_in_lme4_and_are_stored(right, expected):
    training = prepare(f"y ~ {right}", DATA)
    assert [(g.name, *(e.name for e in g.effects)) for g in training.design.groups] == expected
    again = unpack_training(*pack_training(training)).design
    assert again.groups == training.design.groups
    assert_array_equal(again.encode(DATA)[0], training.x)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("t + (log(t) | a)", r"Add \+ log\(t\)"),
        ("(1 | a/b) + (1 | a)", "repeats the random intercept"),
        ("t * (1 | a)", "interaction"),
        ("t * b + (t:b | a)", "cannot be a random slope"),
        ("(1 | a + b)", "not a grouping"),
        ("(1 | I(t > 0))", "only one category"),
        ("a + (a | b)", "polynomial"),
        ("I(t > 2) + (0 + I(t > 2) | b)", "logical"),
        ("log(t - 1) + (log(t - 1) | b)", "infinite"),
    ],
)
def test_refusals(right, message):
    with pytest.raises(ValueError, match=message):
        prepare(f"y ~ {right}", DATA)


@pytest.mark.parametrize(
    ("right", "kinds"),
    [
        (". + (1 | a) + (1 | b)", "numeric factor group group"),
        ("a + (1 | a)", "group"),
        ("b + (1 | b)", "numeric group"),
    ],
)
def test_a_grouping_is_not_also_a_factor(right, kinds):
    assert [term.kind for term in prepare(f"y ~ {right}", DATA).design.predictors] == kinds.split()


def test_new_labels_are_numbered_and_only_slips_are_reported():
    design = prepare("y ~ (1 | a/b)", DATA).design
    x = design.encode({"a": ["w", "u", "k", "w", None, "u"], "b": ["0", "1.0", "0", "0", "0", "7"]})[0]
    assert_array_equal(x.T, [[-1, 2, -2, -1, NAN, -3], [-1, 0, -2, -1, NAN, 0]])
    assert_array_equal(design.encode({"a": ["v"]})[0], [[NAN, 1]])
    with pytest.warns(UserWarning, match="unseen.*'U ' means 'u'"):
        design.encode({"a": ["U "]})


def test_a_terms_effects_name_their_columns_in_a_joint_fit():
    design = prepare("y1 + y ~ t + f + (t + f | a)", DATA.assign(y1=ROW)).component(1).design
    x = design.encode({"t": [2, NAN], "f": [None, "q"], "y1": 0})[0]
    intercept, *slopes = design.groups[0].effects
    assert (intercept.column, [slope.code for slope in slopes]) == (-1, [None, 0, 1])
    assert_array_equal(x[:, [slope.column for slope in slopes]], [[2, NAN, NAN], [NAN, 1, 1]])


def test_identifiers_and_colons_stay_distinct():
    ids = [f"{letter}{k}" for k in range(10_000) for letter in "aA"] * 2
    data = {"y": np.arange(40_000), "g": ids, "a": ["p:q", "p"] * 20_000, "b": ["r", "q:r"] * 20_000}
    assert [len(p.levels) for p in prepare("y ~ (1 | g) + (1 | a:b)", data).design.predictors] == [20_000, 2]


@pytest.mark.parametrize("change", [{"column": 0}, {"effects": [{"column": 0, "code": 1, "name": "t"}]}])
def test_damaged_terms_are_refused(change):
    meta, arrays = pack_training(prepare("y ~ t + (t | a)", DATA))
    meta["groups"][0] |= change
    with pytest.raises(ValueError, match=r"grouped terms|effect"):
        unpack_training(meta, arrays)


@pytest.mark.slow
def test_a_saved_fit_compares_groups(tmp_path):
    options = {"ntree": 20, "nskip": 100, "ndpost": 40, "nchain": 1, "seed": 1}
    iqbart("y ~ t + (1 | a/b)", DATA, **options).save(tmp_path / "fit")
    fit = load(tmp_path / "fit")
    assert fit.comparisons("a", 0.5)["mean"].item() == pytest.approx(9, abs=2)
    assert np.isfinite(fit.predict({"t": 2, "a": ["new", "newer", "newest"]}, 0.5)).all()
