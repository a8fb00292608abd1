"""Times are read in the right order, continued in their own pattern, and blamed only when at fault."""

import numpy as np
import pandas as pd
import pytest
from forecast_support import TINY

from iqbart.forecast import forecast
from iqbart.forecast._dates import calendar_periods, regular_step
from iqbart.forecast._series import read_series

STARTS = pd.date_range("2015", periods=64, freq="MS")
THIRTIETHS = pd.DatetimeIndex([pd.Timestamp("2015-01-30") + pd.DateOffset(months=i) for i in range(63)])
RISING = 100 + 5 * np.arange(60) + np.random.default_rng(0).normal(size=60)


def test_a_year_column_holds_the_times():
    result = forecast(pd.DataFrame({"Year": range(1960, 2020), "y": RISING}), **TINY)
    assert result.predict(0.5).to_dict() == pytest.approx({2020: 400}, abs=2)


@pytest.mark.parametrize(
    "columns",
    [
        {"year": range(1960, 2020)},
        {"year": [str(year) for year in range(1960, 2020)]},
        {"time": 2015 + np.arange(60) / 12},
        {"year": STARTS.year[:60], "month": STARTS.month[:60]},
        {"month": 100 * STARTS.year[:60] + STARTS.month[:60]},
        {"Month": STARTS[:60].strftime("%b %Y")},
    ],
)
def test_newest_first_is_never_forecast_backwards(columns):
    data = pd.DataFrame({**columns, "y": RISING})
    assert forecast(data, response="y", **TINY).predict(0.5).iloc[0] == pytest.approx(400, abs=2)
    with pytest.raises(ValueError, match="Sort oldest first"):
        forecast(data[::-1].reset_index(drop=True), response="y", **TINY)


def test_a_missing_year_is_pointed_out():
    data = pd.DataFrame({"year": range(1960, 2020), "y": RISING}).drop(30).reset_index(drop=True)
    with pytest.warns(UserWarning, match="'year' is unevenly spaced"):
        forecast(data, response="y", **TINY)


@pytest.mark.parametrize(
    "times",
    [
        THIRTIETHS,
        THIRTIETHS.tz_localize("Europe/Paris") + pd.DateOffset(hours=9),
        STARTS[:-1] + (STARTS[1:] - STARTS[:-1]) / 2,
        pd.DatetimeIndex([pd.Timestamp("2014-11-30") + pd.DateOffset(months=3 * i) for i in range(63)]),
    ],
)
def test_months_keep_their_day(times):
    result = forecast(pd.Series(RISING, times[:60]), 3, **TINY)
    assert result.paths.index.tolist() == times[60:].tolist()
    with pytest.raises(ValueError, match="gap"):
        forecast(pd.Series(RISING, times[:61].delete(30)), **TINY)


def test_trading_days_keep_their_dates_and_weekdays():
    days = pd.bdate_range("2023-01-02", "2023-12-28")
    days = days.delete(np.arange(7, len(days), 23))
    y = pd.Series(10.0 * (days.day_of_week == 0) + np.random.default_rng(0).normal(size=len(days)), days)
    result = forecast(y, 3, **TINY)
    assert result.period == 5
    assert result.paths.index.strftime("%a %d").tolist() == ["Fri 29", "Mon 01", "Tue 02"]
    assert result.predict(0.5).tolist() == pytest.approx([0, 10, 0], abs=1)
    with pytest.raises(ValueError, match=r"gap.*2023-05-31, 2023-07-03"):
        forecast(y[days.month != 6], **TINY)


def test_the_rows_of_known_columns_give_the_future_dates():
    days = pd.bdate_range("2023-10-02", "2023-12-27").drop("2023-12-25")
    data = pd.DataFrame({"y": np.r_[RISING, np.nan, np.nan], "x": np.arange(62) % 3}, days)
    assert forecast(data, 2, known="x", **TINY).paths.index.day.tolist() == [26, 27]


@pytest.mark.parametrize(
    ("times", "periods"),
    [
        *(
            (pd.date_range("2021-02-15", periods=30, freq=frequency), periods)
            for frequency, periods in [
                ("30min", [48, 336, 17532]),
                ("D", [7, 365.25]),
                ("B", [5, 260.89]),
                ("W", [52.18]),
                ("SMS", [24]),
                ("ME", [12]),
                ("QS", [4]),
                ("YS", []),
            ]
        ),
        (pd.period_range("2000-01", periods=30, freq="2M"), [6]),
        (pd.Index(np.round(2000 + np.arange(30) / 12, 3)), [12]),
        (pd.Index(range(1960, 1990)), []),
    ],
)
def test_periods_follow_from_the_times(times, periods):
    assert calendar_periods(times, regular_step(times)) == pytest.approx(periods, abs=0.01)


DAYS = pd.date_range("2020", periods=40)


@pytest.mark.parametrize(
    ("name", "times", "odd"),
    [
        ("date", DAYS.strftime("%Y-%m-%d"), "Total"),
        ("date", DAYS.strftime("%Y-%m-%d"), "2020-02-30"),
        ("date", DAYS, "Total"),
        ("month", STARTS[:40].strftime("%Y-%m"), "Total"),
        ("year", range(1980, 2020), "All"),
        ("year", [str(year) for year in range(1980, 2020)], "All"),
    ],
)
@pytest.mark.parametrize("named", [True, False])
def test_an_odd_time_is_named(name, times, odd, named):
    data = pd.DataFrame({name: [*times, odd], "y": RISING[:41]})
    with pytest.raises(ValueError, match=f"position 40 is '{odd}'"):
        forecast(data, time=name if named else None, response="y", **TINY)


