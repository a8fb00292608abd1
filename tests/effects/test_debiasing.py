"""The correction of effects.

Most tests keep a fit that saw no effect, and put new responses under it. The posterior then has the wrong
answer, as if the prior had shrunk the whole effect away, and only the correction can find the right one.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from iqbart import iqbart
from iqbart._data.units import Units
from iqbart._effects.debiasing import bootstrap, correction, evaluation, slices
from iqbart._effects.debiasing.observed import Observed

SMALL = {"ntree": 20, "nskip": 100, "ndpost": 40, "nchain": 1, "nthread": 1, "seed": 1}
ROWS = 6000


def with_responses(fit, y, **changes):
    training = replace(fit._fitted.training, y=np.asarray(y, float)[:, None], **changes)
    return type(fit)(replace(fit._fitted, training=training))


def with_rows(fit, data):
    """Return the fit as if these rows had been its training data."""
    x, index = fit._fitted.training.design.encode(data)
    weights = data["w"].to_numpy() if "w" in data else np.ones(len(data))
    units = Units(np.arange(len(x)), weights, weights if (weights % 1 == 0).all() else np.ones(len(x)))
    return with_responses(fit, data["y"], x=x, index=index, units=units, frame=data.drop(columns="y"))


def study(rows, seed):
    """The treatment `a` and the dose `d` are confounded with x, and have no effect."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(-2, 2, rows), "s": rng.integers(2, size=rows)})
    data["a"] = rng.binomial(1, special.expit(0.6 * data.x + 0.7 * data.x**2 - 1))
    data["d"], noise = rng.uniform(-2, 2, rows) + data.x / 3, rng.normal(size=rows)
    return data.assign(y=data.x + noise), noise


@pytest.fixture(scope="module")
def blind():
    return iqbart("y ~ a + d + x + s", study(1000, 0)[0], **SMALL)


def estimate(fit, data, change, var="a", *arguments, **options):
    return with_rows(fit, data.assign(y=data.y + change)).comparisons(var, *arguments, **options)["mean"]


@pytest.mark.slow
def test_a_shift_is_found_under_curved_confounding_that_the_fit_missed(blind):
    data, _ = study(ROWS, 1)
    change = 0.4 * data.a + 0.4 * (data.x**2 - 4 / 3)
    naive = np.linalg.lstsq(np.column_stack([np.ones(ROWS), data.a, data.x]), change, rcond=None)[0][1]
    assert naive > 0.65
    assert_allclose(estimate(blind, data, change, "a", [0.25, 0.5, 0.75]), 0.4, atol=0.13)
    assert_allclose(estimate(blind, data, change, "a", "mean"), 0.4, atol=0.1)
    assert_allclose(estimate(blind, data, change, "a", 0.5, debias=False), 0, atol=0.2)


@pytest.mark.slow
def test_an_effect_in_one_tail_stays_there(blind):
    (data, noise), tau = study(ROWS, 2), np.array([0.1, 0.3, 0.9])
    change = 0.5 * data.a * np.maximum(noise, 0)
    assert_allclose(estimate(blind, data, change, "a", tau), [0, 0, 0.64], atol=0.17)
    assert_allclose(estimate(blind, data, change, "a", 0.9, tau_ref=0.3), 0.64, atol=0.2)


@pytest.mark.slow
def test_a_marginal_effect_is_found(blind):
    (data, noise), tau = study(ROWS, 3), [0.1, 0.5, 0.9]

    def quantile(level, a):
        return optimize.brentq(
            lambda y: stats.norm.cdf(y, data.x + 0.3 * a, 1 + 0.3 * a).mean() - level, -9, 9
        )

    truth = [quantile(level, 1) - quantile(level, 0) for level in tau]
    assert_allclose(
        estimate(blind, data, 0.3 * data.a * (1 + noise), "a", tau, marginal=True), truth, atol=0.14
    )


@pytest.mark.slow
def test_subsets_and_weights_choose_whose_effect_it_is(blind):
    data, _ = study(ROWS, 4)
    change = data.a * (data.s - 0.5)
    assert_allclose(estimate(blind, data, change, "a", 0.5, by="s"), [-0.5, 0.5], atol=0.16)
    assert_allclose(estimate(blind, data.assign(w=0.2 + 1.6 * data.s), change, "a", 0.5), 0.4, atol=0.14)


