"""Held-out scores on censored times beside R's survival models, and the correction for delayed entry."""

from __future__ import annotations

import argparse
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _tables import markdown, publish
from scipy import stats

from iqbart import iqbart
from iqbart.r_bridge import compare

SETS = ("lung", "veteran", "pbc", "gbsg", "colon")
PEERS = ("Cox", "Weibull", "forest")
TAU = np.array([0.1, 0.25, 0.5, 0.75])
SUBJECTS = 400


def _r() -> Any:
    from rpy2 import robjects

    if "held_out" not in robjects.globalenv:
        robjects.r["source"](str(Path(__file__).with_suffix(".R")))
    return robjects


def _read(name: str) -> pd.DataFrame:
    table = _r().r["sets"].rx2(name)
    columns = {
        key: pd.Categorical.from_codes(np.array(column) - 1, list(column.levels))
        if hasattr(column, "levels")
        else np.array(column, float)
        for key, column in table.items()
    }
    return pd.DataFrame(columns)


@dataclass
class _Peer:
    """A model of survival.R. R holds the data, so only the positions of the rows cross over."""

    dataset: str
    peer: str
    formula: str
    train: pd.DataFrame

    def predict(self, test: pd.DataFrame, tau: np.ndarray) -> np.ndarray:
        r = _r()
        rows = (r.IntVector((frame.index + 1).tolist()) for frame in (self.train, test))
        return np.array(r.r["held_out"](self.dataset, self.peer, *rows, r.FloatVector(tau)))


def _real(name: str, repeats: int) -> dict[str, Any]:
    """Return one data set's row of the table of scores."""
    data = _read(name)
    methods = {"iqbart": "iqbart"} | {peer: partial(_Peer, name, peer) for peer in (*PEERS, "Kaplan-Meier")}
    runs = [
        compare("Surv(time, status) ~ .", data, methods, seed=seed, verbose=False) for seed in range(repeats)
    ]
    crps: Any = sum(run.scores.xs("crps", axis=1, level=1) for run in runs) / repeats
    best = crps[list(PEERS)].mean().idxmin()
    gap = 100 * (crps["iqbart"] - crps[best]) / crps[best].mean()
    about = {
        "rows": len(data),
        "censored": f"{1 - data['status'].mean():.0%}",
        "horizon": round(runs[0].horizon or 0),
    }
    scores = (
        about | crps.mean().to_dict() | {"iqbart less the best peer": f"{gap.mean():+.1f}% ({gap.sem():.1f})"}
    )
    return scores


def _truth(design: str, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the standard deviation of the log time."""
    x, g = rows["x"].to_numpy(), rows["g"].to_numpy()
    if design == "linear":
        return -0.2 + 2 * x + 0.8 * g, np.full(len(x), 0.6)
    return 1.4 + 0.5 * np.sin(6 * x) + 0.6 * g * (x - 0.5), 0.4 + 0.4 * g


def _cohort(design: str, seed: int) -> pd.DataFrame:
    rng, n = np.random.default_rng(seed), 8 * SUBJECTS
    data = pd.DataFrame({"x": rng.random(n), "g": rng.integers(2, size=n)})
    event, entry = np.exp(rng.normal(*_truth(design, data))), np.maximum(rng.uniform(-1, 8, n), 0)
    end = entry + rng.exponential(10, n)
    return data.assign(entry=entry, time=np.minimum(event, end), status=event <= end)[event > entry][
        :SUBJECTS
    ]


def _delayed(design: str, left: str, studies: int) -> dict[str, float]:
    new = pd.DataFrame([(x, g) for x in (0.1, 0.3, 0.5, 0.7, 0.9) for g in (0, 1)], columns=["x", "g"])
    mean, sd = _truth(design, new)
    truth, errors = (mean[:, None] + sd[:, None] * stats.norm.ppf(TAU)).ravel(), []
    for seed in range(studies):
        fit = iqbart(f"{left} ~ x + g", _cohort(design, seed), nchain=1, ndpost=250, seed=seed, verbose=False)
        errors.append(np.log(fit.credible_band(new, TAU)[["mean", "lower", "upper"]]).sub(truth, axis=0))
    error = pd.concat(errors)
    return {
        "bias": error["mean"].mean(),
        "RMSE": np.sqrt((error["mean"] ** 2).mean()),
        "coverage": ((error["lower"] < 0) & (error["upper"] > 0)).mean(),
        "width": (error["upper"] - error["lower"]).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="of five-fold cross-validation; 0 skips it")
    parser.add_argument("--studies", type=int, default=8, help="simulated with delayed entry; 0 skips them")
    parser.add_argument("--page", type=Path, help="a page to put the tables in, such as docs/benchmarks.md")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Follow-up|New rows lie far")
    if arguments.repeats:
        table = pd.DataFrame([_real(name, arguments.repeats) for name in SETS], pd.Index(SETS, name="data"))
        publish({"scores": markdown(table, 1)}, arguments.page)
    if arguments.studies:
        forms = {"allowed for": "Surv(entry, time, status)", "ignored": "Surv(time, status)"}
        found = {
            (design, label): _delayed(design, left, arguments.studies)
            for design in ("linear", "curved")
            for label, left in forms.items()
        }
        table = pd.DataFrame(found).T.rename_axis(["truth", "entry"])
        publish({"delayed entry": markdown(table)}, arguments.page)


if __name__ == "__main__":
    main()
