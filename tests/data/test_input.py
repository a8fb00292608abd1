"""Every container and dtype gives the right numbers, or an error that says what to do."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from iqbart._data.formulas.training import prepare
from iqbart._storage.training_codec import pack_training, unpack_training

pytestmark = pytest.mark.filterwarnings("error")
NAN = np.nan
R_NA = -(2**31)
DAYS = [dt.date(1970, 1, 2), None, dt.date(1970, 1, 4)]
STAMPS = pd.Series(pd.to_datetime(DAYS))


def fit(values, term="x"):
    return prepare(f"y ~ {term}", {"y": np.arange(len(values)), "x": values})


def encode(training, values):
    return training.design.encode({"x": values})[0][:, 0]


@pytest.mark.parametrize(
    "values",
    [
        [1, None, 3],
        [1.0, pd.NA, 3],
        [Decimal(1), Decimal("NaN"), Decimal(3)],
        [1, R_NA, 3.0],
        np.array([1, NAN, 3], np.float16),
        np.array([1, NAN, 3], ">f8"),
        np.array([1, R_NA, 3], np.int32),
        np.array([1, R_NA, 3], np.int64),
        np.array([1, R_NA, 3], object),
        np.ma.masked_equal([1, 2, 3], 2),
        np.array(DAYS, "M8[D]"),
        pd.array([1, None, 3], "Int8"),
        pd.array([1, R_NA, 3], "Int32"),
        pd.array([1, None, 3], "Float32"),
        pd.array([1, None, 3], "int64[pyarrow]"),
        pd.array([1, None, 3], "double[pyarrow]"),
        pd.arrays.SparseArray([1, NAN, 3]),
        DAYS,
        [dt.timedelta(1), None, dt.timedelta(3)],
        *(STAMPS.dt.as_unit(unit) for unit in ("s", "ms", "us", "ns")),
        STAMPS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        STAMPS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo").astype(object),
        STAMPS.dt.to_period("D"),
        STAMPS.astype("timestamp[ms][pyarrow]"),
        STAMPS - pd.Timestamp(0),
        pa.array(DAYS),
        pa.array([Decimal(1), None, Decimal(3)]),
        pl.Series([1, None, 3]),
        pl.Series([1, R_NA, 3], dtype=pl.Int32),
        pl.Series(DAYS),
        pl.Series(DAYS).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone("Asia/Tokyo"),
        pl.Series([dt.timedelta(1), None, dt.timedelta(3)]),
    ],
)
def test_numeric_dtypes(values):
    training = fit(values)
    assert training.design.predictors[0].kind == "numeric"
    assert_array_equal(training.x[:, 0], [1, NAN, 3])
    assert_array_equal(encode(training, values), [1, NAN, 3])
    restored = unpack_training(*pack_training(training))
    assert_array_equal(restored.design.encode(restored.frame)[0], training.x)


@pytest.mark.parametrize("dtype", [object, "boolean", "bool[pyarrow]"])
def test_booleans(dtype):
    assert_array_equal(fit(pd.Series([True, None, False], dtype=dtype)).x[:, 0], [1, NAN, 0])


def test_infinite_predictors_are_kept():
    assert_array_equal(fit([-np.inf, 0, np.inf]).x[:, 0], [-np.inf, 0, np.inf])


@pytest.mark.parametrize(
    "values",
    [
        ["b", None, "a"],
        [b"b", None, b"a"],
        pd.array(["b", None, "a"], "string"),
        pd.array(["b", None, "a"], pd.ArrowDtype(pa.string())),
        pd.Categorical(["b", None, "a"], ["unused", "b", "a"]),
        pa.array(["b", None, "a"]).dictionary_encode(),
        pl.Series(["b", None, "a"]),
        pl.Series(["b", None, "a"], dtype=pl.Categorical),
    ],
)
def test_factor_dtypes(values):
    training = fit(values)
    assert (training.design.predictors[0].kind, training.design.predictors[0].levels) == (
        "factor",
        ("a", "b"),
    )
    assert_array_equal(training.x[:, 0], [1, NAN, 0])


def test_ordered_factors_keep_the_order_of_training():
    order = ["low", "mid", "high"]
    for values in (pd.Categorical(order[::-1], order, True), pl.Series(order[::-1], dtype=pl.Enum(order))):
        training = fit(values)
        assert training.design.predictors[0].kind == "ordered"
        assert_array_equal(training.x[:, 0], [2, 1, 0])
        assert_array_equal(encode(training, pd.Categorical(order, sorted(order), True)), [0, 1, 2])


SPELLINGS = [
    [[10, 2], [10.0, 2.0], ["10", "2"], pd.Categorical([10, 2]), pd.Categorical(["10", "2"])],
    [[True, False], ["True", "False"], [1, 0]],
    [[True, False], ["TRUE", "FALSE"]],
    [[10, 2], ["10.0", "02"]],
    [[0.3, 0.1], np.float32([0.3, 0.1]), ["0.3", "0.1"], [Decimal("0.30"), Decimal("0.10")]],
    [[2**60 + 1, 2**60], np.array([2**60 + 1, 2**60]), [str(2**60 + 1), str(2**60)]],
    [DAYS[::-2], pd.to_datetime(DAYS[::-2]), ["1970-01-04", "1970-01-02"]],
]


@pytest.mark.parametrize("spellings", SPELLINGS)
def test_levels_match_across_dtypes(spellings):
    for trained in spellings:
        for new in spellings:
            assert_array_equal(encode(fit(trained, "factor(x)"), new), [1, 0])


def test_similar_text_stays_distinct():
    training = fit(["1.1", "1.10", "2"], "factor(x)")
    assert_array_equal(training.x[:, 0], [0, 1, 2])
    with pytest.warns(UserWarning, match="unseen.*'2.0'"):
        assert_array_equal(encode(training, ["1.10", "2.0"]), [1, -1])


def test_unseen_category_has_a_negative_code_and_a_warning():
    with pytest.warns(UserWarning, match="'x' has categories unseen.*: 'z'"):
        assert_array_equal(encode(fit(["a", "b"]), ["z", "b", None]), [-1, 1, NAN])


def test_levels_that_differ_by_spaces_are_reported():
    with pytest.warns(UserWarning, match="has 'a' and 'a '"):
        fit(["a", "a ", "b"])


def test_r_integer_na_is_no_level_response_or_weight():
    codes = np.array([5, R_NA, 7], np.int32)
    assert fit(codes, "factor(x)").design.predictors[0].levels == (5, 7)
    assert fit(pd.Categorical(codes)).design.predictors[0].levels == (5, 7)
    with pytest.warns(UserWarning, match="Dropped 1 row "):
        assert_array_equal(prepare([1, 2, 3], codes).y, [[5], [7]])
    with pytest.raises(ValueError, match="position 1 is missing"):
        prepare([1, 2, 3], [1, 2, 3], codes)


@pytest.mark.parametrize(
    ("trained", "new", "expected"),
    [
        ([1.5, 2], [" 3", "n/a", "1e2"], [3, NAN, 100]),
        ([1.5, 2], pd.Categorical([30, 10]), [30, 10]),
        ([True, False], ["TRUE", "False"], [1, 0]),
        ([1.5, 2], [None], [NAN]),
        (["a", "b"], [NAN], [NAN]),
        (DAYS, [None], [NAN]),
        (DAYS, ["1970-01-03 12:00", ""], [2.5, NAN]),
        (STAMPS.dt.tz_localize("UTC"), ["1970-01-03T18:00+06:00"], [2.5]),
        (STAMPS.dt.tz_localize("UTC"), [pd.NaT], [NAN]),
        ([1.5, 2], ["1,5"], "'x' must hold numbers.*'1,5'"),
        ([1.5, 2], DAYS, "held numbers.*now holds dates"),
        (DAYS, [2020], "held dates.*now holds numbers"),
        (DAYS, ["01/02/2024"], "pd.to_datetime"),
        (DAYS, STAMPS.dt.tz_localize("UTC"), "tz_localize"),
        (STAMPS.dt.tz_localize("UTC"), DAYS, "tz_localize"),
    ],
)
def test_new_data_of_another_dtype(trained, new, expected):
    training = fit(trained)
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            encode(training, new)
    else:
        assert_array_equal(encode(training, new), expected)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "2", "n/a"], "numbers.*'n/a'"),
        ([1.5, 2.5, "?"], r"numbers.*'\?'"),
        (["1", "2", " 3"], "numbers.*' 3'"),
        (["1,5", "2", "2"], "numbers.*'1,5'"),
        (["12%", "5%"], "numbers.*%"),
        (["1.5", "2.5", "about 3"], "numbers.*about 3"),
        ([f"{i} kg" for i in range(40)] * 2, "numbers.*0 kg"),
        (["$1,200", "$30"], r"numbers.*\$"),
        (["1 200,50 €", "−3"], "numbers"),
        ([*"123412341", "oops"], "numbers.*'oops'"),
        (["none found"] * 50 + [f"{i}.5" for i in range(9)], "numbers.*'none found'"),
        (["2024-01-05", "2024-01-05"], "dates as text.*to_datetime"),
        (["5/1/24 10:00", "6/1/24 11:00"], "dates as text"),
        (["5 Jan 2024", "March 3, 2024"], "dates as text"),
        ([f"id{i}" for i in range(12)], "distinct in every row.*'id0'"),
    ],
)
def test_text_that_is_no_factor_is_refused_unless_declared(values, message):
    for term in ("x", "I(x)"):
        with pytest.raises(ValueError, match=rf"'x'.*{message}.*factor\(x\)"):
            fit(values, term)
    for training in (fit(values, "factor(x)"), fit(values, ". + factor(x)"), fit(pd.Categorical(values))):
        assert len(training.design.predictors[-1].levels) == len(set(values))


@pytest.mark.parametrize(
    "values",
    [["a", "b", "c"], ["1st", "2nd", "3rd"], ["18-24", "25-34"], ["May", "June"], ["1", "2", "many"]],
)
def test_ordinary_labels_pass(values):
    assert set(fit(values).design.predictors[0].levels) == set(values)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.array([2**60, 2**60 + 1]), "too large to tell apart"),
        ([1j, 2], "complex"),
        ([[1], [2]], "containers"),
        ([dt.date(2024, 1, 1), "n/a"], "mixes.*n/a"),
        ([dt.timedelta.max, None], "out of range"),
        ([pd.Timestamp(0), pd.Timestamp(0, tz="UTC")], "with and without a time zone"),
    ],
)
def test_columns_without_a_faithful_number(values, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(values)


COLUMNS = {"y": [1.0, 2.0, 4.0], "a": [3, 1, 2], "g": ["v", "u", "v"]}
MATRIX = np.array([[3, 1], [1, 0], [2, 1]])


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pd.DataFrame,
        pl.DataFrame,
        pl.LazyFrame,
        pa.table,
        lambda columns: pd.DataFrame(columns).to_records(index=False),
        lambda columns: pd.DataFrame(columns).to_dict("records"),
    ],
)
def test_containers(make):
    training = prepare("y ~ .", make(COLUMNS))
    assert_array_equal(training.x, MATRIX)
    assert_array_equal(
        training.design.encode(make({"z": [0] * 3} | dict(reversed(COLUMNS.items()))))[0], MATRIX
    )


@pytest.mark.slow
def test_polars_needs_no_pyarrow():
    code = """
