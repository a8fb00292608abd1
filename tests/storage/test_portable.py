"""A pickled result holds none of pandas' own state, so it opens under any version of pandas."""

import copy
import decimal
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from samples import TINY, answers, example_data, example_objects

from iqbart import iqbart
from iqbart._storage.pickles import Portable
from iqbart.forecast import forecast, forecast_many

DAYS = pd.date_range("2024-03-01", periods=40, tz="Europe/Paris")


class WithoutPandas(pickle.Unpickler):
    """It admits only the steps between dates, which pandas 2 and 3 pickle alike."""

    def find_class(self, module, name):
        found = super().find_class(module, name)
        is_step = isinstance(found, type) and issubclass(found, pd.offsets.BaseOffset)
        assert is_step or not module.startswith(("pandas", "pyarrow", "pytz")), f"{module}.{name}"
        return found


def again(value):
    return WithoutPandas(io.BytesIO(pickle.dumps(value))).load()


class Result(Portable):
    def __init__(self, held):
        self.held = held


def test_a_plain_table_would_be_noticed():
    with pytest.raises(AssertionError, match="pandas"):
        again(pd.Series([1.0]))


@pytest.mark.slow
def test_every_kind_of_result_is_portable():
    for name, kept in example_objects().items():
        np.testing.assert_equal(answers(again(kept)), answers(kept), err_msg=name)
        assert repr(again(kept)) == repr(kept), name


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.tz_localize(None).to_period("D"),
        pd.RangeIndex(40, name="row"),
        pd.Index([f"r{i}" for i in range(40)]),
        pd.Index([decimal.Decimal(i) for i in range(40)]),
        pd.MultiIndex.from_product([["z", "a"], DAYS[:20]], names=["g", None]),
    ],
)
def test_tables_come_back_as_they_were(index):
    mixed = pd.DataFrame(
        {
            "number": np.arange(40) / 3,
            "text": ["a", None] * 20,
            "anything": [(1, 2), "b"] * 20,
            "factor": pd.cut(np.arange(40), 3),
            "gaps": pd.array([1, None] * 20),
            "day": DAYS,
        }
    ).set_axis(index)
    mixed.attrs["level"] = 0.9
    tables = (mixed, mixed[["number", "number"]], mixed[[]], mixed[:0])
    result = Result({"tables": tables, "columns": [mixed[name] for name in mixed]})
    for twin in (again(result), copy.copy(result), copy.deepcopy(result)):
        assert twin.held["tables"][0].attrs == {"level": 0.9}
        for found, table in zip(twin.held["tables"][:3], tables, strict=False):
            pd.testing.assert_frame_equal(found, table, check_column_type=bool(table.shape[1]))
        assert twin.held["tables"][3].shape == (0, 6)
        for column in twin.held["columns"]:
            pd.testing.assert_series_equal(column, mixed[column.name])


def test_a_fit_keeps_an_index_of_several_levels():
    index = pd.MultiIndex.from_product([["b", "a", "c"], DAYS])
    assert again(iqbart("grows ~ x", example_data().set_axis(index), **TINY)).predict().index.equals(index)


@pytest.mark.parametrize("step", ["D", "B", "ME", pd.DateOffset(months=1)])
def test_forecasts_keep_their_dates_and_other_columns(step):
    times = pd.date_range("2020-01-15", periods=42, freq=step, tz="Europe/Paris")
    y = np.r_[np.random.default_rng(0).normal(size=40), np.nan, np.nan]
    data = pd.DataFrame({"y": y, "offer": ["no", "yes"] * 21}, times)
    one = forecast(data, 2, known="offer", npaths=20, **TINY)
    several = forecast_many({"a": data.y}, 2, npaths=20, **TINY)
    for result in (one, several):
        pd.testing.assert_frame_equal(again(result).predict(), result.predict(), check_freq=False)