@pytest.mark.parametrize("spell", [str, float])
def test_an_odd_value_is_named_with_its_time(spell):
    y = pd.Series([*map(spell, RISING[:5]), "#DIV/0!", *map(spell, RISING[6:40])], DAYS)
    with pytest.raises(ValueError, match=r"at 2020-01-06.* '#DIV/0!'"):
        forecast(y, **TINY)


@pytest.mark.parametrize(
    "times",
    [
        1961 + np.arange(60),
        1961.0 + np.arange(60),
        STARTS[:60].year,
        STARTS[:60].strftime("%Y%m").astype(int),
        STARTS[:60].strftime("%Y%m%d"),
        STARTS[:60].strftime("%b %Y"),
    ],
)
def test_a_calendar_under_any_name_is_not_read_backwards(times):
    data = pd.DataFrame({"fiscal": times, "sales": RISING})
    with pytest.raises(ValueError, match=r"'fiscal' falls from .* Sort oldest first"):
        forecast(data[::-1].reset_index(drop=True), response="sales", **TINY)
    assert forecast(data, response="sales", **TINY).predict(0.5).iloc[0] == pytest.approx(400, abs=4)


@pytest.mark.parametrize(
    "stock",
    [
        np.arange(60, 0, -1),
        2100 - np.cumsum(np.arange(60) % 3 + 1),
        np.arange(60) < 9,
        [f"lot {2100 - i}" for i in range(60)],
        [[i] for i in range(60)],
        [None] * 60,
        pd.Categorical(["b"] * 30 + ["a"] * 30),
    ],
)
def test_other_spare_columns_are_no_calendar(stock):
    data = pd.DataFrame({"stock": stock, "sales": RISING})
    assert forecast(data, response="sales", **TINY).predict(0.5).iloc[0] == pytest.approx(400, abs=4)


MONTHS, QUARTERS = (
    pd.period_range("1968-01", periods=40, freq="M"),
    pd.period_range("1995", periods=40, freq="Q"),
)
HOURS, MONDAYS = (
    pd.date_range("2020-03-01", periods=40, freq="h"),
    pd.date_range("2020-08-03", periods=40, freq="7D"),
)


@pytest.mark.parametrize(
    ("times", "spelling"),
    [
        *(
            (MONTHS, form)
            for form in ["%b-%y", "%B %Y", "%y-%b", "%m/%Y", "%YM%m", "%Y%m", "%Y-%m", "%b. '%y"]
        ),
        *((QUARTERS, form) for form in ["Q%q %Y", "%Y Q%q", "%YQ%q", "%qQ%y"]),
        *(
            (DAYS, form)
            for form in ["%d %b %Y", "%A, %B %d, %Y", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d"]
        ),
        *((STARTS[:40], form) for form in ["%d-%b-%y", "%d/%m/%Y", "%m/%d/%Y", "%d%b%Y", "%Y/%m/%d"]),
        *((HOURS, form) for form in ["%d %b %Y %H:%M", "%b %d, %Y %I:%M:%S %p"]),
        (MONDAYS, "%G-W%V"),
    ],
)
def test_dates_as_text_are_read_and_checked(times, spelling):
    data = pd.DataFrame({"when": times.strftime(spelling), "y": RISING[:40]})

    def read(rows):
        return read_series(rows.reset_index(drop=True), "y", None, 1, None, None)

    assert read(data).history.index.tolist() == times.tolist()
    with pytest.raises(ValueError, match=r"'when' falls from .* Sort oldest first"):
        read(data[::-1])
    with pytest.raises(ValueError, match=r"'when' (have a gap|are ambiguous)"):
        read(data.drop(range(15, 24)))
    with pytest.raises(ValueError, match=r"'when' .* position 40 is 'Total'"):
        read(pd.concat([data, pd.DataFrame({"when": ["Total"], "y": [9000]})]))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (STARTS[:12].strftime("%d/%m/%Y"), "'01/02/2015' may be 2015-02-01 or 2015-01-02"),
        (DAYS[:25].strftime("%b-%d"), "'Jan-01' may be a day without its year"),
        (DAYS.strftime("%d %b"), "'01 Jan' may be a day without its year"),
    ],
)
def test_ambiguous_dates_are_refused(times, message):
    with pytest.raises(ValueError, match=f"'when' are ambiguous: {message}"):
        forecast(pd.DataFrame({"when": times, "y": RISING[: len(times)]}), response="y", **TINY)


def test_times_in_an_unknown_spelling_are_pointed_out():
    halves = [f"{year} half {half}" for year in range(1990, 2020) for half in (1, 2)]
    with pytest.warns(UserWarning, match="'when' seems to hold times, but '1990 half 1'"):
        forecast(pd.DataFrame({"when": halves, "y": RISING}), response="y", **TINY)


def test_a_column_of_dates_comes_before_labels_made_from_it():
    data = pd.DataFrame({"key": DAYS.strftime("%Y%m%d").astype(int), "day": DAYS, "y": RISING[:40]})
    assert read_series(data, "y", None, 1, None, None).history.index.name == "day"


def test_text_whose_offset_changes_with_the_clocks_is_read():
    hours = pd.date_range("2021-03-27", periods=60, freq="h", tz="Europe/Paris")
    assert (
        read_series(pd.Series(RISING, hours.astype(str)), None, None, 1, None, None).times(0) == hours
    ).all()
