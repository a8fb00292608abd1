"""The tables of the four studies of real data."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import datasets
import held_out
import numpy as np
import pandas as pd
from _runner import Runner, effort, means
from _tables import markdown

TREES_ALONE = "iqbart, smooth=False"
YARDSTICKS = ["ridge", "Gaussian process", "forest"]
SUITE_METHODS = ("iqbart", TREES_ALONE, *YARDSTICKS, "CatBoost")
CLASSIC_METHODS = (*SUITE_METHODS, "LightGBM", "stochtree", "stochtree, het.", "dbarts", "GAMLSS")
LARGE_PEERS = ["ridge", "forest", "CatBoost", "LightGBM, two stages"]
FLOOR = 0.25  # on a ratio, so that one set whose response is a formula cannot carry a mean


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean(skipna=False)))


def suite_results(listing: Path, run: Runner) -> pd.DataFrame:
    return held_out.results("suite", listing, datasets.suite_sets(listing).index, SUITE_METHODS, run)


def classic_results(folder: Path, run: Runner) -> pd.DataFrame:
    return held_out.results("classic", folder, datasets.CLASSIC, CLASSIC_METHODS, replace(run, repeats=5))


def _note(results: pd.DataFrame) -> str:
    return f"{effort(results)} The most splits of any set: {results.repeat.nunique()}."


def _measures(sets: pd.DataFrame) -> dict[str, str]:
    """Sum up iqbart on some rows of the suite's table."""
    found = {"sets": str(len(sets))}
    for name, ratios in sets.filter(like="÷").items():
        if ratios.notna().all():
            found[f"CRPS {name}: geometric mean"] = f"{geometric_mean(ratios.clip(lower=FLOOR)):.3f}"
            found[f"CRPS {name}: worst"] = f"{ratios.max():.2f} ({ratios.idxmax()})"
    large = sets.coverage[sets.rows > 1000]
    found["90% coverage on sets above 1,000 rows"] = f"{large.min(skipna=False):.3f} to {large.max():.3f}"
    return found


def suite(listing: Path, run: Runner) -> dict[str, str]:
    sets, results = datasets.suite_sets(listing), suite_results(listing, run)
    crps, covered = (
        means(results, "data", "method", value).reindex(columns=SUITE_METHODS)
        for value in ("crps", "covered")
    )
    table = pd.concat([sets.rows, crps], axis=1).rename_axis("data")
    table["÷ smooth=False"] = crps["iqbart"] / crps[TREES_ALONE]
    table["÷ best of three"] = crps["iqbart"] / crps[YARDSTICKS].min(axis=1, skipna=False)
    table["coverage"] = covered["iqbart"]
    halves = {"held back": table[~sets.chose_defaults], "chose the defaults": table[sets.chose_defaults]}
    measures = pd.DataFrame({name: _measures(half) for name, half in halves.items()}).rename_axis("iqbart")
    by_method = {"mean coverage": covered.mean(skipna=False), "least coverage": covered.min(skipna=False)}
    return {
        "suite, measures": f"{markdown(measures)}\n\n{_note(results)}",
        **{f"suite, {name}": markdown(half, 3, significant=True) for name, half in halves.items()},
        "suite, coverage": markdown(pd.DataFrame(by_method), 3, significant=True),
    }


def large(listing: Path, folder: Path, run: Runner) -> dict[str, str]:
    sets, names = datasets.suite_sets(listing), ["iqbart", *LARGE_PEERS]
    sources = {listing: sets.index, folder: ["protein"]}
    results = pd.concat(held_out.results("large", *source, names, run) for source in sources.items())
    table = means(results, "data", "method", "crps").reindex(columns=names).rename_axis("data")
    table["÷ best peer"] = table["iqbart"] / table[LARGE_PEERS].min(axis=1, skipna=False)
    table["coverage"] = means(results, "data", "method", "covered").reindex(columns=names)["iqbart"]
    is_held_back = table.index.isin(sets.index[~sets.chose_defaults])
    halves = {"held back": table[is_held_back], "chose the defaults": table[~is_held_back], "all": table}
    measures = {
        name: {"sets": len(half), "CRPS ÷ best peer": geometric_mean(half["÷ best peer"])}
        | {"worst": half["÷ best peer"].max(), "least coverage": half.coverage.min()}
        | {"greatest coverage": half.coverage.max()}
        for name, half in halves.items()
    }
    seconds = means(results, "data", "method", "seconds").apply(geometric_mean)
    table = table.rename(index={name: f"{name} (held back)" for name in table.index[is_held_back]})
    times = "; ".join(f"{method} {value:.1f}" for method, value in seconds.items())
    return {
        "large, measures": markdown(pd.DataFrame(measures).T.astype({"sets": int}).rename_axis("iqbart"), 3),
        "large": f"{markdown(table, 3, significant=True)}\n\n{effort(results)} "
        f"Processor seconds to tune, fit and predict, in geometric mean: {times}.",
    }


def classic(folder: Path, run: Runner) -> dict[str, str]:
    results = classic_results(folder, run)
    crps, covered = (means(results, "data", "method", value) for value in ("crps", "covered"))
    return {
        "classic, CRPS": f"{markdown(crps, 3, significant=True)}\n\n{effort(results)}",
        "classic, coverage": markdown(covered, 3),
    }


def uci(folder: Path, run: Runner) -> dict[str, str]:
    results = held_out.results("uci", folder, datasets.UCI, ["iqbart"], run)
    if results.empty:
        return {}
    rows = {
        "CRPS": means(results, "method", "data", "crps").iloc[0],
        "its standard error": results.groupby("data", sort=False).crps.sem(),
        "90% coverage": means(results, "method", "data", "covered").iloc[0],
    }
    table = pd.DataFrame(rows).T.rename_axis("iqbart")
    return {"uci": f"{markdown(table, 3, significant=True)}\n\n{_note(results)}"}
