"""The parts of a cross-validation that fit nothing: its folds, each row's scores, and the paired table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart import scores
from iqbart._common.arguments import count, interval_levels, optional
from iqbart._common.arrays import FloatArray
from iqbart._common.text import many

GRID = (np.arange(100) + 0.5) / 100
MEASURES = {
    "crps": "CRPS",
    "interval_score": "Interval score",
    "coverage": "Coverage",
    "time": "Seconds a fold",
    "crps_gap": "CRPS less the best",
}
COLUMNS = [*(name + suffix for name in MEASURES for suffix in ("", "_se")), "n", "status", "message"]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `iqbart.compare` or `iqbart.r_bridge.compare`.

    Attributes
    ----------
    table : DataFrame
        A row per method: `crps`, `interval_score`, `coverage`, `time` (seconds to fit and predict a fold)
        and `crps_gap` (CRPS less the best method's, row by row), each with its standard error as `<name>_se`;
        `n`, the rows scored; `status` ("ok", "failed" or "not installed"); and the error's `message`.
    scores : DataFrame
        Each scored row's CRPS, interval score and coverage, under columns (method, score).
    folds : Series
        The fold in which each row was held out.
    level : float
        The nominal coverage of the intervals.
    response : str
        The scale on which every method is scored.
    """

    __module__ = "iqbart"

    table: pd.DataFrame
    scores: pd.DataFrame
    folds: pd.Series
    level: float
    response: str = ""

    def __repr__(self) -> str:
        def cell(row: pd.Series, name: str) -> str:
            if row["status"] != "ok":
                return "-"
            if name == "crps_gap" and row[name] == 0:
                return "best"
            if name == "time":
                return f"{row[name]:.1f}"
            return _with_error(row[name], row[f"{name}_se"])

        rows, names = dict(self.table.iterrows()), ("crps", "crps_gap", "interval_score", "coverage", "time")
        shown = pd.DataFrame({name: {m: cell(row, name) for m, row in rows.items()} for name in names})
        scale = f", on the scale of {self.response}" if self.response else ""
        lines = [
            f"{self.folds.nunique()} folds, {self.level * 100:g}% intervals{scale}; "
            "standard errors in parentheses",
            shown.to_string(),
        ]
        if (self.table["status"] == "ok").sum() > 1:
            lines.append("crps_gap is paired by row. A gap within two standard errors may be chance.")
        lines += [f"{m}: {r['status']}. {r['message']}" for m, r in rows.items() if r["status"] != "ok"]
        return "\n".join(lines)

    def plot(self) -> Any:
        """Plot each measure with bars of two standard errors, and return the matplotlib figure."""
        pyplot = optional("matplotlib.pyplot", "Plotting")
        table, rows = self.table, np.arange(len(self.table))
        figure, axes = pyplot.subplots(
            1, len(MEASURES), sharey=True, figsize=(12, 1.4 + 0.4 * rows.size), layout="constrained"
        )
        for ax, (name, title) in zip(axes, MEASURES.items(), strict=True):
            ax.errorbar(table[name], rows, xerr=2 * table[f"{name}_se"], fmt="o", capsize=3)
            ax.set_xlabel(title)
            ax.grid(axis="x", alpha=0.3)
        axes[2].axvline(self.level, color="grey", linestyle="--")
        axes[4].axvline(0, color="grey", linestyle="--")
        labels = [str(m) if status == "ok" else f"{m} ({status})" for m, status in table["status"].items()]
        axes[0].set_yticks(rows, labels, parse_math=False, usetex=False)
        axes[0].set_ylim(rows.size - 0.5, -0.5)
        return figure


def _with_error(value: float, error: float) -> str:
    """Return "value (error)", both to the error's second digit."""
    if not 1e-6 < error < 1e12:
        return f"{value:.4g} ({error:.2g})"
    digits = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{value:,.{digits}f} ({error:,.{digits}f})"


