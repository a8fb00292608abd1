"""How often the intervals of `comparisons` hold a known effect, beside those of the usual tools."""

from __future__ import annotations

import argparse
import importlib.util
import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from _tables import markdown, publish
from effect_designs import DESIGNS

from iqbart import iqbart

SHORT: dict[str, Any] = {"nchain": 1, "nskip": 100, "ndpost": 100, "nthread": 1, "verbose": False}
DOUBLEML_STEP = 4  # Marginal effects are slow, so only every fourth data set has them.
METHODS = ["corrected", "plain", "usual"]
KINDS = {"right": "is right", "wrong": "is wrong", "–": "is DoubleML"}


def _study(design: str, repeat: int) -> list[dict[str, Any]]:
    """Return each method's interval for each question about one simulated data set."""
    study, rows = DESIGNS[design](np.random.default_rng([2024, list(DESIGNS).index(design), repeat])), []
    np.random.seed(repeat)  # noqa: NPY002  (DoubleML draws its folds from the global generator)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = iqbart(study.formula, study.data, seed=repeat, **SHORT, **study.options)
        for question in study.questions:
            if question.tool == "DoubleML" and (
                repeat % DOUBLEML_STEP or not importlib.util.find_spec("doubleml")
            ):
                continue
            try:
                usual = question.usual(study.data)
            except ValueError as error:
                print(f"{design}, {repeat}: left out, as {question.tool} failed: {error}", file=sys.stderr)
                continue
            tables = (fit.comparisons("a", **question.arguments, debias=debias) for debias in (True, False))
            intervals = [table.iloc[-1][["mean", "lower", "upper"]] for table in tables]
            model = {True: "right", False: "wrong", None: "–"}[question.right]
            labels = {
                "design": design,
                "effect": question.label,
                "usual tool": question.tool,
                "its model": model,
            }
            for method, interval in zip(METHODS, [*intervals, usual], strict=True):
                errors = np.array(list(interval), float) - question.truth
                rows.append(
                    {
                        **labels,
                        "method": method,
                        **dict(zip(("error", "lower", "upper"), errors, strict=True)),
                    }
                )
    return rows


def _logged(design: str, repeat: int, log: Path | None) -> list[dict[str, Any]]:
    """Return a study's results, from the log if they are there."""
    if log is None:
        return _study(design, repeat)
    if not (path := log / f"{design} {repeat}.json").exists():
        log.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(_study(design, repeat)))
    return json.loads(path.read_text())


def _tables(results: pd.DataFrame) -> dict[str, str]:
    missed = results["lower"].clip(lower=0) - results["upper"].clip(upper=0)
    results = results.assign(
        held=100.0 * (missed == 0), score=results["upper"] - results["lower"] + 20 * missed
    )
    keys = ["design", "effect", "usual tool", "its model"]
    means = results.pivot_table(["held", "score"], keys, "method", sort=False)
    held, ratio = means["held"][METHODS], means["score"][METHODS[:2]].div(means["score"]["usual"], axis=0)

    def cells(held: pd.DataFrame, ratio: pd.DataFrame) -> str:
        coverage = held.map("{:.0f}".format).agg(" / ".join, axis=1)
        score = ratio.map("{:.2f}".format).agg(" / ".join, axis=1)
        return markdown(pd.DataFrame({"coverage, %": coverage, "interval score": score}))

    kind = held.index.get_level_values("its model").map(KINDS).rename("the usual model")
    overall = held.groupby(kind, sort=False).mean(), np.exp(np.log(ratio).groupby(kind, sort=False).mean())
    overall[0].loc["all"], overall[1].loc["all"] = held.mean(), np.exp(np.log(ratio).mean())
    print(cells(held, ratio))
    by_design = (
        held.groupby("design", sort=False).mean(),
        np.exp(np.log(ratio).groupby("design", sort=False).mean()),
    )
    return {"effects-overall": cells(*overall), "effects-by-design": cells(*by_design)}


def _cost() -> None:
    """Print the processor time of a default fit, and of its table of effects."""
    for rows, predictors in ((200, 10), (2000, 10), (2000, 60)):
        rng = np.random.default_rng(0)
        x, started = rng.normal(size=(rows, predictors)), time.process_time()
        fit = iqbart(x, np.sin(x[:, 0]) + x[:, 1] + rng.normal(size=rows), seed=1, nthread=1, verbose=False)
        fitted = time.process_time()
        fit.effects()
        done = time.process_time()
        print(f"{rows} by {predictors}: fit {fitted - started:.1f} s, effects {done - fitted:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100, help="simulated data sets for each design")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--log", type=Path, help="a folder that keeps each finished study, to resume from")
    parser.add_argument(
        "--page", type=Path, help="a page whose tables to replace, such as docs/benchmarks.md"
    )
    parser.add_argument("--cost", action="store_true", help="time a table of effects instead")
    given = parser.parse_args()
    if given.cost:
        return _cost()
    cases = [(design, repeat, given.log) for repeat in range(given.repeats) for design in given.designs]
    studies = joblib.Parallel(given.jobs)(joblib.delayed(_logged)(*case) for case in cases)
    return publish(_tables(pd.DataFrame([row for rows in studies for row in rows])), given.page)


if __name__ == "__main__":
    main()
