"""Days that return with the calendar are forecast at their full size, and are seldom invented."""

import pickle

import numpy as np
import pandas as pd
import pytest
from forecast_support import SMALL, TINY

from iqbart.forecast import backtest, forecast
from iqbart.forecast._calendar import Event
from iqbart.forecast._dates import whole_days
from iqbart.forecast._events import find_events

pytestmark = pytest.mark.filterwarnings("error:The forecast of", "error:.*left its usual course")


def noise(n, seed=1):
    return np.random.default_rng(seed).normal(size=n)


def median(y, horizon, **given):
    return forecast(y[:-horizon], horizon, **given, **SMALL).predict(0.5).to_numpy()


def events(y, times):
    return find_events(y, times, np.arange(len(y)), (), np.empty((len(y), 0)))


def december(t):
    return (t.month == 12) & (t.day >= 20) & (t.day <= 24)


def black_friday(t):
    return (t.month == 11) & (t.day >= 23) & (t.day <= 29) & (t.day_of_week == 4)


def easter_weekend(t):
    sundays = pd.to_datetime(["2020-04-12", "2021-04-04", "2022-04-17", "2023-04-09"])
    return t.isin([day + pd.Timedelta(days=shift) for day in sundays for shift in (-2, -1, 0, 1)])


def payday(t):
    """The 25th, or the Friday before if that is at a weekend."""
    return ((t.day == 25) & (t.day_of_week < 5)) | (t.day.isin([23, 24]) & (t.day_of_week == 4))


@pytest.mark.slow
@pytest.mark.parametrize("first", ["2020", "2021"])
def test_a_rush_on_the_same_days_of_every_year_is_no_shock(first):
    t = pd.date_range(first, "2023-12-31")
    truth = (200.0 + 30 * (t.day_of_week >= 5)) * np.where(december(t), 3, 1)
    found = median(pd.Series(truth + 8 * noise(len(t)), t), 31)
    assert found == pytest.approx(truth[-31:], rel=0.12)


def test_a_rush_that_builds_up_for_weeks_in_a_growing_series():
    t = pd.date_range("2021", "2023-12-31")
    rush = 2 * ((t.month == 12) & (t.day <= 24)) * (t.day.to_numpy() / 24) ** 3
    truth = 100 * np.exp(np.arange(len(t)) / 500) * (1 + rush)
    found = median(pd.Series(truth * np.exp(0.05 * noise(len(t))), t), 35)
    assert found == pytest.approx(truth[-35:], rel=0.3)


def test_a_peak_on_the_first_of_every_month():
    t = pd.date_range("2021-01-01", "2023-02-10")
    truth = 200.0 + 30 * (t.day_of_week < 5) + 150 * (t.day == 1)
    result = forecast(pd.Series(truth + 8 * noise(len(t)), t)[:-56], 56, **SMALL)
    result = pickle.loads(pickle.dumps(result))
    assert result.predict(0.5).to_numpy() == pytest.approx(truth[-56:], abs=10)
    assert "Events on the calendar: day 1 of each month." in result.description


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "said"),
    [
        (december, "5 days from 20 December"),
        (black_friday, "the Friday on or after 2"),
        (easter_weekend, "4 days from 2 days before Easter"),
        (payday, "the working day on or before day 25 of each month"),
        (lambda t: t.is_month_end, "the last day of each month"),
        (lambda t: t.is_quarter_end, "the last day of each quarter"),
        (lambda t: (t.day <= 7) & (t.day_of_week == 0), "the Monday on or after day 1 of each month"),
    ],
)
@pytest.mark.parametrize("size", [10, -10])
def test_the_rule_that_is_found_holds_in_the_next_year(rule, said, size):
    t = pd.date_range("2020", "2023-12-31")
    y = size * rule(t) + 5 * (t.day_of_week > 4) + noise(len(t)) + 0.2 * noise(len(t), 2).cumsum()
    (event,) = events(y[:-365], t[:-365])
    assert str(event).startswith(said)
    assert event.covers(whole_days(t)).tolist() == rule(t).tolist()


