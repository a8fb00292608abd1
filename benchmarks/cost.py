"""Measure time and memory as ratios within one run. It needs Linux, and an otherwise idle machine."""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import methods
import pandas as pd
from _tables import markdown, publish

from iqbart import _core

OURS = f"iqbart ({_core.path()})"
SAMPLERS: dict[str, tuple[str, str, dict[str, Any]]] = {  # what each needs, its timer, and its options
    OURS: ("iqbart", "iqbart_sweep", {}),
    "iqbart, monotone": ("iqbart", "iqbart_sweep", {"monotone": True}),
    "iqbart, no vector code": ("iqbart", "iqbart_sweep", {"vector": False}),
    "bartz": ("bartz", "bartz_sweep", {}),
    "dbarts": ("R dbarts", "dbarts_sweep", {}),
    "stochtree": ("stochtree", "stochtree_sweep", {}),
}
PREDICTORS: dict[str, tuple[str, str, dict[str, Any]]] = {
    OURS: ("iqbart", "iqbart_prediction", {}),
    "iqbart, no vector code": ("iqbart", "iqbart_prediction", {"vector": False}),
    "quantile-forest": ("quantile_forest", "forest_prediction", {}),
    "stochtree": ("stochtree", "stochtree_prediction", {}),
}
SHORT_ROWS = 30_000  # the most that the short form measures
IMPORT = "import time; started = time.perf_counter(); import {}; print(time.perf_counter() - started)"


def _python(*arguments: str, release: Path | None = None) -> Any:
    """Return the last line that a fresh interpreter prints. It imports iqbart from `release`, if given."""
    path = {"PYTHONPATH": str(release.resolve())} if release else {}
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **path}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package is compiled once, as pandas is.
    printed = subprocess.check_output(
        [sys.executable, *arguments], env=environment, cwd=Path(__file__).parent
    )
    return json.loads(printed.splitlines()[-1])


@cache  # Some measurements serve more than one table.
def _measure(timer: str, release: Path | None = None, **arguments: Any) -> Any:
    found = _python("_timers.py", timer, json.dumps(arguments), release=release)
    print(timer, arguments, found, file=sys.stderr, flush=True)
    return found


@dataclass(frozen=True)
class Plan:
    """What to measure. A measurement that is left out is NaN."""

    earlier: Path | None
    short: bool
    toy: bool

    def skips(self, n: int) -> bool:
        return self.short and n > SHORT_ROWS

    def rows(self, n: int) -> int:
        return max(n // 2000, 100) if self.toy else n

    def size(self, n: int) -> dict[str, Any]:
        return {"n": self.rows(n), "share": 0.02 if self.toy else 1.0}

    def sweep(self, sampler: str, n: int) -> float:
        """Return the seconds that a sweep takes after burn-in."""
        needs, timer, options = SAMPLERS[sampler]
        if self.skips(n) or not methods.has(needs):
            return math.nan
        burn, timed = (5, 5) if self.toy else (150, 150) if n <= 5000 else (60, 30)
        return _measure(timer, n=self.rows(n), burn=burn, timed=timed, **options)

    def fit(self, n: int, release: Path | None = None) -> float:
        """Return the processor seconds of a default fit on one thread, by this release or the one given."""
        found = _measure("fit", release, **self.size(n))
        if release and not Path(found["source"]).is_relative_to(release.resolve()):
            raise SystemExit(f"iqbart came from {found['source']}, not from {release}.")
        return found["fit"]


def cost(plan: Plan) -> pd.DataFrame:
    """A default fit beside the peers' sweeps."""
    pairs = {
        f"A default fit ÷ 1,500 of {peer}'s sweeps, n = {n:,}, processor s": (
            plan.fit(n),
            1500 * plan.sweep(peer, n),
        )
        for peer in (["bartz"] if plan.short else ["bartz", "stochtree"])
        for n in (5000, 30000)
    }
    if plan.earlier:
        name = "A default fit of 200 rows ÷ the earlier release's, processor s"
        pairs[name] = plan.fit(200), plan.fit(200, plan.earlier)
    # Other work on the machine only ever adds time, so an import counts at its fastest.
    ours, theirs = (
        min(_python("-c", IMPORT.format(name)) for _ in range(3)) for name in ("iqbart", "pandas")
    )
    pairs["`import iqbart` ÷ `import pandas`, s"] = ours, theirs
    table = pd.DataFrame(pairs, index=["iqbart", "yardstick"]).T.rename_axis("measure")
    return table.assign(ratio=table.iqbart / table.yardstick)


def sweeps(plan: Plan) -> pd.DataFrame:
    """One sweep of each sampler."""
    seconds = {
        5000: {sampler: plan.sweep(sampler, 5000) for sampler in SAMPLERS},
        50000: {sampler: plan.sweep(sampler, 50000) for sampler in (OURS, "bartz", "dbarts")},
    }
    return 1000 * pd.DataFrame(seconds).rename(columns="ms, n = {:,}".format).rename_axis("sampler")


def prediction(plan: Plan) -> pd.DataFrame:
    """Predictions at 5,000 new rows, after a fit to 5,000, in processor seconds on one thread."""
    rows = []
    for name, (needs, timer, options) in PREDICTORS.items():
        if methods.has(needs):
            found = _measure(timer, **plan.size(5000), **options)
            whole = found["fit"]
            rows += [(name, call, whole, took, took / whole) for call, took in found.items() if call != "fit"]
    columns = ["model", "prediction", "fit, s", "prediction, s", "prediction ÷ fit"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def scale(plan: Plan) -> pd.DataFrame:
    """Whole default fits with 20 predictors on all cores, each followed by intervals for as many new rows."""
    found = {
        f"{n:,}": _measure("large_fit", **plan.size(n)) for n in (10**4, 10**5, 10**6) if not plan.skips(n)
    }
    return pd.DataFrame(found).T.rename_axis("rows")


TABLES = {table.__name__: table for table in (cost, sweeps, prediction, scale)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; by default all")
    parser.add_argument("--earlier", type=Path, help="folder with an earlier release, from pip's --target")
    parser.add_argument("--short", action="store_true", help=f"leave out sizes above {SHORT_ROWS:,} rows")
    parser.add_argument("--toy", action="store_true", help="tiny sizes, only to check that the script runs")
    parser.add_argument("--page", type=Path, help="Markdown file whose tables to replace")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"There is no table {min(unknown)}. Choose from {', '.join(TABLES)}.")
    if arguments.earlier and not (arguments.earlier / "iqbart").is_dir():
        parser.error(f"{arguments.earlier} has no folder iqbart.")
    if arguments.toy and arguments.page:
        parser.error("--toy measures nothing worth putting on a page.")
    plan = Plan(arguments.earlier, arguments.short, arguments.toy)
    for name in arguments.tables or TABLES:
        publish({name: markdown(TABLES[name](plan), 3, significant=True)}, arguments.page)


if __name__ == "__main__":
    main()
