"""The posterior of several trees that split, against forests from the prior weighted by their likelihood."""

import numpy as np
import pytest
import reference as ref

from iqbart._trees.chain import Tuning, run_stage

NTREE, SIGMA, WEIGHT = 3, 0.5, 3.0
TAU = np.array([0.2, 0.8])
X = np.array([[0, 0, 1, 1, 2, 2]])
Y = np.array([-1.3, -0.9, 0.3, 1.5, -0.5, -0.2])
# Splits are rare in the prior and the data ask for several, so their number tells of the likelihood.
MODEL = ref.make_model([2], TAU, ntree=NTREE, base=0.4, power=1.0)


def prior_tree(rng, cuts, bins, level=0):
    if rng.random() >= ref.split_chance(MODEL, level):
        return rng.normal(0, ref.leaf_sd(MODEL, SIGMA, bins))
    choices = ref.possible_rules(MODEL, cuts)
    _, rule, *open_cuts = choices[rng.choice(len(choices), p=[choice[0] for choice in choices])]
    sides = zip(open_cuts, ref.split_bins(rule, bins), strict=True)
    return (*rule, *(prior_tree(rng, *side, level + 1) for side in sides))


@pytest.fixture(scope="module")
def truth():
    """Return the posterior mean of a tree's number of rules, and of the forest's fit."""
    rng = np.random.default_rng(0)
    trees = [prior_tree(rng, ref.all_cuts(MODEL), (0, len(TAU))) for _ in range(10_000)]
    sizes = np.array([len(ref.rules(tree)) for tree in trees])
    fits = np.array([ref.evaluate([tree], X, len(TAU)) for tree in trees], np.float32)
    forests = rng.integers(len(trees), size=(NTREE, 500_000))
    fit = sum(fits[members] for members in forests)
    residual = Y[:, None] - fit
    likelihood = np.exp(-WEIGHT * (residual * (TAU - (residual < 0))).sum(axis=(1, 2)))
    share = likelihood / likelihood.sum()
    assert 1 / (share @ share) > 2000  # The effective number of forests.
    return sizes[forests].mean(axis=0) @ share, np.tensordot(share, fit, 1)


@pytest.mark.slow
@pytest.mark.parametrize("batch_bits", [1, 16], ids=["small batches", "large batches"])
def test_every_tree_has_the_posteriors_number_of_rules(truth, batch_bits):
    stage = ref.make_stage(MODEL, X, Y, WEIGHT, TAU, 60_000, 15, tuning=Tuning(batch_bits))
    forests = [ref.read_trees(draw.nodes) for draw in run_stage(stage, ref.make_state(MODEL, SIGMA)).draws]
    size, fit = truth
    sizes = np.mean([[len(ref.rules(tree)) for tree in forest] for forest in forests], axis=0)
    assert sizes == pytest.approx([size] * NTREE, abs=0.12)
    assert np.mean([ref.evaluate(forest, X, len(TAU)) for forest in forests], axis=0) == pytest.approx(
        fit, abs=0.06
    )
