"""Tables of how a measure moves when one variable is changed, with the others as observed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import flag, number
from iqbart._common.arrays import FloatArray
from iqbart._common.blas import one_blas_thread
from iqbart._common.estimates import described
from iqbart._common.parallel import show_progress
from iqbart._common.progress import RowProgress
from iqbart._common.text import listed
from iqbart._data.formulas.training import Training
from iqbart._effects.arms import Estimator
from iqbart._effects.contrasts import heterogeneity, ratios, some_draws, summaries
from iqbart._effects.dependence import Variable, value_text
from iqbart._effects.measures import Measures, summarised
from iqbart._effects.target import Rows, compared_values, contrast_labels, read_rows
from iqbart._fitted import Fitted

LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
# A number's slope is taken between the first of these pairs of its quantiles that differ.
SPANS = ((0.25, 0.75), (0.05, 0.95), (0.0, 1.0))
PARTS = ("total", "composition", "structure")


@dataclass(frozen=True)
class Question:
    """The arguments that all these tables share; see `IQBARTFit.comparisons`."""

    tau: Any = None
    newdata: Any = None
    marginal: bool = False
    level: float = 0.9
    tau_ref: float | None = None
    simultaneous: bool = False
    debias: bool = True
    weights: Any = None

    def __post_init__(self) -> None:
        number("level", self.level, 0, 1)
        for name in ("marginal", "simultaneous", "debias"):
            flag(name, getattr(self, name))

    def measures(self, fit: Fitted) -> Measures:
        """Return what to estimate. Any reference level comes last, and has no label."""
        measures = Measures.read(fit, self.tau, LEVELS)
        if self.tau_ref is None:
            return measures
        if measures.levels is None:
            raise ValueError(
                f'tau_ref compares two quantile levels, so it cannot go with tau="{measures.labels[0]}".'
            )
        return Measures.at_levels(np.r_[measures.levels, fit.levels(number("tau_ref", self.tau_ref, 0, 1))])

    def estimator(self, fit: Fitted, rows: Rows, variables: int = 1) -> Estimator:
        return Estimator(fit, rows, self.measures(fit), self.marginal, self.debias, variables)

    def labels(self, fit: Fitted) -> Any:
        return self.measures(fit).labels[: None if self.tau_ref is None else -1]

    def less_reference(self, draws: FloatArray) -> FloatArray:
        return draws if self.tau_ref is None else draws[..., :-1, :] - draws[..., -1:, :]

    def table(self, fit: Fitted, keys: dict[str, Any], draws: FloatArray) -> pd.DataFrame:
        return _table({**keys, "tau": self.labels(fit)}, summaries(draws, self.level, self.simultaneous))

    def described(
        self, fit: Fitted, table: pd.DataFrame, obstacles: dict[str, str | None], *more: str
    ) -> pd.DataFrame:
        """Return the table with a note of its credible probability, and of which effects are corrected."""
        notes = []
        for reason in dict.fromkeys(obstacles.values()):
            names = [name for name, own in obstacles.items() if own == reason]
            subject = "The effects" if len(names) == len(obstacles) else f"The effects of {listed(names)}"
            if reason is None:
                notes.append(f"{subject} are corrected for the prior's shrinkage.")
            else:
                notes.append(f"{subject} are not corrected for the prior's shrinkage, because {reason}.")
        measures = self.measures(fit)
        if measures.levels is None and fit.posterior.family.is_probability:
            notes.append(f"They are on the {measures.describe(fit)}.")
        table = described(table, self.level, self.simultaneous, [*notes, *more])
        table.attrs["uncorrected"] = [name for name, reason in obstacles.items() if reason]
        table.attrs.update(response=fit.response, marginal=bool(self.marginal), tau_ref=self.tau_ref)
        table.attrs["measure"] = measures.describe(fit)
        return table


def _table(keys: dict[str, Any], columns: dict[str, FloatArray]) -> pd.DataFrame:
    table = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    return table.assign(**{name: column.ravel() for name, column in columns.items()})


def _arms(
    fit: Fitted, var: str, values: ArrayLike | None, by: str | None, question: Question
) -> tuple[Variable, pd.Index, Rows]:
    variable = Variable.named(fit.training, var)
    chosen = compared_values(variable, values)
    unset = {var: chosen[[0]]} if variable.is_raw else {}
    return variable, chosen, read_rows(fit, question.newdata, by, question.weights, unset)


def comparisons(
    fit: Fitted,
    var: str,
    values: ArrayLike | None,
    by: str | None,
    question: Question,
    draws: bool = False,
    ratio: bool = False,
) -> pd.DataFrame:
    """See `IQBARTFit.comparisons`."""
    (variable, chosen, rows), ratio = _arms(fit, var, values, by, question), flag("ratio", ratio)
    if ratio and question.tau_ref is not None:
        raise ValueError("tau_ref subtracts one effect from another, so it cannot go with ratio=True.")
    estimator = question.estimator(fit, rows)
    with one_blas_thread():
        arms = estimator.arms(variable, chosen, levels=ratio)
    estimator.warn()
    effects = ratios(arms) if ratio else question.less_reference(arms[:, 1:] - arms[:, :1])
    keys: dict[str, Any] = {"contrast": contrast_labels(chosen, "/" if ratio else "-")}
    tests = (
        _table({**keys, "tau": question.labels(fit)}, heterogeneity(effects)) if len(effects) > 1 else None
    )
    keys, obstacle = keys if by is None else {by: rows.labels, **keys}, estimator.obstacle(variable)
    if flag("draws", draws):
        effects = effects if obstacle else some_draws(effects, fit.options.ndpost)
        keys |= {"tau": question.labels(fit), "draw": np.arange(effects.shape[-1])}
        return _table(keys, {"value": np.exp(effects) if ratio else effects})
    table, notes = question.table(fit, keys, effects).drop(columns="sd"), []
    if ratio:
        table[["mean", "lower", "upper"]] = np.exp(table[["mean", "lower", "upper"]])
        notes.append("The intervals of the ratios are formed on the log scale.")
    if tests is not None:
        found = ", ".join(f"{p:.2g}" for p in tests["p_value"])
        notes.append(f"Wald's test of equal effects across {by} gives p = {found}, in the order of the rows.")
    table = question.described(fit, table, {var: obstacle}, *notes)
    table.attrs.update(ratio=ratio, heterogeneity=[] if tests is None else tests.to_dict("records"))
    return table


def row_effects(
    fit: Fitted,
    var: str,
    values: ArrayLike | None,
    by: str | None,
    question: Question,
    draws: bool,
    ratio: bool,
) -> pd.DataFrame:
    """Return each row's own contrast; see `IQBARTFit.comparisons`."""
    taken = {"by": by, "marginal": question.marginal, "draws": draws, "simultaneous": question.simultaneous}
    for name in (name for name, value in taken.items() if value):
        raise ValueError(f"average=False gives each row's own effect, so it cannot go with {name}=.")
    variable, measures = Variable.named(fit.training, var), question.measures(fit)
    chosen = compared_values(variable, values)
    rows = read_rows(
        fit, question.newdata, None, None, {var: chosen[[0]]} if variable.is_raw else {}, averaged=False
    )
    sides = variable.arms(rows.frame, rows.x, chosen)
    measures.warn(fit, np.vstack(sides))
    parts = []
    for blocks in zip(*(measures.blocks(fit.posterior, x) for x in sides), strict=True):
        arms = np.array([block for _, block in blocks]).transpose(2, 0, 3, 1)
        effects = ratios(arms) if ratio else question.less_reference(arms[:, 1:] - arms[:, :1])
        parts.append(summarised(np.moveaxis(effects, -1, 0), question.level).reshape(-1, 3))
    figures = np.exp(np.vstack(parts)) if ratio else np.vstack(parts)
    keys = {
        "row": range(len(rows.x)),
        "contrast": contrast_labels(chosen, "/" if ratio else "-"),
        "tau": question.labels(fit),
    }
    table = _table(keys, dict(zip(("mean", "lower", "upper"), figures.T, strict=True)))
    table.index = rows.frame.index[table.pop("row")]
    note = "Each is the average effect among all who share a row's predictors, not that individual's own."
    return question.described(fit, table, {var: "a single row has too few residuals like its own"}, note)


