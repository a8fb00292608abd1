"""Cross-validated comparison of methods that predict conditional quantiles."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from iqbart import scores
from iqbart._common.arguments import choice, count, number, optional, seed_value, warn
from iqbart._common.arrays import FloatArray
from iqbart._common.parallel import show_progress, spawn_seeds
from iqbart._interface.entry import iqbart
from iqbart._interface.single_fit import IQBARTFit

from ._drbart import drbart
from ._gamlss import gamlss
from ._peer import callers_names, read_one_response
from ._rq import rq

_NAMES = ("iqbart", "gamlss", "drbart", "rq")
_GRID = (np.arange(100) + 0.5) / 100
_MEASURES = {
    "crps": "CRPS",
    "interval_score": "Interval score",
    "coverage": "Coverage",
    "time": "Seconds a fold",
}
_COLUMNS = [f"{name}{suffix}" for name in (*_MEASURES, "crps_gap") for suffix in ("", "_se")]


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `compare`.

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
    """

    table: pd.DataFrame
    scores: pd.DataFrame
    folds: pd.Series
    level: float

    def __repr__(self) -> str:
        def cell(row: pd.Series, name: str) -> str:
            return f"{row[name]:.4g} ({row[name + '_se']:.2g})" if row["status"] == "ok" else "-"

        rows = dict(self.table.iterrows())
        shown = pd.DataFrame({name: {m: cell(row, name) for m, row in rows.items()} for name in _MEASURES})
        title = (
            f"{self.folds.nunique()} folds, {self.level * 100:g}% intervals, standard errors in parentheses"
        )
        problems = [
            f"{m}: {row['status']}. {row['message']}" for m, row in rows.items() if row["status"] != "ok"
        ]
        return "\n".join([title, shown.to_string(), *problems])

    def plot(self) -> Any:
        """Plot each measure with bars of two standard errors, and return the matplotlib figure."""
        pyplot = optional("matplotlib.pyplot", "Plotting")
        table, rows = self.table, np.arange(len(self.table))
        figure, axes = pyplot.subplots(
            1, 4, sharey=True, figsize=(11, 1.4 + 0.4 * rows.size), layout="constrained"
        )
        for ax, (name, title) in zip(axes, _MEASURES.items(), strict=True):
            ax.errorbar(table[name], rows, xerr=2 * table[f"{name}_se"], fmt="o", capsize=3)
            ax.set_xlabel(title)
            ax.grid(axis="x", alpha=0.3)
        axes[2].axvline(self.level, color="grey", linestyle="--")
        labels = [str(m) if status == "ok" else f"{m} ({status})" for m, status in table["status"].items()]
        axes[0].set_yticks(rows, labels, parse_math=False, usetex=False)
        axes[0].set_ylim(rows.size - 0.5, -0.5)
        return figure


def _fitters(methods: Any, options: Any, seed: int) -> dict[str, Callable[[str, Any], Any]]:
    """Return, for each label, a function of formula and data."""
    if not isinstance(methods, Mapping):
        names = [methods] if isinstance(methods, str) else list(methods)
        if not all(isinstance(name, str) for name in names):
            raise TypeError(
                "To compare a function of your own, label it: methods={'mine': function, 'rq': 'rq'}."
            )
        methods = {name: name for name in names}
    if not methods:
        raise ValueError(f"methods is empty. Name some of {', '.join(_NAMES)}.")
    options = {} if options is None else options
    for label, given in options.items():
        if label not in methods or not isinstance(given, Mapping):
            raise ValueError(
                f"options must map some of the methods {list(methods)} to dicts, such as "
                f"{{'iqbart': {{'ntree': 50}}}}, but it maps {label!r} to {given!r}."
            )
    known: dict[str, Callable[..., Any]] = {
        "iqbart": partial(iqbart, seed=seed, verbose=False),
        "gamlss": gamlss,
        "drbart": partial(drbart, seed=seed),
        "rq": rq,
    }
    return {
        label: partial(
            m if callable(m) else known[choice("Each method", m, _NAMES)], **options.get(label, {})
        )
        for label, m in methods.items()
    }


def _assign_folds(folds: Any, index: pd.Index, seed: int) -> pd.Series:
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


def _held_out(
    fitter: Callable[[str, Any], Any], formula: str, train: Any, test: Any, tau: FloatArray
) -> FloatArray:
    # A method looks for the formula's functions among its caller's names, so call it from among the user's.
    names = {**callers_names(), "__name__": __name__, "_call": partial(fitter, formula, train)}
    fit = eval("_call()", names)
    # Every method is scored on its distribution for a new response.
    extra = {"method": "predictive"} if isinstance(fit, IQBARTFit) else {}
    quantiles = np.asarray(fit.predict(test, tau, **extra), dtype=np.float64)
    if quantiles.shape != (len(test), tau.size):
        raise ValueError(
            f"predict gave shape {quantiles.shape}, not rows by levels, {(len(test), tau.size)}."
        )
    return quantiles


def _incomplete(x: FloatArray, is_factor: list[bool], fold: Any) -> Any:
    """Mark the rows that lack a predictor, or whose level is in no complete row of the other folds."""
    complete = np.isfinite(x).all(axis=1)
    marked = np.array(~complete)
    for k in np.unique(fold):
        for column in x.T[is_factor]:
            marked[fold == k] |= ~np.isin(column[fold == k], column[complete & (fold != k)])
    return marked


