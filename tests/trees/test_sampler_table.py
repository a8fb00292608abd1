"""The compiled table, latent draws and evaluation, against slow and obvious versions."""

from dataclasses import replace

import numpy as np
import pytest
import reference as ref
from scipy import stats

from iqbart import _core, iqbart, simulate
from iqbart._posterior.forest import Forest
from iqbart._trees.chain import Tuning, run_stage, start_chain


def nothing():
    pass


def problem(n, nbin, *, ntree=30, codes=12, bits=12, sweeps=0, **model_changes):
    rng = np.random.default_rng(n)
    x = rng.integers(0, codes + 1, (4, n))
    y = np.sin(6 * x[0] / codes) * (x[1] % 2) + rng.normal(size=n) * (0.1 + x[2] / codes / 3)
    x[3, rng.random(n) < 0.2] = 255
    tau = (np.arange(nbin) + 0.5) / nbin
    settings = {"ntree": ntree, "gamma_sd": 0.5, "sigma_scale": 0.1, **model_changes}
    model = ref.make_model([codes] * 4, tau, factors=[1], missing=[3], **settings)
    weight = rng.uniform(0.2, 1.8, n) * 10 / nbin
    stage = ref.make_stage(model, x, y, weight, tau, sweeps, tuning=Tuning(bits))
    return stage, ref.make_state(model, 0.1)


def swept(stage, state, sweeps):
    chain, _ = start_chain(stage, state)
    for _ in range(sweeps):
        chain.sweep(nothing)
    return chain


def forest_of(draws, stage):
    nodes, gamma = np.concatenate([draw.nodes for draw in draws]), np.array([draw.gamma for draw in draws])
    return Forest(nodes, gamma, stage.levels.tau, 30, 4)


def true_fit(stage, chain):
    score = stage.model.normal_score
    return ref.evaluate(ref.read_trees(chain.nodes()), stage.rows.x, len(score)) + chain.gamma * score


def latent_draws(weight, u, n=4000, merge=False):
    tau = np.linspace(0.1, 0.9, 16)
    model = ref.make_model([1], tau)
    stage = ref.make_stage(model, np.zeros((1, n)), np.full(n, u), weight, tau, 1, merge=merge)
    chain = swept(stage, ref.make_state(model, 1e-12), 1)
    return tau, *chain.table.snapshot()[:2]


@pytest.mark.parametrize(
    ("weight", "u"),
    [(1, 1), (1, -0.01), (30, 2), (1, 0), (1e-8, 0), (1e9, 0), (1e-6, 1e6), (1e6, 1e-7), (1e4, 1e2)],
)
def test_latent_precisions_are_inverse_gaussian(weight, u):
    tau, w, e = latent_draws(weight, u)
    a = weight / 2
    law = stats.invgauss(1 / (a * abs(u)), scale=a**2) if u else stats.levy(scale=a**2)
    assert stats.kstest(w.ravel(), law.cdf).statistic < 0.007
    assert np.abs(stats.spearmanr(w).statistic - np.eye(16)).max() < 0.07
    assert abs(stats.spearmanr(w[:-32].ravel(), w[32:].ravel()).statistic) < 0.02  # the paired chi-squares
    np.testing.assert_allclose(e, u + weight * (tau - 0.5) / w, rtol=1e-3, atol=1e-6 * abs(u) + 1e-9)


def test_merged_rows_add_their_precisions():
    _, w, _ = latent_draws(20, 0.5, n=4096, merge=True)
    assert w.shape == (4, 16)
    assert w == pytest.approx(np.full((4, 16), 1024 * 10 / 0.5), rel=0.06)


@pytest.mark.parametrize(
    "bounds", [(-1, 2), (-0.1, 0.2), (0.5, np.inf), (-np.inf, -7), (3, 3.1), (2, 4), (40, np.inf), (-9, 0.01)]
)
def test_truncated_normal(bounds):
    draws = _core.truncated_normals(np.random.default_rng(0), *bounds, 20000)
    assert stats.kstest(draws, stats.truncnorm(*bounds).cdf).statistic < 0.013


@pytest.mark.parametrize(
    "settings",
    [
        {"n": 3000, "nbin": 32},
        {"n": 3000, "nbin": 5, "codes": 2, "bits": 1},
        {"n": 500, "nbin": 70, "monotone": True},
        {"n": 2500, "nbin": 8, "codes": 100, "bits": 64},
        {"n": 70000, "nbin": 3, "codes": 100, "ntree": 8},
    ],
    ids=["plain", "merged rows", "many bins", "hashed keys", "double-precision sums"],
)
def test_leaf_sums_equal_plain_sums(settings):
    stage, state = problem(**settings)
    chain, nbin = swept(stage, state, 50), settings["nbin"]
    w, e, fit = (array[:, :nbin] for array in chain.table.snapshot())
    np.testing.assert_allclose(fit, true_fit(stage, chain), atol=2e-3)
    expected = [
        (w[mask].sum(), (w * (e + value))[mask].sum())
        for tree in ref.read_trees(chain.nodes())
        for value, mask in ref.leaves(tree, stage.rows.x, nbin)
    ]
    assert len(expected) > 2 * stage.model.ntree
    assert chain.leaf_sums() == pytest.approx(np.array(expected), abs=2e-5 * w.sum())


