"""Accuracy against a known truth: the paper's processes, and responses of awkward shape."""

from __future__ import annotations

import methods
import numpy as np
import pandas as pd
from _runner import Row, Runner, effort, means
from _tables import markdown
from scipy import stats

from iqbart import scores, simulate

PROCESSES = ("difficult", "lstar", "mixture")
SIZES = (5000, 500)
METHODS = (
    *methods.OURS,
    *("forest", "LightGBM", "stochtree", "stochtree, het.", "dbarts", "GAMLSS", "DR-BART"),
    *("IQN", "IQF", "particle Gibbs"),
)
SEEDS = range(100, 105)  # the defaults were chosen on other seeds
W1_LEVELS = np.arange(1, 100) / 100
WORST_CASES = {"max_w1": "sup W₁", "mean_winf": "E[W∞]", "max_winf": "sup W∞"}


def _on_process(process: str, n: int, method: str, repeat: int, share: float = 1.0) -> Row:
    seed = SEEDS[repeat]
    data, grid = getattr(simulate, process)(n, seed=seed), simulate.grid(process)
    x, y, truth = data[["x"]].to_numpy(), data.y.to_numpy(), simulate.quantiles(process, grid, W1_LEVELS)
    if method in methods.PEERS:
        found = methods.PEERS[method][1](x, y, grid[:, None], W1_LEVELS, seed)
        return scores.wasserstein(truth, found).to_dict()
    band = methods.fit_ours(method, x, y, seed, share).credible_band(grid[:, None], W1_LEVELS)
    errors = scores.wasserstein(truth, band["mean"].to_numpy().reshape(truth.shape))
    return {**errors, "covered": np.mean((band.lower <= truth.ravel()) & (truth.ravel() <= band.upper))}


def results(n: int, run: Runner) -> pd.DataFrame:
    cases = [
        {"process": process, "n": n, "method": method, "repeat": repeat}
        for method in METHODS
        for process in PROCESSES
        for repeat in range(methods.affordable(method, n, 1, len(SEEDS)))
    ]
    return run(_on_process, cases)


def processes(run: Runner) -> dict[str, str]:
    found = {f"{n:,}": results(n, run) for n in SIZES}
    tables, worst, covered = {}, {}, {}
    for n, rows in found.items():
        table = means(rows, "method", "process", "mean_w1")
        table["data sets"] = rows.groupby("method", sort=False).repeat.nunique()
        tables[f"processes, n = {n}"] = f"{markdown(table, 3, significant=True)}\n\n{effort(rows)}"
        parts = [
            means(rows, "method", "process", key).add_prefix(f"{name} ") for key, name in WORST_CASES.items()
        ]
        worst[n] = pd.concat(parts, axis=1)
        if "covered" in rows:
            covered[n] = means(rows, "method", "process", "covered").dropna()
    tables["processes, worst cases"] = markdown(pd.concat(worst, names=["n"]), 3, significant=True)
    if covered:
        tables["processes, bands"] = markdown(pd.concat(covered, names=["n"]), 3)
    return tables


def _on_shapes(study: str, method: str, repeat: int, share: float) -> Row:
    seed = SEEDS[repeat]
    rng, grid = np.random.default_rng(seed), np.linspace(0.05, 0.9, 86)[:, None]
    x, noise, tau = rng.random(3000), rng.normal(size=3000), np.array([0.05, 0.5, 0.95])
    growing = methods.fit_ours(method, x, np.exp(4 * x + 0.5 * noise), seed, share).predict(grid, tau)
    errors = np.abs(growing / np.exp(4 * grid + 0.5 * stats.norm.ppf(tau)) - 1).max()
    y = np.where(rng.random(3000) < 0.6, 0, np.exp(x + 0.5 * noise))
    zeros = methods.fit_ours(method, x, y, seed, share).predict(grid, W1_LEVELS)
    return {
        **{
            f"growing spread: largest relative error at τ = {level}": error for level, error in errors.items()
        },
        "60% zeros: share of quantiles below 0.5 that are not zero": (zeros.loc[:, :0.495] != 0).mean(
            axis=None
        ),
        "60% zeros: share of quantiles that are negative": (zeros < 0).mean(axis=None),
    }


def shapes(run: Runner) -> dict[str, str]:
    found = run(_on_shapes, [{"study": "shapes", "method": "iqbart", "repeat": k} for k in range(len(SEEDS))])
    if found.empty:
        return {}
    table = found.filter(like=": ").agg(["mean", "max"]).T.rename_axis(f"over {len(found)} seeds")
    return {"shapes": f"{markdown(table, 3)}\n\n{effort(found)}"}