import sys; sys.modules["pyarrow"] = None
import datetime, polars as pl
from iqbart._data.formulas.training import prepare
data = pl.DataFrame({"y": [1, 2], "g": ["b", "a"], "k": [None, 5], "t": [datetime.date(1970, 1, 2)] * 2})
print(prepare("y ~ .", data).x.tolist())
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert result.stdout.strip() == "[[1.0, nan, 1.0], [0.0, 5.0, 1.0]]"


def test_one_row_and_no_rows():
    data = pd.DataFrame(COLUMNS, index=["p", "q", "r"])
    design = prepare("y ~ .", data).design
    for row in ({"a": 1, "g": "u"}, data.iloc[1], data.iloc[[1]]):
        assert_array_equal(design.encode(row)[0], [[1, 0]])
    assert list(design.encode(data.iloc[1])[1]) == ["q"]
    assert_array_equal(design.encode({"a": [5, 6], "g": "v"})[0], [[5, 1], [6, 1]])
    assert design.encode({"a": [], "g": []})[0].shape == (0, 2)
    assert prepare("y ~ 1", data).design.encode(data[[]])[0].shape == (3, 0)
    with pytest.raises(TypeError, match=r"named columns.*'a', 'g'"):
        design.encode(MATRIX)


@pytest.mark.parametrize("make", [np.array, np.ndarray.tolist, pd.DataFrame, sparse.csr_matrix])
def test_matrices(make):
    training = prepare(make(MATRIX), COLUMNS["y"])
    assert (training.design.variables, training.design.responses) == (("x1", "x2"), ("y",))
    assert_array_equal(training.x, MATRIX)
    by_name = {"x2": MATRIX[:, 1], "x1": MATRIX[:, 0]}
    for new in (
        make(MATRIX),
        by_name,
        pd.DataFrame(MATRIX)[[1, 0]],
        pd.DataFrame(MATRIX, columns=["p", "q"]),
    ):
        assert_array_equal(training.design.encode(new)[0], MATRIX)
    assert_array_equal(training.design.encode([7, 8])[0], [[7, 8]])
    with pytest.raises(ValueError, match=r"3 column.*has 2"):
        training.design.encode(np.ones((2, 3)))