@pytest.mark.parametrize("nbin", [32, 45])
def test_a_thinned_table_sums_the_bins_that_each_row_holds(nbin):
    stage, state = problem(3001, nbin)
    stage = replace(stage, rows=stage.rows.apart(), levels=replace(stage.levels, thinning=4))
    chain, held = swept(stage, state, 70), np.arange(3001)[:, None] % 4 == np.arange(nbin) % 4
    w, e, fit = (held * array.repeat(4, axis=1)[:, :nbin] for array in chain.table.snapshot())
    np.testing.assert_allclose(fit, held * true_fit(stage, chain), atol=2e-3)
    expected = [
        (w[mask].sum(), (w * (e + value))[mask].sum())
        for tree in ref.read_trees(chain.nodes())
        for value, mask in ref.leaves(tree, stage.rows.x, nbin)
    ]
    assert chain.leaf_sums() == pytest.approx(np.array(expected), abs=2e-5 * w.sum())


@pytest.mark.slow
@pytest.mark.parametrize("monotone", [False, True])
def test_cached_fit_equals_the_trees_after_10000_sweeps(monotone):
    stage, state = problem(300, 32, ntree=20, monotone=monotone)
    chain = swept(stage, state, 10_048)  # the last sweep before the cache is rebuilt
    error = np.abs(chain.table.snapshot()[2] - true_fit(stage, chain))
    assert error.mean() < 5e-5
    assert error.max() < 1e-3


def test_rounding_never_moves_the_likelihood_whatever_the_weights():
    stage, state = problem(300, 32)
    stage = replace(stage, weight=10 ** np.linspace(-12, 0, 300))
    chain = swept(stage, state, 64)
    error = np.abs(chain.table.snapshot()[2] - true_fit(stage, chain))
    assert (error * np.maximum.reduceat(stage.weight, stage.rows.start[:-1])[:, None]).max() < 1e-4


def test_a_lone_tree_stops_at_32_leaves():
    stage, state = problem(3000, 8, ntree=1, codes=100, power=0.1, base=0.5, tau_share=0.05)
    chain = swept(replace(stage, weight=stage.weight * 30), state, 3000)
    (tree,) = ref.read_trees(chain.nodes())
    assert len(ref.rules(tree)) == 31
    assert sum(rule[0] >= 0 for rule in ref.rules(tree)) > 20  # so its groups are found by hashing
    np.testing.assert_allclose(chain.table.snapshot()[2], true_fit(stage, chain), atol=1e-3)


@pytest.mark.parametrize("nbin", [2, 7, 32, 45])
def test_evaluation_equals_walking_the_trees(nbin):
    stage, state = problem(700, nbin, sweeps=20)
    draws = run_stage(replace(stage, keep_every=10), state).draws
    forest, x = forest_of(draws, stage), stage.rows.x
    expected = np.array(
        [
            (ref.evaluate(ref.read_trees(d.nodes), x, nbin) + d.gamma * stage.model.normal_score).T
            for d in draws
        ]
    )
    np.testing.assert_allclose(forest.knots(x, sort=False), expected, atol=1e-6)
    np.testing.assert_allclose(forest.knots(x), np.sort(expected, axis=1), atol=1e-6)
    frame = np.random.default_rng(0).uniform(0.5, 1, (2, 2, x.shape[1]))
    framed = np.sinh(0.3 + 4 * (frame[0, :, None] + frame[1, :, None] * expected))
    np.testing.assert_allclose(forest.knots(x, False, frame, (0.3, 4)), framed, 1e-5, 1e-5)
    row, draw = np.arange(x.shape[1]), np.arange(x.shape[1]) % 2
    paired = forest.paired_knots(x, draw, frame[:, draw, row], (0.3, 4))
    np.testing.assert_array_equal(paired, forest.knots(x, True, frame, (0.3, 4))[draw, :, row])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"monotone": True, "ntau": 11}])
def test_vector_and_portable_paths_agree_exactly(quick, options):
    if _core.path() == "portable":
        pytest.skip("this processor has no AVX2")
    data = simulate.friedman(400, seed=0).assign(y=lambda d: np.exp(d.y / 3))

    def results():
        fit = iqbart("y ~ .", data, **quick, **options)
        return fit.draws(), fit.interval().to_numpy()

    vector = results()
    _core.use_vector_path(False)
    try:
        assert _core.path() == "portable"
        portable = results()
    finally:
        _core.use_vector_path(True)
    for one, other in zip(vector, portable, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("monotone", [False, True])
def test_raw_draws_are_ordered_at_any_x_only_if_monotone(monotone):
    stage, state = problem(500, 32, sweeps=300, monotone=monotone, gamma_sd=0.0)
    forest = forest_of(run_stage(stage, state).draws, stage)
    x = np.random.default_rng(0).choice([*range(13), 200, 254, 255], (4, 2000)).astype(np.uint8)
    assert (np.diff(forest.knots(x, sort=False), axis=1) >= 0).all() == monotone


def test_a_thinned_fit_is_the_same_on_either_path_and_any_threads(quick):
    data, options = simulate.friedman(300, seed=0), quick | {"thin_bins": True, "nskip": 30, "ndpost": 10}
    first = iqbart("y ~ .", data, **options).draws(data[:5])
    try:
        _core.use_vector_path(False)
        second = iqbart("y ~ .", data, **options | {"nthread": 2}).draws(data[:5])
    finally:
        _core.use_vector_path(True)
    np.testing.assert_array_equal(first, second)
    assert not np.array_equal(first, iqbart("y ~ .", data, **options | {"thin_bins": False}).draws(data[:5]))
