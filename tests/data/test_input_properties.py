"""Arbitrary frames, formulas and stored state give a result or one of our own errors."""

import contextlib
import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import iqbart
from iqbart._data.formulas.functions import FUNCTIONS, OPERATORS
from iqbart._data.formulas.training import prepare
from iqbart._storage.training_codec import pack_training, unpack_training

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeded = settings(
    max_examples=200,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],  # The examples are small, and shrinking one takes minutes.
)
PACKAGE = Path(iqbart.__file__).parent
DATA = pd.DataFrame(
    {
        "y": [1.0, 2.0, 4.0, 3.0],
        "a": [0.5, -1.0, np.nan, np.inf],
        "k": pd.array([1, 0, None, 1], "Int32"),
        "g": ["u", "v", None, "u"],
        "t": pd.date_range("2024-01-01", periods=4, tz="Asia/Tokyo"),
    },
    index=pd.MultiIndex.from_product([["p", "q"], pd.period_range("2024-01", periods=2, freq="M")]),
)


@contextlib.contextmanager
def clear_errors_allowed():
    """Let through only errors that a `raise` of the package's own made, not a library's."""
    try:
        yield
    except (ValueError, TypeError) as error:
        last = pytest.ExceptionInfo.from_exception(error).traceback[-1]
        if PACKAGE not in Path(last.path).parents or "raise " not in str(last.statement):
            raise


def check_consistent(training, data):
    rows = data.loc[training.index]
    assert_array_equal(training.design.encode(rows)[0], training.x)
    assert_array_equal(training.design.encode(rows.iloc[-1:])[0], training.x[-1:])
    assert training.design.encode(rows.iloc[:0])[0].shape == (0, training.x.shape[1])
    if training.censored is not None:
        assert_array_equal(training.design.encode_times(rows).censored, training.censored)
    meta, arrays = pack_training(training)
    restored = unpack_training(json.loads(json.dumps(meta, allow_nan=False)), arrays)
    assert_array_equal(restored.design.encode(restored.frame)[0], training.x)
    assert_array_equal(restored.design.encode_responses(restored.frame), training.y)


def check_formula(formula, data):
    training = None
    with clear_errors_allowed():
        training = prepare(formula, data)
    if training is not None:
        check_consistent(training, data)
    return training


ATOMS = ["a", "k", "g", "t", "a", "k", "0", "1", "2", "1e999", "'u'", "NA", "TRUE", "c(1, 'u')", "c()", "."]
CALLS = [*FUNCTIONS, *["factor", "ordered", "ifelse", "pmin", "I", "c"] * 5]
expressions = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from([*OPERATORS, ":"]), inner),
        st.builds("{}{}".format, st.sampled_from("-!"), inner),
        st.builds("{}({})".format, st.sampled_from(CALLS), st.lists(inner, max_size=3).map(", ".join)),
        st.builds("factor({}, {} = {})".format, inner, st.sampled_from(["levels", "ordered"]), inner),
    ),
    max_leaves=5,
)


@pytest.mark.slow
@seeded
@given(st.sampled_from(["y ~ {}", "y ~ I({})", "{} ~ k", "Surv(y, {}) ~ a", "y ~ (1 | {})"]), expressions)
def test_formulas(template, expression):
    check_formula(template.format(expression), DATA)


@pytest.mark.slow
@seeded
@given(st.text("yakg~+-*/^:()[]`'\"\\.,=%|! 01é", max_size=10), st.sampled_from(["", "y ~ ", "y ~ log("]))
def test_garbled_formulas(text, start):
    check_formula(start + text, DATA)


CELLS = [
    st.floats(),
    st.integers(),
    st.sampled_from([1, 2, -(2**31), 2**63, 10**400]),
    st.booleans(),
    st.decimals(),
    st.text(max_size=3),
    st.sampled_from(["1", "1.0", " 2", "n/a", "True", "inf", "2024-01-01", "a", b"a", (1, 2)]),
    st.dates(),
    st.datetimes(timezones=st.none() | st.timezones()),
    st.timedeltas(),
    st.times(),
]
DTYPES = [object, None, "category", "string", "Float64", "float32", "Int64"]


@st.composite
def columns(draw):
    cells = st.one_of(st.none(), *draw(st.lists(st.sampled_from(CELLS), min_size=1, max_size=2)))
    values, dtype = draw(st.lists(cells, min_size=3, max_size=3)), draw(st.sampled_from(DTYPES))
    try:
        with np.errstate(all="ignore"):
            return pd.Series(values, dtype=dtype)
    except (ValueError, TypeError, ArithmeticError, NotImplementedError):
        return pd.Series(values, dtype=object)


@pytest.mark.slow
@seeded
@given(columns(), columns(), st.sampled_from(["y ~ x", "y ~ factor(x)", "y ~ as.numeric(x)", "x ~ y"]))
def test_frames(column, new, formula):
    training = check_formula(formula, column.to_frame("x").assign(y=[1, 2, 3]))
    if training is not None:
        with clear_errors_allowed():
            assert training.design.encode({"x": new, "y": 1})[0].shape == (3, 1)


STATE = pack_training(prepare("log(y) ~ . + factor(k) + I(a^2)", DATA))
JUNK = [None, True, -1, 0, 1, 10**30, 0.5, "", "a", "g", "factor", "numeric", "log(g)", "log()", [], [[]], {}]


def places(value):
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@pytest.mark.slow
@seeded
@given(st.data())
def test_damaged_state(data):
    meta, arrays = copy.deepcopy(STATE)
    holder, key = data.draw(st.sampled_from([*places(meta), *places(arrays)]))
    value = holder.pop(key) if isinstance(holder, dict) else holder[key]
    if holder is arrays:
        others = [value[1:], value[None], value.astype(str), value.astype(bool), np.full_like(value, 99)]
        holder[key] = data.draw(st.sampled_from(others))
    elif data.draw(st.integers(0, 9)):
        holder[key] = data.draw(st.sampled_from(JUNK))
    try:
        training = unpack_training(meta, arrays)
    except ValueError as error:
        assert "damaged" in str(error)
        return
    assert training.x.shape == (len(training.frame), len(training.design.predictors))
    with clear_errors_allowed():
        assert training.design.encode(DATA)[0].shape == training.x.shape
