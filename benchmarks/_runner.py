"""Run many fits in processes, and keep each result as it arrives."""

from __future__ import annotations

import json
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


def _attempt(task: Callable[..., Row], labels: Row) -> Row:
    """Run one task, so that a peer's failure costs only its own row."""
    started = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return {**labels, **task(**labels), "seconds": time.process_time() - started}
    except Exception as error:
        if labels.get("method", methods.OURS[0]) in methods.OURS:
            raise
        print(f"{labels} failed: {error}", file=sys.stderr)
        return labels


@dataclass(frozen=True)
class Runner:
    jobs: int
    log: Path | None  # of finished cases, which are not run again

    def __call__(self, task: Callable[..., Row], cases: Sequence[Row]) -> pd.DataFrame:
        """Return a row for each case: its labels, what the task returned, and the processor time it took."""
        lines = self.log.read_text().splitlines() if self.log and self.log.exists() else []
        done = {tuple(map(tuple, case)): row for case, row in map(json.loads, lines)}
        todo = [case for case in cases if tuple(case.items()) not in done]
        parallel = joblib.Parallel(self.jobs, batch_size=1, return_as="generator")
        rows = parallel(joblib.delayed(_attempt)(task, case) for case in todo)
        for case, row in zip(todo, rows, strict=True):
            done[tuple(case.items())] = row
            if self.log:
                with self.log.open("a") as file:
                    print(json.dumps([list(case.items()), row]), file=file)
        return pd.DataFrame([done[tuple(case.items())] for case in cases])