@pytest.mark.slow
def test_a_dose_is_followed_where_it_bends(blind):
    data, _ = study(ROWS, 5)
    found = estimate(blind, data, 0.5 * np.tanh(2 * data.d), "d", "mean", [-0.6, 0.6])
    assert_allclose(found, np.tanh(1.2), atol=0.17)  # A straight line would give 0.4.


@pytest.mark.slow
def test_intervals_cover_and_are_about_as_narrow_as_least_squares(blind, monkeypatch):
    monkeypatch.setattr(correction, "SAMPLES", 1000)
    data = study(150, 6)[0].assign(a=np.arange(150) % 2)
    design = np.column_stack([np.ones(150), data.drop(columns="y")])
    usual = 3.29 * np.sqrt(np.linalg.inv(design.T @ design)[3, 3])
    tables = []
    for seed in range(60):
        y = np.random.default_rng(seed).normal(data.x + 0.3 * data.a)
        tables.append(with_rows(blind, data.assign(y=y)).comparisons("a", 0.5))
    table = pd.concat(tables)
    assert ((table["lower"] < 0.3) & (table["upper"] > 0.3)).mean() > 0.8
    # The signs of the residuals alone would make them a further quarter wider.
    assert 0.95 < (table["upper"] - table["lower"]).mean() / usual < 1.25


def test_residuals_that_the_fit_has_shrunk_do_not_narrow_the_interval(blind):
    data, _ = study(400, 7)
    median = blind.predict(data, 0.5)
    full, half = (
        with_rows(blind, data.assign(y=median + share * (data.y - median))).effects(0.5, "a")["sd"].item()
        for share in (1, 0.5)
    )
    # Residuals are restored only to the fitted size, which these rows' own exceed by a tenth.
    assert half == pytest.approx(full, rel=0.2)  # Unrestored, it would be half.


def test_counts_as_weights_are_copies_of_rows(blind):
    data = study(200, 8)[0].assign(w=np.tile([1.0, 5.0], 100))
    copied = data.loc[data.index.repeat(data.w)].drop(columns="w")
    tables = [with_rows(blind, rows).effects(0.5, "a")[["mean", "sd"]] for rows in (data, copied)]
    assert_allclose(*tables, atol=0.015)


def test_many_rows_are_read_in_blocks_and_merged(blind, monkeypatch):
    fit = with_rows(blind, study(1500, 9)[0])
    whole = fit.effects(0.5, "a")
    monkeypatch.setattr(evaluation, "ROWS_AT_ONCE", 400)
    monkeypatch.setattr(bootstrap, "MAX_UNITS", 500)
    parts = fit.effects(0.5, "a")
    assert_allclose(parts["mean"], whole["mean"], atol=0.005)
    assert_allclose(parts["sd"], whole["sd"], rtol=0.12)


def test_slices_have_no_mean_residual_under_the_true_distribution():
    y = stats.expon.ppf((np.arange(4000) + 0.5) / 4000)
    edges, fine = stats.expon.ppf(slices.edge_levels()), stats.expon.ppf(slices.grid(fine=True)[0])
    seen, moved = (Observed.exactly(each).winsorised(np.tile(edges, (4000, 1))) for each in (y, y + 0.1))
    quantiles, widths = np.tile(edges, (4000, 1, 1)), np.diff(slices.edge_levels())
    assert_allclose(slices.conditional_residuals(seen, quantiles).mean(axis=0), 0, atol=0.01)
    marginal = (seen - slices.expected_winsorised(np.tile(fine, (4000, 1, 1)), edges)) / widths
    assert_allclose(marginal.mean(axis=0), 0, atol=0.06)
    assert_allclose(slices.conditional_residuals(moved, quantiles).mean(axis=0)[0, 5:], 0.1, atol=0.05)


@pytest.mark.slow
def test_quantiles_within_an_atom_keep_no_effect():
    rng, a = np.random.default_rng(0), np.arange(800) % 2
    y = (rng.random(800) < 0.5) * rng.lognormal(0.5 * a, 0.5)
    table = iqbart("y ~ a", pd.DataFrame({"a": a, "y": y}), **SMALL).comparisons("a", [0.1, 0.75])
    assert_allclose(table.iloc[0, 2:].tolist(), 0, atol=1e-9)
    assert table["mean"][1] == pytest.approx(np.exp(0.5) - 1, abs=0.3)
