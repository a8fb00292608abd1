"""The centre's local part: kriging from the nearest rows, used only where held-out rows support it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from iqbart import iqbart, load
from iqbart._centre import local_part, nearby
from iqbart._posterior.neighbours import Neighbours

QUICK = {"ntree": 20, "nchain": 1, "nskip": 60, "ndpost": 100, "seed": 0, "nthread": 1}
NOISE = 0.3


def field(u, v):
    """A surface with too many bumps for the inducing points."""
    rng = np.random.default_rng(5)
    frequency, phase = 45 * rng.normal(size=(2, 60)), rng.uniform(0, 2 * np.pi, 60)
    return np.cos(np.c_[u, v] @ frequency + phase).sum(axis=1) / np.sqrt(30)


def places(n, seed, effect=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, 3)), columns=["u", "v", "idle"]).assign(a=rng.integers(2, size=n))
    data["truth"] = field(data.u, data.v) + effect * data.a
    return data.assign(y=data.truth + NOISE * rng.normal(size=n))


def local_of(fit):
    return fit._fitted.posterior.centre.local


def held(table, values):
    return np.mean((table["lower"].to_numpy() <= values) & (values <= table["upper"].to_numpy()))


@pytest.fixture(scope="module")
def fit():
    return iqbart("y ~ u + v + idle + a", places(4000, 0, effect=0.5), **QUICK)


@pytest.mark.slow
def test_neighbours_resolve_what_the_inducing_points_cannot(fit, monkeypatch):
    new = places(1500, 1, effect=0.5)
    monkeypatch.setattr(local_part, "MIN_ROWS", np.inf)
    without = iqbart("y ~ u + v + idle + a", places(4000, 0, effect=0.5), **QUICK)
    ours, theirs = ((each.predict(new, 0.5) - new.truth).std() for each in (fit, without))
    assert ours < 0.3
    assert ours < 0.7 * theirs
    assert 0.875 < held(fit.interval(new), new.y) < 0.925
    assert 0.85 < held(fit.credible_band(new, 0.5), new.truth) < 0.97
    assert "nearest training rows" in str(fit.summary())


@pytest.mark.slow
def test_no_training_row_is_its_own_neighbour_in_the_checks(fit):
    assert 0.8 < fit.residuals().std() < 1.05  # The smooth part has still seen each row.
    unrecognised = places(4000, 0, effect=0.5)[::-1].reset_index(drop=True)
    assert fit.score()["crps"] > 1.3 * fit.score(unrecognised)["crps"]


@pytest.mark.slow
def test_an_effect_is_as_uncertain_as_the_errors_at_new_rows_make_it(fit):
    new, effect = places(1500, 1, effect=0.5), fit.comparisons("a", tau="mean").iloc[0]
    standard_error = (new.y - fit.mean(new)).std() * np.sqrt(4 / 4000)
    assert 0.9 < (effect["upper"] - effect["lower"]) / 3.29 / standard_error < 1.4
    assert effect["mean"] == pytest.approx(0.5, abs=3 * standard_error)


def test_predictions_are_continuous_and_do_not_depend_on_the_other_rows(fit):
    line = pd.DataFrame({"u": np.linspace(0.4, 0.45, 1001), "v": 0.5, "idle": 0.5, "a": 0})
    steps = np.diff(fit._fitted.posterior.centre.expected(line.to_numpy(float))[0])
    assert np.abs(np.diff(steps)).max() < 0.002
    pd.testing.assert_frame_equal(fit.interval(line[500:503]), fit.interval(line[400:600])[100:103])


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "model")
    new = places(20, 1)
    pd.testing.assert_frame_equal(load(tmp_path / "model").interval(new), fit.interval(new))


@pytest.mark.slow
def test_it_is_left_out_where_neighbours_say_nothing():
    data = places(2000, 0).assign(y=lambda d: d.y - d.truth + np.sin(3 * d.u))
    assert local_of(iqbart("y ~ u + v + idle + a", data, **QUICK)) is None


@pytest.mark.slow
def test_neighbours_tell_the_spread():
    def noisy_in_patches(n, seed):
        data = places(n, seed)
        return data.assign(y=(data.y - data.truth) * np.exp(field(data.u / 1.5, data.v / 1.5)))

    new = noisy_in_patches(1000, 1)
    interval = iqbart("y ~ u + v", noisy_in_patches(5000, 0), smooth=True, **QUICK).interval(new)
    assert np.corrcoef(np.log(interval.upper - interval.lower), field(new.u / 1.5, new.v / 1.5))[0, 1] > 0.6


def test_copies_with_a_tied_response_do_not_mislead_it():
    def counts(n, seed):
        return places(n, seed).assign(y=lambda d: np.round(3 * d.u + 5 * (d.y - d.truth)))

    data = counts(1500, 0)
    assert local_of(iqbart("y ~ u + v + idle", pd.concat([data, data]), smooth=True, **QUICK)) is None


@pytest.mark.slow
@pytest.mark.parametrize(("copies", "move", "blur"), [(2, 1e-4, 0), (4, 0, 0.03)])
def test_near_copies_do_not_narrow_the_intervals_of_new_rows(copies, move, blur):
    data, new = (places(1500, seed).assign(y=lambda d: 3 * (d.u + d.y - d.truth)) for seed in (0, 1))
    data, noise = pd.concat([data] * copies), np.random.default_rng(2).normal(size=(2, 1500 * copies))
    fit = iqbart(
        "y ~ u + v + idle", data.assign(u=data.u + move * noise[0], y=data.y + blur * noise[1]), **QUICK
    )
    assert held(fit.interval(new), new.y) > 0.83


@pytest.mark.slow
def test_each_of_many_categories_follows_its_own_track(tmp_path):
    rng, (unit, time) = np.random.default_rng(0), np.indices((120, 40)).reshape(2, -1)
    truth = np.cumsum(0.3 * rng.normal(size=(120, 40)), axis=1).ravel()
    data = pd.DataFrame(
        {"unit": pd.Categorical(unit), "time": time, "y": truth + 0.1 * rng.normal(size=4800)}
    )
    is_new = rng.random(4800) < 0.25
    iqbart("y ~ unit + time", data[~is_new], **QUICK).save(tmp_path / "model")
    fit, new = load(tmp_path / "model"), data[is_new]
    assert (fit.predict(new, 0.5) - truth[is_new]).std() < 0.3  # A line for each unit leaves 0.5.
    assert 0.86 < held(fit.interval(new), new.y) < 0.94
    with pytest.warns(UserWarning, match="unit"):
        assert held(fit.interval(new.assign(unit=-1)), new.y) > 0.8


def test_the_gradient_is_that_of_the_log_density(monkeypatch):
    monkeypatch.setattr("iqbart._posterior.neighbours.TAPER", 1e9)  # The search holds the fading fixed.
    rng, rows = np.random.default_rng(0), np.arange(10)
    z, (residual, spread) = rng.normal(size=(200, 2)), rng.uniform(0.5, 2, (2, 200))
    residuals = nearby.Residuals(z, residual, residual - 1, 1.1 * (residual - 1), spread, np.ones(200))
    start = Neighbours(np.eye(2), z, np.c_[residual - 1, spread, np.ones(200)], np.array([0.5, 0.3, 5]))

    def loss(step):
        metric = np.eye(2) + np.array([[step[3], step[4] / 2], [step[4] / 2, step[5]]])
        moved = replace(start, metric=metric, places=z @ metric, settings=start.settings * np.exp(step[:3]))
        kriging = residuals.kriged(moved, rows)
        square = ((residuals.left_out[rows] - kriging.mean) / spread[rows]) ** 2 / kriging.variance
        return np.log(kriging.variance) / 2 + (nearby.DF + 1) / 2 * np.log1p(square / nearby.DF)

    numerical = np.column_stack([(loss(step) - loss(-step)) / 2e-6 for step in 1e-6 * np.eye(6)])
    np.testing.assert_allclose(residuals.gradients(start, rows), numerical, atol=1e-5)


@pytest.mark.slow
def test_a_corrected_average_does_not_take_in_the_rows_own_noise(fit):
    data = places(4000, 0, effect=0.5)
    lucky = data[(data.y > data.truth + NOISE) & (data.a == 1)]
    found = fit.averages("a", "mean", newdata=lucky)["mean"].iloc[1]
    assert abs(found - lucky.truth.mean()) < 0.2 * NOISE  # As their own neighbours, they would lift it.
