"""Under a centre the trees stay quiet where it is right, and learn the changes of shape that it leaves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from iqbart import iqbart, simulate
from iqbart._estimation.framing import Framed
from iqbart._posterior.forest import Forest

TAU = np.arange(1, 100, 2) / 100
ROWS = 3000


def framed(y, location):
    return Framed(None, y, np.ones(len(y)), None, location, np.ones(len(y)), 1.0)


@pytest.mark.parametrize("along", ["a predictor", "the location"])
@pytest.mark.parametrize("change", ["none", "skew", "modes"])
def test_a_change_of_shape_is_seen_where_mean_and_variance_are_constant(change, along):
    rng = np.random.default_rng(0)
    codes, location = rng.integers(100, size=(10, ROWS), dtype=np.uint8), rng.random(ROWS)
    other = {
        "none": rng.normal(size=ROWS),
        "skew": rng.exponential(size=ROWS) - 1,
        "modes": 0.95 * rng.choice([-1, 1], ROWS) + 0.31 * rng.normal(size=ROWS),
    }[change]
    is_changed = codes[3] >= 70 if along == "a predictor" else location > 0.7
    y = np.where(is_changed, other, rng.normal(size=ROWS))
    assert framed(y, location).examined(codes).varies == (change != "none")


@pytest.mark.slow
def test_the_trees_add_little_error_to_a_plane_and_the_chains_agree():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4300, 5))
    mean = x[:, :3].sum(axis=1)
    fit = iqbart(x[:4000], mean[:4000] + rng.normal(size=4000), seed=1)
    posterior, truth = fit._fitted.posterior, mean[4000:, None] + stats.norm.ppf(TAU)
    forest, nodes = posterior.draws.forest, posterior.draws.forest.nodes.copy()
    nodes["value"] = 0
    bare = Forest(nodes, np.full(len(forest), 0.25), forest.tau, forest.ntree, forest.ncolumn, forest.shape)
    alone = replace(posterior, draws=replace(posterior.draws, forest=bare))
    errors = [np.abs(each.quantiles(x[4000:], TAU, "mean") - truth).mean() for each in (posterior, alone)]
    assert errors[0] < 1.2 * errors[1]
    assert fit.summary().mixing["rhat"].median() < 1.05


def on_process(name, n, seeds):
    """Return the mean error of the quantiles, and the share of them inside their 90% bands."""
    grid, found = simulate.grid(name, 100), []
    truth = simulate.quantiles(name, grid, TAU).ravel()
    for seed in seeds:
        fit = iqbart("y ~ x", getattr(simulate, name)(n, seed=seed), seed=seed)
        band = fit.credible_band({"x": grid}, TAU)
        found.append(
            [np.abs(band["mean"] - truth).mean(), np.mean((band.lower <= truth) & (truth <= band.upper))]
        )
    return np.mean(found, axis=0)


@pytest.mark.slow
def test_bands_hold_where_the_centre_is_nearly_right():
    error, held = on_process("lstar", 5000, range(100, 104))
    assert error < 0.1
    assert held > 0.87  # At the raised rate they hold 0.83.


@pytest.mark.slow
def test_a_mixture_is_learnt_at_the_raised_rate():
    assert on_process("mixture", 5000, range(100, 103))[0] < 0.085  # At the plain rate it is 0.1.
