import numpy as np
import pandas as pd
import pytest
from scipy import stats

from iqbart import simulate

TAU = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
PROCESSES = ["difficult", "lstar", "mixture", "friedman", "bivariate"]


def assert_calibrated(y, q):
    # The slack allows for Beta(0.05, 0.05), which puts real mass within rounding of its ends.
    y = np.asarray(y)[:, None]
    error = 4 * np.sqrt(TAU * (1 - TAU) / len(y))
    assert ((y < q - 1e-9).mean(axis=0) < TAU + error).all()
    assert ((y < q + 1e-9).mean(axis=0) > TAU - error).all()


@pytest.mark.parametrize("process", PROCESSES)
def test_data_follow_the_quantiles_and_the_seed(process):
    make = getattr(simulate, process)
    data = make(2000, seed=1)
    assert_calibrated(data.filter(like="y").iloc[:, 0], simulate.quantiles(process, data, TAU))
    pd.testing.assert_frame_equal(data, make(2000, seed=1))
    assert not data.equals(make(2000, seed=2))


@pytest.mark.parametrize("process", ["difficult", "lstar", "mixture"])
def test_draws_at_fixed_x_follow_the_quantiles(process):
    for x in simulate.grid(process, 7):
        y = simulate.sample(process, np.full(20000, x), seed=2).y
        assert_calibrated(y, simulate.quantiles(process, x, TAU))


def test_quantiles_match_the_written_formulas():
    assert simulate.quantiles("lstar", 2, TAU)[0] == pytest.approx(
        1.8 / (1 + np.exp(-10)) + stats.t.ppf(TAU, 3)
    )
    centre = 5 / (1 + np.exp(-4.5)) - 3.2 + 1.0
    assert simulate.quantiles("mixture", 0.8, TAU)[0] == pytest.approx(stats.norm.ppf(TAU, centre, 0.3))
    assert simulate.quantiles("friedman", [1, 0.5, 0, 0.1, 0.2, 0.9], 0.5).item() == pytest.approx(17)
    q = simulate.quantiles("bivariate", [0.5, 1], TAU)[0]
    assert (stats.norm.cdf(q, 1.5, 0.5) + stats.expon.cdf(q, scale=1 / 3.5)) / 2 == pytest.approx(TAU)
    # At 0.55 the twin modes lie 6·expit(2.25) either side of 1 + sin(0.44π).
    assert simulate.quantiles("difficult", 0.55, [0.25, 0.75])[0] == pytest.approx([-3.446, 7.410], abs=0.01)


def test_second_response_depends_on_the_first():
    data = simulate.sample("bivariate", np.tile([0.8, 0.2], (20000, 1)), seed=3)
    assert_calibrated(data.y2 - 0.5 * data.y1, stats.norm.ppf(TAU, 0.16, 0.26))


def test_lstar_is_one_series():
    data = simulate.lstar(50, seed=0)
    assert data.x.tolist() == [0, *data.y[:-1]]


@pytest.mark.parametrize(
    ("process", "x", "message"),
    [
        ("hard", 0.5, "one of"),
        ("mixture", 2, "from 0 to 1"),
        ("lstar", np.nan, "finite"),
        ("bivariate", [0.1, 0.2, 0.3], "a column for each"),
        ("friedman", pd.DataFrame({"x": [0.5]}), "needs the columns"),
    ],
)
def test_bad_points_are_refused(process, x, message):
    with pytest.raises(ValueError, match=message):
        simulate.quantiles(process, x, 0.5)
