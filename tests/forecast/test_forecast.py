import io
import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from forecast_support import TINY
from scipy import signal, stats

from iqbart import iqbart
from iqbart.forecast import backtest, forecast, forecast_many

SMALL = {"ntree": 30, "nskip": 150, "ndpost": 100, "nchain": 2, "nthread": 1, "seed": 1, "smooth": False}
Z = stats.norm.ppf([0.1, 0.5, 0.9])


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def daily(values):
    return pd.Series(values, pd.date_range("2020-01-01", periods=len(values), name="day"), name="sales")


def test_autoregression_matches_its_known_law_at_every_step():
    y = signal.lfilter([1], [1, -0.7], noise(2000))
    y[-1] = 1.5
    result = forecast(daily(y), 6, difference=0, **SMALL)
    steps = np.arange(1, 7)[:, None]
    truth = 1.5 * 0.7**steps + np.sqrt((1 - 0.49**steps) / 0.51) * Z
    assert result.predict([0.1, 0.5, 0.9]).to_numpy() == pytest.approx(truth, abs=0.3)
    assert result.paths.iloc[3].corr(result.paths.iloc[4]) == pytest.approx(0.69, abs=0.07)
    assert result.paths.iloc[0].quantile([0.1, 0.9]).tolist() == pytest.approx(
        result.interval(0.8).iloc[0].tolist(), abs=0.06
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_paths_may_leave_the_range_of_the_data_without_a_warning():
    y = signal.lfilter([1], [1, -0.9], noise(400))
    y[-1] = 1.6 * y.max()
    result = forecast(y, 4, difference=0, npaths=300, **{**SMALL, "smooth": "auto"})
    assert result.predict(0.5).tolist() == pytest.approx(y[-1] * 0.9 ** np.arange(1, 5), rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1, 2])
def test_differencing_is_chosen_and_undone(order):
    y = noise(1000, 2) + 3
    centre, weights = np.full(4, 3.0), np.eye(4)
    for _ in range(order):
        y = y.cumsum()
        centre, weights = y[-1] + centre.cumsum(), weights.cumsum(axis=0)
    result = forecast(y, 4, **SMALL)
    assert result.difference == order
    standardised = (result.predict([0.1, 0.5, 0.9]).to_numpy().T - centre) / np.linalg.norm(weights, axis=1)
    assert pytest.approx(np.tile(Z, (4, 1)), abs=0.35) == standardised.T


def test_chosen_lags_line_up():
    y = signal.lfilter([1], [1, 0, 0, 0, -0.9], noise(1500))
    y[-4:] = [2, -2, 0, 1]
    result = forecast(daily(y), 5, lags=[4], difference=0, **SMALL)
    assert list(result.fit.predictors) == ["sales_lag4"]
    assert result.predict(0.5).tolist() == pytest.approx([1.8, -1.8, 0, 0.9, 1.62], abs=0.4)


@pytest.mark.slow
def test_covariates_are_lagged_then_simulated_or_taken_as_given():
    x = noise(1000, 1)
    x[-1] = 1
    # y shares x's shock, and follows its previous value.
    data = pd.DataFrame({"y": np.roll(x, 1) + x + 0.1 * noise(1000), "x": x})
    options = {"covariates": "x", "lags": 0, "difference": 0, **SMALL}
    free = forecast(data, 3, **options)
    assert free.paths.mean(axis=1).tolist() == pytest.approx([1, 0, 0], abs=0.3)
    assert free.paths.std(axis=1).tolist() == pytest.approx([1, 2**0.5, 2**0.5], abs=0.2)
    assert free.paths.iloc[1].corr(free.paths.iloc[2]) == pytest.approx(0.5, abs=0.12)
    given = forecast(pd.concat([data, pd.DataFrame({"x": [-1, 0.5]})], ignore_index=True), 3, **options)
    assert given.predict(0.5).to_dict() == pytest.approx({1000: 1, 1001: -1, 1002: 0.5}, abs=0.35)


def test_text_covariates_need_their_future():
    kind = np.random.default_rng(0).choice(["low", "high"], 200)
    kind[-2:] = ["high", "low"]
    data = pd.DataFrame({"y": 10 * (np.roll(kind, 1) == "high") + noise(200), "kind": kind})
    with pytest.raises(ValueError, match="future values of 'kind'"):
        forecast(data, 2, covariates="kind", **SMALL)
    data.loc[199, "y"] = np.nan
    result = forecast(data, 2, covariates="kind", difference=0, **SMALL)
    assert result.predict(0.5).tolist() == pytest.approx([10, 0], abs=1)