def refuse_censored(what: str, censored: NDArray[np.bool_] | None) -> None:
    if censored is not None and censored.any():
        raise ValueError(
            f"{what} needs every response in full, but the time is censored in "
            f"{many(int(censored.sum()), 'row')}. Dropping those would favour short times. Check an iqbart "
            "fit with its quantile residuals or plots.worm, which allow for censoring."
        )


def assign_folds(folds: Any, index: pd.Index, seed: int) -> pd.Series:
    """Return each row's fold, from a number of random folds or a label for each row."""
    rows = len(index)
    if np.ndim(folds) == 0:
        labels = np.random.default_rng(seed).permutation(rows) % count("folds", folds, 2, rows)
        return pd.Series(labels, index=index, name="fold")
    if isinstance(folds, pd.Series) and not folds.index.equals(index):
        folds = folds.reindex(index)
    given = pd.Series(np.asarray(folds), name="fold")
    if len(given) != rows or given.isna().any() or given.nunique() < 2:
        raise ValueError(
            f"folds must be a count, or give one of two or more labels to each of the {rows} rows that "
            "have a response. A Series is matched to the data by its index."
        )
    return given.set_axis(index)


def _ends(level: float) -> FloatArray:
    return np.round(interval_levels(level), 15)


def scored_levels(level: float) -> FloatArray:
    """Return the levels that `row_scores` needs. They are symmetric about the median."""
    return np.union1d(GRID, _ends(level))


def row_scores(y: FloatArray, quantiles: FloatArray, level: float) -> pd.DataFrame:
    """Return each row's `crps`, `interval_score` and `coverage`, from its quantiles at `scored_levels`."""
    tau, ordered = scored_levels(level), np.sort(quantiles, axis=1)  # Some methods let quantiles cross.
    lower, upper = ordered[:, np.searchsorted(tau, _ends(level))].T
    return pd.DataFrame(
        {
            "crps": scores.crps(y, ordered[:, np.searchsorted(tau, GRID)], GRID, average=False),
            "interval_score": scores.interval_score(y, lower, upper, level=level, average=False),
            "coverage": scores.coverage(y, lower, upper, average=False),
        },
        dtype=np.float64,
    )


def _mean_and_error(values: Any, weights: FloatArray | None) -> tuple[float, float]:
    values, rows = np.asarray(values, np.float64), len(values)
    share = np.full(rows, 1 / rows) if weights is None else weights / weights.sum()
    mean = float(np.average(values, weights=weights))
    if rows == 1:
        return mean, np.nan
    return mean, float(np.linalg.norm(share * (values - mean)) * np.sqrt(rows / (rows - 1)))


def tabulate(
    scored: Mapping[str, pd.DataFrame | Exception],
    seconds: Mapping[str, Sequence[float]],
    folds: pd.Series,
    level: float,
    response: str = "",
    weights: FloatArray | None = None,
) -> Comparison:
    """Compare methods by their `row_scores` on the same rows. One that failed has its error instead."""
    frames = {label: frame for label, frame in scored.items() if not isinstance(frame, Exception)}
    losses = [frame["crps"].to_numpy() for frame in frames.values()]
    best = min(losses, key=lambda loss: np.average(loss, weights=weights), default=None)
    rows: list[dict[str, Any]] = []
    for label, frame in scored.items():
        if isinstance(frame, Exception):
            rows.append({"n": 0, **describe_failure(frame)})
            continue
        row: dict[str, Any] = {"n": len(frame), "status": "ok", "message": ""}
        for name, values in {**frame, "crps_gap": frame["crps"] - best}.items():
            row[name], row[f"{name}_se"] = _mean_and_error(values, weights)
        row["time"], row["time_se"] = _mean_and_error(seconds[label], None)
        rows.append(row)
    table = pd.DataFrame(rows, pd.Index(scored, name="method"), COLUMNS)
    by_row = pd.concat(frames, axis=1) if frames else pd.DataFrame(index=folds.index)
    return Comparison(table, by_row, folds, level, response)


def describe_failure(error: Exception) -> dict[str, str]:
    status = "not installed" if isinstance(error, ImportError) else "failed"
    return {"status": status, "message": str(error) or type(error).__name__}
