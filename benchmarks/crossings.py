"""Cross each kind of response with each situation, beside the generalised linear model that is right for it.

A cell pools a few data sets. It reports how often a new response falls in its 90% prediction interval and
beyond its 99% quantile, the error of the mean, and the effect of a treatment on the mean with its interval.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from _tables import markdown, publish
from scipy import special, stats

from iqbart import iqbart
from iqbart._common.arrays import FloatArray

NEW_ROWS = 1000


@dataclass(frozen=True)
class Kind:
    """A response given its linear predictor and its size, which is an exposure or a number of trials."""

    draw: Callable[[np.random.Generator, FloatArray, FloatArray], Any]
    mean: Callable[[FloatArray, FloatArray], FloatArray]
    glm: str
    formula: str = "y ~ {}"


def _rating(eta: FloatArray, _: FloatArray) -> FloatArray:
    return special.expit(2 * eta[:, None] - [-1, 0.5, 2]).sum(axis=1)


KINDS = {
    "normal": Kind(lambda r, e, _: e + r.normal(size=len(e)), lambda e, _: e, "Gaussian"),
    "heavy-tailed": Kind(lambda r, e, _: e + r.standard_t(3, len(e)), lambda e, _: e, "Gaussian"),
    "skewed": Kind(lambda r, e, _: r.gamma(2, np.exp(e) / 2), lambda e, _: np.exp(e), "Gamma"),
    "counts": Kind(lambda r, e, _: r.poisson(r.gamma(4, np.exp(e))), lambda e, _: 4 * np.exp(e), "Poisson"),
    "rare counts": Kind(lambda r, e, _: r.poisson(np.exp(e - 2)), lambda e, _: np.exp(e - 2), "Poisson"),
    "binary": Kind(
        lambda r, e, _: r.binomial(1, special.expit(2 * e - 1)),
        lambda e, _: special.expit(2 * e - 1),
        "Binomial",
    ),
    "amounts with zeros": Kind(
        lambda r, e, _: r.gamma(2 * r.poisson(0.7 * np.exp(e / 2)), np.exp(e / 2)),
        lambda e, _: 1.4 * np.exp(e),
        "Poisson",
    ),
    "rates": Kind(
        lambda r, e, n: r.poisson(n * np.exp(e - 1)),
        lambda e, n: n * np.exp(e - 1),
        "Poisson",
        "y ~ {} + offset(log(n))",
    ),
    "successes": Kind(
        lambda r, e, n: r.binomial(n.astype(int), special.expit(e - 1)),
        lambda e, n: n * special.expit(e - 1),
        "Binomial",
        "y | trials(n) ~ {}",
    ),
    "ordered": Kind(
        lambda r, e, _: (2 * e[:, None] + r.logistic(size=(len(e), 1)) > [-1, 0.5, 2]).sum(axis=1),
        _rating,
        "Binomial",
    ),
}
SITUATIONS = (
    *("few rows", "many rows", "idle predictors", "missing values", "equal weights", "informative sampling"),
    *("copies", "joined rows", "clusters", "groups", "many categories"),
)
ROWS = {"few rows": 100, "many rows": 3000, "informative sampling": 1500}


def _rows(kind: Kind, situation: str, n: int, levels: FloatArray, rng: np.random.Generator) -> pd.DataFrame:
    """Return rows with their true `mean`, and the true `effect` of the treatment t on it."""
    rows = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"]).assign(
        t=rng.integers(2, size=n), item=rng.random(n)
    )
    rows["n"], rows["g"] = rng.integers(1, 20, n), rng.integers(len(levels), size=n)
    shared = levels[rows.g] if situation in ("clusters", "groups", "many categories") else 0.0
    base, size = (0.5 * rows.a - 0.3 * rows.b + shared).to_numpy(), rows.n.to_numpy()
    rows["y"] = kind.draw(rng, base + 0.4 * rows.t.to_numpy(), size)
    rows["effect"] = kind.mean(base + 0.4, size) - kind.mean(base, size)
    rows["mean"] = kind.mean(base + 0.4 * rows.t.to_numpy(), size)
    if situation == "idle predictors":
        rows[[f"idle{j}" for j in range(12)]] = rng.normal(size=(n, 12))
    if situation == "missing values":
        rows.loc[rng.random(n) < 0.2, "b"] = np.nan
    return rows.assign(w=1.0)


def _glm(name: str, rows: pd.DataFrame, new: pd.DataFrame, situation: str) -> tuple[FloatArray, float]:
    """Return the regression's means at the new rows, and the width of its 90% interval for the effect."""
    import statsmodels.api as sm

    def design(part: pd.DataFrame) -> FloatArray:
        columns = [
            np.ones(len(part)),
            part.t,
            part.a,
            part.b.fillna(0),
            *part.filter(like="idle").to_numpy().T,
        ]
        levels = range(1, rows.g.max() + 1) if situation in ("groups", "many categories") else ()
        return np.column_stack([*columns, *(part.g == level for level in levels)]).astype(float)

    def size(part: pd.DataFrame) -> FloatArray:
        return (
            part.n.to_numpy(float)
            if name in ("rates", "successes")
            else np.full(len(part), 3.0 if name == "ordered" else 1)
        )

    family = (
        sm.families.Gamma(sm.families.links.Log())
        if name == "skewed"
        else getattr(sm.families, KINDS[name].glm)()
    )
    x, weights = design(rows), rows.w.to_numpy() * size(rows)
    fit = sm.GLM(rows.y.to_numpy() / size(rows), x, family, var_weights=weights).fit()
    mean, slope = fit.predict(x), family.link.inverse_deriv(x @ fit.params)
    pull = weights * slope / family.variance(mean)
    arms = [design(rows.assign(t=t)) for t in (0, 1)]
    low, high = (
        rows.w.to_numpy() * size(rows) * family.link.inverse_deriv(arm @ fit.params) @ arm for arm in arms
    )
    influence = (
        x
        @ np.linalg.pinv((x.T * pull * slope) @ x)
        @ (high - low)
        * pull
        * (fit.model.endog - mean)
        / rows.w.sum()
    )
    by_unit = np.bincount(rows.g, influence) if situation == "clusters" else influence
    return size(new) * fit.predict(design(new)), 2 * 1.645 * float(np.linalg.norm(by_unit))


