"""Group terms beside lme4: held-out scores, the coverage of intervals, and time and memory."""

from __future__ import annotations

import argparse
import itertools
import pickle
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _tables import markdown, publish
from _timers import _peak
from scipy import stats

from iqbart import iqbart, scores

# The package, the formula, and how many of five folds are held out in turn.
SETS = {
    "sleepstudy": ("lme4", "Reaction ~ Days + (Days | Subject)", 5),
    "Orthodont": ("nlme", "distance ~ age + Sex + (age | Subject)", 5),
    "ChickWeight": ("datasets", "weight ~ Time * Diet + (Time | Chick)", 5),
    "Exam": ("mlmRev", "normexam ~ standLRT + sex + schgend + (standLRT | school)", 2),
    "Chem97": ("mlmRev", "score ~ gcsescore + gender + age + (1 | school) + (1 | lea)", 1),
}
NOISES: dict[str, Callable[[np.random.Generator, np.ndarray], np.ndarray]] = {
    "normal": lambda rng, t: 3 * rng.normal(size=len(t)),
    "Student's t on 3 df": lambda rng, t: 2 * rng.standard_t(3, len(t)),
    "exponential": lambda rng, t: 3 * rng.exponential(size=len(t)),
    "normal, growing sevenfold": lambda rng, t: np.hypot(1, t) * rng.normal(size=len(t)),
}
TAU = (np.arange(99) + 0.5) / 99
OPTIONS: dict[str, Any] = {"nthread": 1, "verbose": False}


def _r() -> Any:
    from rpy2 import robjects

    if "effect_variance" not in robjects.globalenv:
        robjects.r["source"](str(Path(__file__).with_suffix(".R")))
    return robjects.r


