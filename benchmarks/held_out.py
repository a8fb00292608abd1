"""Score the methods on held-out rows of real data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import datasets
import methods
import numpy as np
import pandas as pd
from _runner import Row, Runner
from datasets import Split

from iqbart import scores
from iqbart._common.arrays import FloatArray

CRPS_LEVELS = (np.arange(100) + 0.5) / 100
INTERVAL = np.array([0.05, 0.95])
LEVELS = np.sort(np.r_[CRPS_LEVELS, INTERVAL])
STUDIES: dict[str, Callable[[Path, str], list[Split]]] = {
    "suite": datasets.suite,
    "large": datasets.large,
    "classic": datasets.classic,
    "uci": datasets.uci,
}


def _covered(y: FloatArray, quantiles: FloatArray, interval: FloatArray) -> float:
    """Return the share inside the interval. An outcome tied with several quantiles counts by the share of
    their levels that lies inside, which is the randomised interval that a discrete response needs."""
    ties = np.abs(quantiles - y[:, None]) < 1e-9 * np.std(y)
    inner = (INTERVAL[0] < CRPS_LEVELS) & (INTERVAL[1] > CRPS_LEVELS)
    inside = (interval[:, 0] <= y) & (y <= interval[:, 1])
    return float(np.where(ties.any(1), (ties & inner).sum(1) / np.maximum(ties.sum(1), 1), inside).mean())


def score(y: FloatArray, quantiles: FloatArray) -> Row:
    """Return the CRPS and the coverage of 90% intervals, both from one table of quantiles at LEVELS."""
    ends = np.isin(LEVELS, INTERVAL)
    return {
        "crps": scores.crps(y, quantiles[:, ~ends], CRPS_LEVELS),
        "covered": _covered(y, quantiles[:, ~ends], quantiles[:, ends]),
    }


def _on_split(source: Path, study: str, data: str, method: str, repeat: int, share: float = 1.0) -> Row:
    rows = STUDIES[study](source, data)[repeat]
    if method in methods.OURS:
        fit = methods.fit_ours(method, rows.x, rows.y, repeat, share)
        return score(rows.observed, fit.predict(rows.new, LEVELS, method="predictive").to_numpy())
    x, new = (rows.x, rows.new) if method in methods.READ_FACTORS else rows.numeric()
    return score(rows.observed, methods.PEERS[method][1](x, rows.y, new, LEVELS, repeat))


def results(study: str, source: Path, sets: Iterable[str], names: Sequence[str], run: Runner) -> pd.DataFrame:
    """Return the scores of each method on each split of each set, leaving out splits that iqbart skipped."""
    cases = []
    for data in sets:
        splits = STUDIES[study](source, data)
        rows, predictors = splits[0].x.shape
        cases += [
            {"study": study, "data": data, "method": method, "repeat": repeat}
            for method in names
            for repeat in range(methods.affordable(method, rows, predictors, len(splits)))
        ]
    found = run(partial(_on_split, source), cases)
    if found.empty or "iqbart" not in set(found.method):
        return found
    # Only a method with all of iqbart's splits can be compared with it.
    ours = set(found.repeat[found.method == "iqbart"])
    complete = found.groupby("method").repeat.transform(lambda own: ours <= set(own))
    return found[complete & found.repeat.isin(ours)]