def test_named_x_train_is_matched_by_name():
    data = pd.DataFrame(COLUMNS)
    design = prepare(data[["a", "g"]], data.y).design
    assert_array_equal(design.encode(data[["g", "a"]])[0], MATRIX)
    assert_array_equal(design.encode(data[["a", "g"]].to_numpy())[0], MATRIX)
    with pytest.raises(ValueError, match="no column 'a'"):
        design.encode(data[["y", "g"]])


def test_vectors_and_several_responses():
    training = prepare([5, 6, 7], MATRIX)
    assert training.design.responses == ("y1", "y2")
    assert_array_equal(training.design.encode([8, 9])[0], [[8], [9]])
    assert_array_equal(training.component(1).x, [[5, 3], [6, 1], [7, 2]])


def test_a_lagged_series_may_share_the_responses_name():
    series = pd.Series([1.0, 2.0, 4.0], name="gdp")
    training = prepare(series.shift(), series)
    assert_array_equal(np.hstack([training.x, training.y]), [[NAN, 1], [1, 2], [2, 4]])
    with pytest.raises(ValueError, match="holds the response"):
        prepare(series, series)


def test_disagreeing_indexes_are_never_paired():
    data = pd.DataFrame(COLUMNS)
    turned = data.y[::-1]
    for arguments in [
        (data[["a"]], turned),
        ("y ~ a", data, turned),
        (MATRIX, data.y, turned),
        ("y ~ a", {"a": data.a, "y": turned}),
    ]:
        with pytest.raises(ValueError, match="different indexes"):
            prepare(*arguments)
    assert list(prepare(MATRIX, turned).index) == [2, 1, 0]


