"""Tables of how the quantiles move when one variable is changed, with the others as observed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import flag, interval_levels, number, warn
from iqbart._common.arrays import FloatArray
from iqbart._common.blas import one_blas_thread
from iqbart._common.estimates import described
from iqbart._common.text import listed
from iqbart._data.formulas.training import Training
from iqbart._effects.dependence import Variable, value_text
from iqbart._effects.draws import Estimator
from iqbart._effects.simultaneous import curve_bands
from iqbart._effects.target import compared_values, contrast_labels, read_rows
from iqbart._fitted import Fitted

LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
# A number's slope is taken between the first of these pairs of its quantiles that differ.
SPANS = ((0.25, 0.75), (0.05, 0.95), (0.0, 1.0))


def read_levels(fit: Fitted, tau: Any, default: Sequence[float] = LEVELS) -> FloatArray | None:
    """Return the quantile levels asked for, or None for the mean."""
    if isinstance(tau, str) and tau == "mean":
        return None
    if isinstance(tau, str) or (isinstance(tau, list | tuple) and any(isinstance(one, str) for one in tau)):
        raise TypeError(f'tau must be numbers between 0 and 1, or "mean" by itself, not {tau!r}.')
    return fit.levels(tau, default)


def _with_reference(fit: Fitted, wanted: FloatArray | None, tau_ref: float | None) -> FloatArray | None:
    if tau_ref is None:
        return wanted
    if wanted is None:
        raise ValueError('tau_ref compares two quantile levels, so it cannot go with tau="mean".')
    return np.r_[wanted, fit.levels(number("tau_ref", tau_ref, 0, 1))]


def _summaries(draws: FloatArray, level: float, simultaneous: bool) -> dict[str, FloatArray]:
    lower, upper = (
        curve_bands(draws, level) if simultaneous else np.quantile(draws, interval_levels(level), axis=-1)
    )
    return {"mean": draws.mean(axis=-1), "sd": draws.std(axis=-1), "lower": lower, "upper": upper}


def _table(keys: dict[str, Any], columns: dict[str, FloatArray]) -> pd.DataFrame:
    table = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    return table.assign(**{name: column.ravel() for name, column in columns.items()})


def _described(
    table: pd.DataFrame, level: float, simultaneous: bool, obstacles: dict[str, str | None], *more: str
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
    table = described(table, level, simultaneous, [*notes, *more])
    table.attrs["uncorrected"] = [name for name, reason in obstacles.items() if reason]
    return table


def _warn_of_overlap(names: list[str]) -> None:
    if names:
        warn(
            f"The compared values of {listed(names)} do not overlap in the other predictors: for many rows, "
            "those nearly rule out one of the values. So the effect rests on the model's extrapolation. Drop "
            "any predictor that duplicates another, compare closer values, or average over rows that could "
            "have either value with newdata=."
        )


def comparisons(
    fit: Fitted,
    var: str,
    tau: Any = None,
    values: ArrayLike | None = None,
    newdata: Any = None,
    by: str | None = None,
    marginal: bool = False,
    level: float = 0.9,
    tau_ref: float | None = None,
    draws: bool = False,
    simultaneous: bool = False,
    debias: bool = True,
    weights: Any = None,
) -> pd.DataFrame:
    """See `IQBARTFit.comparisons`."""
    wanted, level = read_levels(fit, tau), number("level", level, 0, 1)
    variable, draws = Variable.named(fit.training, var), flag("draws", draws)
    chosen, simultaneous = compared_values(variable, values), flag("simultaneous", simultaneous)
    rows = read_rows(fit, newdata, by, weights, {var: chosen[[0]]} if variable.is_raw else {})
    needed = _with_reference(fit, wanted, tau_ref)
    estimator = Estimator(fit, rows, needed, flag("marginal", marginal), flag("debias", debias))
    with one_blas_thread():
        effects = estimator.draws(variable, chosen)
        _warn_of_overlap([var] if estimator.lacks_overlap(variable, chosen) else [])
    if tau_ref is not None:
        effects = effects[:, :, :-1] - effects[:, :, -1:]

    keys: dict[str, Any] = {
        "contrast": contrast_labels(chosen),
        "tau": ["mean"] if wanted is None else wanted,
    }
    keys, obstacle = keys if by is None else {by: rows.labels, **keys}, estimator.obstacle(variable)
    if draws:
        effects = effects if obstacle else _some_draws(effects, fit.options.ndpost)
        return _table({**keys, "draw": np.arange(effects.shape[-1])}, {"value": effects})
    columns = _summaries(effects, level, simultaneous)
    del columns["sd"]
    return _described(_table(keys, columns), level, simultaneous, {var: obstacle})


def _some_draws(draws: FloatArray, size: int) -> FloatArray:
    """Return some of the corrected draws, in their opposite pairs, evenly from the whole posterior."""
    pairs = np.linspace(0, draws.shape[-1] // 2, -(-size // 2), endpoint=False).astype(np.intp)
    return draws[..., (2 * pairs[:, None] + np.arange(2)).ravel()[:size]]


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


def effects(
    fit: Fitted,
    tau: Any = None,
    terms: str | Sequence[str] | None = None,
    newdata: Any = None,
    marginal: bool = False,
    level: float = 0.9,
    tau_ref: float | None = None,
    simultaneous: bool = False,
    debias: bool = True,
    weights: Any = None,
) -> pd.DataFrame:
    """See `IQBARTFit.effects`."""
    wanted, level = read_levels(fit, tau), number("level", level, 0, 1)
    simultaneous, rows = flag("simultaneous", simultaneous), read_rows(fit, newdata, None, weights, {})
    needed = _with_reference(fit, wanted, tau_ref)
    estimator = Estimator(fit, rows, needed, flag("marginal", marginal), flag("debias", debias))
    names = (
        _default_terms(fit.training)
        if terms is None
        else list(terms)
        if np.iterable(terms) and not isinstance(terms, str)
        else [terms]
    )
    variables = [Variable.named(fit.training, name, "terms") for name in dict.fromkeys(names)]

    tables, obstacles, constant, apart = [], {}, [], []
    for variable in variables:
        if (found := _term_contrasts(variable)) is None:
            constant.append(variable.name)
            continue
        values, labels, units = found
        with one_blas_thread():
            draws = estimator.draws(variable, values)[0] / units
            apart += [variable.name] if estimator.lacks_overlap(variable, values) else []
        draws = draws if tau_ref is None else draws[:, :-1] - draws[:, -1:]
        keys = {"term": [variable.name], "contrast": labels, "tau": ["mean"] if wanted is None else wanted}
        tables.append(_table(keys, _summaries(draws, level, simultaneous)))
        obstacles[variable.name] = estimator.obstacle(variable)
    if not tables:
        raise ValueError(
            "No predictor here takes two values in the training rows, so there is no effect to give."
        )
    _warn_of_overlap(apart)
    notes = [f"Left out as constant: {listed(constant)}."] if constant else []
    table = _described(pd.concat(tables, ignore_index=True), level, simultaneous, obstacles, *notes)
    table.attrs.update(response=fit.response, marginal=bool(marginal), tau_ref=tau_ref)
    return table