def _read(name: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        _r()["export"](SETS[name][0], name, f"{folder}/data.csv")
        return pd.read_csv(f"{folder}/data.csv")


def _lmer(formula: str, train: pd.DataFrame, test: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the mean and the standard deviation of each forecast, and the seconds that the fit took."""
    with tempfile.TemporaryDirectory() as folder:
        train.to_csv(f"{folder}/train.csv", index=False)
        test.to_csv(f"{folder}/test.csv", index=False)
        mean, sd, seconds = map(
            np.array, _r()["forecast"](formula, f"{folder}/train.csv", f"{folder}/test.csv")
        )
    return mean, sd, float(seconds[0])


def _ours(formula: str, train: pd.DataFrame, test: pd.DataFrame) -> tuple[Any, Any, float, float]:
    """Return means and quantiles, with the fit's processor seconds and the process's peak memory in MB."""
    started = time.process_time()
    fit = iqbart(formula, train, seed=1, **OPTIONS)
    seconds, peak = time.process_time() - started, _peak()
    return fit.mean(test).to_numpy(), fit.predict(test, TAU).to_numpy(), seconds, peak


def _alone(formula: str, train: pd.DataFrame, test: pd.DataFrame) -> tuple[Any, Any, float, float]:
    """Call `_ours` in a new process, whose peak memory is then that of the fit."""
    code = (
        "import groups, pickle as p, sys; p.dump(groups._ours(*p.load(sys.stdin.buffer)), sys.stdout.buffer)"
    )
    given = pickle.dumps((formula, train, test))
    return pickle.loads(
        subprocess.check_output([sys.executable, "-c", code], input=given, cwd=Path(__file__).parent)
    )


def _held_out(formula: str, data: pd.DataFrame, folds: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a row of the table of scores, and for a single fold a row of the table of costs."""
    fold, parts = np.random.default_rng(0).permutation(len(data)) % 5, []
    for k in range(folds):
        train, test = data[fold != k], data[fold == k]
        y = test[formula.split(maxsplit=1)[0]].to_numpy()
        mean, quantiles, seconds, peak = (_alone if folds == 1 else _ours)(formula, train, test)
        centre, sd, peer_seconds = _lmer(formula, train, test)
        normal = centre[:, None] + sd[:, None] * stats.norm.ppf(TAU)
        crps = [scores.crps(y, each, TAU, average=False) for each in (quantiles, normal)]
        parts.append(np.column_stack([(y - mean) ** 2, (y - centre) ** 2, *crps]))
    losses = np.vstack(parts)
    means, row = losses.mean(axis=0), {"rows": f"{len(data):,}"}
    for name, at, power in (("RMSE", 0, 0.5), ("CRPS", 2, 1)):
        ours, peer = means[at : at + 2] ** power
        error = 100 * power * stats.sem(losses[:, at] - losses[:, at + 1]) / means[at + 1]
        row |= {name: ours, f"lmer's {name}": peer, f"{name} gap": f"{ours / peer - 1:+.1%} ({error:.1f})"}
    if folds > 1:
        return row, {}
    _, _, plain_seconds, plain_peak = _alone(re.sub(r" \+ \([^()]*\)", "", formula), train, test[:1])
    return row, {
        "seconds": seconds,
        "without groups": plain_seconds,
        "lmer": peer_seconds,
        "peak MB": f"{peak:,.0f}",
        "peak MB without groups": f"{plain_peak:,.0f}",
    }


def _many_groups(count: int = 20_000, size: int = 3) -> pd.DataFrame:
    rng, group = np.random.default_rng(0), np.repeat(np.arange(count), size)
    x = rng.normal(size=len(group))
    y = x + rng.normal(size=count)[group] + rng.normal(size=len(group))
    return pd.DataFrame({"g": [f"g{i}" for i in group], "x": x, "y": y})


def _study(subjects: int, prefix: str, rng: np.random.Generator) -> pd.DataFrame:
    group, t = np.repeat(np.arange(subjects), 8), np.tile(np.arange(8), subjects)
    y = rng.normal(0, 1, subjects)[group] + rng.normal(1, 0.6, subjects)[group] * t
    return pd.DataFrame({"g": [f"{prefix}{i}" for i in group], "t": t, "y": y + rng.normal(0, 0.5, len(t))})


def _coverage(studies: int) -> pd.DataFrame:
    """Return the share of new subjects' rows within their 90% intervals, at the first and last visits."""
    formula, rows = "y ~ t + (t | g)", []
    for seed in range(studies):
        rng = np.random.default_rng(seed)
        train, new = _study(40, "s", rng), _study(1000, "new", rng).query("t in (0, 7)")
        ends = iqbart(formula, train, seed=seed, **OPTIONS).interval({"t": [0, 7]}).set_axis([0, 7])
        mean, sd, _ = _lmer(formula, train, new)
        held = {
            "iqbart": new["y"].between(new["t"].map(ends["lower"]), new["t"].map(ends["upper"])),
            "lmer": (new["y"] - mean).abs() < stats.norm.ppf(0.95) * sd,
        }
        rows.append(100 * pd.DataFrame(held).groupby(new["t"]).mean())
    by_visit = pd.concat(rows).groupby("t")
    return by_visit.mean().map("{:.1f}%".format) + by_visit.sem().map(" ({:.1f})".format)


def _components(studies: int) -> pd.DataFrame:
    """Return the mean estimate of each variance component, and how often its 90% interval holds the truth."""
    formula, rows, truth = "y ~ t + (t | g)", [], np.array([4, 0.6, 0])
    group, t = np.repeat(np.arange(100), 8), np.tile(np.arange(8), 100)
    for seed, (noise, draw) in itertools.product(range(studies), NOISES.items()):
        rng = np.random.default_rng([seed, list(NOISES).index(noise)])
        effects = (truth[:2] * rng.normal(size=(100, 2)))[group]
        data = pd.DataFrame({"g": group, "t": t, "y": effects[:, 0] + (1 + effects[:, 1]) * t + draw(rng, t)})
        ours = iqbart(formula, data, transform=False, seed=seed, **OPTIONS).variance_components()
        ours = ours.set_index("effect").loc[
            ["(Intercept)", "t", "(Intercept), t"], ["median", "lower", "upper"]
        ]
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(f"{folder}/data.csv", index=False)
            peer = np.reshape(_r()["components"](formula, f"{folder}/data.csv"), (3, 3))
        for method, (estimate, lower, upper) in (("iqbart", ours.to_numpy().T), ("lmer", peer.T)):
            rows.append([noise, method, *estimate, *((lower <= truth) & (truth <= upper))])
    mean = pd.DataFrame(rows).groupby([0, 1], sort=False).mean().rename_axis(["noise", "method"])
    names = ("intercepts' sd", "slopes' sd", "correlation")
    cells = (mean[2 + k].map("{:.2f}".format) + mean[5 + k].map(" ({:.0%})".format) for k in range(3))
    return pd.DataFrame(dict(zip(names, cells, strict=True)))


def main() -> None:
    names = [*SETS, "20,000 groups"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="*", choices=names, default=names)
    parser.add_argument("--studies", type=int, default=40, help="simulated for coverage; 0 skips them")
    parser.add_argument("--page", type=Path, help="a page to put the tables in, such as docs/groups.md")
    arguments, found = parser.parse_args(), {}
    for name in arguments.sets:
        _, formula, folds = SETS.get(name, ("", "y ~ x + (1 | g)", 1))
        found[name] = _held_out(formula, _read(name) if name in SETS else _many_groups(), folds)
        print(name, *found[name], flush=True)
    for k, (title, digits) in enumerate((("scores", 4), ("costs", 3))):
        if rows := {name: parts[k] for name, parts in found.items() if parts[k]}:
            table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("data")
            publish({title: markdown(table, digits, significant=True)}, arguments.page)
    if arguments.studies:
        publish({"coverage": markdown(_coverage(arguments.studies))}, arguments.page)
        publish({"components": markdown(_components(arguments.studies))}, arguments.page)


if __name__ == "__main__":
    main()