def averages(
    fit: Fitted, var: str, values: ArrayLike | None, by: str | None, question: Question
) -> pd.DataFrame:
    """See `IQBARTFit.averages`."""
    if var == by or var in ("tau", "mean", "lower", "upper"):
        raise ValueError(f"{var!r} would name two columns of the result. Copy it under another name.")
    variable, chosen, rows = _arms(fit, var, values, by, question)
    estimator = question.estimator(fit, rows)
    with one_blas_thread():
        arms = estimator.arms(variable, chosen)
    estimator.warn()
    table = question.table(fit, {var: chosen} if by is None else {by: rows.labels, var: chosen}, arms).drop(
        columns="sd"
    )
    low, high = question.measures(fit).limits(fit)
    for name in ("mean", "lower", "upper"):
        table[name] = np.clip(table[name].to_numpy().reshape(-1, len(low)), low, high).ravel()
    return question.described(fit, table, {var: estimator.obstacle(variable)})


def decompose(fit: Fitted, var: str, values: ArrayLike | None, question: Question) -> pd.DataFrame:
    """See `IQBARTFit.decompose`."""
    variable = Variable.named(fit.training, var)
    if not variable.is_factor and variable.observed.nunique() > 2 and values is None:
        raise ValueError(
            f"decompose compares groups, but {var!r} is a number. Name two of its values in values=."
        )
    chosen = compared_values(variable, values)
    rows = read_rows(fit, None, None, question.weights, {}).split_by(variable, chosen)
    estimator = question.estimator(fit, rows)
    with one_blas_thread():
        arms = estimator.arms(variable, chosen, sampled=True)
    estimator.warn()
    # Each later group's own distribution, the first group's, and the first's structure on the later's rows.
    later = np.arange(1, len(chosen))
    own, first, between = arms[later, later], arms[0, 0], arms[later, 0]
    parts = np.stack([own - first, between - first, own - between], axis=1)
    table = question.table(fit, {"contrast": contrast_labels(chosen), "part": PARTS}, parts).drop(
        columns="sd"
    )
    note = (
        "composition is the part of the gap that the other predictors explain, at the structure of "
        f"{value_text(chosen[0])}."
    )
    return question.described(fit, table, {var: estimator.obstacle(variable)}, note)


