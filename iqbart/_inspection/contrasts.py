"""How the quantiles move when one variable is changed, with the others as observed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import flag, interval_levels, number, warn
from iqbart._common.arrays import FloatArray, Positions, evenly, resample_rows
from iqbart._common.text import listed
from iqbart._fitted import CHECKED_ROWS, Fitted
from iqbart._inspection.dependence import Variable, average_quantiles, is_labels, require_name, value_text
from iqbart._model.posterior import Posterior
from iqbart._tables.columns import as_floats, tidy
from iqbart._tables.frames import as_frame, is_table

LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
MAX_GROUPS = 10  # A number with more values than this is cut at its quartiles.
RESERVED = ("contrast", "tau", "mean", "lower", "upper", "draw", "value")
# A population is made of ROWS rows at STEPS levels each. Each of STRATA sets of rows has levels of its own.
ROWS, STEPS, STRATA, DRAWS = 2500, 16, 32, 500


def _population_quantiles(
    posterior: Posterior, x: FloatArray, weights: FloatArray, tau: FloatArray
) -> FloatArray:
    """Return the quantiles of the mixture of the rows' distributions, as draws by levels.

    Rows and levels are paired in the same way at every call, so most of the error cancels in a difference.
    """
    rows = resample_rows(weights, len(x) * (ROWS // len(x)) or ROWS)
    pooled = np.empty((posterior.options.ndpost, len(rows), STEPS))
    for stratum in range(STRATA):
        # Copies of a row are neighbours, and a stride near the golden section spreads their levels evenly.
        levels = (np.arange(STEPS) + (13 * stratum % STRATA + 0.5) / STRATA) / STEPS
        pooled[:, stratum::STRATA] = posterior.quantile_draws(x[rows[stratum::STRATA]], levels)
    population = pooled.reshape(len(pooled), -1)
    population.sort(axis=1)
    return population[:, (tau * population.shape[1]).astype(np.intp)]


def _compared(variable: Variable, values: ArrayLike | None) -> pd.Index:
    """Return the values to compare, with the reference first."""
    name = variable.name
    if values is None:
        chosen = variable.values(2)
        if not variable.is_factor and variable.observed.nunique() > 2:
            chosen = variable.at_shares([0.25, 0.75])
        if len(chosen) < 2:
            cause = "one value" if variable.observed.nunique() < 2 else "equal quartiles"
            raise ValueError(f"{name!r} has {cause} in the training rows. Give two values, as values=[a, b].")
        return chosen
    chosen = pd.Index(values if np.ndim(values) == 1 else [], name=name)
    if len(chosen) < 2 or chosen.hasnans or not chosen.is_unique:
        raise ValueError(f"values must list two or more different values of {name!r}, not {values!r}.")
    variable.require_seen(chosen)
    if chosen.dtype.kind in "fiu" and not variable.is_factor:
        seen = as_floats(variable.observed.dropna())
        if len(outside := chosen[(chosen < seen.min(initial=np.inf)) | (chosen > seen.max(initial=-np.inf))]):
            warn(
                f"values has {listed(outside.tolist())}, outside the range of {name!r} in training, so the "
                "comparison rests on extrapolation."
            )
    return chosen


def _groups(frame: pd.DataFrame, by: Any) -> tuple[Positions, pd.Index]:
    """Return each row's group, and the groups. Rows that lack the value form the last."""
    if not isinstance(by, str):
        raise TypeError(f"by must be the name of one column, not {by!r}. Join several into one in newdata.")
    require_name("by", by, list(frame.columns), "the rows do not have")
    if by in RESERVED:
        raise ValueError(f"by={by!r} would clash with a column of the result. Copy it under another name.")
    column = tidy(frame[by], by)
    if not is_labels(column) and column.nunique() > MAX_GROUPS:
        quarter = np.ceil(4 * column.rank(pct=True).to_numpy(np.float64, na_value=np.nan))
        ends = column.groupby(quarter).agg(["min", "max"])
        names = [" to ".join(dict.fromkeys(map(value_text, pair))) for pair in ends.itertuples(index=False)]
        codes, groups = ends.index.get_indexer(quarter), pd.Index(names)
    else:
        codes, found = pd.factorize(column, sort=True)
        groups = pd.Index(found.tolist())
    if (codes < 0).any():
        return np.where(codes < 0, len(groups), codes), pd.Index([*groups, np.nan], name=by)
    return codes, groups.rename(by)


def _contrasts(values: pd.Index) -> list[str]:
    """Return "b - a" for each value after the first, with every digit if a few would not tell them apart."""
    texts = [value_text(value) for value in values]
    first, *rest = texts if len(set(texts)) == len(texts) else map(str, values)
    return [f"{text} - ({first})" if first.startswith("-") else f"{text} - {first}" for text in rest]


def comparisons(
    fit: Fitted,
    var: str,
    tau: ArrayLike | None = None,
    values: ArrayLike | None = None,
    newdata: Any = None,
    by: str | None = None,
    marginal: bool = False,
    level: float = 0.9,
    tau_ref: float | None = None,
    draws: bool = False,
) -> pd.DataFrame:
    """See `IQBARTFit.comparisons`."""
    training, wanted, ends = fit.training, fit.levels(tau, LEVELS), interval_levels(level)
    variable, draws = Variable.named(training, var), flag("draws", draws)
    chosen, posterior, reduce = _compared(variable, values), fit.posterior, average_quantiles
    if flag("marginal", marginal):
        posterior, reduce = fit.whole("marginal=True").thinned(DRAWS), _population_quantiles
    needed = wanted if tau_ref is None else np.r_[wanted, fit.levels(number("tau_ref", tau_ref, 0, 1))]

    frame, x, weights = training.frame, training.x, training.weights
    if newdata is not None:
        frame = as_frame(newdata, "newdata") if is_table(newdata) else training.design.table(newdata)
        unset = variable.is_raw and var not in frame
        frame = frame.assign(**{var: chosen[[0]].repeat(len(frame))}) if unset else frame
        x, weights = fit.encode(frame)[0], np.ones(len(frame))
        if not len(x):
            raise ValueError("newdata has no rows to average over. Give at least one.")
    codes, groups = (np.zeros(len(x), np.intp), pd.Index([0])) if by is None else _groups(frame, by)

    quantiles = np.empty((len(groups), len(chosen), len(needed), posterior.options.ndpost))
    checked = []
    for i in range(len(chosen)):
        changed = variable.set(frame, x, chosen[[i]].repeat(len(x)))
        checked.append(changed[evenly(len(x), CHECKED_ROWS)])
        for group in range(len(groups)):
            rows = codes == group
            quantiles[group, i] = reduce(posterior, changed[rows], weights[rows], needed).T
    fit.warn_if_unidentified(np.vstack(checked), needed)
    effects = quantiles[:, 1:] - quantiles[:, :1]
    if tau_ref is not None:
        effects = effects[:, :, :-1] - effects[:, :, -1:]

    keys = {"contrast": _contrasts(chosen), "tau": wanted}
    keys = keys if by is None else {by: groups, **keys}
    if draws:
        keys["draw"], columns = np.arange(effects.shape[-1]), {"value": effects}
    else:
        lower, upper = np.quantile(effects, ends, axis=-1)
        columns = {"mean": effects.mean(axis=-1), "lower": lower, "upper": upper}
    table = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    return table.assign(**{name: column.ravel() for name, column in columns.items()})
