"""Surv() is read as R reads it."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from r_support import need_r, plain_r

from iqbart._data.formulas.training import prepare
from iqbart._storage.training_codec import pack_training, unpack_training

pytestmark = pytest.mark.filterwarnings("error")
NAN, INF = np.nan, np.inf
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
            assert_array_equal(copy.design.encode_times(data.iloc[[row]]).censored, [CENSORED[row]])


def test_the_time_may_be_an_expression():
    training = prepare("Surv(log(t), s) ~ .", rows())
    assert (training.design.responses, training.design.variables) == (("log(t)",), ("x",))
    assert_array_equal(training.y[:, 0], np.log([5, 8, 2, 9]))
    assert_array_equal(prepare("Surv(t + x, s) ~ 1", rows()).y, [[6], [10], [5], [13]])


@pytest.mark.parametrize("left", ["Surv(t)", "t"])
def test_without_a_status_nothing_is_censored(left):
    training = prepare(f"{left} ~ x", rows())
    assert training.design.responses == ("t",)
    assert training.censored is None and training.design.encode_times(rows()) is None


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
    assert_array_equal(design.encode_times({"t": [3, 3, 3], "s": [1, None, 2]}).high, [INF, NAN, 3])
    assert design.encode({"x": [1]})[0].shape == (1, 1)
    with pytest.raises(ValueError, match="1 for censored and 2 for an event"):
        design.encode_times({"t": [3, 3], "s": [0, 1]})


@pytest.mark.parametrize(
    ("formula", "status", "message"),
    [
        ("Surv(t, s) ~ x", [0, 1, 2, 1], "values 0, 1, 2.*s == 2"),
        ("Surv(t, s) ~ x", [-1, 1, 1, 1], "values -1, 1"),
        ("Surv(t, s) ~ x", [0, 0.5, 1, 1], "0.5"),
        ("Surv(t, s) ~ x", list("abab"), "mstate.*s == 'b'"),
        ("Surv(t, s) ~ x", pd.Categorical([0, 1, 0, 1]), "mstate.*s == 1"),
        ("Surv(t, factor(s)) ~ x", [0, 1, 0, 1], "mstate.*s == 1"),
        ("Surv(x, t, s, type = 'right') ~ 1", 1, "takes 2 columns"),
        ("Surv(x, t, type = 'interval') ~ 1", 1, "takes 3 columns"),
        ("Surv(x, t, s, type = 'interval') ~ 1", 4, "values 4.*0 .right-censored"),
        ("Surv(s, t, type = 'interval2') ~ 1", NAN, "Every time is left-censored"),
        ("Surv(t, s, type = 'left') ~ 1", 0, "no event"),
        ("Surv(t, t, s) ~ 1", 1, "each read a column"),
        ("Surv(x, t, s) ~ x", 1, "both sides"),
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


KINDS = pd.DataFrame(
    {
        "a": [1, 2, NAN, 4, -INF, 3, 7, NAN, 2],
        "b": [3, 2, 5, NAN, 6, INF, 5, NAN, 9],
        "t": [2.0, 5, 1, 4, 6, 3, 8, 7, 1],
        "s": [2, 1, 2, 1, 2, NAN, 1, 2, 2],
        "code": [3, 0, 1, 2, 3, 1, 3, 0, NAN],
    }
)
FORMS = [
    "Surv(t, s, type = 'left')",
    "Surv(a, b, type = 'interval2')",
    "Surv(log(t - 1), log(t + s), type = 'interval2')",
    "Surv(t, b, code, type = 'interval')",
    "Surv(a, t, s)",
    "Surv(event = s, time2 = t, time = a, type = 'counting')",
]


@pytest.mark.slow
def test_each_type_means_what_it_means_in_r(tmp_path):
    warnings.filterwarnings("ignore", "Dropped|The interval starts|The time does not")
    need_r("survival", rpy2=False)
    code = f"""library(survival)
    ends <- function(y) {{
      type <- attr(y, "type"); m <- unclass(y); code <- m[, ncol(m)]; time <- m[, 1 + (type == "counting")]
      if (type == "left") code[code == 0] <- 2
      high <- ifelse(code == 0, Inf, ifelse(code == 3, m[, 2], time))
      cbind(ifelse(code == 2, -Inf, time), high, if (type == "counting") m[, 1] else 0)
    }}
    result <- with(data, rbind({", ".join(f"ends({form})" for form in FORMS)}))"""
    for form, expected in zip(FORMS, np.split(plain_r(tmp_path, code, data=KINDS), len(FORMS)), strict=True):
        training, kept = prepare(f"{form} ~ 1", KINDS), ~np.isnan(expected).any(axis=1)
        assert list(training.index) == list(np.flatnonzero(kept)), form
        loaded = unpack_training(*pack_training(training))
        for times in (training.times, loaded.times, loaded.design.encode_times(KINDS)[kept]):
            entry = np.zeros(kept.sum()) if times.entry is None else times.entry
            np.testing.assert_allclose(np.c_[times.low, times.high, entry], expected[kept], err_msg=form)


@pytest.mark.parametrize(
    ("left", "message"),
    [("Surv(x, t, type='interval2')", "starts after its end in 1 row"), ("Surv(x, t, s)", "after the entry")],
)
def test_impossible_rows_are_dropped_with_their_cause(left, message):
    with pytest.warns(UserWarning, match="Dropped 1 row"), pytest.warns(UserWarning, match=message):
        assert list(prepare(f"{left} ~ 1", rows()).index) == [0, 1, 3]


def test_follow_up_split_into_periods_is_flagged():
    with pytest.warns(UserWarning, match=r"cluster\(id\)"):
        prepare("Surv(x, t, s) ~ 1", rows([0, 1, 0, 1], x=[0, 5, 0, 2]))


@pytest.mark.parametrize(
    ("left", "key", "values"),
    [
        ("Surv(x, t + 2, s)", "entry", [0.0, 0, 4, 0]),
        ("Surv(x, t + 2, s)", "entry", [0.0]),
        ("Surv(t, s, type='left')", "other_end", [5, NAN, 2, -INF]),
        ("Surv(t, s, type='left')", "other_end", [4, -INF, 2, -INF]),
    ],
)
def test_damaged_ends_and_entries_are_refused(left, key, values):
    meta, arrays = pack_training(prepare(f"{left} ~ 1", rows()))
    with pytest.raises(ValueError, match="damaged"):
        unpack_training(meta, arrays | {key: np.array(values)})
    with pytest.raises(ValueError, match="damaged"):
        unpack_training(meta | {"surv_type": "interval2"}, arrays)
