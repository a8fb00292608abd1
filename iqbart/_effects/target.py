"""What a comparison is asked about: the values to compare, and the rows to average over."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.text import listed
from iqbart._data.tables.columns import as_floats, tidy
from iqbart._data.tables.frames import as_frame, is_table, shared_index
from iqbart._data.tables.weights import read_weights
from iqbart._effects.dependence import Variable, is_labels, require_name, value_text
from iqbart._fitted import Fitted

MAX_GROUPS = 10  # A number with more values than this is cut at its quartiles.
RESERVED = ("contrast", "tau", "mean", "lower", "upper", "draw", "value")


@dataclass(frozen=True)
class Rows:
    """The rows to average over, in the subsets that `by` makes."""

    frame: pd.DataFrame
    x: FloatArray
    weights: FloatArray
    subsets: list[Positions]
    labels: pd.Index | None  # of the subsets, if there is a `by`


def read_rows(fit: Fitted, newdata: Any, by: Any, weights: Any, unset: dict[str, pd.Index]) -> Rows:
    """Read the rows. `unset` has a value for each variable that `newdata` need not have."""
    training = fit.training
    if newdata is None:
        frame, x = training.frame, training.x
        shares = training.weights if weights is None else _given_weights(frame, weights, None)
    else:
        frame = as_frame(newdata, "newdata") if is_table(newdata) else training.design.table(newdata)
        frame = frame.assign(
            **{name: one.repeat(len(frame)) for name, one in unset.items() if name not in frame}
        )
        x = fit.encode(frame)[0]
        if not len(x):
            raise ValueError("newdata has no rows to average over. Give at least one.")
        shares = _own_weights(fit, frame) if weights is None else _given_weights(frame, weights, newdata)
    if not shares.all():
        frame, x, shares = frame[shares > 0], x[shares > 0], shares[shares > 0]
    if by is None:
        return Rows(frame, x, shares, [np.arange(len(x))], None)
    codes, labels = subsets_by(frame, by)
    return Rows(frame, x, shares, [np.flatnonzero(codes == code) for code in range(len(labels))], labels)


def _given_weights(frame: pd.DataFrame, weights: Any, newdata: Any) -> FloatArray:
    if isinstance(weights, str):
        require_name("weights", weights, list(frame.columns), "the rows do not have")
        weights = frame[weights]
    else:
        shared_index({"newdata": frame if newdata is None else newdata, "weights": weights})
    return read_weights(weights, len(frame))


def _own_weights(fit: Fitted, frame: pd.DataFrame) -> FloatArray:
    """Return the column of new rows that the fit was weighted by, if they have it."""
    training = fit.training
    name = training.weights_column
    if name in frame:
        return read_weights(frame[name], len(frame))
    if len(frame) == 1 or np.ptp(training.weights) == 0:
        return np.ones(len(frame))
    if training.index.is_unique:  # Without its name, the column shows itself at the rows used in training.
        places = training.index.get_indexer(frame.index)
        known = training.weights[places[places >= 0]]
        for other in frame.select_dtypes("number") if len(known) > 1 else ():
            if other not in training.frame and np.array_equal(as_floats(frame[other])[places >= 0], known):
                return read_weights(frame[other], len(frame))
    warn(
        "The fit is weighted, but the rows of newdata count equally in this average. Give weights= the name "
        "of their column of weights, or a weight for each row."
    )
    return np.ones(len(frame))


def compared_values(variable: Variable, values: ArrayLike | None) -> pd.Index:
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


def subsets_by(frame: pd.DataFrame, by: Any) -> tuple[Positions, pd.Index]:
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


def contrast_labels(values: pd.Index) -> list[str]:
    """Return "b - a" for each value after the first, with every digit if a few would not tell them apart."""
    texts = [value_text(value) for value in values]
    first, *rest = texts if len(set(texts)) == len(texts) else map(str, values)
    return [f"{text} - ({first})" if first.startswith("-") else f"{text} - {first}" for text in rest]
