"""Slow, obvious versions of what the compiled code does, and a way to set up a bare chain.

A tree here is a leaf's value, or a tuple (column, low, high, missing_left, left tree, right tree).
"""

import itertools

import numpy as np
from scipy.special import ndtri

from iqbart import _core
from iqbart._trees.augmentation import Levels
from iqbart._trees.chain import Rows, Stage, State, TreeModel, Tuning, leaf_precisions

TAU = _core.TAU_COLUMN


def read_trees(nodes):
    stream = iter(nodes.tolist())

    def read(node):
        *rule, value = node
        return value if rule[0] == _core.LEAF_COLUMN else (*rule, read(next(stream)), read(next(stream)))

    return [read(node) for node in stream]


def is_leaf(tree):
    return not isinstance(tree, tuple)


def skeleton(tree):
    return None if is_leaf(tree) else (*tree[:4], skeleton(tree[4]), skeleton(tree[5]))


def depth(tree):
    return 0 if is_leaf(tree) else 1 + max(depth(tree[4]), depth(tree[5]))


def rules(tree):
    return [] if is_leaf(tree) else [tree[:4], *rules(tree[4]), *rules(tree[5])]


def leaves(tree, x, nbin, inside=True):
    """Return (value, mask of rows by bins) for each leaf, from left to right. x is columns by rows."""
    if is_leaf(tree):
        return [(tree, np.broadcast_to(inside, (x.shape[1], nbin)))]
    column, low, high, missing_left, left, right = tree
    code = np.arange(nbin)[None] if column == TAU else x[column][:, None]
    goes_left = np.where(code == 255, bool(missing_left), (low <= code) & (code <= high))
    return leaves(left, x, nbin, inside & goes_left) + leaves(right, x, nbin, inside & ~goes_left)


def evaluate(trees, x, nbin):
    return sum(value * mask for tree in trees for value, mask in leaves(tree, x, nbin))


def every_x(ncut):
    """Return all combinations of codes, missing included."""
    return np.array(list(itertools.product(*([*range(n + 1), 255] for n in ncut)))).T


def possible_rules(model, cuts):
    """Return (probability, rule, cuts open on the left, on the right), given the cuts open at a node."""
    found = []
    for column, open_cuts in cuts.items():
        share = model.tau_share if column == TAU else (1 - model.tau_share) / len(model.ncut)
        ncut = len(model.normal_score) - 1 if column == TAU else model.ncut[column]
        factor = column != TAU and model.is_factor[column]
        choices = range(ncut) if factor or not open_cuts else open_cuts
        for cut in choices:
            left = {**cuts, column: [c for c in open_cuts if c < cut]}
            right = {**cuts, column: [c for c in open_cuts if c > cut]}
            missing_left = 0 if column == TAU else 1 / ncut if factor else (cut + 1) / (ncut + 1)
            if column != TAU and not factor and model.has_missing[column]:
                missing_left = 0.5
            for side, chance in enumerate([1 - missing_left, missing_left]):
                if chance:
                    found.append(
                        (share * chance / len(choices), (column, cut * factor, cut, side), left, right)
                    )
    return found


def all_cuts(model):
    return {
        TAU: list(range(len(model.normal_score) - 1)),
        **{j: list(range(n)) for j, n in enumerate(model.ncut)},
    }


def split_chance(model, level):
    return model.base * (1 + level) ** -model.power


def leaf_sd(model, sigma, bins):
    """Return the prior standard deviation of a leaf, given the edges of its bins."""
    return sigma / np.sqrt(model.by_span[bins])


def split_bins(rule, bins):
    """Return the edges of the bins on each side of a rule."""
    first, last = bins
    edge = min(max(rule[2] + 1, first), last)
    return ((first, edge), (edge, last)) if rule[0] == TAU else (bins, bins)


def make_model(ncut, tau, *, factors=(), missing=(), leaf_power=1.5, **changes):
    p = len(ncut)
    settings = {"ntree": 1, "base": 0.95, "power": 1.0, "tau_share": 0.4, "monotone": False}
    return TreeModel(
        **{**settings, "gamma_sd": 0.0, "sigma_scale": 0.0, "max_sigma": np.inf, **changes},
        normal_score=ndtri(tau),
        by_span=leaf_precisions(np.asarray(tau), leaf_power),
        ncut=np.array(ncut, np.int32),
        is_factor=np.isin(range(p), factors).astype(np.uint8),
        has_missing=np.isin(range(p), missing).astype(np.uint8),
        owner=np.arange(p),
    )


def make_stage(model, x, y, weight, tau, sweeps, keep_every=1, *, tuning=None, merge=True, **changes):
    x, y, tau = np.ascontiguousarray(x, np.uint8), np.asarray(y, float), np.asarray(tau)
    apart = Rows(x, np.arange(len(y) + 1), np.arange(len(y)), y.astype(np.float32))
    rows = Rows.merge(x, y) if merge else apart
    settings = {"levels": Levels(tau, np.ones((1, len(tau))), tau[None]), **changes}
    weight = np.broadcast_to(weight, len(y))[rows.order]
    tuning = tuning or Tuning.for_rows(len(y))
    return Stage(
        rows, weight=weight, model=model, tuning=tuning, sweeps=sweeps, keep_every=keep_every, **settings
    )


def make_state(model, sigma, seed=0):
    """Return stumps at zero, with leaves of prior standard deviation sigma."""
    return State.initial(model, 0.5 / (sigma * np.sqrt(model.ntree)), np.random.default_rng(seed))