def test_dropped_rows_leave_no_trace():
    data = pd.DataFrame(
        {"y": [1, np.inf, NAN, 4], "a": [1, "junk", 3, 4], "g": list("wuvx"), "w": [2, 0, 1, 0.5]},
        list("pqrs"),
    )
    with pytest.warns(UserWarning, match="Dropped 1 row with a missing response"):
        training = prepare("y ~ .", data, "w")
    assert (training.n_missing_response, training.n_zero_weight) == (1, 1)
    assert list(training.index) == list(training.frame.index) == ["p", "s"]
    assert_array_equal(training.x, [[1, 0], [4, 1]])
    assert_array_equal(training.weights, [2, 0.5])
    assert training.frame.loc["s"].to_dict() == {"y": 4, "a": 4, "g": "x"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, np.inf]), "'y' is infinite.*index 1"),
        (("log(a - 1) ~ y", COLUMNS), "infinite.*log1p"),
        (([1, 2], ["1", "n/a"]), "must be numeric.*'n/a'"),
        (([1, 2], DAYS[::2]), "holds dates"),
        (([1, 2], [3, 3]), "constant"),
        (([1], [3]), "at least 2 rows"),
        (([1, 2], [None, None]), "0 of 2"),
        (([1, 2], [1, 2, 3]), "2 row.*has 3"),
        (([[1, 2], [3]], [1, 2]), "differ in length"),
        ((np.ones((2, 2, 2)), [1, 2]), "shape"),
        (([1, 2], None), "y_train must be"),
        (([1, 2], [1, 2], [1, -1]), "negative"),
        (([1, 2], [1, 2], [1, np.inf]), "infinite"),
        (([1, 2], [1, 2], [0, 0]), "All weights are zero"),
        (([1, 2], [1, 2], [1]), "each of the 2 rows"),
        (("y ~ a", COLUMNS, "g"), "weights must be numbers"),
        (("y ~ a", COLUMNS, "w"), "no column 'w'"),
        ((COLUMNS, "y ~ a"), "formula first"),
        (("y ~ a", "data.csv"), "read_csv"),
        (("y ~ a", {"y": [1, 2], "a": [1]}), "differ in length"),
        (("y ~ a", {"\ufeffy": [1, 2], "a": [1, 2]}), r"mean '\\ufeffy'"),
        (("y ~ age", {"y": [1, 2], " Age ": [1, 2]}), "mean ' Age '"),
        (("y ~ a", {"y;a": [1, 2]}), "sep="),
        (("y ~ .", pd.DataFrame(np.eye(3), columns=list("yaa"))), "2 columns named 'a'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prepare(*arguments)


def test_the_users_data_is_neither_changed_nor_shared():
    arrays = {"y": np.arange(3.0), "a": np.arange(3.0), "k": np.array([1, R_NA, 3]), "m": np.arange(3)}
    weights, labels = np.ones(3), np.array([7, 8, 9])
    data = pd.DataFrame(arrays, index=pd.Index(labels, copy=False), copy=False)
    before = data.copy(deep=True)
    training = prepare("y ~ .", data, weights)
    training.design.encode(data)[0][:] = 0
    pd.testing.assert_frame_equal(data, before)
    ours = [training.x, training.y, training.weights, training.index, *(c for _, c in training.frame.items())]
    assert not any(np.shares_memory(a, b) for a in ours for b in [*arrays.values(), weights, labels])
