"""Missing values, shocks and certain zeros: the parts of a series that say nothing of its ordinary course."""

import pickle

import numpy as np
import pandas as pd
import pytest
from forecast_support import SMALL
from scipy import signal

from iqbart.forecast import backtest, forecast
from iqbart.forecast._closures import Closures
from iqbart.forecast._series import read_series
from iqbart.forecast._shocks import find_shocks

STEP = np.arange(120)
TRUTH = (1000 + 3 * STEP) * (1 + 0.25 * np.sin(np.pi * STEP / 6))
MONTHLY = pd.Series(
    TRUTH * np.random.default_rng(0).lognormal(0, 0.03, 120), pd.period_range("2015", periods=120, freq="M")
)


def changed(rows, factor):
    y = MONTHLY[:108].copy()
    y.iloc[rows] *= factor
    return y


def assert_ordinary(result):
    """The noise alone makes a 90% interval 10% wide."""
    lower, median, upper = result.predict([0.05, 0.5, 0.95]).to_numpy().T / TRUTH[108:]
    assert np.abs(median - 1).mean() < 0.035
    assert 0.07 < np.mean(upper - lower) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "factor", "said"),
    [
        (slice(63, 69), 0.05, "shock from 2020-04 to 2020-09"),
        (slice(63, 69), 0, "run of zeros from 2020-04 to 2020-09"),
        (slice(63, 81), np.linspace(0.1, 1, 18), "shock from 2020-04"),
        (slice(106, 107), 10, "shock at 2023-11"),
    ],
)
def test_a_shock_that_is_over_does_not_spoil_the_forecast(rows, factor, said):
    with pytest.warns(UserWarning, match=f"sets aside a {said}"):
        result = forecast(changed(rows, factor), 12, **SMALL)
    assert_ordinary(result)
    assert said in result.description


def test_a_shock_does_not_hide_the_season_of_numbered_rows():
    with pytest.warns(UserWarning, match="a shock from 63 to 68"):
        assert_ordinary(forecast(changed(slice(63, 69), 0.05).to_numpy(), 12, **SMALL))


def test_the_trees_see_how_a_shock_began():
    with pytest.warns(UserWarning, match="sets aside"):
        errors = forecast(changed(slice(63, 69), 0.05), **SMALL).fit._fitted.training.y[:, 0]
    assert errors[errors < -0.5].tolist() == pytest.approx([np.log(0.05)], abs=0.2)


def test_a_shock_that_is_not_over_is_pointed_out():
    with pytest.warns(UserWarning, match="left its usual course at 2023-12, with the value 0"):
        assert forecast(changed(slice(107, None), 0), **SMALL).period == 12


@pytest.mark.parametrize("kind", ["walk", "heavy tails", "step", "overshoot", "frequent spikes"])
def test_other_features_are_no_shocks(kind):
    t, found = np.arange(200), 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        y = (
            rng.normal(size=200)
            + {
                "walk": rng.normal(0, 3, 200).cumsum(),
                "heavy tails": rng.standard_t(4, 200),
                "step": 30 * (t > 100),
                "overshoot": (t > 100) * (100 + 30 * (t < 110)),
                "frequent spikes": 30 * (t % 31 == 5),
            }[kind]
        )
        found += bool(find_shocks(y, t, (), np.empty((200, 0))))
    assert found == 0


def test_a_known_column_keeps_the_shock_that_it_explains():
    data = changed(slice(63, 69), 0.5).reindex(MONTHLY.index[:110]).to_frame("y")
    data["lockdown"] = np.isin(np.arange(110), [*range(63, 69), 109])
    median = forecast(data, 2, known="lockdown", **SMALL).predict(0.5).to_numpy()
    assert median == pytest.approx(TRUTH[108:110] * [1, 0.5], rel=0.1)


@pytest.mark.parametrize(
    "rows", [slice(63, 69), slice(100, 106), np.random.default_rng(1).choice(107, 30, False)]
)
def test_missing_values_leave_the_forecast_as_it_was(rows):
    result = forecast(y := changed(rows, np.nan), 12, **SMALL)
    assert_ordinary(result)
    assert result.history.equals(y[y.first_valid_index() :].rename("y"))


@pytest.mark.parametrize(("memory", "given"), [(0, {}), (0.7, {"difference": 0}), (1, {}), (1, {"lags": 1})])
def test_filled_values_do_not_pass_for_observations(memory, given):
    rng = np.random.default_rng(2)
    y = signal.lfilter([1], [1, -memory], rng.normal(size=1000))
    y[:-3][rng.random(997) < 0.4] = np.nan
    lower, median, upper = forecast(y, **given, **SMALL).predict([0.1, 0.5, 0.9]).iloc[0]
    assert median == pytest.approx(memory * y[-1], abs=0.5)
    assert upper - lower == pytest.approx(2.56, rel=0.2)


