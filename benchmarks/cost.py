"""Measure time and memory as ratios within one run. It needs Linux, and an otherwise idle machine."""

from __future__ import annotations

import argparse
import json
import math
import os
import subprocess
import sys
from dataclasses import dataclass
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


def _measure(timer: str, release: Path | None = None, **arguments: Any) -> Any:
    found = _python("_timers.py", timer, json.dumps(arguments), release=release)
    print(timer, arguments, found, file=sys.stderr, flush=True)
    return found


@dataclass(frozen=True)
class Plan:
    earlier: Path | None
    share: float  # of the default chains, on the largest data
    toy: bool

    def rows(self, n: int) -> int:
        return max(n // 500, 100) if self.toy else n

    def sweep(self, sampler: str, n: int) -> float:
        """Return the seconds that a sweep takes after burn-in."""
        needs, timer, options = SAMPLERS[sampler]
        if not methods.has(needs):
            return math.nan
        burn, timed = (5, 5) if self.toy else (150, 150) if n <= 5000 else (60, 30)
        return _measure(timer, n=self.rows(n), burn=burn, timed=timed, **options)

    def fit(self, n: int, earlier: bool = False, large: bool = False) -> dict[str, float]:
        """Measure a default fit on one thread, or a `large` one: 20 predictors, short chains, every core."""
        if earlier and self.earlier is None:
            return dict.fromkeys(("seconds", "processor", "peak", "predict"), math.nan)
        release, share = self.earlier if earlier else None, self.share if large or self.toy else 1.0
        setup = {"p": 20, "threads": None} if large else {"p": 10, "threads": 1}
        found = _measure("fit", release, n=self.rows(n), share=share, **setup)
        source = Path(found.pop("source"))
        if release and not source.is_relative_to(release.resolve()):
            raise SystemExit(f"iqbart came from {source}, not from {release}.")
        return found


def report(plan: Plan) -> dict[str, str]:
    # Other work on the machine only ever adds time, so what is repeated counts at its fastest.
    imports = [[_python("-c", IMPORT.format(name)) for name in ("iqbart", "pandas")] for _ in range(3)]
    small = [[plan.fit(200, earlier)["processor"] for earlier in (False, True)] for _ in range(2)]
    sweeps = {
        5000: {sampler: plan.sweep(sampler, 5000) for sampler in SAMPLERS if sampler != "bartz"},
        50000: {sampler: plan.sweep(sampler, 50000) for sampler in (OURS, "bartz", "dbarts")},
    }
    stochtree = {5000: sweeps[5000]["stochtree"], 30000: plan.sweep("stochtree", 30000)}
    pairs = {
        f"A default fit ÷ 1,500 of stochtree's sweeps, n = {n:,}, processor s": (
            plan.fit(n)["processor"],
            1500 * sweep,
        )
        for n, sweep in stochtree.items()
    }
    scale = {f"{n:,}": plan.fit(n, large=True) for n in (10**4, 10**5, 10**6)}
    now, before = scale["1,000,000"], plan.fit(10**6, earlier=True, large=True)
    pairs |= {
        "A sweep ÷ bartz's, n = 50,000, ms": (1000 * sweeps[50000][OURS], 1000 * sweeps[50000]["bartz"]),
        "A short fit of 1,000,000 × 20 ÷ the earlier release's, s": (now["seconds"], before["seconds"]),
        "The same, peak MB": (now["peak"], before["peak"]),
        "A default fit of 200 rows ÷ the earlier release's, processor s": tuple(pd.DataFrame(small).min()),
        "`import iqbart` ÷ `import pandas`, s": tuple(pd.DataFrame(imports).min()),
    }
    ratios = pd.DataFrame(pairs, index=["iqbart", "yardstick"]).T.rename_axis("measure")
    ratios["ratio"] = ratios.iqbart / ratios.yardstick
    milliseconds = 1000 * pd.DataFrame(sweeps).rename(columns="ms, n = {:,}".format).rename_axis("sampler")
    names = {"seconds": "fit, s", "peak": "peak of the process, MB", "predict": "predict, s"}
    sizes = pd.DataFrame(scale).T[list(names)].rename(columns=names).rename_axis("rows")
    note = f"The short fits had {plan.share:.0%} of the default chains."
    return {
        "cost": f"{markdown(ratios, 3, significant=True)}\n\n{note}",
        "sweeps": markdown(milliseconds, 3, significant=True),
        "scale": markdown(sizes, 3, significant=True),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=Path, help="folder with an earlier release, from pip's --target")
    parser.add_argument("--share", type=float, default=0.02, help="share of the default chains on large data")
    parser.add_argument("--toy", action="store_true", help="tiny sizes, only to check that the script runs")
    parser.add_argument("--page", type=Path, help="Markdown file whose tables to replace")
    arguments = parser.parse_args()
    if arguments.earlier and not (arguments.earlier / "iqbart").is_dir():
        parser.error(f"{arguments.earlier} has no folder iqbart.")
    if arguments.toy and arguments.page:
        parser.error("--toy measures nothing worth putting on a page.")
    publish(report(Plan(arguments.earlier, arguments.share, arguments.toy)), arguments.page)


if __name__ == "__main__":
    main()
