"""Accuracy on the paper's processes, on real data, and on responses of awkward shape."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import datasets
import methods
import numpy as np
import pandas as pd
from _runner import Row, Runner
from _tables import print_table
from scipy import stats

from iqbart import iqbart, scores, simulate
from iqbart._common.arrays import FloatArray

PROCESSES = ("difficult", "lstar", "mixture")
SEEDS = range(100, 105)  # the defaults were chosen on other seeds
W1_LEVELS = np.arange(1, 100) / 100
CRPS_LEVELS = (np.arange(100) + 0.5) / 100
INTERVAL = np.array([0.05, 0.95])
ERRORS = {"mean_w1": "E[W₁]", "max_w1": "sup W₁", "mean_winf": "E[W∞]", "max_winf": "sup W∞"}


def _means(results: pd.DataFrame, rows: str, columns: str, value: str) -> pd.DataFrame:
    """Average over seeds or folds. A method that failed in any has no average."""
    means = results.groupby([rows, columns], sort=False)[value].agg(lambda v: v.mean(skipna=False)).unstack()
    return means.loc[results[rows].unique(), results[columns].unique()]


def _on_process(process: str, n: int, method: str, seed: int) -> Row:
    data, grid = getattr(simulate, process)(n, seed=seed), simulate.grid(process)
    x, y, truth = data[["x"]].to_numpy(), data.y.to_numpy(), simulate.quantiles(process, grid, W1_LEVELS)
    if method in methods.PEERS:
        return scores.wasserstein(
            truth, methods.PEERS[method][1](x, y, grid[:, None], W1_LEVELS, seed)
        ).to_dict()
    band = methods.fit_ours(method, x, y, seed).credible_band(grid[:, None], W1_LEVELS)
    errors = scores.wasserstein(truth, band["mean"].to_numpy().reshape(truth.shape))
    return {**errors, "covered": np.mean((band.lower <= truth.ravel()) & (truth.ravel() <= band.upper))}


def processes(names: Sequence[str], quick: bool, run: Runner) -> None:
    for n in (500,) if quick else (500, 5000):
        cases = [
            {"process": process, "n": n, "method": method, "seed": seed}
            for process in PROCESSES
            for method in names
            for seed in SEEDS[: 1 if quick or methods.is_slow(method, n) else None]
            if methods.affordable(method, 1, quick, simulated=True)
        ]
        results = run(_on_process, cases)
        tables = {label: _means(results, "method", "process", error) for error, label in ERRORS.items()}
        table = pd.DataFrame({f"{label} {p}": tables[label][p] for label in tables for p in PROCESSES})
        seconds = results.groupby("method", sort=False).seconds.mean()
        table["time"] = seconds / seconds.iloc[0]
        print_table(f"The paper's processes, n = {n:,}", table, 3, significant=True)
        if "covered" in results:
            covered = _means(results, "method", "process", "covered").dropna()
            print_table(f"Coverage of the true quantile by 90% credible bands, n = {n:,}", covered, 3)


def _covered(y: FloatArray, quantiles: FloatArray, interval: FloatArray) -> float:
    """Return the share inside the interval. An outcome tied with several quantiles counts by the share of
    their levels that lies inside, which is the randomised interval that a discrete response needs."""
    ties = np.abs(quantiles - y[:, None]) < 1e-9 * np.std(y)
    inner = (INTERVAL[0] < CRPS_LEVELS) & (INTERVAL[1] > CRPS_LEVELS)
    inside = (interval[:, 0] <= y) & (y <= interval[:, 1])
    return float(np.where(ties.any(1), (ties & inner).sum(1) / np.maximum(ties.sum(1), 1), inside).mean())


def _on_fold(folder: Path, data: str, method: str, fold: int) -> Row:
    x, y = datasets.read(folder, data)
    out = np.random.default_rng(0).permutation(len(y)) % 5 == fold
    tau = np.r_[CRPS_LEVELS, INTERVAL]
    if method in methods.PEERS:
        order = np.argsort(tau)
        found = methods.PEERS[method][1](x[~out], y[~out], x[out], tau[order], fold)[:, np.argsort(order)]
        quantiles = found[:, :-2]
    else:
        fit = methods.fit_ours(method, x[~out], y[~out], fold)
        quantiles, found = (
            fit.predict(x[out], CRPS_LEVELS).to_numpy(),
            fit.predict(x[out], tau, "predictive").to_numpy(),
        )
    return {
        "crps": scores.crps(y[out], quantiles, CRPS_LEVELS),
        "covered": _covered(y[out], found[:, :-2], found[:, -2:]),
    }


def real(folder: Path, names: Sequence[str], quick: bool, run: Runner) -> None:
    shapes = {name: datasets.read(folder, name)[0].shape for name in datasets.NAMES}
    cases = [
        {"data": data, "method": method, "fold": fold}
        for data, (n, p) in shapes.items()
        for method in names
        for fold in range(5 if n < 2000 and not quick else 1)
        if not (quick and n > 1000) and method != "iqbart, monotone" and methods.affordable(method, p, quick)
    ]
    results = run(partial(_on_fold, folder), cases)
    for value, title in ("crps", "CRPS on held-out rows"), ("seconds", "Time, relative to the first method"):
        table = _means(results, "data", "method", value)
        relative = table.div(table.iloc[:, 0], axis=0)
        table = table if value == "crps" else relative
        table.loc["geometric mean, relative"] = np.exp(np.log(relative).mean(skipna=False))
        print_table(title, table, 3, significant=True)
    print_table("Coverage of held-out rows by 90% intervals", _means(results, "data", "method", "covered"), 3)


def _on_shapes(seed: int) -> Row:
    rng, grid = np.random.default_rng(seed), np.linspace(0.05, 0.9, 86)[:, None]
    x, noise, tau = rng.random(3000), rng.normal(size=3000), np.array([0.05, 0.5, 0.95])
    growing = iqbart(x, np.exp(4 * x + 0.5 * noise), seed=seed, nthread=1, verbose=False).predict(grid, tau)
    errors = np.abs(growing / np.exp(4 * grid + 0.5 * stats.norm.ppf(tau)) - 1).max()
    y = np.where(rng.random(3000) < 0.6, 0, np.exp(x + 0.5 * noise))
    zeros = iqbart(x, y, seed=seed, nthread=1, verbose=False).predict(grid, W1_LEVELS)
    return {
        **{
            f"growing spread: largest relative error at τ = {level}": error for level, error in errors.items()
        },
        "60% zeros: share of quantiles below 0.5 that are not zero": (zeros.loc[:, :0.495] != 0).mean(
            axis=None
        ),
        "60% zeros: share of quantiles that are negative": (zeros < 0).mean(axis=None),
    }


def shapes(quick: bool, run: Runner) -> None:
    results = run(_on_shapes, [{"seed": seed} for seed in SEEDS[: 1 if quick else None]])
    table = results.drop(columns=["seed", "seconds"]).agg(["mean", "max"]).T.rename_axis("over seeds")
    print_table("Growing spread and an atom, n = 3,000", table, 3)
