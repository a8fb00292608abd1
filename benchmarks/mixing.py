"""How well the chains mix, with and without the sampler's additions. All target one posterior."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import datasets
import numpy as np
import pandas as pd
from _chains import DEFAULTS, shortened
from _runner import Runner
from _tables import markdown

from iqbart import iqbart, simulate
from iqbart._common.arrays import FloatArray
from iqbart._estimation.problem import Data, Problem
from iqbart._families.family import Family
from iqbart._report.mixing import ess, rhat
from iqbart._trees.chain import Tuning

LEVELS = np.array([0.1, 0.5, 0.9])
POINTS = 50


def _tunings(nrow: int) -> dict[str, Tuning]:
    default = Tuning.for_rows(nrow)
    plain = replace(default, tau_moves=1, odds=(0.3, 0.3, 0.4, 0.0), relax=0.0)
    return {
        "plain moves, a pass for each tree": replace(plain, batch_bits=0),
        "plain moves, batches": plain,
        "default": default,
    }


def _measure(x: FloatArray, y: FloatArray, seed: int, lengths: dict[str, Any]) -> pd.DataFrame:
    options = iqbart(x, y, ntree=1, nskip=0, ndpost=4, nthread=1, seed=seed, verbose=False)._fitted.options
    options = replace(options, ntree=DEFAULTS["ntree"], **lengths)
    problem, rows = Problem.of(Data(x, [False] * x.shape[1], y, np.ones(len(y))), Family(), options), {}
    points = x[np.random.default_rng(0).choice(len(x), POINTS, replace=False)]
    for name, tuning in _tunings(problem.rows.x.shape[1]).items():
        started = time.process_time()
        posterior, _ = problem.solve(np.ones(len(y)), options, tuning=tuning)
        seconds = time.process_time() - started
        chains = posterior.quantile_draws(points, LEVELS).reshape(options.nchain, -1, POINTS * len(LEVELS))
        rhats, sizes = (figure(chains.transpose(2, 0, 1)) for figure in (rhat, ess))
        rows[name] = {
            "median R-hat": np.median(rhats),
            "90th percentile": np.quantile(rhats, 0.9),
            "median effective draws": np.median(sizes),
            "per second": np.median(sizes) / seconds,
        }
    return pd.DataFrame(rows).T


def report(folder: Path, run: Runner) -> dict[str, str]:
    friedman = simulate.friedman(5000, seed=0)
    x, y = datasets.read(folder, "concrete")
    cases = {
        "Friedman": (friedman.drop(columns="y").to_numpy(), friedman.y.to_numpy()),
        "concrete": (x.to_numpy(float), y),
    }
    seeds, tables = range(min(run.repeats, 2)), {}
    for name, case in cases.items():
        with shortened(run.share) as lengths:
            runs = pd.concat([_measure(*case, seed, lengths) for seed in seeds])
        table = runs.groupby(level=0, sort=False).mean()
        tables[name] = table.assign(ratio=table["per second"] / table["per second"].iloc[0])
    note = f"Seeds: {len(seeds)}. The chains had {run.share:.0%} of their default length."
    return {"mixing": f"{markdown(pd.concat(tables, names=['data', 'sampler']))}\n\n{note}"}
