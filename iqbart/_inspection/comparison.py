"""The paired table that compares several methods on the same rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import optional
from iqbart._common.arrays import FloatArray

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
