"""The table and the picture that lead docs/benchmarks.md, from the log alone."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import datasets
import numpy as np
import pandas as pd
import real
import simulated
from _runner import Runner, means
from _tables import markdown

HELD_BACK, IN_VIEW, CLASSIC = "suite, held back", "suite, chose the defaults", "classic sets"
_TICKS = {0.25: "≤ ¼", 0.5: "½", 1: "1", 2: "2", 4: "≥ 4"}


def _relative(results: pd.DataFrame, rows: str, value: str) -> pd.DataFrame:
    """Return each other method's error as a multiple of iqbart's, kept between the floor and its inverse."""
    if results.empty or "iqbart" not in set(results.method):
        raise SystemExit("The summary needs iqbart's rows of suite, classic and processes in the log.")
    errors = means(results, rows, "method", value)
    return errors.div(errors.pop("iqbart"), axis=0).clip(real.FLOOR, 1 / real.FLOOR)


def _cell(ratios: pd.Series) -> str:
    if ratios.isna().any():
        return "–"
    return f"{real.geometric_mean(ratios):.2f} ({(ratios < 1).sum()})"


def _draw(studies: dict[str, pd.DataFrame], picture: Path) -> None:
    from matplotlib.figure import Figure

    peers = studies[HELD_BACK].columns
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    marks = {HELD_BACK: ("C0", "C0"), IN_VIEW: ("C0", "none"), CLASSIC: ("C1", "none")}
    for shift, (name, (edge, face)) in zip((-0.2, 0, 0.2), marks.items(), strict=True):
        ratios = studies[name].reindex(columns=peers).to_numpy()
        heights = np.broadcast_to(np.arange(len(peers)) + shift, ratios.shape)
        axes.scatter(ratios, heights, 22, edgecolors=edge, facecolors=face, label=name)
    axes.axvline(1, color="0.3", linewidth=1, zorder=0)
    axes.set(xscale="log", xlim=(0.23, 4.35), ylim=(len(peers) - 0.5, -0.5))
    axes.set_xlabel("held-out CRPS ÷ iqbart's: iqbart loses on the left, and wins on the right")
    axes.set_xticks(list(_TICKS), list(_TICKS.values()))
    axes.set_yticks(range(len(peers)), peers)
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(picture, dpi=110)


def report(folder: Path, listing: Path, picture: Path | None, run: Runner) -> dict[str, str]:
    run, chose = replace(run, fitted=()), datasets.suite_sets(listing).chose_defaults
    suite = _relative(real.suite_results(listing, run), "data", "crps")
    studies = {
        HELD_BACK: suite[~chose],
        IN_VIEW: suite[chose],
        CLASSIC: _relative(real.classic_results(folder, run), "data", "crps"),
        **{
            f"processes, n = {n:,}": _relative(simulated.results(n, run), "process", "mean_w1")
            for n in simulated.SIZES
        },
    }
    table = pd.DataFrame({f"{name} ({len(ratios)})": ratios.apply(_cell) for name, ratios in studies.items()})
    names = dict.fromkeys(method for ratios in studies.values() for method in ratios)
    order = sorted(names, key=lambda name: not name.startswith("iqbart"))
    text = markdown(table.loc[order].rename_axis("error ÷ iqbart's"))
    if picture:
        _draw(studies, picture)
        text += (
            f"\n\n![Each peer's CRPS as a multiple of iqbart's, with a point for each set]({picture.name})"
        )
    return {"summary": text}
