"""Convergence of the chains, judged on the quantiles that they give at a few fixed rows.

R-hat and the effective sample size follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021),
"Rank-normalization, folding, and localization", Bayesian Analysis 16.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from iqbart import _core
from iqbart._common.arguments import optional
from iqbart._common.arrays import FloatArray
from iqbart._common.subsets import some_rows
from iqbart._fitted import Fitted

MIN_DRAWS = 4  # in each chain
POINTS = 20


def _halves(chains: FloatArray) -> FloatArray:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(values: FloatArray) -> FloatArray:
    _, which, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2  # Ties share their average rank.
    return scipy.special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[which].reshape(values.shape)


def _classic_rhat(chains: FloatArray) -> float:
    if not np.ptp(chains, axis=1).any():
        return np.inf if np.ptp(chains) else np.nan
    n, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return float(np.sqrt((n - 1) / n + chains.mean(axis=1).var(ddof=1) / within))


def rhat(chains: FloatArray) -> float:
    """Return the rank-normalised, folded, split R-hat of chains by draws; NaN if constant or too short."""
    if chains.shape[1] < MIN_DRAWS:
        return np.nan
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves))
    return float(np.fmax(_classic_rhat(_normal_scores(halves)), _classic_rhat(_normal_scores(folded))))


def ess(chains: FloatArray) -> float:
    """Return the bulk effective sample size of chains by draws; NaN if constant or too short."""
    if chains.shape[1] < MIN_DRAWS or not np.ptp(_halves(chains)):
        return np.nan
    scores = _normal_scores(_halves(chains))
    n, means = scores.shape[1], scores.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(scores - means, 2 * n)) ** 2
    covariance = np.fft.irfft(power)[:, :n].mean(axis=0) / n
    correlation = 1 - (covariance[0] * n / (n - 1) - covariance) / (covariance[0] + means.var(ddof=1))
    correlation[0] = 1
    # Geyer's rule: sums of neighbouring lags count while they are positive, and may not rise.
    pairs = correlation[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    tail = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() + tail - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def by_chain(fit: Fitted, draws: FloatArray) -> FloatArray:
    """Split the first axis into chains by draws. A chain longer than the rest loses its first draw."""
    sizes = fit.options.chain_sizes
    return draws[np.cumsum(sizes)[:, None] - np.arange(min(sizes), 0, -1)]


def spanning_rows(fit: Fitted, limit: int = POINTS) -> tuple[FloatArray, pd.Index]:
    """Return distinct training rows, spread from low fitted values to high, and their index."""
    training, posterior = fit.training, fit.posterior.thinned(40)
    rows, _ = some_rows(training.weights, 500)
    rows = rows[posterior.distinct(training.x[rows])[0]]
    fitted = posterior.quantiles(training.x[rows], fit.checked_levels(), "mean").mean(axis=1)
    size = min(limit, len(rows))
    rows = rows[np.argsort(fitted, kind="stable")[(2 * np.arange(size) + 1) * len(rows) // (2 * size)]]
    return training.x[rows], training.index[rows]


def mixing(fit: Fitted) -> pd.DataFrame:
    """Return `rhat`, `ess`, the posterior `sd` and the Monte Carlo error, by row and quantile level."""
    (x, index), tau = spanning_rows(fit), fit.checked_levels()
    chains = by_chain(fit, fit.posterior.quantile_draws(x, tau))
    series = chains.reshape(*chains.shape[:2], -1).transpose(2, 0, 1)
    unit = np.ptp(series, axis=(1, 2))  # Squares of y itself may overflow.
    scaled = (series - series[:, :1, :1]) / np.where(unit > 0, unit, 1)[:, None, None]
    table = pd.DataFrame(
        {
            "tau": np.tile(tau, len(x)),
            "rhat": [rhat(one) for one in series],
            "ess": [ess(one) for one in series],
            "sd": unit * scaled.std(axis=(1, 2)),
        },
        index.repeat(len(tau)),
    )
    return table.assign(mc_error=table["sd"].to_numpy() / np.sqrt(table["ess"].to_numpy()))


def to_arviz(fit: Fitted, newdata: Any, tau: ArrayLike | None) -> Any:
    """See `IQBARTFit.to_arviz`."""
    arviz, xarray = optional("arviz", "to_arviz"), optional("xarray", "to_arviz")
    x, index = spanning_rows(fit) if newdata is None else fit.encode(newdata)
    wanted, draws = fit.checked_levels(tau), fit.posterior.draws
    quantiles = by_chain(fit, fit.posterior.quantile_draws(x, wanted))
    is_leaf = draws.forest.nodes["column"] == _core.LEAF_COLUMN
    leaves = np.add.reduceat(is_leaf, draws.forest.start[:-1], dtype=float) / draws.forest.ntree
    steps = {"chain": np.arange(quantiles.shape[0]), "draw": np.arange(quantiles.shape[1])}
    rows = index.to_numpy() if index.is_unique and index.nlevels == 1 else np.arange(len(index))
    stats = {"leaves_per_tree": leaves, "leaf_sd": draws.sigma}
    groups = {
        "posterior": xarray.Dataset(
            {"quantiles": ([*steps, "row", "tau"], quantiles)}, {**steps, "row": rows, "tau": wanted}
        ),
        "sample_stats": xarray.Dataset(
            {name: ([*steps], by_chain(fit, values)) for name, values in stats.items()}, steps
        ),
    }
    # ArviZ 1.0 replaced its own container with xarray's.
    return arviz.InferenceData(**groups) if arviz.__version__[0] == "0" else xarray.DataTree.from_dict(groups)