@pytest.mark.parametrize(
    "times",
    [
        *(pd.date_range("2021-02-15", periods=43, freq=f) for f in ["D", "B", "W", "MS", "QE", "15min"]),
        pd.date_range("2021-02-15", periods=43, freq=pd.DateOffset(months=1)),
        pd.date_range("2021-02-15", periods=43, tz="Europe/Paris"),
        pd.period_range("2000Q1", periods=43, freq="Q"),
        pd.period_range("2000-01", periods=43, freq="2M"),
        pd.timedelta_range(0, periods=43, freq="h"),
        pd.Index(range(1800, 2015, 5)),
        pd.Index(2000 + np.arange(43) / 4),
    ],
)
def test_times_are_continued(times):
    result = forecast(pd.Series(noise(40), list(times[:40])), 3, difference=0, **TINY)
    assert result.history.index.tolist() == times[:40].tolist()
    assert result.interval().index.tolist() == result.paths.index.tolist() == times[40:].tolist()


def test_every_spelling_of_the_data_gives_one_forecast():
    y = daily(noise(40))
    expected, frame = forecast(y, 2, **TINY), y.reset_index()
    for data, options in [
        (frame, {}),
        (frame.assign(other=1), {"time": "day", "response": "sales"}),
        (frame.astype({"day": str}), {}),
        (frame.assign(day=frame.day.dt.date), {}),
        (frame.convert_dtypes(dtype_backend="pyarrow"), {}),
        (pl.from_pandas(frame), {}),
        (frame.to_dict("list"), {}),
        (y.reindex(pd.date_range("2019-12-25", periods=50)), {}),
    ]:
        paths = forecast(data, 2, **options, **TINY).paths
        assert (paths.index == expected.paths.index).all()
        np.testing.assert_array_equal(paths, expected.paths)
    assert repr(pickle.loads(pickle.dumps(expected))) == repr(expected)
    assert "2020-02-11" in repr(expected)


