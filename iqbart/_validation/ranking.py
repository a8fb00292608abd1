"""The paired table that compares several methods on the same rows."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import optional
from iqbart._data.units import Units
from iqbart._storage.pickles import Portable
from iqbart._validation.folds import Folds
from iqbart._validation.row_scores import Scoring

MEASURES = {
    "crps": "CRPS",
    "log_score": "Log score",
    "interval_score": "Interval score",
    "coverage": "Coverage",
    "concordance": "Concordance",
    "time": "Seconds a fold",
    "crps_gap": "CRPS less the best",
    "log_score_gap": "Log score less the best",
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Portable):
    """The result of `iqbart.compare` or `iqbart.r_bridge.compare`.

    Attributes
    ----------
    table : DataFrame
        A row per method: `crps`, `interval_score`, `coverage`, `time` (seconds to fit and predict a fold)
        and `crps_gap` (CRPS less the best method's, row by row), each with its standard error as `<name>_se`;
        `n`, the rows scored; `status` ("ok", "failed" or "not installed"); and the error's `message`.
        Censored times add `concordance`. Interval-censored ones have `log_score` and `log_score_gap` in place
        of the CRPS and the interval score.
    scores : DataFrame
        Each scored row's CRPS, interval score and coverage, under columns (method, score).
    folds : Series
        The fold in which each row was held out.
    level : float
        The nominal coverage of the intervals.
    response : str
        The scale on which every method is scored.
    held_out : {"rows", "groups"}
        Whether single rows or whole groups were held out. For groups, the standard errors are clustered.
    horizon : float or None
        For right- or left-censored times, the time at which scoring stops.
    notes : tuple of str
        What is printed below the table, about groups and censoring.
    """

    __module__ = "iqbart"

    table: pd.DataFrame
    scores: pd.DataFrame
    folds: pd.Series
    level: float
    response: str = ""
    held_out: str = "rows"
    horizon: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def _measures(self) -> list[str]:
        """The names of the measures. The first ranks the methods, and the last is its gap."""
        return [name for name in MEASURES if name in self.table]

    def __repr__(self) -> str:
        first, *others, gap = self._measures

        def cell(row: pd.Series, name: str) -> str:
            if row["status"] != "ok":
                return "-"
            if name == gap and row[name] == 0:
                return "best"
            if name == "time":
                return f"{row[name]:.1f}"
            return _with_error(row[name], row[f"{name}_se"])

        rows, names = dict(self.table.iterrows()), (first, gap, *others)
        shown = pd.DataFrame({name: {m: cell(row, name) for m, row in rows.items()} for name in names})
        scale = f", on the scale of {self.response}" if self.response else ""
        lines = [
            f"{self.folds.nunique()} folds, {self.level * 100:g}% intervals{scale}; "
            "standard errors in parentheses",
            shown.to_string(),
        ]
        if (self.table["status"] == "ok").sum() > 1:
            lines.append(f"{gap} is paired by row. A gap within two standard errors may be chance.")
        lines += [textwrap.fill(note, 100) for note in self.notes]
        lines += [f"{m}: {r['status']}. {r['message']}" for m, r in rows.items() if r["status"] != "ok"]
        return "\n".join(lines)

    def plot(self) -> Any:
        """Plot each measure with bars of two standard errors, and return the matplotlib figure."""
        pyplot = optional("matplotlib.pyplot", "Plotting")
        table, rows, names = self.table, np.arange(len(self.table)), self._measures
        figure, axes = pyplot.subplots(
            1, len(names), sharey=True, figsize=(12, 1.4 + 0.4 * rows.size), layout="constrained"
        )
        for ax, name in zip(axes, names, strict=True):
            ax.errorbar(table[name], rows, xerr=2 * table[f"{name}_se"], fmt="o", capsize=3)
            ax.set_xlabel(MEASURES[name])
            ax.grid(axis="x", alpha=0.3)
        axes[names.index("coverage")].axvline(self.level, color="grey", linestyle="--")
        axes[-1].axvline(0, color="grey", linestyle="--")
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


def _mean_and_error(values: Any, units: Units | None = None) -> tuple[float, float]:
    """Return a weighted mean and its sandwich standard error."""
    values = np.asarray(values, np.float64)
    units = units or Units.of(np.ones(len(values)))
    mean = float(np.average(values, weights=units.weight))
    if units.size == 1:
        return mean, np.nan
    return mean, float(np.linalg.norm(units.deviations(units.weight / units.weight.sum() * (values - mean))))


def tabulate(
    scored: Mapping[str, pd.DataFrame | Exception],
    seconds: Mapping[str, Sequence[float]],
    folds: Folds,
    units: Units,
    scoring: Scoring,
    response: str,
) -> Comparison:
    """Compare methods by their `scoring.rows` on the same rows. One that failed has its error instead."""
    frames = {label: frame for label, frame in scored.items() if not isinstance(frame, Exception)}
    first, weights = scoring.measures[0], scoring.weights
    losses = [frame[first].to_numpy() for frame in frames.values()]
    best = min(losses, key=lambda loss: np.average(loss, weights=weights), default=None)
    if folds.clusters is not None:
        units = Units.of(units.weight, folds.clusters)
    rows: list[dict[str, Any]] = []
    for label, frame in scored.items():
        if isinstance(frame, Exception):
            rows.append({"n": 0, **describe_failure(frame)})
            continue
        row: dict[str, Any] = {"n": len(frame), "status": "ok", "message": ""}
        for name, values in {**frame, f"{first}_gap": frame[first] - best}.items():
            row[name], row[f"{name}_se"] = _mean_and_error(values, units)
        row["time"], row["time_se"] = _mean_and_error(seconds[label])
        rows.append(row)
    columns = [name + end for name in (*scoring.measures, "time", f"{first}_gap") for end in ("", "_se")]
    table = pd.DataFrame(rows, pd.Index(scored, name="method"), [*columns, "n", "status", "message"])
    frames = {label: frame.drop(columns="concordance", errors="ignore") for label, frame in frames.items()}
    by_row = pd.concat(frames, axis=1) if frames else pd.DataFrame(index=folds.labels.index)
    held_out = "rows" if folds.clusters is None and units.kind != "cluster" else "groups"
    notes = tuple(filter(None, (scoring.note, folds.note)))
    return Comparison(table, by_row, folds.labels, scoring.level, response, held_out, scoring.horizon, notes)


def describe_failure(error: Exception) -> dict[str, str]:
    status = "not installed" if isinstance(error, ImportError) else "failed"
    return {"status": status, "message": str(error) or type(error).__name__}
