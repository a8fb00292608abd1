"""Surv(time, status) is read as R reads it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from iqbart._formulas.training import prepare
from iqbart._storage.training_codec import pack_training, unpack_training

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
CENSORED = [False, True, False, True]


def rows(status=(1, 0, 1, 0), **others):
    return pd.DataFrame({"t": [5.0, 8, 2, 9], "s": status, "x": [1.0, 2, 3, 4]} | others)


@pytest.mark.parametrize(
    ("left", "status"),
    [
        ("Surv(t, s)", [1, 0, 1, 0]),
        ("Surv(t, s)", [2.0, 1.0, 2.0, 1.0]),
        ("Surv(t, s)", [True, False, True, False]),
        ("Surv(t, s)", pd.array([True, False, True, False])),
        ("(survival::Surv(t, s))", [1, 0, 1, 0]),
        ("Surv(event = s, time = t)", [1, 0, 1, 0]),
        ("Surv(event = s, t, type = 'right')", [1, 0, 1, 0]),
        ("Surv(t, s == 2)", [2, 0, 2, 1]),
        ("Surv(t, s == 'dead')", ["dead", "alive", "dead", "lost"]),
        ("Surv(t, !s)", [0, 1, 0, 1]),
        ("Surv(t, 1 - s)", [0, 1, 0, 1]),
    ],
)
def test_spellings_and_codings(left, status):
    data = rows(status)
    training = prepare(f"{left} ~ .", data)
    copies = [unpack_training(*pack_training(training)), pickle.loads(pickle.dumps(training))]
    for copy in (training, *copies):
        assert (copy.design.responses, copy.design.variables) == (("t",), ("x",))
        assert_array_equal(copy.y, data[["t"]])
        assert copy.censored.dtype == bool and list(copy.censored) == CENSORED
        for row in range(4):  # One row alone does not show the coding.
            assert_array_equal(copy.design.encode_censoring(data.iloc[[row]]), [CENSORED[row]])


def test_the_time_may_be_an_expression():
    training = prepare("Surv(log(t), s) ~ .", rows())
    assert (training.design.responses, training.design.variables) == (("log(t)",), ("x",))
    assert_array_equal(training.y[:, 0], np.log([5, 8, 2, 9]))
    assert_array_equal(prepare("Surv(t + x, s) ~ 1", rows()).y, [[6], [10], [5], [13]])


@pytest.mark.parametrize("left", ["Surv(t)", "t"])
def test_without_a_status_nothing_is_censored(left):
    training = prepare(f"{left} ~ x", rows())
    assert training.design.responses == ("t",)
    assert training.censored is None and training.design.encode_censoring(rows()) is None


def test_a_constant_status():
    assert not prepare("Surv(t, s) ~ x", rows(2)).censored.any()
    assert not prepare("Surv(t, s) ~ x", rows(True)).censored.any()
    assert not prepare("Surv(t, s == 1) ~ x", rows(1)).censored.any()
    with pytest.warns(UserWarning, match="is 1 in every row, which is read as an event"):
        assert not prepare("Surv(t, s) ~ x", rows(1)).censored.any()
    for status in (0, False):
        with pytest.raises(ValueError, match="no event"):
            prepare("Surv(t, s) ~ x", rows(status))
    with pytest.raises(ValueError, match="no event"):  # The only 2 has no time, but still shows the coding.
        prepare("Surv(t, s) ~ x", rows([1, 1, 1, 2], t=[1, 2, 3, NAN]))


def test_a_missing_status_drops_the_row():
    with pytest.warns(UserWarning, match="Dropped 1 row with a missing time or status"):
        training = prepare("Surv(t, s) ~ x", rows([2, None, 2, 1]), [0, 1, 2, 1])
    assert (list(training.index), list(training.censored)) == ([2, 3], [False, True])
    assert (training.n_missing_response, training.n_zero_weight) == (1, 1)


def test_new_rows_keep_the_coding_of_training():
    design = prepare("Surv(t, s) ~ x", rows([2, 1, 2, 1])).design
    assert_array_equal(design.encode_censoring({"s": [1, None, 2]}), [1, NAN, 0])
    assert design.encode({"x": [1]})[0].shape == (1, 1)
    with pytest.raises(ValueError, match="1 for censored and 2 for an event"):
        design.encode_censoring({"s": [0, 1]})


@pytest.mark.parametrize(
    ("formula", "status", "message"),
    [
        ("Surv(t, s) ~ x", [0, 1, 2, 1], "values 0, 1, 2.*s == 2"),
        ("Surv(t, s) ~ x", [-1, 1, 1, 1], "values -1, 1"),
        ("Surv(t, s) ~ x", [0, 0.5, 1, 1], "0.5"),
        ("Surv(t, s) ~ x", list("abab"), "mstate.*s == 'b'"),
        ("Surv(t, s) ~ x", pd.Categorical([0, 1, 0, 1]), "mstate.*s == 1"),
        ("Surv(t, factor(s)) ~ x", [0, 1, 0, 1], "mstate.*s == 1"),
        ("Surv(x, t, s) ~ 1", 1, "counting"),
        ("Surv(x, t, s, type = 'interval') ~ 1", 1, "interval-censored"),
        ("Surv(x, t, type = 'interval2') ~ 1", 1, "interval2"),
        ("Surv(t, s, type = 'left') ~ 1", 1, "left-censored"),
        ("Surv(t, s, type = 'mstate') ~ 1", 1, "multi-state"),
        ("Surv(t, s, type = 'odd') ~ 1", 1, "not a type"),
        ("Surv(t, s, origin = 1) ~ 1", 1, "takes a time and a status"),
        ("Surv(t, status = s) ~ 1", 1, "takes a time and a status"),
        ("Surv() ~ x", 1, "takes a time and a status"),
        ("Surv(t, 1) ~ x", 1, "each read a column"),
        ("Surv(t, t) ~ x", 1, "each read a column"),
        ("Surv(t, s) + x ~ 1", 1, "stand alone"),
        ("cbind(Surv(t, s), x) ~ 1", 1, "stand alone"),
        ("log(Surv(t, s)) ~ x", 1, "stand alone"),
        ("x ~ Surv(t, s)", 1, "stand alone"),
        ("Surv(t, s) ~ x + s", 1, "both sides"),
        ("Surv(t, s) ~ x + t", 1, "both sides"),
    ],
)
def test_refusals(formula, status, message):
    with pytest.raises(ValueError, match=message):
        prepare(formula, rows(status))


def test_damaged_censoring_is_refused():
    meta, arrays = pack_training(prepare("Surv(t, s) ~ x", rows()))
    for censored in (np.ones(4, bool), np.zeros(3, bool), np.zeros(4)):
        with pytest.raises(ValueError, match="damaged"):
            unpack_training(meta, arrays | {"censored": censored})
    for change in ({"event": 3}, {"column": "other"}):
        with pytest.raises(ValueError, match="damaged"):
            unpack_training(meta | {"status": meta["status"] | change}, arrays)
