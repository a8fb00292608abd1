"""The paper's other implicit quantile methods, with the signature of those in peers.py.

Each learns one function of (x, τ) by the check loss. Its quantiles are sorted, as iqbart's are.
"""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray

# The paper has 1,000 trees, and pymc's default is 1,000 + 1,000 steps: twenty times this work.
GIBBS_TREES, GIBBS_STEPS = 200, 250
_CUTS, _LEAST_LEAF = 16, 5


def _generator(seed: int) -> np.random.Generator:
    """Return a stream apart from the seed's own, which drew x and would make each level equal its x."""
    return np.random.default_rng(seed).spawn(1)[0]


def _paired(new: FloatArray, tau: FloatArray) -> FloatArray:
    """Return each row beside each level."""
    return np.c_[np.repeat(new, len(tau), axis=0), np.tile(tau, len(new))]


def _sorted(values: FloatArray, tau: FloatArray) -> FloatArray:
    return np.sort(values.reshape(-1, len(tau)), axis=1)[:, np.argsort(np.argsort(tau))]


def network(x: FloatArray, y: FloatArray, new: FloatArray, tau: FloatArray, seed: int) -> FloatArray:
    """Three layers of 128 leaky ReLUs; Adam for 20 epochs, with one fresh level for each row of a batch."""
    import torch
    from torch import nn

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    x, new = ((rows - x.mean(axis=0)) / x.std(axis=0) for rows in (x, new))
    inputs, targets = torch.tensor(x).float(), torch.tensor((y - y.mean()) / y.std()).float()[:, None]
    hidden = [
        part for width in (x.shape[1] + 1, 128, 128) for part in (nn.Linear(width, 128), nn.LeakyReLU())
    ]
    model = nn.Sequential(*hidden, nn.Linear(128, 1))
    optimiser = torch.optim.Adam(model.parameters(), lr=1e-3)
    for _ in range(20):
        for batch in torch.randperm(len(y)).split(64):
            level = torch.rand(len(batch), 1)
            residual = targets[batch] - model(torch.hstack([inputs[batch], level]))
            optimiser.zero_grad()
            torch.maximum(level * residual, (level - 1) * residual).mean().backward()
            optimiser.step()
    found = model(torch.tensor(_paired(new, tau)).float()).detach().double().numpy()
    return y.mean() + y.std() * _sorted(found, tau)


def _leaves(members: np.ndarray, y: FloatArray, level: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the best constant for each subset of the rows, and its check loss less Σ τy. `y` is sorted.

    The slope of the loss at c is the count below c less Σ τ, so the best c has rank ⌈Σ τ⌉.
    """
    total = members @ level
    lowest = members & (members.cumsum(axis=1) <= np.ceil(total)[:, None])
    value = np.where(lowest, y, y[0]).max(axis=1)
    return value, value * (lowest.sum(axis=1) - total) - lowest @ y


def _tree(z: FloatArray, y: FloatArray, at: FloatArray, depth: int) -> FloatArray:
    """Grow a tree greedily on rows sorted by y, whose last column is the level, and evaluate it."""
    if depth and len(y) >= 2 * _LEAST_LEAF:
        cuts = np.sort(z, axis=0)[np.linspace(_LEAST_LEAF - 1, len(y) - _LEAST_LEAF - 1, _CUTS).astype(int)]
        left = (cuts[:, :, None] >= z.T).reshape(-1, len(y))
        loss = _leaves(np.vstack([left, ~left]), y, z[:, -1])[1].reshape(2, -1).sum(axis=0)
        best = np.argmin(np.where((~left).sum(axis=1) >= _LEAST_LEAF, loss, np.inf))
        if (~left[best]).sum() >= _LEAST_LEAF:
            goes_left, found = at[:, best % z.shape[1]] <= cuts.flat[best], np.empty(len(at))
            for rows, side in (left[best], goes_left), (~left[best], ~goes_left):
                found[side] = _tree(z[rows], y[rows], at[side], depth - 1)
            return found
    return np.full(len(at), _leaves(np.ones((1, len(y)), bool), y, z[:, -1])[0][0])


def forest(x: FloatArray, y: FloatArray, new: FloatArray, tau: FloatArray, seed: int) -> FloatArray:
    """A random forest on rows with one level each, split to reduce the check loss.

    The paper gives no sizes, so they are those of its quantile forest: 200 bootstrapped trees of depth 5.
    """
    rng, order = _generator(seed), np.argsort(y)
    z, y, at = np.c_[x, rng.random(len(y))][order], y[order], _paired(new, tau)
    resamples = np.sort(rng.integers(len(y), size=(200, len(y))), axis=1)
    return _sorted(np.mean([_tree(z[rows], y[rows], at, 5) for rows in resamples], axis=0), tau)


def particle_gibbs(x: FloatArray, y: FloatArray, new: FloatArray, tau: FloatArray, seed: int) -> FloatArray:
    """The paper's IQ-BART: pymc-bart on ten copies of each row, each with its own level, at a rate of 1."""
    import pymc as pm
    import pymc_bart

    np.random.seed(seed)  # noqa: NPY002 (pymc-bart draws from the global generator)
    level, copies = _generator(seed).random(10 * len(y)), np.tile(y, 10)
    with pm.Model():
        rows = pm.Data("rows", np.c_[np.tile(x, (10, 1)), level])
        quantile = pymc_bart.BART("quantile", rows, copies, m=GIBBS_TREES)
        residual = copies - quantile
        pm.Potential("check", -pm.math.maximum(level * residual, (level - 1) * residual).sum())
        quiet = {"random_seed": seed, "progressbar": False}
        trace = pm.sample(GIBBS_STEPS, tune=GIBBS_STEPS, chains=1, compute_convergence_checks=False, **quiet)
        rows.set_value(_paired(new, tau))
        draws = pm.sample_posterior_predictive(
            trace.sel(draw=slice(None, None, 10)), var_names=["quantile"], **quiet
        )
    return _sorted(draws.posterior_predictive["quantile"].mean(["chain", "draw"]).to_numpy(), tau)
