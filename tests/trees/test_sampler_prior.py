"""With the likelihood switched off, the sampler must reproduce the prior."""

from collections import Counter

import numpy as np
import pytest
import reference as ref
from scipy import stats

from iqbart._trees.chain import run_stage

TAU = np.array([0.1, 0.3, 0.6, 0.9])
NCUT = [4, 3, 1]
X = ref.every_x(NCUT)


def simulate_tree(model, rng, cuts, bins=(0, 4), level=0):
    if rng.random() > ref.split_chance(model, level):
        return rng.normal() * ref.leaf_sd(model, 1, bins)
    options = ref.possible_rules(model, cuts)
    pick = np.searchsorted(np.cumsum([option[0] for option in options])[:-1], rng.random())
    _, rule, left, right = options[pick]
    sides = zip((left, right), ref.split_bins(rule, bins), strict=True)
    return (*rule, *(simulate_tree(model, rng, *side, level + 1) for side in sides))


def features(trees):
    counts, values = Counter(), []
    for tree in trees:
        rules = ref.rules(tree)
        counts.update([("rules", min(len(rules), 6)), ("depth", min(ref.depth(tree), 4))])
        counts.update([("root", rules[0] if rules else None), ("last", rules[-1] if rules else None)])
        values.append(ref.evaluate([tree], X[:, 7:8], len(TAU))[0])
    return {key: count / len(trees) for key, count in counts.items()}, np.array(values)


def without_data(model, sweeps, keep_every, **changes):
    stage = ref.make_stage(
        model, X[:, ::5], np.zeros(X[:, ::5].shape[1]), 0.0, TAU, sweeps, keep_every, **changes
    )
    return run_stage(stage, ref.make_state(model, 1.0)).draws


@pytest.mark.slow
@pytest.mark.parametrize("monotone", [False, True])
def test_trees_follow_an_independent_simulation_of_the_prior(monotone):
    model = ref.make_model(NCUT, TAU, factors=[1], missing=[2], ntree=200, power=1.2, monotone=monotone)
    rng, simulated = np.random.default_rng(1), []
    while len(simulated) < 12000:
        tree = simulate_tree(model, rng, ref.all_cuts(model))
        if not monotone or (np.diff(ref.evaluate([tree], X, len(TAU))) >= 0).all():
            simulated.append(tree)
    sampled = [tree for draw in without_data(model, 6200, 100)[2:] for tree in ref.read_trees(draw.nodes)]

    (expected, true_values), (found, values) = features(simulated), features(sampled)
    for key in expected | found:
        share = max(expected.get(key, 0), 0.001)
        assert found.get(key, 0) == pytest.approx(share, abs=4 * np.sqrt(2 * share * (1 - share) / 12000)), (
            key
        )
    for k in range(len(TAU)):
        assert stats.ks_2samp(values[:, k], true_values[:, k]).statistic < 0.025


@pytest.mark.parametrize("monotone", [False, True])
def test_gamma_and_sigma_follow_their_priors(monotone):
    model = ref.make_model(
        NCUT, TAU, ntree=2, gamma_sd=0.5, sigma_scale=0.3, max_sigma=0.8, monotone=monotone
    )
    draws = without_data(model, 60000, 15)
    assert stats.kstest([draw.gamma for draw in draws], stats.halfnorm(scale=0.5).cdf).statistic < 0.03
    chi2, cut = stats.chi2(3), 3 * (0.3 / 0.8) ** 2
    uniform = chi2.sf([3 * (0.3 / draw.sigma) ** 2 for draw in draws]) / chi2.sf(cut)
    assert stats.kstest(uniform, "uniform").statistic < 0.04


@pytest.mark.slow
def test_sparse_shares_follow_their_prior():
    draws = without_data(ref.make_model(NCUT, TAU), 15000, 1, sparse=True)
    rng = np.random.default_rng(2)
    ratio = rng.beta(0.5, 1, 4000)
    truth = [rng.dirichlet(np.full(3, max(r / (1 - r), 1e-5))).max() for r in ratio]
    largest = np.exp([draw.log_share.max() for draw in draws])
    edges = [0, 0.5, 0.7, 0.9, 0.99, 1.01]
    assert np.histogram(largest, edges)[0] / 15000 == pytest.approx(
        np.histogram(truth, edges)[0] / 4000, abs=0.06
    )
