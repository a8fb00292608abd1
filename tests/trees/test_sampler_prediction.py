"""The loops of prediction agree with plain NumPy, on both paths."""

import pickle

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import genpareto

from iqbart import _core
from iqbart._families.support import Support
from iqbart._families.working_scale import Bend, Response
from iqbart._posterior.curves import Curves, moments, quadrature, reduce_draws
from iqbart._posterior.forest import Forest
from iqbart._posterior.tails import DEPTHS, Tails, eased

CODES = [0, 1, 2, 127, 128, 253, 254]


@pytest.fixture(params=[True, False], ids=["vector", "portable"])
def either_path(request):
    _core.use_vector_path(request.param)
    yield
    _core.use_vector_path(True)


def random_tree(rng, x, nbin, depth):
    """Return the nodes of a tree with any rules that a file may hold, and its values as bins by rows."""
    if depth == 0 or rng.random() < 0.2:
        value = np.float32(rng.normal(0, 0.02))
        return [(_core.LEAF_COLUMN, 0, 0, 0, value)], np.full((nbin, x.shape[1]), value, float)
    if nbin > 1 and rng.random() < 0.3:
        rule = (_core.TAU_COLUMN, 0, rng.integers(nbin - 1), 0, 0)
        left = np.arange(nbin)[:, None] <= rule[2]
    else:
        column, (low, high), missing_left = (
            rng.integers(len(x)),
            sorted(rng.choice(CODES, 2)),
            rng.integers(2),
        )
        rule = (column, low, high, missing_left, 0)
        left = np.where(x[column] == 255, missing_left, (low <= x[column]) & (x[column] <= high))
    (first, on_left), (second, on_right) = (random_tree(rng, x, nbin, depth - 1) for _ in range(2))
    return [rule, *first, *second], np.where(left, on_left, on_right)


@pytest.mark.parametrize("nbin", [1, 3, 32, 33, 256])
def test_deep_forests_with_missing_values_and_ranges(either_path, nbin):
    rng, ndraw, ntree = np.random.default_rng(nbin), 2, 60
    x = rng.choice([*CODES, 255], (3, 131)).astype(np.uint8)
    trees = [random_tree(rng, x, nbin, 5) for _ in range(ndraw * ntree)]
    nodes = np.array([node for tree, _ in trees for node in tree], _core.NODE)
    assert (nodes["column"] >= 0).sum() > ndraw * 256  # more masks than one section holds
    expected = np.reshape([values for _, values in trees], (ndraw, ntree, nbin, -1)).sum(axis=1)
    forest = Forest(nodes, np.zeros(ndraw), (np.arange(nbin) + 0.5) / nbin, ntree, len(x))
    np.testing.assert_allclose(forest.knots(x, sort=False), expected, atol=1e-6)
    np.testing.assert_allclose(forest.knots(x), np.sort(expected, axis=1), atol=1e-6)
    np.testing.assert_allclose(forest.mean_knots(x)[0], np.sort(expected, axis=1).mean(axis=0), atol=1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(forest)).knots(x), forest.knots(x))


@pytest.mark.parametrize("nbin", [2, 9, 32])
@pytest.mark.parametrize("shape", ["normal", "heavy", "tied", "apart"])
def test_the_mixture_is_the_mean_of_the_draws_distributions(either_path, nbin, shape):
    rng, tau = np.random.default_rng(0), (np.arange(nbin) + 0.5) / nbin
    z = rng.normal(size=(71, nbin, 19))
    shapes = {
        "normal": z,
        "heavy": np.sinh(4 * z),
        "tied": np.round(3 * z),
        "apart": z + 1e4 * (z[:, :1] > 1),
    }
    knots = np.sort(shapes[shape], axis=1).astype(np.float32)
    mixture = reduce_draws(knots, tau, "predictive")
    # A draw whose last knots are tied has no upper tail, and the two sides differ on its very last value.
    inside = ~(mixture.values[:, None] == knots[:, -1].T[:, :, None]).any(axis=1) | (shape != "tied")
    inside &= ~(mixture.values[:, None] == knots[:, 0].T[:, :, None]).any(axis=1) | (shape != "tied")
    each = [Curves(draw.T.astype(float), logit(tau)).cdf(mixture.values) for draw in knots]
    assert inside.sum() > 19 * 10
    np.testing.assert_allclose(expit(mixture.logits)[inside], np.mean(each, axis=0)[inside], atol=2e-6)
    assert (np.abs(mixture.logits[:, [0, -1]]) > 13.9).all() or shape == "tied"


@pytest.mark.parametrize("apart", [0, 0.3, 30])
@pytest.mark.parametrize("rows", [1, 75])
def test_a_few_quantiles_are_those_of_the_whole_mixture(either_path, apart, rows):
    """Draws that lie far apart mislead the first look at some of them."""
    rng, tau = np.random.default_rng(0), (np.arange(20) + 0.5) / 20
    knots = np.sort(rng.normal(size=(500, 20, rows)), axis=1) + apart * rng.normal(size=(500, 1, rows))
    wanted = np.array([1e-9, 0.05, 0.0501, 0.5, 0.95])
    for levels in wanted, wanted[1:]:
        whole, part = (
            reduce_draws(knots, tau, "predictive", only).quantile(levels) for only in (None, levels)
        )
        np.testing.assert_array_equal(part, whole)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("bent", [False, True])
def test_the_knots_of_the_tails_are_generalised_pareto_quantiles(either_path, dtype, bent):
    rng = np.random.default_rng(0)
    trees = np.sort(rng.normal(size=(6, 12, 21)), axis=1) + rng.normal(0, 2, size=21)
    tails = Tails(1, 4, rng.uniform(-0.3, 0.3, (6, 2)), rng.uniform(0.5, 1, (6, 2)))
    knots = tails.knots(trees.astype(dtype), bent)
    for side, sign in enumerate((-1, 1)):
        start, inner = (eased(sign * trees[:, ::-sign][:, [k]], bent) for k in (1, 4))
        shape, scale = tails.shape[:, side, None, None], tails.scale[:, side, None, None]
        far = start + (start - inner) * genpareto.isf(np.exp(-DEPTHS)[:, None], shape, scale=scale)
        far = np.where(bent & (far < 0), np.sinh(np.minimum(far, 0)), far)
        np.testing.assert_allclose(sign * knots[:, ::sign][:, -len(DEPTHS) :], far, 1e-4, 1e-4)
    assert (np.diff(knots, axis=1) >= 0).all()


@pytest.mark.parametrize(
    "response",
    [
        Response(centre=3.0, scale=2.0),
        Response(Support(0.0, 9.0), centre=3.0, margins=(0.5, 1.0)),
        Response(Support(0.0, step=1.0), Bend(0.0, 2.0), centre=1.0, scale=0.3),
        Response(Support(0.0, atoms=np.zeros(1)), gaps=np.ones(1), centre=1.0),
    ],
    ids=["plain", "bounded", "counts", "atom"],
)
def test_moments_skip_no_part_of_the_quadrature_that_matters(response):
    values = np.sort(np.random.default_rng(0).normal(size=(70, 32)), axis=1)
    curves, (tau, weight) = Curves(values, logit((np.arange(32) + 0.5) / 32)), quadrature(2048)
    y = response.to_y(curves.quantile(tau))
    mean = y @ weight
    np.testing.assert_allclose(
        moments(curves, response), [mean, np.sqrt((y - mean[:, None]) ** 2 @ weight)], 1e-10
    )
