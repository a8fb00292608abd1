"""Run iqbart at its defaults beside its peers, and print the tables of docs/benchmarks.md."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

SECTIONS = ("processes", "real", "shapes", "mixing", "speed", "scale")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder of CSV files; docs/benchmarks.md lists them")
    parser.add_argument("--quick", action="store_true", help="less data and one seed: a few minutes")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS, help="sections to run")
    parser.add_argument("--methods", nargs="+", help="methods to compare (default: all that are installed)")
    parser.add_argument("--jobs", type=int, default=-1, help="processes for the accuracy sections")
    parser.add_argument("--resume", type=Path, help="file that keeps accuracy results, so a run can go on")
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder.")

    # Every method gets one thread, which must be settled before NumPy loads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    import accuracy
    import cost
    import methods
    import mixing
    from _runner import Runner

    quick, run = arguments.quick, Runner(arguments.jobs, arguments.resume)
    sections = {
        "processes": lambda: accuracy.processes(methods.installed(arguments.methods), quick, run),
        "real": lambda: accuracy.real(arguments.data, methods.installed(arguments.methods), quick, run),
        "shapes": lambda: accuracy.shapes(quick, run),
        "mixing": lambda: mixing.report(arguments.data, quick),
        "speed": lambda: cost.speed(quick),
        "scale": lambda: cost.scale(quick),
    }
    for section in arguments.only:
        sections[section]()


if __name__ == "__main__":
    main()
