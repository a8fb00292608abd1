"""What the corrections of several variables share must give what each would find alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from iqbart import iqbart
from iqbart._data.units import Units
from iqbart._effects.debiasing import evaluation
from iqbart._effects.debiasing.basis import ONE, Expansion, terms
from iqbart._effects.debiasing.bootstrap import Bootstrap
from iqbart._effects.debiasing.clusters import Grouping, precision


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 7)), columns=list("abcdefh"))
    data["g"], data.loc[::7, "c"] = rng.choice(list("uvw"), 400), np.nan
    data["y"] = data.a * (1 + data.b) + (data.g == "v") + rng.normal(size=400)
    return iqbart("y ~ .", data, nskip=50, ndpost=40, nchain=1, nthread=1, seed=1)


@pytest.mark.parametrize("remembered", [0, 2**24])
def test_reused_columns_and_cross_products_are_those_worked_out_afresh(fit, monkeypatch, remembered):
    monkeypatch.setattr(evaluation, "ROWS_AT_ONCE", 150)
    monkeypatch.setattr(evaluation, "REMEMBERED", remembered)
    training, rng = fit._fitted.training, np.random.default_rng(0)
    expansions, x = [Expansion.learn(training, j) for j in range(8)], training.x
    weighed = precision([Grouping(-1, np.arange(400) % 9, 0.5)], 1 + rng.random(400))
    expander, vectors = evaluation.Expander(expansions), rng.normal(size=(400, 2))
    gram = evaluation.Gram(expander, x, weighed)

    def afresh(basis, x):
        columns = {ONE: 1, **{n: c for e in expansions for n, c in zip(e.names, e(x).T, strict=True)}}
        return np.array([np.ones(400) * columns[code >> 32] * columns[code % 2**32] for code in basis]).T

    for j in (0, 7, 2):
        basis = np.r_[ONE, np.concatenate(terms(expansions[:j] + expansions[j + 1 :]))]
        values, changed = afresh(basis, x), x.copy()
        matrix, products = gram.of(basis, vectors)
        assert_allclose(matrix, values.T @ weighed.times(values), atol=1e-8)
        assert_allclose(products, values.T @ vectors, atol=1e-9)
        changed[:, j - 1] = x[::-1, j - 1]
        assert_allclose(
            expander.sums(basis, changed, vectors[:, 0]), vectors[:, 0] @ afresh(basis, changed), atol=1e-9
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The effects of")
def test_a_table_agrees_with_each_variable_alone(fit):
    """The table averages over a sample of the rows, and a single variable over all of them."""
    table, alone = fit.effects(0.5), pd.concat([fit.effects(0.5, name) for name in "abcdefhg"])
    assert table["term"].tolist() == alone["term"].tolist()
    assert (np.abs(table["mean"] - alone["mean"].to_numpy()) < 0.3 * table["sd"]).all()
    assert_allclose(table["sd"], alone["sd"], rtol=0.1)


@pytest.mark.parametrize("grouped", [False, True])
def test_the_bootstrap_has_exactly_the_sandwich_covariance_and_normal_tails(grouped, monkeypatch):
    monkeypatch.setattr(Bootstrap, "_freedom", lambda *_: 1e12)
    terms_, units = np.random.default_rng(0).exponential(size=(300, 1, 3)), Units.of(np.ones(300))
    groups = Grouping(0, np.arange(300) // 3)
    sums = groups.indicators @ terms_[:, 0] if grouped else units.deviations(terms_[:, 0])
    errors = Bootstrap([groups] * grouped, units, 25, 8000).errors(terms_.repeat(25, axis=1), np.ones(300))
    assert_allclose(errors.T @ errors / len(errors), sums.T @ sums, rtol=1e-4)
    assert_allclose(np.quantile(errors / errors.std(axis=0), 0.975, axis=0), stats.norm.ppf(0.975), atol=0.07)
