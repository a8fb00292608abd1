"""The sparse algebra of group terms, against slow dense versions."""

import contextvars
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
import scipy

from iqbart._centre import sparse
from iqbart._centre.components import PRIOR_DF, PRIOR_SCALE, Components
from iqbart._centre.group_design import GroupDesign, Term, effect_table
from iqbart._centre.regression import Absorbed, Solution, Sums
from iqbart._common.cancelling import CANCEL

ONE, SLOPE = (-1, -1, 0), (0, -1, 0)
# Column 1 is nested in column 2, and column 3 crosses both. Column 4 is nested unevenly in column 5.
TERMS = {
    "intercept": [(1, [ONE])],
    "correlated": [(1, [ONE, SLOPE, (0, -1, 2)])],
    "uncorrelated": [(1, [ONE]), (1, [SLOPE])],
    "nested": [(2, [ONE, SLOPE]), (1, [ONE])],
    "crossed": [(3, [ONE]), (1, [ONE, SLOPE]), (2, [ONE])],
    "blocks of several sizes": [(1, [ONE]), (4, [ONE, SLOPE]), (5, [ONE])],
}


@pytest.fixture(params=TERMS)
def model(request, monkeypatch):
    monkeypatch.setattr(sparse, "TILE", 4)
    monkeypatch.setattr(sparse, "NARROW", 3)
    rng, n = np.random.default_rng(0), 60
    inner = rng.permutation(n) % 12
    x = np.column_stack([rng.normal(size=n), inner, inner // 3, rng.integers(5, size=n)])
    x = np.column_stack([x, inner // 2, np.digitize(inner, [2, 4, 6])])
    x[:2, 1] = np.nan
    design = GroupDesign.of([Term.of(j, effect_table(x, effects), x) for j, effects in TERMS[request.param]])
    point = Components.first_point(design)
    features, sd = np.column_stack([np.ones(n), x[:, 0], rng.normal(size=n)]), np.array([3, 1, 0.5])
    target, precision = rng.normal(size=n) + np.sin(inner), rng.uniform(0.5, 3, n)
    return Components(design, features, sd, target, precision, point + rng.normal(0, 0.4, len(point)))


def signal_covariance(model, point):
    """Return the covariance of the rows without their noise, from the definition of each term."""
    total = (model.x * model.sd**2) @ model.x.T
    for term, root in zip(model.design.terms, model.design.roots(point), strict=True):
        total += (term.group[:, None] == term.group) * (term.design @ root @ root.T @ term.design.T)
    return total


def slow_loss(model, point):
    """Return minus the log posterior of the settings, up to a constant."""
    covariance = signal_covariance(model, point) + np.diag(np.exp(2 * point[-1]) / model.precision)
    total = scipy.stats.multivariate_normal.logpdf(model.target, cov=covariance)
    for root in model.design.roots(point):
        total += scipy.stats.t.logpdf(root[np.tril_indices(len(root))], PRIOR_DF, scale=PRIOR_SCALE).sum()
        total += np.log(root.diagonal()).sum()
    return -total - scipy.stats.norm.logpdf(point[-1])


def solved(model):
    sums = Sums.of(model.x, model.design.matrix, model.target, model.precision)
    groups = Absorbed.of(sums, model.design.factor(model.point), model.design.layout.split(sums.zz))
    return Solution.of(sums, model.sd, groups)


def test_the_inverse_root_inverts(model):
    z, factor = model.design.matrix, model.design.factor(model.point)
    root, identity = model.design.layout.split((z.T @ z).tocsr()).inverse_root(factor), np.eye(z.shape[1])
    dense, exact = root.times(identity), np.linalg.inv((factor.T @ z.T @ z @ factor).toarray() + identity)
    np.testing.assert_allclose(dense @ dense.T, exact, atol=1e-10)
    np.testing.assert_allclose(root.transposed_times(identity), dense.T, atol=1e-10)
    assert 2 * root.log_determinant == pytest.approx(np.linalg.slogdet(exact)[1])
    share_a_row = (z.T @ z).toarray() != 0
    in_tiles = sum(tile @ tile.T for tile in root.tiles())
    np.testing.assert_allclose(in_tiles[share_a_row], exact[share_a_row], atol=1e-10)


def test_a_large_block_is_left_part_way_when_the_fit_is_cancelled(monkeypatch):
    rng, event, done = np.random.default_rng(0), threading.Event(), []
    x = np.column_stack([np.arange(3000) % 1000, rng.integers(600, size=3000)]).astype(float)
    design = GroupDesign.of([Term.of(j, effect_table(x, [ONE]), x) for j in range(2)])
    split, invert = design.layout.split((design.matrix.T @ design.matrix).tocsr()), sparse.inverse_root

    def interrupted(blocks):
        event.set()
        done.append(blocks.shape[1])
        return invert(blocks)

    monkeypatch.setattr(sparse, "inverse_root", interrupted)
    context = contextvars.copy_context()
    context.run(CANCEL.set, event)
    with pytest.raises(CancelledError):
        context.run(split.inverse_root, design.factor(Components.first_point(design)))
    assert sum(done) < design.layout.largest / 2


def test_two_groups_draw_no_absurd_sd():
    """The response has an sd near 1. A Cauchy prior puts about one draw in a thousand above 15."""
    x = np.column_stack([np.arange(24.0) % 2])
    design, y = (
        GroupDesign.of([Term.of(0, effect_table(x, [ONE]), x)]),
        2 * x[:, 0] - 1 + np.sin(range(24)) / 4,
    )
    model = Components(
        design, np.ones((24, 1)), np.array([2.0]), y, np.full(24, 30.0), np.zeros(2)
    ).maximised()
    logs = np.linspace(-4, 8, 300)
    density = np.exp([-model.dense_loss(np.r_[log, model.point[-1]]) for log in logs])
    assert density[logs > np.log(15)].sum() < 1e-5 * density.sum()


def test_both_losses_are_the_log_posterior(model):
    points = model.point + np.random.default_rng(1).normal(0, 0.5, (4, len(model.point)))
    losses = [model.derivatives(point)[0] for point in points]
    np.testing.assert_allclose([model.dense_loss(point) for point in points], losses, atol=1e-6)
    np.testing.assert_allclose(np.diff(losses), np.diff([slow_loss(model, p) for p in points]), atol=1e-6)


def test_the_gradient_matches_differences(model):
    steps = 1e-5 * np.eye(len(model.point))
    slow = [(slow_loss(model, model.point + h) - slow_loss(model, model.point - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(model.derivatives(model.point)[1], slow, atol=1e-5)


def test_the_search_finds_the_mode(model):
    found = model.maximised()
    best = scipy.optimize.minimize(model.dense_loss, found.point, method="L-BFGS-B")
    assert found.loss == pytest.approx(model.dense_loss(found.point), abs=1e-6)
    assert found.loss < best.fun + 0.05


def test_leave_one_out_matches_refitting(model):
    signal, y = signal_covariance(model, model.point), model.target
    mean, variance = solved(model).left_one_out(model.x, model.design.matrix, y, model.precision)
    for row in range(0, len(y), 7):
        rest = np.arange(len(y)) != row
        gain = np.linalg.solve((signal + np.diag(1 / model.precision))[rest][:, rest], signal[rest, row])
        assert mean[row] == pytest.approx(gain @ y[rest], abs=1e-7)
        assert variance[row] == pytest.approx(signal[row, row] - gain @ signal[rest, row], abs=1e-7)


def test_joint_draws_have_the_posterior_covariance(model):
    coefficients, effects = solved(model).deviations(20_000, np.random.default_rng(0))
    draws = model.x @ coefficients.T + model.design.matrix @ effects.T
    signal = signal_covariance(model, model.point)
    exact = signal - signal @ np.linalg.solve(signal + np.diag(1 / model.precision), signal)
    sd = np.sqrt(exact.diagonal())
    np.testing.assert_allclose(np.cov(draws) / np.outer(sd, sd), exact / np.outer(sd, sd), atol=0.05)
