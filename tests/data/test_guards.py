"""Input that would be misread, or would cost without bound, is flagged; and the advice given works."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from iqbart import iqbart
from iqbart._data.formulas import functions, terms
from iqbart._data.formulas.training import prepare

pytestmark = pytest.mark.filterwarnings("error")
SMALL = {"ntree": 30, "nskip": 100, "ndpost": 100, "nchain": 1, "nthread": 1, "seed": 1, "verbose": False}
DATA = pd.DataFrame({"y": [1.0, 2, 3, 4], "x": [7, 2.5, 1e9, None], "g": ["3", "b", "1", "2"]})


def wide(columns):
    return pd.DataFrame(np.arange(3.0 * columns).reshape(3, -1)).add_prefix("x").assign(y=[1, 2, 3])


@pytest.mark.filterwarnings("ignore")
def test_a_log_exposure_gives_a_model_of_counts():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(2, size=1000), "exposure": np.exp(rng.uniform(0, 2.5, 1000))})
    data["y"] = rng.poisson(data.exposure * (1 + data.x))
    fit = iqbart("y ~ x + offset(log(exposure))", data, **SMALL)
    new = pd.DataFrame({"x": [0, 0, 1, 1], "exposure": [2, 8, 2, 8]})
    mean, tau = np.array([2, 8, 4, 16]), [0.1, 0.5, 0.9]
    assert_allclose(fit.mean(new), mean, rtol=0.2)
    quantiles = fit.predict(new, tau).to_numpy()
    assert_array_equal(quantiles, quantiles.round())
    assert np.abs(quantiles - stats.poisson.ppf(tau, mean[:, None])).mean() < 0.8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_known_shift_gives_its_quantiles():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(2, size=500), "z": rng.normal(0, 50, 500)})
    data["y"] = data.z + 2 * data.x + rng.normal(size=500)
    new, tau = pd.DataFrame({"x": [0, 1], "z": [-300, 20]}), [0.1, 0.5, 0.9]
    quantiles = iqbart("y ~ x + offset(z)", data, **SMALL).predict(new, tau)
    assert_allclose(quantiles, stats.norm.ppf(tau, [[-300], [22]]), atol=0.35)


# At these sizes, work that grew with the square of the length would take days.
@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("1" * 500_000 + "a", "no column '111"),
        ("I(as.numeric('" + "1" * 500_000 + "a') + x)", "must hold numbers"),
        ('"' + '\\"' * 500_000, "unexpected"),
        ("x + " * 500_000 + "x", "limit is 2,000,000"),
    ],
    ids=["digits", "digits as text", "unclosed quotes", "too long"],
)
def test_long_nonsense_is_refused(right, message):
    with pytest.raises(ValueError, match=message):
        prepare(f"y ~ {right}", DATA)


def test_a_range_costs_the_same_whatever_its_length(monkeypatch):
    made = []
    monkeypatch.setattr(functions, "label", lambda value: made.append(value) or int(value))
    ranges = ", ".join(["1:99999"] * 200)
    assert_array_equal(prepare(f"y ~ I(x %in% c({ranges}))", DATA).x[:, 0], [1, 0, 0, 0])
    assert made == [7]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("x %in% 1:1e12", [1, 0, 1, 0]),
        ("x %in% c(0.5:3, NA)", [0, 1, 0, 1]),
        ("x %in% 7:-1", [1, 0, 0, 0]),
        ("x %in% c(8:9, 6:3, 1:6.9)", [0, 0, 0, 0]),
        ("g %in% c(2:3, 'b')", [1, 1, 0, 1]),
    ],
)
def test_ranges_hold_what_they_hold_in_r(term, expected):
    assert_array_equal(prepare(f"y ~ I({term})", DATA).x[:, 0], expected)


def test_ranges_give_levels_their_order_and_own_functions_a_list():
    (term,) = prepare("y ~ ordered(g, levels = c(9:2, 'b', 1:3))", DATA).design.predictors
    assert term.levels == ("3", "2", "b", "1")
    env = {"plus": lambda x, values: x + values[1]}
    assert prepare("y ~ plus(x, c(5:3, 0))", DATA, env=env).x[0, 0] == 11
    with pytest.raises(ValueError, match="1,000,000 constants at most"):
        prepare("y ~ plus(x, 1:1e9)", DATA, env=env)


@pytest.mark.parametrize("sign", ["+", "*", ":", "/"])
def test_terms_take_one_step_each_unless_some_are_subtracted(sign, monkeypatch):
    data = wide(300)
    monkeypatch.setattr(terms, "_MAX_STEPS", 600)
    assert prepare(f"y ~ ({sign.join(data.columns[:-1])})^300 - 1", data).x.shape == (3, 300)


def test_expansion_is_refused_past_its_limit():
    data = wide(300)
    assert prepare("y ~ .^3 - x1:x2", data).x.shape == (3, 300)
    for right in ("*".join(data.columns[:-1]) + " - x1", "+".join("." * 10_000)):
        with pytest.raises(ValueError, match="limit of 5,000,000 steps"):
            prepare(f"y ~ {right}", data)


@pytest.mark.parametrize("term", ["g", "factor(g)", "(1 | g)"])
@pytest.mark.parametrize(
    ("one", "other", "shown"),
    [
        ("north", "North", "'North' and 'north'"),
        ("caf\u00e9", "cafe\u0301", r"'cafe\u0301' and 'caf\xe9'"),
        ("ÉTÉ", "été", "'ÉTÉ' and 'été'"),
        ("a b", "a\u00a0b", r"'a b' and 'a\xa0b'"),
        (" a", "a ", "' a' and 'a '"),
    ],
)
def test_levels_spelt_in_two_ways_are_named(term, one, other, shown):
    data = DATA.assign(g=[one, one, other, "south"])
    with pytest.warns(UserWarning, match=re.escape(shown)) as caught:
        assert len(prepare(f"y ~ {term}", data).design.predictors[0].levels) == 3
    merged = eval(re.search(r"use (data.*\))\. To keep", str(caught[0].message))[1])
    assert len(prepare(f"y ~ {term}", data.assign(g=merged)).design.predictors[0].levels) == 2
    assert len(prepare(f"y ~ {term}", data.astype({"g": "category"})).design.predictors[0].levels) == 3


@pytest.mark.parametrize(
    ("weights", "kind"),
    [
        (np.full(500, 1 / 500), "shares"),
        (np.linspace(0.1, 0.3, 500), "shares"),  # Percentages.
        (np.linspace(0.5, 80, 500), "sampling weights"),
        (np.arange(1000, 1500), "sampling weights"),
        (np.linspace(0.01, 1, 500), "sampling weights"),
        (np.r_[np.zeros(480), np.ones(20)], None),
        (np.full(500, 3), None),
        (np.rint(5000 * stats.norm.pdf(np.linspace(-4, 4, 80))), None),  # A histogram.
        ([512, 313, 89, 19, 353, 207, 17, 22], None),  # A small table of large counts.
    ],
)
def test_weights_that_are_no_counts_are_flagged(weights, kind):
    data = {"y": np.arange(len(weights))}
    if kind is None:
        assert prepare("y ~ 1", data, weights).weights.sum() == pytest.approx(np.sum(weights))
    else:
        with pytest.warns(UserWarning, match=f"{kind}.*sampling_weights="):
            assert_array_equal(prepare("y ~ 1", data, weights).weights, weights)


def test_the_value_that_makes_numbers_text_is_quoted_even_from_a_dropped_row():
    cars = pd.DataFrame({"cylinders": [*"346483", "rotary"], "boot": [11, 14, 15, 12, 20, 9, None]})
    with pytest.raises(ValueError, match="in a row that is left out, is 'rotary'"):
        prepare("boot ~ cylinders", cars)
    with pytest.raises(ValueError, match="in a row that is left out, is 'rotary'"):
        prepare("cylinders ~ 1", cars, cars.boot.notna())
    with pytest.raises(ValueError, match="one value is 'rotary'"):
        prepare("boot ~ cylinders", cars.fillna({"boot": 0}).replace("8", "8,0"))
    with pytest.raises(ValueError, match="numbers are stored as text"):
        prepare("boot ~ cylinders", cars[:-1])
