"""Far quantiles against known truths: single samples, Pasche and Engelke's designs, and small odd studies."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from _tables import markdown, publish
from scipy import stats

from iqbart import iqbart
from iqbart._common.arrays import FloatArray

LAWS = {
    "normal": stats.norm(),
    "uniform": stats.uniform(),
    "Gumbel": stats.gumbel_r(),
    "t(3)": stats.t(3),
    "log-normal": stats.lognorm(1),
    "Pareto(2)": stats.pareto(2),
}
SHORT: dict[str, Any] = {"nchain": 1, "ndpost": 200, "nthread": 1, "verbose": False}


def one_sample(law: str, n: int, seed: int) -> dict[str, Any]:
    """Return the squared log errors of distances from the median, for iqbart and for maximum likelihood."""
    y, tau = LAWS[law].rvs(n, random_state=seed), 1 - np.array([1, 0.3, 0.1]) / n
    band = iqbart("y ~ 1", {"y": y}, seed=seed, **SHORT).credible_band(pd.DataFrame(index=[0]), tau)
    share, truth = 0.25 if n < 100 else 0.1, LAWS[law].ppf(tau)
    start = np.quantile(y, 1 - share)
    shape, _, scale = stats.genpareto.fit(y[y > start] - start, floc=0)
    rival = start + stats.genpareto.isf((1 - tau) / share, shape, 0, scale)
    ours, theirs = (
        np.mean(np.log((q - np.median(y)) / (truth - LAWS[law].median())) ** 2) for q in (band["mean"], rival)
    )
    return {
        "law": law,
        "rows": n,
        "ours": ours,
        "theirs": theirs,
        "held": np.mean((band.lower < truth) & (truth < band.upper)),
    }


def _noise(design: int, x: FloatArray) -> Any:
    scale = (
        1 + 6 * stats.multivariate_normal(cov=[[1, 0.9], [0.9, 1]]).pdf(x[:, :2]),
        4 + 3 * np.cos(7 * np.linalg.norm(x[:, :2], axis=1) + 3),
        4 + 3 * np.cos(6 * np.linalg.norm(x, axis=1) + 3.5),
    )[design - 1]
    return stats.t(3 + 7 / (1 + np.exp(4 * x[:, 0] + 1.2)), scale=scale)


def with_predictors(design: int, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([design, seed])
    x, new = rng.uniform(-1, 1, (5000, 10)), rng.uniform(-1, 1, (1000, 10))
    fit, truth = iqbart(x, _noise(design, x).rvs(random_state=rng), seed=seed, **SHORT), _noise(design, new)
    far, further = fit.predict(new, [0.999, 0.9999]).to_numpy().T
    error = np.sqrt(np.mean((far - truth.ppf(0.999)) ** 2))
    return {
        "design": design,
        "RMSE at 0.999": error,
        "0.9999 exceeded, ÷ claimed": truth.sf(further).mean() * 1e4,
    }


def small_study(seed: int) -> float:
    """Return how far the wildest answer lies beyond the responses, in units of their range."""
    rng = np.random.default_rng(seed)
    n, groups = rng.integers(20, 70), rng.integers(3, 9)
    d = pd.DataFrame({"x": rng.normal(size=n), "g": np.arange(n) % groups})
    z = (
        d.x * rng.random()
        + rng.normal(0, rng.random(), groups)[d.g]
        + rng.uniform(0.3, 1) * rng.normal(size=n)
    )
    d["y"] = (z, np.exp(z / 2), np.exp(z), np.round(10 * np.exp(z / 2)))[seed % 4]
    fit = iqbart(("y ~ x + (1 | g)", "y ~ x + (x | g)")[seed // 4 % 2], d, seed=seed, **SHORT)
    rows, span = pd.concat([d[:5], d[:5].assign(g=-1)]), np.ptp(d.y)
    places = np.r_[fit.mean(rows), fit.predict(rows, 0.99)]
    sizes = np.r_[fit.std(rows), fit.effects("mean")[["lower", "upper"]].to_numpy().ravel()]
    return float(
        max(np.abs(places - np.clip(places, d.y.min(), d.y.max())).max(), np.abs(sizes).max()) / span
    )


def _quietly(task: Any, *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return task(*arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=("samples", "designs", "small"), default=("samples", "designs", "small")
    )
    parser.add_argument("--repeats", type=int, default=10, help="samples of each law and size")
    parser.add_argument("--studies", type=int, default=200, help="small studies")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one for each core)")
    parser.add_argument("--page", type=Path, help="Markdown file whose tables to replace")
    arguments, tables = parser.parse_args(), {}

    def run(task: Any, cases: list[Any]) -> Any:
        return joblib.Parallel(arguments.jobs)(joblib.delayed(_quietly)(task, *case) for case in cases)

    if "samples" in arguments.only:
        cases = [
            (law, n, seed) for law in LAWS for n in (65, 1000, 5000) for seed in range(arguments.repeats)
        ]
        means = pd.DataFrame(run(one_sample, cases)).groupby(["law", "rows"], sort=False).mean()
        cells = means.apply(lambda r: f"{r.ours**0.5:.2f} / {r.theirs**0.5:.2f}; {r.held:.0%}", axis=1)
        tables["tails, samples"] = markdown(
            cells.unstack().loc[list(LAWS)].rename(columns="{:,} rows".format)
        )
    if "designs" in arguments.only:
        found = pd.DataFrame(
            run(with_predictors, [(design, seed) for design in (1, 2, 3) for seed in range(6)])
        )
        tables["tails, designs"] = markdown(found.groupby("design").mean().rename(index=str), 1)
    if "small" in arguments.only:
        reach = np.array(run(small_study, [(seed,) for seed in range(arguments.studies)]))
        tables["tails, small"] = (
            f"In {len(reach)} studies, the wildest answer is {np.median(reach):.1f} ranges in the median, "
            f"{np.quantile(reach, 0.95):.1f} at the 95th centile, and {reach.max():.1f} at most."
        )
    publish(tables, arguments.page)


if __name__ == "__main__":
    main()
