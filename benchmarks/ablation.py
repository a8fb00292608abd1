"""Switch off each device of the centre in turn, and measure what is lost."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import datasets
import held_out
import numpy as np
import pandas as pd
import real
import simulated
from _runner import Row, Runner
from _tables import markdown

from iqbart import iqbart, scores, simulate
from iqbart._centre.evidence import Evidence
from iqbart._centre.laplace import Laplace
from iqbart._centre.prior import Hyperprior

QUICK: dict[str, Any] = {"nchain": 1, "ndpost": 150, "nthread": 1}
MOST_ROWS, SMALL = 1000, 12  # of a set of the suite, and of a small data set
DEFAULT = "nothing"

# What is switched off, and how.
DEVICES: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    DEFAULT: nullcontext,
    "stacking": lambda: patch("iqbart._estimation.preparation.choose_share", lambda *_: 1.0),
    "Student's t": lambda: patch("iqbart._centre.likelihood.DEGREES", np.full(2, 1000.0)),
    "draws of the hyperparameters": lambda: patch.object(
        Evidence, "draws", lambda self, around, size, *_, **__: [self.prior.at(around.mode)] * size
    ),
    "the allowance for tuning": lambda: patch.object(Laplace, "determined", 0.0),
    "detail counted as noise": lambda: patch("iqbart._centre.smoother.Member.usual_detail", 0.0),
    "logarithms of predictors": lambda: patch.multiple("iqbart._centre.columns", SKEWED=np.inf, FEW=0),
    "the second start": lambda: patch.object(Hyperprior, "second_start", lambda _, start: start),
    "the raised rate": lambda: patch("iqbart._estimation.framing.SHAPE_RATE", 1.0),
    "the smaller leaves": lambda: patch.multiple(
        "iqbart._estimation.framing", CENTRED_LEAVES=1.0, STIFFNESS=(0.0, 0.0)
    ),
}


def _on_suite(listing: Path, name: str, _: int) -> Row:
    rows = datasets.suite(listing, name)[0]
    fit = iqbart(rows.x[:MOST_ROWS], rows.y[:MOST_ROWS], seed=0, **QUICK)
    found = held_out.score(rows.observed, fit.predict(rows.new, held_out.LEVELS, "predictive").to_numpy())
    quantiles = held_out.score(rows.observed, fit.predict(rows.new, held_out.LEVELS).to_numpy())
    return {"error": found["crps"], "covered": found["covered"], "between": quantiles["covered"]}


def _on_process(name: str, seed: int) -> Row:
    grid, tau = simulate.grid(name), simulated.W1_LEVELS
    truth = simulate.quantiles(name, grid, tau)
    fit = iqbart("y ~ x", getattr(simulate, name)(500, seed=seed), seed=seed, **QUICK)
    band = fit.credible_band({"x": grid}, tau)
    covered = np.mean((band.lower <= truth.ravel()) & (truth.ravel() <= band.upper))
    return {"error": np.abs(band["mean"] - truth.ravel()).mean(), "covered": covered}


def _on_few_rows(_: str, seed: int) -> Row:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(SMALL + 300, 3))
    y = x[:, 0] + rng.normal(size=len(x))
    interval = iqbart(x[:SMALL], y[:SMALL], seed=seed, **QUICK).interval(x[SMALL:])
    return {"covered": scores.coverage(y[SMALL:], *interval.to_numpy().T)}


def _on_case(listing: Path, study: str, data: str, method: str, repeat: int) -> Row:
    tasks: dict[str, Callable[[str, int], Row]] = {"process": _on_process, "few": _on_few_rows}
    task = tasks.get(study, partial(_on_suite, listing))
    with DEVICES[method.removeprefix("without ")]():
        return task(data, repeat)


def report(listing: Path, run: Runner) -> dict[str, str]:
    sets = datasets.suite_sets(listing)
    studies = [("suite", name, 0) for name in sets.index[sets.chose_defaults]]
    studies += [("process", name, seed) for name in simulated.PROCESSES for seed in range(2)]
    studies += [("few", "line", seed) for seed in range(8)]
    cases = [
        {"study": study, "data": data, "method": f"without {device}", "repeat": repeat}
        for device in DEVICES
        for study, data, repeat in studies
    ]
    found = replace(run, fitted=None, repeats=len(studies))(partial(_on_case, listing), cases)
    found["method"] = found.method.str.removeprefix("without ")
    mean = found.groupby(["study", "data", "method"])[["error", "covered", "between"]].mean().unstack()
    ratio = mean.error.div(mean.error[DEFAULT], axis=0)
    table = {
        "CRPS ratio": ratio.loc["suite"].apply(real.geometric_mean),
        "worst set": ratio.loc["suite"].max(),
        "interval coverage": mean.covered.loc["suite"].mean(),
        "between the 5% and 95% quantiles": mean.between.loc["suite"].mean(),
        "E[W₁] ratio": ratio.loc["process"].apply(real.geometric_mean),
        "band coverage": mean.covered.loc["process"].mean(),
        f"interval coverage at {SMALL} rows": mean.covered.loc["few"].mean(),
    }
    return {"ablation": markdown(pd.DataFrame(table).loc[list(DEVICES)].rename_axis("switched off"), 3)}