def test_leap_days_move_no_date():
    t = pd.date_range("2019", "2025")
    for offset, date in [(0, "03-01"), (305, "12-31"), (364, "02-28")]:
        assert set(t[Event("year", offset, "", 1).covers(whole_days(t))].strftime("%m-%d")) == {date}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("t", "rule", "horizon"),
    [
        (pd.bdate_range("2022", "2023-05-05"), lambda t: t.is_month_end, 10),
        (pd.date_range("2016", "2022-01-20", freq="W"), lambda t: (t.month == 12) & (t.day >= 25), 8),
        (pd.date_range("2023", "2023-08-03", freq="6h", tz="Europe/Paris"), lambda t: t.day == 1, 16),
        (pd.period_range("2023", "2023-10-05", freq="D"), lambda t: t.day == 1, 10),
        (pd.period_range("2021", "2024-02", freq="M"), lambda t: t.month == 12, 6),
    ],
    ids=["working days", "weeks", "hours", "periods", "months"],
)
def test_events_are_found_at_any_step(t, rule, horizon):
    truth = 100.0 + 100 * rule(t)
    assert np.ptp(truth[-horizon:]) == 100
    found = median(pd.Series(truth + 3 * noise(len(t)), t), horizon)
    assert found == pytest.approx(truth[-horizon:], abs=10)


@pytest.mark.slow
def test_a_series_that_is_zero_but_on_its_event():
    t = pd.date_range("2022", "2023-06-10")
    truth = 500.0 * (t.day == 1)
    found = median(pd.Series(truth * (1 + 0.05 * noise(len(t))), t), 20)
    assert found == pytest.approx(truth[-20:], abs=60)


def test_a_yearly_shutdown_is_no_outage():
    t = pd.date_range("2020-06", "2024-01-10")
    truth = 80 * ~((t.month == 12) & (t.day >= 24))
    found = median(pd.Series(np.random.default_rng(1).poisson(truth), t), 25)
    assert found == pytest.approx(truth[-25:], abs=10)


@pytest.mark.slow
def test_the_trees_learn_a_spread_that_follows_the_calendar():
    t = pd.date_range("2022-01-03", periods=700)
    y = pd.Series(10 * (t.day_of_week == 2) + np.where(t.day_of_week == 4, 4, 1) * noise(700), t)
    result = forecast(y, 7, **SMALL | {"ntree": 100, "nskip": 400, "ndpost": 200})
    widths = result.interval(0.8).diff(axis=1).upper.to_numpy() / 2.56
    assert widths[4] > 2.5 and np.delete(widths, 4).max() < 1.5
    assert result.fit.predictors[-2:] == ["calendar_weekday", "calendar_day_of_month"]


def test_without_a_season_the_calendar_is_not_used():
    t = pd.date_range("2023", periods=200)
    y = pd.Series(20 * (t.day == 1) + noise(200), t)
    for given in ({"period": None}, {"lags": 1}):
        assert forecast(y, **given, **TINY).fit.predictors == ["y_lag1"]


def test_a_backtest_keeps_the_events_of_its_fit():
    t = pd.date_range("2023", "2023-09-03")
    y = pd.Series(20 * (t.day == 1) + noise(len(t)), t)
    assert backtest(y, ntest=5, refit=None, **SMALL).score().crps.item() < 1.2


@pytest.mark.slow
@pytest.mark.parametrize("n", [200, 800])
def test_events_are_seldom_invented(n):
    t, rng = pd.date_range("2020", periods=n), np.random.default_rng(0)
    kinds = [
        lambda: rng.normal(size=n),
        lambda: rng.normal(size=n).cumsum(),
        lambda: rng.standard_t(2, n),
        lambda: rng.normal(size=n) + 30 * (rng.random(n) < 0.03),
        lambda: rng.poisson(0.1, n).astype(float),
    ]
    assert sum(bool(events(kind(), t)) for kind in kinds for _ in range(5)) <= 1
