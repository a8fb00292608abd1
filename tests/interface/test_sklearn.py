import inspect

import numpy as np
import pandas as pd
import polars as pl
import pytest

pytest.importorskip("sklearn")

from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

from iqbart import IQBARTRegressor, iqbart

SMALL = {"ntree": 20, "nskip": 60, "ndpost": 40, "nchain": 1, "nthread": 1, "smooth": False}


@pytest.fixture(scope="module")
def xy():
    rng = np.random.default_rng(0)
    x = rng.random((600, 2))
    return x, 4 * x[:, 0] + rng.exponential(size=600)


@pytest.mark.slow
@parametrize_with_checks([IQBARTRegressor(**SMALL)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked():
    check_dataframe_column_names_consistency("IQBARTRegressor", IQBARTRegressor(**SMALL))


def test_parameters_and_defaults_are_those_of_iqbart():
    data = ("formula", "data", "x_test", "x_train", "y_train", "weights", "sampling_weights", "unknown")
    defaults = {
        name: p.default for name, p in inspect.signature(iqbart).parameters.items() if name not in data
    }
    defaults.update(random_state=defaults.pop("seed"), transform_y=defaults.pop("transform"))
    assert IQBARTRegressor().get_params() == defaults


@pytest.mark.slow
def test_predictions_are_those_of_the_fit(xy):
    weights = 1 + np.arange(600) % 3
    model = IQBARTRegressor(random_state=1, **SMALL).fit(*xy, sample_weight=weights)
    fit = iqbart(*xy, weights=weights, seed=1, **SMALL)
    np.testing.assert_array_equal(model.predict(xy[0]), fit.mean())
    np.testing.assert_array_equal(model.predict(xy[0], quantiles=[0.9, 0.1]), fit.predict(tau=[0.9, 0.1]))
    assert model.predict(xy[0], quantiles=0.5).shape == (600,)


def test_pipeline_gives_the_mean_and_passes_quantiles(xy):
    x, y = xy
    pipeline = make_pipeline(StandardScaler(), IQBARTRegressor(random_state=1, **SMALL)).fit(x, y)
    assert np.mean(pipeline.predict(x) - 4 * x[:, 0]) == pytest.approx(1, abs=0.13)
    assert np.mean(pipeline.predict(x, quantiles=0.5) - 4 * x[:, 0]) == pytest.approx(np.log(2), abs=0.13)
    assert pipeline[-1].feature_importances_[0] > 0.8


@pytest.mark.slow
def test_search_finds_the_level_that_its_score_asks_for(xy):
    scorer = make_scorer(mean_pinball_loss, alpha=0.9, greater_is_better=False)
    search = GridSearchCV(
        IQBARTRegressor(random_state=1, **SMALL), {"fixed_tau": [0.1, 0.5, 0.9]}, scoring=scorer, cv=2
    )
    assert search.fit(*xy).best_params_ == {"fixed_tau": 0.9}


def test_frames_keep_their_factors_and_pair_rows_by_position():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"y": rng.random(200), "g": rng.choice(["a", "b"], 200)}, index=np.arange(200)[::-1])
    y = pd.Series(5.0 * (x["g"] == "b").to_numpy() + rng.normal(size=200))
    model = IQBARTRegressor(random_state=1, **SMALL).fit(x, y)
    assert model.predict(pd.DataFrame({"y": [0.5, np.nan], "g": ["a", "b"]})) == pytest.approx(
        [0, 5], abs=0.7
    )
    assert model.feature_importances_.argmax() == 1


@pytest.mark.parametrize("labels", [["1", "2", "10"], ["a", "b", "c"]])
def test_polars_and_arrow_tables_keep_their_categories(labels):
    rng = np.random.default_rng(0)
    codes = rng.integers(3, size=150)
    x = pl.DataFrame({"x": rng.random(150), "g": np.array(labels)[codes]}).cast({"g": pl.Categorical})
    model = IQBARTRegressor(random_state=1, **SMALL).fit(x, 5.0 * (codes == 1) + rng.normal(size=150))
    new = pl.DataFrame({"x": [0.5] * 3, "g": labels}).cast({"g": pl.Categorical})
    assert model.predict(new) == pytest.approx([0, 5, 0], abs=0.8)
    assert model.predict(new.to_arrow()).tolist() == model.predict(new).tolist()
    assert model.feature_names_in_.tolist() == ["x", "g"]
