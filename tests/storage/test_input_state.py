"""Stored training data comes back whole, and damage is noticed."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from iqbart._data.formulas.training import prepare
from iqbart._storage.pandas_codec import pack_index, read_index
from iqbart._storage.training_codec import pack_training, unpack_training

DATES = pd.date_range("2024-03-30", periods=3, tz="Europe/Paris", name="when")
DATA = pd.DataFrame(
    {
        "y": [1.0, 2.0, 4.0],
        "odd `name`": [0.5, np.nan, np.inf],
        "k": pd.array([1, None, 2**60], "Int64"),
        "flag": [True, False, True],
        "g": ["b", None, "ä"],
        "o": pd.Categorical([1, 3, 1], [3, 2, 1], ordered=True),
        "t": DATES,
        "month": pd.period_range("2024-01", periods=3, freq="M"),
        "span": pd.to_timedelta([1, None, 3], "h"),
    },
    index=DATES,
)


def through_a_file(meta, arrays):
    assert all(array.dtype.kind in "biuf" for array in arrays.values())
    return json.loads(json.dumps(meta, allow_nan=False)), {key: array.copy() for key, array in arrays.items()}


@pytest.mark.parametrize(
    "training",
    [
        prepare("log(y) ~ . + factor(k) + I(g == 'b')", DATA, [1, 2, 3]),
        prepare("y + flag ~ g", DATA).component(1),
        prepare("y ~ 1", DATA.iloc[[2, 0]]),
        prepare(np.eye(3), [1, 2, 3]),
    ],
)
def test_round_trip(training):
    restored = unpack_training(*through_a_file(*pack_training(training)))
    assert restored.design == training.design
    for field in ("x", "y", "weights"):
        assert_array_equal(getattr(restored, field), getattr(training, field))
    pd.testing.assert_frame_equal(restored.frame, training.frame)
    assert_array_equal(restored.design.encode(restored.frame)[0], training.x)
    assert_array_equal(restored.design.encode_responses(restored.frame), training.y)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(9, 0, -2, name="row"),
        pd.Index([3, 1, 3], name=0),
        pd.Index([0.5, np.nan]),
        pd.Index(["a", None, "a\0"]),
        pd.Index([1, "1", (1, "a"), 2.5, True, dt.date(2024, 1, 1)], dtype=object),
        pd.Index([1, None], dtype="Int32"),
        pd.Index([], dtype=object),
        DATES,
        DATES.tz_convert("UTC"),
        DATES.tz_convert(dt.timezone(dt.timedelta(hours=5.5))),
        pd.DatetimeIndex(["1500-01-01", None], dtype="M8[s]"),
        pd.period_range("2024Q1", periods=3, freq="Q-NOV"),
        pd.timedelta_range("1D", periods=3),
        pd.CategoricalIndex(pd.cut([1, 5], [0, 2, 9])),
        pd.MultiIndex.from_arrays([["a", None, "b"], DATES[[2, 0, 1]]], names=["id", None]),
        pd.MultiIndex.from_arrays([[1, 2]]),
    ],
)
def test_indexes(index):
    restored = read_index(*through_a_file(*pack_index(index, "rows")))
    pd.testing.assert_index_equal(restored, index, exact=True)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda meta, arrays: arrays.pop("x"), "'x' is missing"),
        (lambda meta, arrays: arrays.update(y=arrays["y"][:2]), "differ in their rows"),
        (lambda meta, arrays: arrays["y"].fill(np.nan), "not finite"),
        (lambda meta, arrays: arrays["weights"].fill(0), "weight"),
        (lambda meta, arrays: arrays["x"].fill(2), "code without a level"),
        (lambda meta, arrays: meta["predictors"].pop(), "x does not match"),
        (lambda meta, arrays: meta["columns"].pop(), "not stored"),
        (lambda meta, arrays: meta["predictors"][0].update(levels=["a", "a"]), "categories"),
        (lambda meta, arrays: meta["predictors"][1].update(expression="print(k)"), r"print\(\) is not"),
        (lambda meta, arrays: meta["responses"][0].update(expression="np.load(y)"), r"np.load\(\) is not"),
        (lambda meta, arrays: meta["index"]["levels"][0].update(zone="Nowhere/Land"), "Nowhere"),
    ],
)
def test_damage(damage, message):
    meta, arrays = through_a_file(*pack_training(prepare("log(y) ~ g + log(k)", DATA)))
    damage(meta, arrays)
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        unpack_training(meta, arrays)
