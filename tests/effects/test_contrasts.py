"""fit.comparisons, against closed forms and against arithmetic on the draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from iqbart import iqbart

SMALL = {"ntree": 30, "nskip": 150, "ndpost": 100, "nchain": 1, "nthread": 1, "seed": 1}
TAU = np.array([0.1, 0.5, 0.9])


def experiment(n, seed):
    """Treatment adds 1 and doubles the noise, in two groups that lie far apart."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"treat": rng.integers(2, size=n), "g": rng.choice(["near", "far"], n)})
    noise = (1 + frame["treat"]) * rng.normal(size=n)
    return frame.assign(y=frame["treat"] + 8 * (frame["g"] == "far") + noise)


def population_quantile(tau, treat, far):
    def excess(y):
        return np.dot([1 - far, far], stats.norm.cdf(y, [treat, treat + 8], 1 + treat)) - tau

    return optimize.brentq(excess, -20, 30)


@pytest.fixture(scope="module")
def trial():
    data = experiment(4000, 0)
    return data, iqbart("y ~ treat + g", data, **SMALL | {"ntree": 60, "nchain": 3})


@pytest.fixture(scope="module")
def mixed():
    rng, n = np.random.default_rng(0), 300
    data = pd.DataFrame(
        {"x": rng.uniform(1, 3, n), "w": rng.choice([0.5, 1.5], n), "rare": np.arange(n) // 250}
    )
    data["g"] = pd.Categorical(rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"])
    data["y"] = data["x"] * data["g"].cat.codes + rng.normal(size=n)
    return data, iqbart("y ~ log(x) + g + rare", data, weights="w", **SMALL)


def test_conditional_effects_match_the_closed_form(trial):
    table = trial[1].comparisons("treat", TAU)
    assert list(table) == ["contrast", "tau", "mean", "lower", "upper"]
    assert set(table["contrast"]) == {"1 - 0"}
    assert_allclose(table["mean"], 1 + stats.norm.ppf(TAU), atol=0.25)
    spread = trial[1].comparisons("treat", 0.9, tau_ref=0.1).iloc[0]
    assert spread["mean"] == pytest.approx(2 * stats.norm.ppf(0.9), abs=0.45)
    assert 1.6 < spread["lower"] < spread["mean"] < spread["upper"] < 3.1


@pytest.mark.slow
def test_marginal_effects_match_the_closed_form(trial):
    (data, fit), tau = trial, [0.1, 0.25, 0.4, 0.6, 0.75, 0.9]
    far = (data["g"] == "far").mean()
    truth = [population_quantile(level, 1, far) - population_quantile(level, 0, far) for level in tau]
    assert np.abs(truth - (1 + stats.norm.ppf(tau))).max() > 1  # So the two kinds cannot be confused.
    assert_allclose(fit.comparisons("treat", tau, marginal=True)["mean"], truth, atol=0.3)


@pytest.mark.slow
def test_marginal_draws_invert_each_draws_own_mixture(mixed):
    (data, fit), grid = mixed, (np.arange(400) + 0.5) / 400
    rows = data.loc[data.index.repeat((2 * data["w"]).astype(int))]
    fit = type(fit)(replace(fit._fitted, posterior=fit._fitted.posterior.thinned(8)))
    low, high = (np.quantile(fit.draws(rows.assign(g=g), grid), TAU, (1, 2)) for g in ("low", "high"))
    table = fit.comparisons("g", TAU, ["low", "high"], marginal=True, draws=True, debias=False)
    assert_allclose(table["value"].to_numpy().reshape(3, 8), high - low, atol=0.02)


@pytest.mark.slow
def test_the_two_kinds_agree_for_one_row(mixed):
    row = mixed[0][:1]
    kinds = [mixed[1].comparisons("g", newdata=row, marginal=kind, debias=False) for kind in (False, True)]
    pd.testing.assert_frame_equal(*kinds, atol=0.02)


def test_the_plain_table_summarises_weighted_differences_of_draws(mixed):
    data, fit = mixed
    table = fit.comparisons("g", TAU, level=0.8, debias=False)
    draws = fit.comparisons("g", TAU, draws=True, debias=False)
    assert table["contrast"].unique().tolist() == ["mid - low", "high - low"]
    change = np.average(
        fit.draws(data.assign(g="high"), TAU) - fit.draws(data.assign(g="low"), TAU), 1, data.w
    )
    kept = draws[draws["contrast"] == "high - low"].pivot(index="draw", columns="tau", values="value")
    assert_allclose(kept, change, atol=1e-5)
    expected = [change.mean(axis=0), *np.quantile(change, [0.1, 0.9], axis=0)]
    assert_allclose(table.iloc[3:, 2:].T, expected, atol=1e-5)
    means = [np.average(fit.mean(data.assign(g=g)), weights=data.w) for g in ("low", "high")]
    average = fit.comparisons("g", "mean", ["low", "high"], debias=False)
    assert average[["tau", "mean"]].to_numpy().tolist() == [["mean", pytest.approx(np.ptp(means), abs=0.01)]]


@pytest.mark.slow
def test_a_number_moves_between_its_quartiles_through_the_formula(mixed):
    data, fit = mixed
    low, high = np.quantile(
        data["x"].repeat((2 * data["w"]).astype(int)), [0.25, 0.75], method="inverted_cdf"
    )
    pd.testing.assert_frame_equal(fit.comparisons("x"), fit.comparisons("x", values=[low, high]))
    assert_allclose(fit.comparisons("log(x)")["mean"], fit.comparisons("x")["mean"], atol=1e-5)
    assert set(fit.comparisons("rare")["contrast"]) == {"1 - 0"}
    assert fit.comparisons("x", 0.5, [2.0000001, 2.0000002])["contrast"].item() == "2.0000002 - 2.0000001"
    with pytest.warns(UserWarning, match="outside the range"):
        fit.comparisons("x", values=[2, 30])


@pytest.mark.slow
def test_groups_are_compared_apart(mixed):
    data, fit = mixed
    table = fit.comparisons("x", 0.5, [1.2, 2.8], by="g")
    assert table["g"].tolist() == ["low", "mid", "high"]
    assert_allclose(table["mean"], [0, 1.6, 3.2], atol=0.9)
    new = data.drop(columns="x").assign(site=["a", "b", None] * 100)
    table = fit.comparisons("x", 0.5, newdata=new, by="site", debias=False)
    for row, rows in zip(table.itertuples(), (new[::3], new[1::3], new[2::3]), strict=True):
        alone = fit.comparisons("x", 0.5, newdata=rows, debias=False)
        assert row.mean == pytest.approx(alone["mean"].item(), abs=1e-5)
    quarters = fit.comparisons("g", 0.5, ["low", "high"], by="x")
    assert quarters["x"][0] == "{:.4g} to {:.4g}".format(*np.sort(data["x"])[[0, 74]])
    errors = (quarters["upper"] - quarters["lower"]) / 3.29
    assert errors.max() < 0.45 and (abs(quarters["mean"] - [2.5, 3.5, 4.5, 5.5]) < 2.5 * errors).all()


@pytest.mark.slow
def test_new_rows_keep_their_weights():
    rng, stratum = np.random.default_rng(2), np.arange(300) % 2
    data = pd.DataFrame({"s": stratum, "a": rng.integers(2, size=300), "w": 0.25 + 1.5 * stratum})
    fit = iqbart("y ~ a + s", data.assign(y=rng.normal(4 * data.a * data.s)), weights="w", **SMALL)

    def effect(**options):
        return fit.comparisons("a", 0.5, **options)["mean"].item()

    assert effect() == pytest.approx(3.5, abs=0.5)
    assert effect(newdata=data) == pytest.approx(effect())
    assert effect(newdata={"s": [0, 1], "w": [1, 7]}) == pytest.approx(effect())
    assert effect(newdata={"s": [0, 1], "share": [1, 7]}, weights="share") == pytest.approx(effect())
    assert effect(newdata={"s": [0, 1]}, weights=[1, 0]) == pytest.approx(0, abs=0.6)
    assert effect(newdata=data.drop(columns="w")) == pytest.approx(effect())
    with pytest.warns(UserWarning, match="count equally"):
        assert effect(newdata={"s": [1, 0]}) == pytest.approx(2, abs=0.5)


def test_corrected_draws_follow_the_table_and_are_joint(mixed):
    fit = mixed[1]
    table, draws = fit.comparisons("g", 0.5), fit.comparisons("g", 0.5, draws=True)
    draws = draws.pivot(index="draw", columns="contrast", values="value")[table["contrast"]]
    assert len(draws) == fit.ndpost
    assert_allclose(draws.mean(), table["mean"], atol=0.02)
    assert_allclose(3.29 * draws.std(), table["upper"] - table["lower"], rtol=0.15)
    assert 0.15 < draws.corr().iloc[0, 1] < 0.8  # Both contrasts share the noise of the first category.


@pytest.mark.slow
def test_arrays_and_fixed_levels():
    x = np.random.default_rng(0).random((500, 2))
    fit = iqbart(
        x, 4 * x[:, 0] + np.random.default_rng(1).normal(0, 0.3, 500), fixed_tau=0.8, smooth=False, **SMALL
    )
    table = fit.comparisons("x1", values=[0.2, 0.7], newdata=x[:50])
    assert table[["tau", "mean"]].to_numpy().tolist() == [[0.8, pytest.approx(2, abs=0.3)]]
    assert "not corrected" in repr(table)
    with pytest.raises(ValueError, match='"mean" needs the whole'):
        fit.comparisons("x1", "mean")
    with pytest.raises(ValueError, match="marginal=True needs the whole"):
        fit.comparisons("x1", marginal=True)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    covered = {False: [], True: []}
    for seed in range(24):
        data = experiment(400, seed)
        fit, far = iqbart("y ~ treat + g", data, smooth=False, **SMALL), (data["g"] == "far").mean()
        tau = np.array([0.1, 0.3, 0.7, 0.9])
        marginal = [population_quantile(level, 1, far) - population_quantile(level, 0, far) for level in tau]
        for kind, truth in ((False, 1 + stats.norm.ppf(tau)), (True, marginal)):
            table = fit.comparisons("treat", tau, marginal=kind, level=0.8)
            covered[kind].append((table["lower"] <= truth) & (truth <= table["upper"]))
    assert 0.68 < np.mean(covered[False]) < 0.95
    assert 0.68 < np.mean(covered[True]) < 0.95


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"var": "gg"}, "Did you mean 'g'"),
        ({"var": "g", "values": ["low", "top"]}, "no category 'top'"),
        ({"var": "x", "values": 2}, "two or more"),
        ({"var": "x", "values": [2, 2]}, "different"),
        ({"var": "x", "values": [2, np.nan]}, "different"),
        ({"var": "x", "by": "site"}, "rows do not have"),
        ({"var": "x", "by": ["g"]}, "one column"),
        ({"var": "x", "by": "tau", "newdata": {"g": ["low"], "rare": [0], "tau": [1]}}, "clash"),
        ({"var": "x", "newdata": pd.DataFrame({"g": ["low"], "rare": [0]})[:0]}, "no rows"),
        ({"var": "x", "tau_ref": 50}, "tau_ref must lie"),
        ({"var": "x", "tau": "median"}, "or else statistics"),
        ({"var": "x", "tau": [0.5, "mean"]}, "or else statistics"),
        ({"var": "x", "tau": "mean", "tau_ref": 0.5}, "cannot go with"),
        ({"var": "x", "weights": "mass"}, "weights names 'mass'"),
        ({"var": "x", "weights": [1, 2]}, "each of the 300 rows"),
        ({"var": "x", "debias": "no"}, "True or False"),
        ({"var": "x", "marginal": "no"}, "True or False"),
    ],
)
def test_bad_requests(mixed, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mixed[1].comparisons(**arguments)
