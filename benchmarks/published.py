"""iqbart beside the published results of two studies: ACIC 2016, and Burk and others' survival benchmark."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from _tables import markdown, publish

from iqbart import iqbart
from iqbart._common.arrays import FloatArray
from iqbart._data.times import Times, kaplan_meier

SHORT: dict[str, Any] = {"nchain": 2, "ndpost": 300, "nthread": 1, "seed": 1, "verbose": False}
ACIC_SEEDS = (1, 2)  # A few settings decide the error, and the fit to those varies with the seed.
CATEGORIES = {"bladder0": ["Center"], "uis": ["HC"], "whas": ["mitype", "year"]}


def treated_effect(x: pd.DataFrame, outcomes: pd.DataFrame, seed: int) -> list[float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = x.assign(z=outcomes.z.to_numpy(), y=outcomes.y.to_numpy())
        options: dict[str, Any] = SHORT | {"seed": seed}
        fit = iqbart("y ~ .", data, **options)
        return fit.comparisons("z", "mean", by="z", level=0.95)[["mean", "lower", "upper"]].iloc[1].tolist()


def acic(folder: Path, step: int, jobs: int) -> str:
    x, outcomes = pd.read_csv(folder / "x.csv.gz"), pd.read_csv(folder / "outcomes.csv.xz").groupby("setting")
    truth, published = (
        pd.read_csv(folder / "truth.csv", index_col="setting")[::step],
        pd.read_csv(folder / "published.csv"),
    )
    cases = pd.MultiIndex.from_product([truth.index, ACIC_SEEDS], names=["setting", "seed"])
    found = joblib.Parallel(jobs)(
        joblib.delayed(treated_effect)(x, outcomes.get_group(k), seed) for k, seed in cases
    )
    ours = pd.DataFrame(found, cases, ["est", "lower", "upper"]).reset_index().assign(method="iqbart")
    rows = pd.concat([published, ours]).join(truth, on="setting", how="inner")
    rows["RMSE"], rows["length"] = (
        ((rows.est - rows.satt) / rows.sd_y) ** 2,
        (rows.upper - rows.lower) / rows.sd_y,
    )
    rows["95% intervals hold"] = rows.satt.between(rows.lower, rows.upper)
    table = rows.groupby("method")[["RMSE", "95% intervals hold", "length"]].mean().sort_values("RMSE")
    table = table.assign(RMSE=np.sqrt(table.RMSE), rank=np.arange(len(table)) + 1).astype({"rank": str})
    shown = list(dict.fromkeys([*table.index[:3], "iqbart"]))
    return f"{markdown(table.loc[shown], 4)}\n\nOn {len(truth)} settings."


def brier_score(data: pd.DataFrame, fold: int) -> float:
    """Return Graf's integrated Brier score of one fold, up to the time when a fifth are still at risk."""
    train, test = (data[(data.fold == fold) == side].drop(columns="fold") for side in (False, True))
    time, times = test.time.to_numpy(float)[:, None], np.unique(test.time).astype(float)
    times = times[: np.count_nonzero((time >= times).mean(axis=0) >= 0.2) + 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        survival = (
            1 - iqbart("Surv(time, status) ~ .", train, **SHORT).cdf(test, times, "predictive").to_numpy()
        )
    steps, lost = kaplan_meier(
        Times.right(train.time.to_numpy(float), train.status.to_numpy() == 1), np.ones(len(train))
    )

    def followed(at: FloatArray) -> FloatArray:
        return np.maximum(1 - np.r_[0, lost][np.searchsorted(steps, at, "right")], 0.001)

    died = test.status.to_numpy()[:, None] * survival**2 / followed(time)
    loss = np.where(time > times, (1 - survival) ** 2 / followed(times), died).mean(axis=0)
    return float(np.diff(times) @ (loss[1:] + loss[:-1]) / 2 / np.ptp(times))


def survival(folder: Path, jobs: int) -> str:
    published = pd.read_csv(folder / "published.csv")
    sets = {
        n: pd.read_csv(folder / f"{n}.csv.gz", dtype=dict.fromkeys(CATEGORIES.get(n, []), "category"))
        for n in published.data.unique()
    }
    ours = published[["data", "fold"]].drop_duplicates().assign(method="iqbart")
    ours["isbs"] = joblib.Parallel(jobs)(
        joblib.delayed(brier_score)(sets[n], k) for n, k in zip(ours.data, ours.fold, strict=True)
    )
    scores = pd.concat([published, ours]).pivot_table("isbs", "data", "method")
    print(scores.div(scores.drop(columns="iqbart").min(axis=1), axis=0)["iqbart"].round(3).to_dict())
    ranks = scores.rank(axis=1).mean().sort_values()
    return markdown(
        ranks[list(dict.fromkeys([*ranks.index[:4], "iqbart"]))]
        .to_frame("mean rank of 18")
        .T.rename_axis(""),
        1,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="folder with acic2016/ and survival/; docs/benchmarks.md describes them"
    )
    parser.add_argument("--only", nargs="+", choices=("acic", "survival"), default=("acic", "survival"))
    parser.add_argument("--step", type=int, default=1, help="take every so many of ACIC's settings")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one for each core)")
    parser.add_argument("--page", type=Path, help="Markdown file whose tables to replace")
    arguments = parser.parse_args()
    if "acic" in arguments.only:
        publish({"acic": acic(arguments.data / "acic2016", arguments.step, arguments.jobs)}, arguments.page)
    if "survival" in arguments.only:
        publish({"survival study": survival(arguments.data / "survival", arguments.jobs)}, arguments.page)


if __name__ == "__main__":
    main()
