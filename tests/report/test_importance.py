import numpy as np
import pandas as pd
import pytest

from iqbart import _core, iqbart
from iqbart._common.arrays import resample_rows
from iqbart._posterior.tree_shapes import leaves_per_tree, meets_tau

SMALL = {"ntree": 30, "nskip": 200, "ndpost": 100, "nchain": 2, "nthread": 1, "seed": 1, "smooth": False}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"noise": rng.random(2000), "move": rng.random(2000), "same": 1.0})
    frame["spread"] = rng.choice(["calm", "wild"], 2000)
    return frame.assign(
        y=3 * frame["move"] + np.where(frame["spread"] == "calm", 0.5, 2) * rng.normal(size=2000)
    )


@pytest.fixture(scope="module")
def fit(data):
    return iqbart("y ~ .", data, **SMALL)


def test_location_spread_and_noise_are_told_apart(fit):
    table = fit.variable_importance()
    assert list(table.index) == ["move", "spread", "noise", "same"]
    # Two uniforms differ by 1/3 on average. Half the shuffles change the sd by 1.5, and E|z| is 0.8.
    assert table.loc["move", "location"] == pytest.approx(1, abs=0.15)
    assert table.loc["spread", "shape"] == pytest.approx(0.6, abs=0.1)
    assert (
        max(table.loc["move", "shape"], table.loc["spread", "location"], table.loc["noise", "importance"])
        < 0.13
    )
    assert table["tau_share"].idxmax() == "spread"
    assert table.loc["same", "importance"] == 0
    np.testing.assert_allclose(table["splits"][fit.predictors], fit.varcount.mean(axis=0))


def test_noise_tells_a_useless_factor_of_many_levels_from_a_weak_predictor():
    rng, n = np.random.default_rng(0), 800
    data = pd.DataFrame({"weak": rng.integers(2, size=n), "number": rng.random(n)})
    data["many"], data["real"] = (pd.Categorical(rng.integers(20, size=n)) for _ in range(2))
    data["y"] = 0.35 * data["weak"] + np.linspace(-1, 1, 20)[data["real"]] + rng.normal(size=n)
    table = iqbart("y ~ .", data, **SMALL | {"ntree": 60}).variable_importance()
    assert set(table.index[table["importance"] > table["noise"]]) == {"weak", "real"}
    assert table.loc["many", "noise"] > table.loc["weak", "noise"]


def test_importance_is_in_units_of_y_when_the_fit_bends_it(data):
    fit = iqbart("exp(move * 3 + noise) ~ move", data, **SMALL)
    assert fit._fitted.posterior.response.bend
    tau = (np.arange(21) + 0.5) / 21
    change = fit.predict(data, tau).to_numpy() - fit.predict(data[::-1], tau).to_numpy()
    assert fit.variable_importance()["importance"].item() == pytest.approx(np.abs(change).mean(), rel=0.06)


def test_one_fixed_level_has_no_shape(data):
    table = iqbart(data[["spread", "noise"]], data["y"], fixed_tau=0.95, **SMALL).variable_importance()
    assert table.loc["spread", "location"] > 0.6
    assert (table["shape"] == 0).all()


def test_tree_shapes_match_a_walk(fit):
    column = fit._fitted.posterior.draws.forest.nodes["column"]
    expected, sizes = np.zeros(len(column), bool), []

    def walk(at, above):
        end, below = at + 1, column[at] == _core.TAU_COLUMN
        if column[at] != _core.LEAF_COLUMN:
            middle, left = walk(end, above or below)
            end, right = walk(middle, above or below)
            below = below or left or right
        expected[at] = above or below
        return end, below

    at = 0
    while at < len(column):
        end, _ = walk(at, False)
        sizes.append((end - at + 1) // 2)
        at = end
    np.testing.assert_array_equal(meets_tau(column), expected)
    np.testing.assert_array_equal(leaves_per_tree(column), sizes)


def test_thinning_keeps_whole_draws(fit):
    x, tau = fit._fitted.training.x[:5], np.array([0.3])
    kept = fit._fitted.posterior.thinned(4).quantile_draws(x, tau)
    np.testing.assert_array_equal(kept, fit._fitted.posterior.quantile_draws(x, tau)[::33])


def test_resampling_follows_the_weights():
    np.testing.assert_array_equal(np.bincount(resample_rows(np.array([1.0, 6, 3]), 20)), [2, 12, 6])
