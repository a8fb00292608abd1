import numpy as np
import pandas as pd
import pytest

from iqbart import iqbart, load

SMALL = {"ntree": 30, "nskip": 200, "ndpost": 100, "nchain": 2, "nthread": 1, "seed": 1, "smooth": False}


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 900
    frame = pd.DataFrame(
        {
            "x": rng.uniform(1, 9, n),
            "g": rng.choice(["a", "b"], n),
            "code": rng.choice([30, 10, 20], n),
            "size": pd.Categorical(rng.choice(["S", "M", "L"], n), ["S", "M", "L"], ordered=True),
            "day": pd.date_range("2020", periods=n, tz="Europe/Paris"),
            "flag": rng.random(n) < 0.5,
            "gappy": pd.array(rng.choice([1, 2, None], n), "Int64"),
            "w": rng.integers(1, 4, n),
        }
    )
    return frame.assign(y=2 * np.log(frame["x"]) + np.where(frame["g"] == "a", 0.5, 2) * rng.normal(size=n))


@pytest.fixture(scope="module")
def fit(data, tmp_path_factory):
    formula = "y ~ log(x) + I(x^2) + g + factor(code) + size + day + flag + gappy"
    path = tmp_path_factory.mktemp("fit") / "fit"
    iqbart(formula, data, weights="w", **SMALL).save(path)
    return load(path)


@pytest.mark.parametrize("var", ["x", "g", "code", "size", "day", "flag", "gappy"])
def test_it_averages_the_draws_with_the_column_set(fit, data, var):
    table = fit.partial_dependence(var, [0.8, 0.2], grid=3, level=0.5)
    assert table.index.name == var
    assert 2 <= table.index.nunique() <= 3
    for value in table.index.unique():
        draws = np.average(fit.draws(data.assign(**{var: value}), [0.8, 0.2]), 1, data["w"])
        expected = np.column_stack(
            [[0.8, 0.2], draws.mean(axis=0), *np.quantile(draws, [0.25, 0.75], axis=0)]
        )
        np.testing.assert_allclose(table[table.index == value], expected)


def test_known_effects(data):
    fit = iqbart("y ~ log(x) + g", data, **SMALL)
    median = fit.partial_dependence("x", 0.5, grid=[2, 8], max_rows=200)
    np.testing.assert_allclose(median["mean"], 2 * np.log([2, 8]), atol=0.35)
    term = fit.partial_dependence("log(x)", 0.5, grid=np.log([2, 8]), max_rows=200)
    np.testing.assert_array_equal(term, median)
    upper = fit.partial_dependence("g", 0.9)["mean"]
    assert upper["b"] - upper["a"] == pytest.approx(1.28 * 1.5, abs=0.4)


def test_levels_keep_their_order_and_labels(fit):
    assert list(fit.partial_dependence("size", 0.5).index) == ["S", "M", "L"]
    term, column = fit.partial_dependence("factor(code)", 0.5), fit.partial_dependence("code", 0.5)
    assert list(term.index) == [10, 20, 30]
    np.testing.assert_array_equal(term, column)


def test_missing_as_a_value(fit, data):
    expected = np.average(fit.predict(data.assign(gappy=np.nan), 0.5), weights=data["w"])
    assert fit.partial_dependence("gappy", 0.5, grid=[np.nan])["mean"].item() == pytest.approx(expected)


def test_arrays_and_fixed_levels(data):
    x = data[["w", "x"]].to_numpy()
    fit = iqbart(x, data["y"].to_numpy(), fixed_tau=[0.3, 0.6], **SMALL)
    table = fit.partial_dependence("x2", grid=[4.0])
    np.testing.assert_allclose(table["mean"], fit.predict(np.column_stack([x[:, 0], np.full(900, 4)])).mean())


@pytest.mark.parametrize(
    ("var", "options", "error", "message"),
    [
        ("flags", {}, ValueError, "Did you mean 'flag'"),
        ("y", {}, ValueError, "does not use"),
        (0, {}, TypeError, "name of one predictor"),
        ("x", {"grid": []}, ValueError, "grid must be"),
        ("x", {"grid": 2.5}, ValueError, "grid must be"),
        ("x", {"level": 90}, ValueError, "level"),
        ("factor(code)", {"grid": [40]}, ValueError, "no category"),
    ],
)
def test_bad_requests(fit, var, options, error, message):
    with pytest.raises(error, match=message):
        fit.partial_dependence(var, **options)
