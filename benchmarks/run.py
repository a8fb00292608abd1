"""Run iqbart at its defaults beside its peers, and print the tables of docs/benchmarks.md."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

SECTIONS = ("suite", "large", "classic", "uci", "processes", "shapes", "mixing", "ablation", "summary")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder of CSV files; docs/benchmarks.md lists them")
    parser.add_argument("--suite", type=Path, help="file that lists the suite (default: DATA/suite.csv)")
    parser.add_argument("--large", type=Path, help="file that lists the large sets (default: DATA/large.csv)")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS, help="sections to run")
    parser.add_argument("--methods", nargs="*", help="methods to fit (default: all that are installed)")
    parser.add_argument(
        "--log", type=Path, required=True, help="folder that keeps results, to use them again"
    )
    parser.add_argument("--repeats", type=int, default=5, help="most seeds or splits, but for classic")
    parser.add_argument("--share", type=float, default=1.0, help="share of iqbart's default chain length")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one for each core)")
    parser.add_argument("--page", type=Path, help="Markdown file whose tables and picture to replace")
    return parser


def main() -> None:
    parser = _parser()
    arguments = parser.parse_args()
    data, listing, page = arguments.data, arguments.suite or arguments.data / "suite.csv", arguments.page
    if not data.is_dir():
        parser.error(f"{data} is not a folder.")
    large = arguments.large or data / "large.csv"
    for file, flag, users in (
        (listing, "suite", {"suite", "ablation", "summary"}),
        (large, "large", {"large"}),
    ):
        if users & set(arguments.only) and not file.is_file():
            parser.error(f"{file} is missing; name the file with --{flag}. docs/benchmarks.md describes it.")

    # Every method gets one thread, which must be settled before NumPy loads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    import ablation
    import methods
    import mixing
    import real
    import simulated
    import summary
    from _runner import Runner
    from _tables import publish

    known = [*methods.OURS, *methods.PEERS]
    if unknown := set(arguments.methods or ()) - set(known):
        parser.error(f"Unknown methods {sorted(unknown)}. Choose from {known}.")
    run = Runner(arguments.jobs, arguments.log, arguments.methods, arguments.repeats, arguments.share)
    sections = {
        "suite": lambda: real.suite(listing, run),
        "large": lambda: real.large(large, data, run),
        "classic": lambda: real.classic(data, run),
        "uci": lambda: real.uci(data, run),
        "processes": lambda: simulated.processes(run),
        "shapes": lambda: simulated.shapes(run),
        "mixing": lambda: mixing.report(data, run),
        "ablation": lambda: ablation.report(listing, run),
        "summary": lambda: summary.report(data, listing, page and page.with_suffix(".png"), run),
    }
    for section in arguments.only:
        publish(sections[section](), page)


if __name__ == "__main__":
    main()
