"""Convergence of the chains, judged on the quantiles that they give at a few fixed rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart import _core
from iqbart._common.arguments import optional
from iqbart._common.arrays import FloatArray
from iqbart._common.convergence import by_chain, ess, rhat
from iqbart._common.subsets import some_rows
from iqbart._fitted import Fitted
from iqbart._posterior.follow_up import within_follow_up

POINTS = 20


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
    chains = by_chain(
        fit.options.chain_sizes, within_follow_up(fit.posterior.quantile_draws(x, tau), fit.training.times)
    )
    series = chains.reshape(*chains.shape[:2], -1).transpose(2, 0, 1)
    unit = np.ptp(series, axis=(1, 2))  # Squares of y itself may overflow.
    scaled = (series - series[:, :1, :1]) / np.where(unit > 0, unit, 1)[:, None, None]
    table = pd.DataFrame(
        {
            "tau": np.tile(tau, len(x)),
            "rhat": rhat(series),
            "ess": ess(series),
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
    quantiles = by_chain(fit.options.chain_sizes, fit.posterior.quantile_draws(x, wanted))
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
            {name: ([*steps], by_chain(fit.options.chain_sizes, values)) for name, values in stats.items()},
            steps,
        ),
    }
    # ArviZ 1.0 replaced its own container with xarray's.
    return arviz.InferenceData(**groups) if arviz.__version__[0] == "0" else xarray.DataTree.from_dict(groups)