def test_a_backtest_passes_over_missing_values():
    y = changed([60, 92, 104], np.nan)
    past = backtest(y, 2, ntest=5, refit=None, window=61, **SMALL)
    assert past.difference.index.tolist() == y.index[[100, 101, 102, 105, 106]].tolist()
    assert (
        past.observed.index.get_level_values("time").tolist()
        == y.index[[101, 102, 102, 103, 103, 106, 107, 107]].tolist()
    )
    table = past.score()
    assert (table.crps < table.naive_crps).all() and table.notna().all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("odd", [0, 1e-9])
def test_one_zero_on_a_log_scale_does_not_upset_a_backtest(odd):
    truth = np.exp(0.02 * STEP + 0.5 * np.sin(np.pi * STEP / 6))
    y = truth * np.random.default_rng(0).lognormal(0, 0.1, 120)
    y[112] = odd
    with pytest.warns(UserWarning, match="sets aside a shock at 112"):
        past = backtest(y, ntest=12, refit=None, period=12, tau=[0.5], **SMALL)
    assert past.quantiles[0.5].to_numpy() == pytest.approx(truth[108:], rel=0.4)


def test_solar_power_is_zero_at_night():
    rng, hours = np.random.default_rng(1), pd.date_range("2024-05-01", periods=984, freq="h")
    sun = np.where(np.abs(hours.hour - 12) < 6, 5 * np.cos(np.pi * (hours.hour - 12) / 12), 0)
    y = pd.Series(sun * np.repeat(rng.uniform(0.6, 1, 41), 24) * rng.lognormal(0, 0.1, 984), hours)
    result = pickle.loads(pickle.dumps(forecast(y[:960], 24, **SMALL)))
    assert (result.paths[sun[960:] == 0] == 0).all(axis=None)
    assert result.predict(0.5).to_numpy() == pytest.approx(0.8 * sun[960:], rel=0.2)
    assert result.period == 24
    assert "zero at 13 of every 24 steps" in result.description


DAYS = pd.date_range("2024-01-01", periods=217)  # from a Monday
SALES = np.resize([30, 20, 20, 20, 25, 40, 0], 217)
SHOP = pd.Series(np.random.default_rng(3).poisson(SALES), DAYS, name="y")


@pytest.mark.slow
@pytest.mark.parametrize("given", [{}, {"lags": [1, 7]}])
@pytest.mark.parametrize("dated", [True, False])
def test_a_shop_sells_nothing_on_sundays(given, dated):
    result = forecast(SHOP[:209] if dated else SHOP[:209].to_numpy(), 8, **given, **SMALL)
    assert result.predict(0.999).iloc[[0, 7]].tolist() == [0, 0]
    assert result.paths.mean(axis=1).to_numpy() == pytest.approx(SALES[209:], abs=8 if given else 4)


def test_a_known_column_says_when_the_shop_is_closed():
    is_open = (SALES > 0) & (np.arange(217) % 29 != 8)  # The last holiday is on day 211.
    is_open[216] = True
    data = pd.DataFrame({"y": (SHOP * is_open)[:210], "open": pd.Series(is_open, DAYS)})
    result = forecast(data, 7, known="open", **SMALL)
    assert (result.paths.max(axis=1) > 0).tolist() == is_open[210:].tolist()
    assert result.predict(0.5)[:6].to_numpy() == pytest.approx((SALES * is_open)[210:216], abs=4)


def test_a_backtest_learns_that_a_closed_day_has_opened():
    y = SHOP.copy()
    y.iloc[209] = 25
    with pytest.warns(UserWarning, match="a shock at 2024-07-28"):
        top = backtest(y, ntest=15, refit=None, tau=[0.999], **SMALL).quantiles[0.999]
    assert top.iloc[[0, 7]].tolist() == [0, 0] and top.iloc[14] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "rate", [0.05, 0.3, 1, np.r_[np.zeros(40), np.ones(16)], np.r_[np.ones(16), np.zeros(40)]]
)
def test_zeros_that_come_by_chance_are_not_certain(rate):
    for seed in range(20):
        series = read_series(np.random.default_rng(seed).poisson(rate, 56), None, None, 1, None, None)
        assert not Closures.find(series, None, True).phases
