"""What a comparison is asked about: the values to compare, and the rows to average over."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.text import listed
from iqbart._data.tables.columns import as_floats, tidy
from iqbart._data.tables.frames import as_frame, is_table, shared_index
from iqbart._data.tables.labels import match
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
    places: Positions | None  # in the training data, if the rows come from there

    def split_by(self, variable: Variable, values: pd.Index) -> Rows:
        """Return these training rows, in a subset for each value that they have of a variable."""
        codes, seen = pd.factorize(variable.observed.iloc[self.places])
        which = np.append(match(seen.tolist(), values.tolist()), -1)[codes]
        subsets = [np.flatnonzero(which == i) for i in range(len(values))]
        if empty := [value for value, subset in zip(values, subsets, strict=True) if not len(subset)]:
            raise ValueError(f"No training row has {variable.name} = {empty[0]!r}. Choose other values.")
        return replace(self, subsets=subsets, labels=values)


def read_rows(
    fit: Fitted, newdata: Any, by: Any, weights: Any, unset: dict[str, pd.Index], averaged: bool = True
) -> Rows:
    """Read the rows. `unset` has a value for each variable that `newdata` need not have."""
    training = fit.training
    if newdata is None:
        frame, x, places = training.frame, training.x, np.arange(len(training.x))
    else:
        frame = as_frame(newdata, "newdata") if is_table(newdata) else training.design.table(newdata)
        frame = frame.assign(
            **{name: one.repeat(len(frame)) for name, one in unset.items() if name not in frame}
        )
        x = fit.encode(frame)[0]
        if not len(x):
            raise ValueError("newdata has no rows to average over. Give at least one.")
        places = fit.own_rows(x, frame.index)  # type: ignore[assignment]
    if not averaged:
        shares = np.ones(len(x))
    elif weights is not None:
        shares = _given_weights(frame, weights, newdata)
    else:
        shares = training.weights if newdata is None else fit.weights_of(frame, x, frame.index)
        shares = shares if places is None else shares * fit.stands_for[places]
    if not (kept := shares > 0).all():
        frame, x, shares, places = (
            frame[kept],
            x[kept],
            shares[kept],
            places if places is None else places[kept],
        )
    if by is None:
        return Rows(frame, x, shares, [np.arange(len(x))], None, places)
    codes, labels = subsets_by(frame, by)
    return Rows(
        frame, x, shares, [np.flatnonzero(codes == code) for code in range(len(labels))], labels, places
    )


def _given_weights(frame: pd.DataFrame, weights: Any, newdata: Any) -> FloatArray:
    if isinstance(weights, str):
        require_name("weights", weights, list(frame.columns), "the rows do not have")
        weights = frame[weights]
    else:
        shared_index({"newdata": frame if newdata is None else newdata, "weights": weights})
    return read_weights(weights, len(frame))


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


def contrast_labels(values: pd.Index, sign: str = "-") -> list[str]:
    """Return "b - a" for each value after the first, with every digit if a few would not tell them apart."""
    texts = [value_text(value) for value in values]
    first, *rest = texts if len(set(texts)) == len(texts) else map(str, values)
    return [
        f"{text} {sign} ({first})" if first.startswith("-") else f"{text} {sign} {first}" for text in rest
    ]
