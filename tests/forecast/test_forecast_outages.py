"""Long runs of zeros are set aside, and the user is told of everything that is."""

import joblib
import numpy as np
import pandas as pd
import pytest
from forecast_support import SMALL, TINY

from iqbart.forecast import backtest, forecast, forecast_many
from iqbart.forecast._outages import find_outages
from iqbart.forecast._series import read_series

WEEK = np.array([40, 38, 40, 44, 60, 90, 70.0])
DAYS = pd.date_range("2023-01-02", periods=178)


def sales(*gaps, week=WEEK):
    y = pd.Series(np.random.default_rng(1).poisson(week[DAYS.day_of_week]), DAYS, name="sales")
    for start, stop in gaps:
        y.iloc[start:stop] = 0
    return y


def outages(y, periods=None):
    return find_outages(read_series(y, None, None, 1, None, None), periods)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gaps", "said"),
    [
        ([(90, 140)], "from 2023-04-02 to 2023-05-21"),
        ([(0, 100)], "from 2023-01-02 to 2023-04-11"),
        (
            [(0, 30), (60, 80), (120, 135)],
            ".*01-31, and .*03-22, and .*05-16",
        ),
        ([(k, k + 9) for k in (10, 33, 62, 85, 120)], "from 2023-01-12 to 2023-01-20"),
    ],
    ids=["a stock-out", "a launch", "both", "many"],
)
@pytest.mark.parametrize("sunday", [70, 0])
def test_a_past_run_of_zeros_leaves_the_weekly_pattern(gaps, said, sunday):
    week = np.r_[WEEK[:6], sunday]
    with pytest.warns(UserWarning, match=f"'sales' sets aside a run of zeros {said if sunday else ''}"):
        result = forecast((y := sales(*gaps, week=week))[:-28], 28, **SMALL)
    assert np.abs(result.predict(0.5) - week[DAYS.day_of_week[-28:]]).mean() < 6
    assert (result.paths[week[DAYS.day_of_week[-28:]] > 0] > 0).mean(axis=None) > 0.99
    assert result.history.tolist() == y[:-28].tolist()
    assert "leaves out a run of zeros" in result.description


def test_a_run_that_is_not_over_is_kept_and_pointed_out():
    with pytest.warns(UserWarning, match="left its usual course at 2023-05-02, with the value 0"):
        assert forecast(sales((120, 178)), 3, **SMALL).predict(0.5).max() < 15


@pytest.mark.filterwarnings("error")
def test_a_known_column_keeps_the_zeros_that_it_explains():
    data = sales((90, 140), (177, 178)).to_frame().assign(stocked=lambda d: d.sales > 0)
    data["sales"] = data.sales[:-2]
    assert forecast(data, 2, known="stocked", **SMALL).predict(0.5).tolist() == pytest.approx([38, 0], abs=6)


@pytest.mark.parametrize("kind", ["rare", "common", "fading", "dry spells", "on and off", "closed in winter"])
def test_ordinary_zeros_are_no_outage(kind):
    t, found = np.arange(1000), 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rate = {
            "rare": 0.03,
            "common": 1,
            "fading": 6 * np.exp(-t / 200),
            "dry spells": 20 * (np.cumsum(rng.random(1000) < 0.2) % 2),
            "on and off": 20 * (np.cumsum(rng.random(1000) < 0.03) % 2),
            "closed in winter": 20 * ((t + 17 * seed) % 365 > 100),
        }[kind]
        found += bool(outages(rng.poisson(rate, 1000), [7, 365.25]))
    assert found <= 1


@pytest.mark.slow
def test_a_backtest_fits_again_when_an_outage_ends():
    y = sales((150, 164))
    with pytest.warns(UserWarning, match="a run of zeros from 2023-06-01 to 2023-06-14") as said:
        past = backtest(y, ntest=30, refit=None, tau=[0.5], **SMALL)
    assert len(said) == 1
    assert np.abs(past.quantiles[0.5].to_numpy()[-12:] - WEEK[DAYS.day_of_week[-12:]]).mean() < 5


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_a_warning_names_its_series_whatever_the_workers(backend):
    with joblib.parallel_config(backend=backend), pytest.warns(UserWarning) as said:
        forecast_many({"north": sales(), "south": sales((90, 140))}, n_jobs=2, **TINY)
    assert [str(each.message)[:35] for each in said] == ["The forecast of 'south' sets aside "]
