"""Run many fits in processes, and keep each result as it arrives."""

from __future__ import annotations

import json
import re
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import methods
import pandas as pd

Row = dict[str, Any]


def _attempt(task: Callable[..., Row], case: Row, share: float) -> tuple[Row, Row | None]:
    """Run one task, so that a failure costs only its own row."""
    length = {"share": share} if case["method"] in methods.OURS else {}
    started = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return case, {**task(**case, **length), **length, "seconds": time.process_time() - started}
    except Exception as error:
        print(f"{case} failed: {error!r}", file=sys.stderr)
        return case, None


def _key(case: Row) -> str:
    return json.dumps(case, sort_keys=True)


@dataclass(frozen=True)
class Runner:
    jobs: int = 1
    log: Path | None = None  # a folder with a file of finished cases for each method
    fitted: Sequence[str] | None = None  # the methods to fit, if not all. The log supplies the others.
    repeats: int = 5  # the most seeds or splits to fit
    share: float = 1.0  # of the default length of iqbart's chains

    def __call__(self, task: Callable[..., Row], cases: Sequence[Row]) -> pd.DataFrame:
        """Return a row for each case: its labels, what the task returned, and the processor time it took.

        Every case names a `method` and a `repeat`, and the task is also given iqbart's `share`. A method's
        repeat is left out if it has no result at all; any other case without one has its labels alone.
        """
        files = self.log.glob("*.jsonl") if self.log else []
        lines = [line for file in files for line in file.read_text().splitlines()]
        done = {_key(case): result for case, result in map(json.loads, lines)}
        todo = [case for case in cases if self._wants(case, done.get(_key(case)))]
        parallel = joblib.Parallel(self.jobs, batch_size=1, return_as="generator_unordered")
        for case, result in parallel(joblib.delayed(_attempt)(task, case, self.share) for case in todo):
            if result is not None:
                done[_key(case)] = result
                self._keep(case, result)
        present = {(case["method"], case["repeat"]) for case in cases if _key(case) in done}
        if absent := {case["method"] for case in cases} - {method for method, _ in present}:
            print(f"No results, and left out: {'; '.join(sorted(absent))}.", file=sys.stderr)
        kept = [case for case in cases if (case["method"], case["repeat"]) in present]
        return pd.DataFrame([case | done.get(_key(case), {}) for case in kept])

    def _wants(self, case: Row, logged: Row | None) -> bool:
        method = case["method"]
        if logged is not None and logged.get("share", self.share) >= self.share:
            return False
        chosen = self.fitted is None or method in self.fitted
        return chosen and case["repeat"] < self.repeats and methods.installed(method)

    def _keep(self, case: Row, result: Row) -> None:
        if self.log:
            self.log.mkdir(parents=True, exist_ok=True)
            name = re.sub(r"\W+", "_", case["method"])
            with (self.log / f"{name}.jsonl").open("a") as file:
                print(json.dumps([case, result]), file=file)


def means(results: pd.DataFrame, rows: str, columns: str, value: str) -> pd.DataFrame:
    """Average over the repeats. A method that failed in any has no average."""
    table = results.groupby([rows, columns])[value].agg(lambda values: values.mean(skipna=False)).unstack()
    return table.loc[results[rows].unique(), results[columns].unique()]


def effort(results: pd.DataFrame) -> str:
    """Say how long iqbart's chains were."""
    if "share" not in results:
        return "iqbart has not been run."
    shares = results.groupby("method", sort=False)["share"].min().dropna()
    if (shares == 1).all():
        return "iqbart's chains had their default length."
    lengths = "; ".join(f"{share:.0%} for {method}" for method, share in shares.items())
    return f"Length of the chains, against the default: {lengths}."
