"""The schemes that pair rows with levels."""

import numpy as np
import pytest
from scipy import integrate, stats

from iqbart import iqbart
from iqbart._data.options import check_options
from iqbart._trees.augmentation import bin_edges, choose_levels, choose_thinning

RNG = np.random.default_rng(0)
X = RNG.random(2000)
DATA = {"x": X, "y": 2 * (X > 0.5) + np.where(X > 0.5, 0.4, 1) * RNG.normal(size=2000)}
NEW = {"x": [0.25, 0.75]}


def truth(tau):
    return np.array([[0], [2]]) + np.array([[1], [0.4]]) * stats.norm.ppf(tau)


def check_loss(u, tau):
    return u * (tau - (u < 0))


def levels_for(n, **changes):
    defaults = iqbart("y ~ x", DATA, ntree=1, nskip=0, ndpost=1, transform=False).options
    return choose_levels(check_options({**defaults, **changes}), n, np.random.default_rng(5))


def table_loss(levels, y, fit):
    return (levels.counts * check_loss(y[:, None] - fit, levels.means)).sum()


@pytest.mark.slow
@pytest.mark.parametrize("nrep", [1, 10, 200])
def test_independent_table_equals_the_sum_over_copied_rows(nrep):
    y, fit = RNG.normal(size=50), RNG.normal(size=(50, 32))
    copies, edges = np.random.default_rng(5).random((50, nrep)), bin_edges(32)
    copied = sum(
        check_loss(y[i] - fit[i, (edges < tau).sum() - 1], tau) for i in range(50) for tau in copies[i]
    )
    assert table_loss(levels_for(50, augment="independent", nrep=nrep), y, fit) == pytest.approx(copied)


def test_shared_table_equals_the_sum_over_copied_rows():
    y, fit, shared = RNG.normal(size=50), RNG.normal(size=(50, 9)), np.random.default_rng(5).random(7)
    copied = sum(check_loss(y - fit[:, (shared <= tau).sum()], tau).sum() for tau in shared)
    assert table_loss(levels_for(50, augment="shared", nrep=7), y, fit) == pytest.approx(copied)


def test_integrated_table_equals_the_integral():
    y, fit, edges = RNG.normal(size=5), RNG.normal(size=(5, 32)), bin_edges(32)

    def loss(tau):
        return check_loss(y - fit[:, np.searchsorted(edges, tau) - 1], tau).sum()

    exact = integrate.quad(loss, 0, 1, points=edges[1:-1], limit=100)[0]
    assert table_loss(levels_for(5, augment="integrated"), y, fit) == pytest.approx(exact, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"augment": "integrated"},
        {"augment": "independent"},
        {"augment": "independent", "nrep": 1},
        {"augment": "shared", "nrep": 30},
        {"augment": "refresh"},
        {"ntau": 13},
        {"augment": "independent", "learning_rate": 1, "power": 2, "k": 2, "leaf_power": 0, "centre": False},
    ],
    ids=str,
)
def test_every_scheme_recovers_the_truth(quick, options):
    tau = [0.1, 0.3, 0.5, 0.9]
    assert (
        np.abs(iqbart("y ~ x", DATA, **quick, **options).predict(NEW, tau).to_numpy() - truth(tau)).mean()
        < 0.11
    )


@pytest.mark.parametrize("fixed", [0.9, [0.95, 0.05, 0.5]])
def test_fixed_levels(quick, fixed):
    fit, tau = iqbart("y ~ x", DATA, **quick, fixed_tau=fixed), np.sort(np.atleast_1d(fixed))
    assert list(fit.predict(NEW).columns) == list(tau)
    assert fit.predict(NEW).to_numpy() == pytest.approx(truth(tau), abs=0.25)
    np.testing.assert_allclose(fit.draws(NEW, tau[::-1]).mean(axis=0), fit.predict(NEW, tau[::-1] + 1e-13))
    for call in (fit.predict, fit.draws, fit.credible_band):
        with pytest.raises(ValueError, match=r"only the quantile levels.*cannot give 0\.7"):
            call(NEW, 0.7)
    for call in (fit.interval, fit.sample, fit.cdf, fit.density, fit.mean, fit.std, lambda _: fit.yhat_train):
        with pytest.raises(ValueError, match="needs the whole distribution"):
            call(NEW)


@pytest.mark.parametrize(
    ("n", "distinct", "changes", "expected"),
    [
        (5000, 5000, {}, 4),
        (1000, 1000, {}, 1),
        (50000, 4000, {}, 1),
        (5000, 5000, {"thin_bins": False}, 1),
        (5000, 5000, {"fixed_tau": 0.5}, 1),
        (5000, 5000, {"augment": "independent"}, 1),
        (100, 10, {"thin_bins": True}, 4),
    ],
)
def test_bins_are_thinned_where_rows_are_many_and_distinct(n, distinct, changes, expected):
    assert choose_thinning(check_options(iqbart.__kwdefaults__ | changes), n, distinct) == expected