Y = daily(noise(40))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Y.drop(Y.index[20]), {}, "gap.*2020-01-20, 2020-01-22"),
        (Y.to_period().drop(Y.to_period().index[-2]), {}, "gap.*2020-02-07, 2020-02-09"),
        (Y.reset_index(drop=True).drop(1), {}, "gap.*0, 2, 3"),
        (Y.mask(Y.index.day % 2 == 0), {}, "too many missing values.*2020-01-02"),
        (Y.reset_index()[["day"]], {}, "no column of values to forecast: they have only 'day'"),
        (Y[::-1], {}, "not sorted"),
        (Y[::-1].reset_index().astype({"day": str}), {"response": "sales"}, "not sorted"),
        (pd.concat([Y, Y[-1:]]), {}, "2020-02-09.* is repeated"),
        (Y.set_axis([pd.NaT, *Y.index[1:]]), {}, "position 0 is missing"),
        (Y.set_axis(Y.index.strftime("day %j")), {}, "to_datetime"),
        (Y[:5], {}, "too short.*11 values"),
        (Y[:0], {}, "too short"),
        (Y, {"lags": 35}, "too short"),
        (Y, {"lags": [0, 1]}, "lags"),
        (Y, {"lags": 0}, "nothing to forecast from"),
        (Y, {"horizon": 0}, "horizon"),
        (Y, {"difference": True}, "difference"),
        (Y, {"covariates": "price"}, "'price' matches 0"),
        (Y.to_frame().assign(x=1), {}, "response="),
        (Y.to_frame().assign(x=1), {"covariates": {"x": 0}}, "lag of 1 or more"),
        (Y.astype(str), {}, "must hold numbers"),
        (Y * np.inf, {}, "infinite"),
        (Y * 0, {"ntrees": 3}, "ntrees"),
        (Y, {"lags": "all"}, "lags"),
        (Y, {"period": 1.5}, "2 or more"),
        (Y, {"period": "weekly"}, "period"),
        (Y, {"period": 30}, "seen twice"),
        (Y, {"bounds": (0, None)}, "beyond bounds"),
        (Y, {"bounds": 5}, "low, high"),
        (Y, {"sampling_weights": np.ones(39)}, "take no weights"),
        (Y.abs().round().cumsum(), {"family": "count"}, "changes or errors. Leave out family"),
        (Y.to_frame().assign(x=1), {"known": "x"}, "'x' .* no value at 2020-02-10"),
    ],
)
def test_bad_series_are_refused(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        forecast(data, **options, **TINY)


@pytest.mark.parametrize("call", [forecast, forecast_many, backtest])
@pytest.mark.parametrize("text", ["date,sales\n", "year,sales\n", "sales\n", "date,sales\n2021-01-01,\n"])
def test_a_file_without_values_is_refused_clearly(call, text):
    with pytest.raises(ValueError, match="too short"):
        call(pd.read_csv(io.StringIO(text)), **TINY)


@pytest.mark.parametrize("name", ["", "notes", "year"])
def test_an_empty_column_is_not_a_series_to_forecast(name):
    text = f"t,sales,{name}\n" + "".join(f"{t},{value},\n" for t, value in enumerate(Y))
    assert forecast(pd.read_csv(io.StringIO(text)), **TINY).history.tolist() == pytest.approx(Y.tolist())


def test_a_comma_at_the_end_of_each_line_adds_no_series():
    data = pd.read_csv(io.StringIO(Y.to_csv(lineterminator=",\n")))
    assert forecast(data, **TINY).history.name == "sales"
    result = forecast_many(data, **TINY)
    assert (list(result), result.failures) == (["sales"], {})


def test_equal_rows_of_lags_are_separate_observations_unless_the_user_says_otherwise():
    y = np.random.default_rng(0).poisson(1, 60)
    fits = [forecast(y, **given, **TINY).fit for given in ({}, {"copies": "duplicates"})]
    assert [fit._fitted.options.copies for fit in fits] == ["separate", "duplicates"]


def test_backtest_equals_forecasts_from_cut_data():
    result = backtest(Y, 2, ntest=3, window=30, tau=[0.1, 0.9], **TINY)
    assert len(result.observed) == 5
    for (origin, _, time), quantiles in result.quantiles.iterrows():
        alone = forecast(Y[:origin].tail(30), 2, **TINY).predict([0.1, 0.9])
        assert quantiles.tolist() == alone.loc[time].tolist()
    assert result.observed.tolist() == Y[result.observed.index.get_level_values("time")].tolist()
    with pytest.raises(ValueError, match="tau includes"):
        result.score(0.5)
    with pytest.raises(ValueError, match="Lower ntest"):
        backtest(Y, ntest=35, **TINY)


@pytest.mark.slow
@pytest.mark.parametrize("refit", [2, 7, None])
def test_backtest_never_sees_the_future(refit):
    data = pd.DataFrame({"y": noise(60, 2), "x": noise(60, 3)})
    changed = data.copy()
    changed.loc[44:] += 50 + np.arange(16)[:, None]
    assert [forecast(d.y, **TINY).difference for d in (data, changed)] == [0, 1]
    options = {"ntest": 20, "refit": refit, "transform": False, "covariates": "x", "tau": [0.1, 0.9], **TINY}
    before, after = (backtest(d, 3, **options) for d in (data, changed))
    pd.testing.assert_frame_equal(before.quantiles.loc[:43], after.quantiles.loc[:43], check_exact=True)
    assert not before.quantiles.loc[44].equals(after.quantiles.loc[44])
    assert (after.difference.loc[:43] == 0).all()
    assert after.difference.iloc[-1] == (refit is not None)


@pytest.mark.slow
def test_backtest_scores_match_a_random_walks():
    walk = noise(700, 2).cumsum()
    table = backtest(walk, 2, ntest=150, refit=None, tau=np.arange(1, 20) / 20, npaths=200, **SMALL).score(
        0.8
    )
    assert table.n.tolist() == [150, 149]
    assert table.crps.tolist() == pytest.approx(np.sqrt([1, 2]) / np.sqrt(np.pi), rel=0.15)
    assert table.coverage.tolist() == pytest.approx([0.8, 0.8], abs=0.09)


WIDE = pd.DataFrame({"a": Y, "b": Y + 100, "c": Y - 100})


@pytest.mark.slow
def test_many_series_in_any_layout_on_any_number_of_workers():
    expected = forecast_many(WIDE, 2, n_jobs=1, **TINY)
    assert expected.predict(0.5).groupby(level=0).mean().tolist() == pytest.approx([0, 100, -100], abs=1)
    long = WIDE.reset_index().melt("day", var_name="shop").sort_values(["day", "shop"])
    for data, options in [(dict(WIDE), {}), (WIDE.reset_index(), {"time": "day"}), (long, {"by": "shop"})]:
        result = forecast_many(data, 2, n_jobs=2, **options, **TINY)
        pd.testing.assert_frame_equal(result.interval(), expected.interval(), check_exact=True)


def test_one_failing_series_does_not_lose_the_others():
    with pytest.warns(UserWarning, match="1 of 3 series failed.*'b'"):
        result = forecast_many(WIDE.assign(b=np.inf), **TINY)
    assert list(result) == ["a", "c"]
    assert "infinite" in str(result.failures["b"])
    assert result["c"].paths.equals(forecast_many(WIDE, **TINY)["c"].paths)
    with pytest.raises(TypeError, match="ntrees"):
        forecast_many(WIDE, ntrees=3, **TINY)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")

    def series():
        with pytest.warns(UserWarning, match="1 of 3"):
            return forecast_many(WIDE.assign(b=np.inf), 2, **TINY).predict()

    def chains():
        fit = iqbart("y ~ x", {"x": noise(40, 1), "y": noise(40)}, **{**SMALL, "ntree": 5, "nthread": 2})
        return fit.predict()

    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        for run in (series, lambda: backtest(Y, 2, ntest=3, **TINY).quantiles, chains):
            with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as stream:
                spread = run()
            assert len(stream.data) >= 2
            pd.testing.assert_frame_equal(spread, run(), check_exact=True)