def _default_terms(training: Training) -> list[str]:
    """Return each term that can move alone, and the variables of the others. Groupings are left out."""
    terms = training.design.predictors
    names: list[str] = []
    groupings = {term.column for term in training.design.groups}
    for j, term in enumerate(terms):
        shared = any(set(term.variables) & set(other.variables) for other in terms if other is not term)
        if j not in groupings:
            names.extend(term.variables if shared else [term.name])
    return list(dict.fromkeys(names))


def _term_contrasts(variable: Variable) -> tuple[pd.Index, list[str], float] | None:
    """Return the values to compare, their labels and the units between them, or None for a constant."""
    if variable.observed.nunique() < 2:
        return None
    if variable.is_factor:
        values = variable.values(2)
        return values, contrast_labels(values), 1.0
    values = next((values for span in SPANS if len(values := variable.at_shares(span)) == 2), None)
    if values is None:
        return None
    gap = values[1] - values[0]
    if isinstance(gap, pd.Timedelta):
        unit, units = "day", gap / pd.Timedelta(days=1)
    else:
        unit, units = (
            ("period", float(gap.n)) if isinstance(gap, pd.offsets.BaseOffset) else ("unit", float(gap))
        )
    if variable.observed.nunique() == 2 and units == 1:
        return values, contrast_labels(values), 1.0
    return values, [f"per {unit}, {value_text(values[0])} to {value_text(values[1])}"], units


def effects(fit: Fitted, terms: str | Sequence[str] | None, question: Question) -> pd.DataFrame:
    """See `IQBARTFit.effects`."""
    rows = read_rows(fit, question.newdata, None, question.weights, {})
    if terms is None:
        terms = _default_terms(fit.training)
    names = list(terms) if np.iterable(terms) and not isinstance(terms, str) else [terms]
    variables = [Variable.named(fit.training, name, "terms") for name in dict.fromkeys(names)]
    estimator = question.estimator(fit, rows, max(len(variables), 1))

    keys, figures, obstacles, constant = list[tuple[str, str]](), [], {}, []
    with (
        RowProgress(len(variables), show_progress(fit.options.verbose), "effects") as progress,
        one_blas_thread(),
    ):
        for variable in variables:
            if (found := _term_contrasts(variable)) is None:
                constant.append(variable.name)
            else:
                values, labels, units = found
                arms = estimator.arms(variable, values, levels=False)[0]
                draws = question.less_reference((arms[1:] - arms[:1]) / units)
                keys += [(variable.name, label) for label in labels]
                figures.append(summaries(draws, question.level, question.simultaneous))
                obstacles[variable.name] = estimator.obstacle(variable)
            progress.advance(1)
    if not keys:
        raise ValueError(
            "No predictor here takes two values in the training rows, so there is no effect to give."
        )
    estimator.warn()
    notes = [f"Left out as constant: {listed(constant)}."] if constant else []
    columns = {name: np.concatenate([each[name] for each in figures]) for name in figures[0]}
    table = _table({"key": range(len(keys)), "tau": question.labels(fit)}, columns)
    named = pd.DataFrame(keys, columns=["term", "contrast"]).iloc[table.pop("key")].reset_index(drop=True)
    return question.described(fit, pd.concat([named, table], axis=1), obstacles, *notes)