def _score(y: FloatArray, quantiles: FloatArray, tau: FloatArray, level: float) -> pd.DataFrame:
    ordered = np.sort(quantiles, axis=1)  # Uncross the quantiles of methods that fit each level alone.
    lower, upper = ordered[:, np.searchsorted(tau, _ends(level))].T
    return pd.DataFrame(
        {
            "crps": scores.crps(y, ordered[:, np.searchsorted(tau, _GRID)], _GRID, average=False),
            "interval_score": scores.interval_score(y, lower, upper, level=level, average=False),
            "coverage": scores.coverage(y, lower, upper, average=False),
        },
        dtype=np.float64,
    )


def _ends(level: float) -> FloatArray:
    return np.round([(1 - level) / 2, (1 + level) / 2], 15)


def _summarise(scored: dict[str, pd.DataFrame], seconds: dict[str, list[float]]) -> dict[str, dict[str, Any]]:
    best = min((frame["crps"] for frame in scored.values()), key=np.mean, default=None)
    rows: dict[str, dict[str, Any]] = {}
    for label, frame in scored.items():
        rows[label] = {"n": len(frame), "status": "ok", "message": ""}
        for name, values in {
            **frame,
            "time": pd.Series(seconds[label]),
            "crps_gap": frame["crps"] - best,
        }.items():
            rows[label] |= {name: values.mean(), f"{name}_se": values.sem()}
    return rows


def compare(
    formula: str,
    data: Any,
    methods: Sequence[str] | Mapping[str, str | Callable[..., Any]] = ("iqbart", "gamlss", "rq"),
    *,
    folds: Any = 5,
    level: float = 0.9,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    verbose: bool | None = None,
) -> Comparison:
    """Cross-validate several methods on the same folds.

    A method that fails, or is not installed, is reported as such, and the others go on. Fits run one at a
    time, so that their times can be compared. R is needed only for the methods that use it.

    Parameters
    ----------
    formula : str
        As for `iqbart`, with one response.
    data : data frame
    methods : list of str, or dict
        Any of "iqbart", "gamlss", "drbart" and "rq". A dict maps labels to such names, or to functions
        ``f(formula, data)`` whose result has ``predict(newdata, tau)``.
    folds : int or array
        The number of random folds, or each row's fold.
    level : float
        The coverage of the central intervals that are scored.
    options : dict, optional
        Keyword arguments by method, such as ``{"gamlss": {"family": "TF"}}``.
    seed : int, optional
        Fixes the folds and the named methods' samplers.
    verbose : bool, optional
        Show a progress bar. By default, in a terminal or notebook.

    Returns
    -------
    Comparison
        If a method can't predict rows with a missing predictor or an unseen level, those rows are left out of
        every method's scores, with a warning.
    """
    level = number("level", level, 0, 1)
    fold_seed, fit_seed = spawn_seeds(seed_value(seed), 2)
    fitters = _fitters(methods, options, fit_seed)
    training = read_one_response("compare", formula, data)
    assigned = _assign_folds(folds, training.index, fold_seed)
    fold, fold_labels = pd.factorize(assigned)
    excused = _incomplete(training.x, [p.kind != "numeric" for p in training.design.predictors], fold)
    tau = np.union1d(_GRID, _ends(level))

    predicted: dict[str, FloatArray] = {}
    seconds: dict[str, list[float]] = {label: [] for label in fitters}
    rows: dict[str, dict[str, Any]] = {}
    usable = np.ones(fold.size, dtype=bool)
    with tqdm(total=len(fitters) * len(fold_labels), disable=not show_progress(verbose), leave=False) as bar:
        for label, fitter in fitters.items():
            bar.set_description(str(label))
            quantiles = np.empty((fold.size, tau.size))
            try:
                for k in range(len(fold_labels)):
                    train, test, start = (
                        training.frame[fold != k],
                        training.frame[fold == k],
                        time.perf_counter(),
                    )
                    quantiles[fold == k] = _held_out(fitter, formula, train, test, tau)
                    seconds[label].append(time.perf_counter() - start)
                    bar.update()
                finite = np.isfinite(quantiles).all(axis=1)
                if not (finite | excused).all() or not (finite & usable).any():
                    raise ValueError(f"Its quantiles are not finite in {(~finite).sum()} rows.")
            except Exception as error:
                status = "not installed" if isinstance(error, ImportError) else "failed"
                rows[label] = {"n": 0, "status": status, "message": str(error) or type(error).__name__}
                warn(f"{label}: {status}. {rows[label]['message']}")
                bar.update(len(fold_labels) - len(seconds[label]))
            else:
                predicted[label], usable = quantiles, usable & finite
    if not usable.all():
        warn(
            f"{(~usable).sum()} rows with a missing predictor or an unseen level are left out of all scores."
        )

    y, index = training.y.ravel()[usable], training.index[usable]
    scored = {label: _score(y, quantiles[usable], tau, level) for label, quantiles in predicted.items()}
    rows |= _summarise(scored, seconds)
    table = pd.DataFrame(
        [rows[label] for label in fitters],
        index=pd.Index(fitters, name="method"),
        columns=[*_COLUMNS, "n", "status", "message"],
    )
    by_row = pd.concat(scored, axis=1).set_axis(index) if scored else pd.DataFrame(index=index)
    return Comparison(table, by_row, assigned, level)
