"""Formulas mean what they mean in R."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy import log
from numpy.testing import assert_allclose, assert_array_equal

from iqbart._data.formulas.training import prepare
from iqbart._storage.training_codec import pack_training

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan


@pytest.fixture
def data():
    return pd.DataFrame(
        {
            "y": [1.0, 2.0, 4.0, 3.0],
            "a": [1.0, 2.0, 4.0, 100.0],
            "b": [-3.0, 0.5, NAN, 2.5],
            "c": [10, 2, 2, 1],
            "g": ["u", "v", None, "u"],
        }
    )


def names(formula, data, **options):
    return [term.name for term in prepare(formula, data, **options).design.predictors]


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        (".", "a b c g"),
        (". - b", "a c g"),
        (". - a + log(a)", "b c g log(a)"),
        ("a:b", "a b"),
        ("a*b - a", "a b"),
        ("a*b - a - a:b", "b"),
        ("a*b - b:a - b", "a"),
        ("(a + b + c)^2", "a b c"),
        ("(a + b + c)**99", "a b c"),
        (".^2", "a b c g"),
        ("a/b + c %in% g", "a b c g"),
        ("a - a + a", "a"),
        ("a + b - (a + c)", "b"),
        ("a - 1", "a"),
        ("-1 + a + 0", "a"),
        ("a^2", "a"),
        ("log(a) + log( `a` )", "log(a)"),
        ("a +\n b", "a b"),
        ("1", ""),
        ("a + (1 | c)", "a factor(c)"),
        ("(1 | g) + (1|c) + factor(g)", "factor(g) factor(c)"),
        (". - c + (1 | factor(c))", "a b g factor(c)"),
        ("I(1|c)", "I(1|c)"),
    ],
)
def test_terms(data, right, expected):
    assert names(f"y ~ {right}", data) == expected.split()


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(-a^2)", [-1, -4, -16, -1e4]),
        ("I(a^2 + 1)", [2, 5, 17, 10001]),
        ("I(2 * a**2)", [2, 8, 32, 2e4]),
        ("I(a^-1)", [1, 0.5, 0.25, 0.01]),
        ("I(a^-1 * 2)", [2, 1, 0.5, 0.02]),
        ("I(2^c^0)", [2, 2, 2, 2]),
        ("I(a - c - 1L)", [-10, -1, 1, 98]),
        ("I(a / 2 / 2)", [0.25, 0.5, 1, 25]),
        ("I(2 * c %% 3)", [2, 4, 4, 2]),
        ("I(-c %% 3)", [2, 1, 1, 2]),
        ("I(b %/% 2)", [-2, 0, NAN, 1]),
        ("I(b > 0)", [0, 1, NAN, 1]),
        ("(a > 1)", [0, 1, 1, 1]),
        ("I(!a == 2)", [1, 0, 1, 1]),
        ("I(a > 1 & b > 1 | c == 10)", [1, 0, NAN, 1]),
        ("I(b > 0 & FALSE)", [0, 0, 0, 0]),
        ("I(b > 0 | TRUE)", [1, 1, 1, 1]),
        ("I(g == 'u')", [1, 0, NAN, 1]),
        ('I("u" != g)', [0, 1, NAN, 0]),
        ("I(g %in% c('v', '~'))", [0, 1, 0, 0]),
        ("I(g %in% c('v', NA))", [0, 1, 1, 0]),
        ("I(c %in% 1:2)", [0, 1, 1, 1]),
        ("I(b %in% [-3, 2.5])", [1, 0, 0, 1]),
        ("log(a, base = 2)", [0, 1, 2, np.log2(100)]),
        ("log(a, 4)", [0, 0.5, 1, np.log2(10)]),
        ("np.log(a)", log([1, 2, 4, 100])),
        ("base::sqrt(abs(b))", np.sqrt([3, 0.5, NAN, 2.5])),
        ("cos(pi * c)", [1, 1, 1, -1]),
        ("round(b)", [-3, 0, NAN, 2]),
        ("round(a / 3, digits = 1)", [0.3, 0.7, 1.3, 33.3]),
        ("pmin(a, b, 2)", [-3, 0.5, NAN, 2]),
        ("pmax(b, 0, na.rm = TRUE)", [0, 0.5, 0, 2.5]),
        ("ifelse(b > 0, log(b), 0)", [0, log(0.5), NAN, log(2.5)]),
        ("ifelse(a > 2, NA, a)", [1, 2, NAN, NAN]),
        ("is.na(g)", [0, 0, 1, 0]),
        ("as.integer(b)", [-3, 0, NAN, 2]),
        ("as.numeric(as.character(c))", [10, 2, 2, 1]),
        ("ifelse(b > 0, 'up', 'down')", [0, 1, NAN, 1]),
        ("factor(c)", [2, 1, 1, 0]),
        ("factor(c %% 2)", [0, 0, 0, 1]),
        ("ordered(g, levels = c('v', 'w', 'u'))", [1, 0, NAN, 1]),
    ],
)
def test_values_are_right_and_do_not_depend_on_other_rows(data, term, expected):
    training = prepare(f"y ~ {term}", data)
    assert_allclose(training.x[:, 0], expected, rtol=1e-14)
    for row in range(4):
        assert_array_equal(training.design.encode(data.iloc[[row]])[0], training.x[[row]])
    assert training.design.encode(data.iloc[:0])[0].shape == (0, 1)


@pytest.mark.parametrize(
    ("term", "kind"),
    [
        ("factor(c)", "factor"),
        ("C(c)", "factor"),
        ("as.factor(c)", "factor"),
        ("ordered(c)", "ordered"),
        ("factor(c, ordered = TRUE)", "ordered"),
    ],
)
def test_factor_spellings(data, term, kind):
    (predictor,) = prepare(f"y ~ {term}", data).design.predictors
    assert (predictor.name, predictor.kind, predictor.levels) == (term, kind, (1, 2, 10))
    assert predictor.variables == ("c",)


@pytest.mark.parametrize(
    "name", ["Solar.R", "class", "lambda", "größe", "温度", "तापमान", "pi", "T", "1st", "log"]
)
def test_bare_names(name):
    training = prepare(f"y ~ {name} + sqrt({name})", {"y": [1, 2], name: [4, 9]})
    assert_array_equal(training.x, [[4, 2], [9, 3]])


@pytest.mark.parametrize("name", ["my x", "a+b", "a~b", "2020", ".", "it's", "log(x)", "a\\b"])
def test_quoted_names(name):
    training = prepare(f"y ~ `{name}` + sqrt(`{name}`)", {"y": [1, 2], name: [4, 9]})
    assert_array_equal(training.x, [[4, 2], [9, 3]])
    assert training.design.predictors[0].name == name


def test_dot_leaves_out_responses_and_the_weight_column(data):
    assert names("log(y / a) ~ .", data, weights="c") == ["b", "g"]


@pytest.mark.parametrize("left", ["y + log(a)", "cbind(y, log(a))"])
def test_several_responses_form_a_chain(data, left):
    training = prepare(f"{left} ~ c", data)
    assert training.design.responses == ("y", "log(a)")
    first, second = training.component(0), training.component(1)
    assert_array_equal(first.x, data[["c"]])
    assert_array_equal(first.y, data[["y"]])
    assert_array_equal(second.x, data[["c", "y"]])
    assert_array_equal(second.y, log(data[["a"]]))
    assert_array_equal(second.design.encode({"y": [7], "c": [8]})[0], [[8, 7]])
    assert_array_equal(training.design.encode_responses({"y": [None], "a": [1]}), [[NAN, 0]])


@pytest.mark.parametrize(("left", "expected"), [("I(y + a)", [2, 4, 8, 103]), ("y - a", [0, 0, 0, -97])])
def test_arithmetic_on_the_left_is_one_response(data, left, expected):
    assert_array_equal(prepare(f"{left} ~ c", data).y.T, [expected])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ a", "has a response"),
        ("y = a", "has a response"),
        ("y ~ a ~ b", "one ~"),
        ("y ~", "ends too soon"),
        ("y ~ log(a", "closing bracket"),
        ("y ~ a b", "backticks"),
        ("y ~ data$a", "column alone"),
        ("y ~ y + a", "both sides"),
        ("y + y ~ a", "twice"),
        ("y + 1 ~ a", r"I\(y \+ 1\)"),
        ("y ~ 2 * a", r"inside I\(\)"),
        ("y ~ a^0.5", r"I\(a\^0.5\)"),
        ("y ~ (a | g)", "fixed predictor"),
        ("y ~ (1 + a | g)", "fixed predictor"),
        ("y ~ (0 + a || g)", "fixed predictor"),
        ("y ~ (0 || g)", "neither an intercept"),
        ("y ~ a | g", "logical or"),
        ("y ~ (1 | g/c)", "one row per category"),
        ("y ~ (1 | g:c)", "one row per category"),
        ("y ~ I(a || c)", "logical or"),
        ("y ~ . - z", "no column 'z'"),
        ("y ~ log(.)", "dot"),
        ("y ~ scale(a)", "other rows.*column itself"),
        ("y ~ poly(a, 2)", "other rows"),
        ("y ~ splines::bs(a)", "other rows"),
        ("y ~ I(a - mean(a))", "other rows"),
        ("y ~ a + log(offset(b))", "cannot be used here"),
        ("y ~ a + stats::offset(b)", "must be finite"),
        ("y ~ as.numeric(factor(g))", "outermost"),
        ("y ~ factor(g, labels = 1:2)", "only levels="),
        ("y ~ I(a %in% c)", "constants"),
        ("y ~ I(a + c(1, 2))", r"c\(\) can only"),
        ("y ~ I(0 < a < 2)", "chained"),
        ("y ~ log(g)", "'u' is text"),
        ("y ~ log(a, 2, 3)", "wrong arguments"),
        ("y ~ nonesuch(a)", "nonesuch"),
        ("y ~ np.load(a)", "not a function that formulas know"),
        ("factor(y) ~ a", "unordered categories"),
        ("y ~ " + "(" * 500 + "a" + ")" * 500, "too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(data, formula, message):
    with pytest.raises(ValueError, match=message):
        prepare(formula, data)


def test_a_name_is_never_the_callers_variable(data):
    with pytest.raises(ValueError, match="no column 'z'"):
        prepare("y ~ z", data, env={"z": np.arange(4.0)})


def test_undefined_values_are_reported(data):
    with pytest.warns(UserWarning, match=r"log\(b\) is undefined in 1 row,"):
        assert np.isnan(prepare("y ~ log(b)", data).x[0, 0])


def shifted(values, by=1):
    values += by
    return values


def test_own_functions_work_and_pickle_but_are_not_saved(data):
    training = prepare("y ~ shifted(a, by = 2) + a", data, env={"shifted": shifted})
    assert_array_equal(training.x.T, [[3, 4, 6, 102], [1, 2, 4, 100]])
    assert_array_equal(pickle.loads(pickle.dumps(training)).design.encode({"a": [5]})[0], [[7, 5]])
    with pytest.raises(ValueError, match=r"uses shifted\(\)"):
        pack_training(training)


def test_own_definition_beats_a_listed_name_but_an_import_does_not(data):
    assert_array_equal(prepare("y ~ log(a)", data, env={"log": shifted}).x[:, 0], data.a + 1)
    assert_allclose(prepare("y ~ log(a, 10)", data, env={"log": log}).x[3], [2])


def test_own_function_receives_dates_and_text(data):
    data["t"] = pd.date_range("2024-01-01", periods=4)
    env = {"elapsed": lambda t: t.dt.day - 1, "upper": lambda g: g.str.upper()}
    training = prepare("y ~ elapsed(t) + upper(g)", data, env=env)
    assert_array_equal(training.x.T, [[0, 1, 2, 3], [0, 1, NAN, 0]])
    assert training.design.predictors[1].levels == ("U", "V")


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x - x.mean(),
        lambda x: x.rank(),
        lambda x: x.shift(),
        lambda x: x.fillna(x.mean()),
        lambda x: x.clip(upper=x.quantile(0.999)),
        lambda x: np.where(x > x.median(), "high", "low"),
        lambda x: x.max(),
    ],
)
def test_own_function_of_other_rows_is_refused(function):
    x = np.random.default_rng(1).normal(size=2000)
    x[77] = NAN
    with pytest.raises(ValueError, match="Compute it as a column"):
        prepare("y ~ f(x)", {"y": np.arange(2000), "x": x}, env={"f": function})


@pytest.mark.slow
@pytest.mark.parametrize("right", [".", ".^2", "{sum}", "I({sum})"])
def test_thousands_of_terms(right):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(3, 2000))).add_prefix("x")
    training = prepare("y ~ " + right.format(sum=" + ".join(wide.columns)), wide.assign(y=[1, 2, 3]))
    assert_allclose(training.x, wide.sum(axis=1).to_frame() if right[0] == "I" else wide)
