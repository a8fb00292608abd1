"""On problems small enough to enumerate and integrate, the sampler must match the check-loss posterior."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import reference as ref
from scipy import stats
from scipy.integrate import trapezoid

from iqbart._trees.augmentation import Levels
from iqbart._trees.chain import Tuning, run_stage

TAU = np.array([0.15, 0.5, 0.8])
X = np.array([[0, 0, 0, 1, 1, 2, 2, 2, 255]])
Y = np.array([-0.9, -0.4, 0.1, 0.0, 0.3, -0.8, 0.9, 1.4, 0.6])
WEIGHT = np.array([1, 2, 1, 1, 0.5, 1, 1, 1, 1]) * 1.5
SIGMA = 0.5
GRID = np.linspace(-6, 6, 4801)


def check_loss(u, tau):
    return u * (tau - (u < 0))


def small_trees(model, cuts, level=0):
    """Yield (prior probability, skeleton) for every tree of depth two or less."""
    split = ref.split_chance(model, level)
    yield 1 - split, None
    for chance, rule, left, right in ref.possible_rules(model, cuts) if level < 2 else []:
        pairs = itertools.product(small_trees(model, left, level + 1), small_trees(model, right, level + 1))
        for (a, one), (b, other) in pairs:
            yield split * chance * a * b, (*rule, one, other)


def leaf_bins(tree, bins):
    if tree is None:
        return [bins]
    left, right = ref.split_bins(tree, bins)
    return leaf_bins(tree[4], left) + leaf_bins(tree[5], right)


def exact_posterior(model, levels):
    """Return the probability of each small tree, and the mean fit given that the tree is small."""
    rng, everywhere = np.random.default_rng(0), ref.every_x(model.ncut)
    loss = (WEIGHT[:, None] * levels.counts)[..., None] * check_loss(
        Y[:, None, None] - GRID, levels.means[..., None]
    )
    mass, fit = {}, 0
    for prior, tree in small_trees(model, ref.all_cuts(model)):
        masks, values = [mask for _, mask in ref.leaves(tree, X, 3)], []
        for mask, bins in zip(masks, leaf_bins(tree, (0, 3)), strict=True):
            density = stats.norm.pdf(GRID, 0, ref.leaf_sd(model, SIGMA, bins)) * np.exp(
                -loss[mask].sum(axis=0)
            )
            prior *= trapezoid(density, GRID)
            values.append(rng.choice(GRID, 6000, p=density / density.sum()) + rng.normal(0, 1e-6, 6000))
        values = np.array(values).T
        if model.monotone:  # the share of the leaves' independent posteriors that is in order, at every x
            surface = np.tensordot(values, [mask for _, mask in ref.leaves(tree, everywhere, 3)], 1)
            in_order = (np.diff(surface) >= 0).all(axis=(1, 2))
            prior, values = prior * in_order.mean(), values[in_order]
        mass[tree] = prior
        fit += prior * np.tensordot(values.mean(axis=0), masks, 1) if prior else 0
    total = sum(mass.values())
    return {tree: value / total for tree, value in mass.items()}, fit / total


def shared_levels():
    return Levels(TAU, np.ones((1, 3)), TAU[None])


def own_levels():
    rng = np.random.default_rng(3)
    return Levels(TAU, rng.integers(0, 3, (9, 3)).astype(float), TAU + rng.uniform(-0.1, 0.1, (9, 3)))


@pytest.mark.slow
@pytest.mark.parametrize("monotone", [False, True])
@pytest.mark.parametrize(
    ("levels", "factors", "tuning"),
    [
        (shared_levels(), [], Tuning.for_rows(9)),
        (own_levels(), [0], Tuning.for_rows(9)),
        (shared_levels(), [], Tuning(1, tau_moves=1, odds=(0.2, 0.2, 0.0, 0.6))),
        (shared_levels(), [], Tuning(1, tau_moves=0, odds=(0.3, 0.3, 0.4, 0.0))),
    ],
    ids=["default", "factor and own levels", "mostly nudges", "no extra moves"],
)
def test_frequencies_match_the_exact_posterior(monotone, levels, factors, tuning):
    model = ref.make_model([2], TAU, factors=factors, missing=[0], power=2.0, monotone=monotone)
    stage = ref.make_stage(model, X, Y, WEIGHT, TAU, 400_000, 10, tuning=tuning, levels=levels)
    trees = [ref.read_trees(draw.nodes)[0] for draw in run_stage(stage, ref.make_state(model, SIGMA)).draws]
    trees = [tree for tree in trees if ref.depth(tree) <= 2]
    counts = Counter(map(ref.skeleton, trees))

    mass, fit = exact_posterior(model, levels)
    assert set(counts) <= set(mass)
    assert sum(abs(counts[tree] / len(trees) - mass[tree]) for tree in mass) / 2 < 0.045
    for size in range(4):
        same_size = [tree for tree in mass if len(ref.rules(tree)) == size]
        found = sum(counts[tree] for tree in same_size) / len(trees)
        assert found == pytest.approx(sum(mass[tree] for tree in same_size), abs=0.02)
    assert ref.evaluate(trees[::3], X, 3) / len(trees[::3]) == pytest.approx(fit, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("monotone", [False, True])
def test_a_thinned_table_matches_its_own_exact_posterior(monotone):
    model = ref.make_model([2], TAU, missing=[0], power=2.0, monotone=monotone)
    thinned = replace(shared_levels(), thinning=2)
    stage = ref.make_stage(model, X, Y, WEIGHT, TAU, 400_000, 10, merge=False, levels=thinned)
    trees = [ref.read_trees(draw.nodes)[0] for draw in run_stage(stage, ref.make_state(model, SIGMA)).draws]
    trees = [tree for tree in trees if ref.depth(tree) <= 2]
    counts, found = Counter(map(ref.skeleton, trees)), ref.evaluate(trees[::3], X, 3) / len(trees[::3])

    held = 2.0 * (np.arange(9)[:, None] % 2 == np.arange(3) % 2)
    mass, fit = exact_posterior(model, Levels(TAU, held, TAU[None]))
    assert sum(abs(counts[tree] / len(trees) - mass[tree]) for tree in mass) / 2 < 0.045
    assert found == pytest.approx(fit, abs=0.02)
    assert found != pytest.approx(exact_posterior(model, shared_levels())[1], abs=0.05)


def test_gamma_and_several_stumps_match_quadrature():
    model = ref.make_model([2], TAU, ntree=5, base=1e-9, gamma_sd=0.5)
    state = replace(ref.make_state(model, SIGMA / np.sqrt(5)), gamma=0.0)
    draws = run_stage(ref.make_stage(model, X, Y, WEIGHT, TAU, 60_000, 3), state).draws
    found = np.array([(draw.nodes["value"].sum(), draw.gamma) for draw in draws])

    level, gamma = np.meshgrid(np.linspace(-2, 2, 401), np.linspace(0.0025, 2.9975, 600))
    fit = level[..., None, None] + gamma[..., None, None] * model.normal_score
    loss = (WEIGHT[:, None] * check_loss(Y[:, None] - fit, TAU)).sum(axis=(2, 3))
    density = np.exp(-loss - (level / SIGMA) ** 2 / 2 - (gamma / 0.5) ** 2 / 2)
    for values, grid in zip(found.T, (level, gamma), strict=True):
        mean = np.average(grid, weights=density)
        assert values.mean() == pytest.approx(mean, abs=0.01)
        assert values.std() == pytest.approx(
            np.sqrt(np.average((grid - mean) ** 2, weights=density)), rel=0.03
        )