def cell(name: str, situation: str, seed: int, chains: dict[str, Any]) -> dict[str, Any]:
    """Fit one data set."""
    kind, rng = (
        KINDS[name],
        np.random.default_rng([seed, list(KINDS).index(name), SITUATIONS.index(situation)]),
    )
    levels = rng.normal(0, 0.4, 40)
    rows = _rows(kind, situation, ROWS.get(situation, 500), levels, rng)
    new = _rows(
        kind, situation, NEW_ROWS, rng.normal(0, 0.4, 1000) if situation == "clusters" else levels, rng
    )
    terms = ["t", "a", "b", *rows.filter(like="idle")]
    terms += {
        "joined rows": ["item"],
        "clusters": ["cluster(g)"],
        "groups": ["(1 | g)"],
        "many categories": ["factor(g)"],
    }.get(situation, [])
    options: dict[str, Any] = {"family": "ordinal"} if name == "ordered" else {}
    if situation == "informative sampling":
        chance = np.where(rows.y > rows.y.mean(), 0.6, 0.2)
        rows, options["sampling_weights"] = rows.assign(w=1 / chance)[rng.random(len(rows)) < chance], "w"
    given = pd.concat([rows] * {"copies": 3, "joined rows": 2}.get(situation, 1), ignore_index=True)
    given["item"] = rng.random(len(given)) if situation == "joined rows" else given["item"]
    options |= {"weights": np.full(len(rows), 4)} if situation == "equal weights" else {}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = iqbart(
            kind.formula.format(" + ".join(terms)),
            given,
            seed=seed,
            nthread=1,
            verbose=False,
            **chains,
            **options,
        )
        level = stats.norm.cdf(fit.residuals(new))  # Ties are broken at random.
        effect, (means, width) = fit.comparisons("t", "mean").iloc[0], _glm(name, rows, new, situation)
        errors = [np.abs(found - new["mean"]).mean() for found in (fit.mean(new), means)]
    gap = effect["mean"] - np.average(rows.effect, weights=rows.w)
    return {
        "response": name,
        "situation": situation,
        "90% intervals hold": np.mean(np.abs(level - 0.5) < 0.45),
        "above the 99% quantile": np.mean(level > 0.99),
        "error": errors[0],
        "error of the GLM": errors[1],
        "z": gap / ((effect["upper"] - effect["lower"]) / (2 * 1.645)),
        "width of the effect ÷ GLM's": (effect["upper"] - effect["lower"]) / width,
    }


def judged(results: pd.DataFrame) -> pd.DataFrame:
    """Pool the data sets of each cell, and say which cells are sound."""
    cells = results.groupby(["response", "situation"], sort=False)
    table = cells.mean()
    table["error of the mean ÷ GLM's"] = table.pop("error") / table.pop("error of the GLM")
    table["z"] *= np.sqrt(cells.size())
    table["sound"] = (
        table["90% intervals hold"].between(0.86, 0.94)
        & table["above the 99% quantile"].between(0.002, 0.025)
        & (table["error of the mean ÷ GLM's"] < 2)
        & (table["z"].abs() < 3)
        & table["width of the effect ÷ GLM's"].between(2 / 3, 1.5)
    )
    return table.rename(columns={"z": "z-score of the effect"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--situations", nargs="+", choices=SITUATIONS, default=SITUATIONS)
    parser.add_argument("--repeats", type=int, default=3, help="data sets in each cell")
    parser.add_argument("--short", action="store_true", help="two chains and 300 draws")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one for each core)")
    parser.add_argument("--page", type=Path, help="Markdown file whose table to replace")
    arguments = parser.parse_args()
    chains = {"nchain": 2, "ndpost": 300} if arguments.short else {}
    cases = [
        (k, s, seed)
        for k in arguments.kinds
        for s in arguments.situations
        for seed in range(arguments.repeats)
    ]
    table = judged(
        pd.DataFrame(joblib.Parallel(arguments.jobs)(joblib.delayed(cell)(*case, chains) for case in cases))
    )
    print(table.round(3).to_csv())
    figures, unsound = table.drop(columns="sound"), table[~table["sound"]].drop(columns="sound")
    overall = figures.quantile([0.05, 0.5, 0.95]).set_axis(["5% of cells", "median", "95% of cells"])
    shown = pd.concat([overall, unsound.set_axis([", ".join(key) for key in unsound.index])])
    note = f"{table['sound'].sum()} of {len(table)} cells are sound. Each has {arguments.repeats} data sets"
    note += ", fitted with two chains and 300 draws." if arguments.short else "."
    publish({"crossings": f"{markdown(shown.rename_axis('cells'), 3)}\n\n{note}"}, arguments.page)


if __name__ == "__main__":
    main()
