"""The fit along one variable, with the others held: the numbers behind a plot of curves over the data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._cautions import warn_if_unidentified
from iqbart._common.arguments import DEFAULT_LEVELS
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.subsets import some_rows
from iqbart._data.formulas.design import read_by
from iqbart._data.tables.columns import as_floats
from iqbart._data.tables.labels import match
from iqbart._effects.dependence import Variable, require_name, typical, value_text
from iqbart._effects.measures import Measures
from iqbart._fitted import CHECKED_LEVELS, Fitted
from iqbart._report.importance import leading_predictor
from iqbart._validation import outcomes

CURVE_POINTS, DATA_POINTS = 300, 3000
MAX_GROUPS = 5
NAMED = 8  # held values in a caption
At = Mapping[str, Any] | None


@dataclass(frozen=True)
class Slice:
    """One variable moves through `values`, once for each of `groups`, while the other columns are `held`."""

    fit: Fitted
    variable: Variable | None  # None for a fit with no predictors
    values: pd.Index
    by: Variable | None
    groups: pd.Index
    held: dict[str, Any]  # for every raw column, an array of one value
    others: list[str]  # the held columns that matter

    @classmethod
    def of(
        cls, fit: Fitted, var: str | None, at: At, by: str | None = None, grid: int | ArrayLike = CURVE_POINTS
    ) -> Slice:
        training, design, at = fit.training, fit.training.design, dict(at or {})
        grouping = None if by is None else Variable.named(training, by, "by")
        groups = pd.Index([""]) if grouping is None else _groups(grouping, at.pop(grouping.name, None))
        if var is None and not design.variables:
            return cls(fit, None, pd.Index(["all rows"], name=""), None, groups, {}, [])
        if var is None:
            free = [name for name in read_by(design.predictors or design.columns) if name != by]
            var = free[0] if len(free) == 1 else leading_predictor(fit, but=by)
        variable = Variable.named(training, var)
        if var == by:
            raise ValueError(f"by must name a predictor other than {var!r}, which is on the x axis.")
        for name in at:
            require_name("at", name, design.variables)
        if var in at or any(np.ndim(value) for value in at.values()):
            raise ValueError(f"at must give one value each to columns other than {var!r}, not {at!r}.")
        held = {name: [at[name]] if name in at else typical(training, name) for name in design.variables}
        fixed = read_by(term for term in design.columns if term.kind != "group")
        new = [name for name in design.variables if name not in (*fixed, *at, var, by)]
        held |= {name: [np.nan] for name in new}  # The curves describe a new group.
        moving = [variable] if grouping is None else [variable, grouping]
        terms = [each.name for each in moving if not each.is_raw]
        read = read_by(term for term in design.columns if term.name not in terms)
        others = [name for name in dict.fromkeys([*at, *read]) if name not in (var, by, *new)]
        return cls(fit, variable, variable.values(grid), grouping, groups, held, others)

    @property
    def is_factor(self) -> bool:
        return self.variable is None or self.variable.is_factor

    @property
    def x(self) -> FloatArray:
        """The encoded rows: all the values for the first group, then for the next."""
        group, value = np.divmod(np.arange(len(self.groups) * len(self.values)), len(self.values))
        return self._encode(self.values[value], self.groups[group])

    def rows_for(self, tau: FloatArray) -> FloatArray:
        """Return `x`, with a warning if censoring hides these levels there."""
        x = self.x
        warn_if_unidentified(self.fit, x, tau)
        return x

    def measures(self, tau: Any) -> Measures:
        return Measures.read(self.fit, tau, DEFAULT_LEVELS if self.by is None else CHECKED_LEVELS)

    def curves(self, measures: Measures) -> FloatArray:
        """Return the estimates, as the rows of `x` by measures."""
        x, posterior = self.x, self.fit.posterior
        measures.warn(self.fit, x)
        if measures.levels is None:
            return measures.bands(posterior, x, 0.5)[..., 0]
        return posterior.quantiles(x, measures.levels, "mean")

    def _encode(self, values: pd.Index, groups: pd.Index) -> FloatArray:
        if self.variable is None:
            return self.fit.training.x[np.zeros(len(values), np.intp)]
        moving = [(self.variable, values)] + ([] if self.by is None else [(self.by, groups)])
        frame = pd.DataFrame(self.held).iloc[np.zeros(len(values), np.intp)].reset_index(drop=True)
        frame = frame.assign(**{each.name: given for each, given in moving if each.is_raw})
        x = self.fit.training.design.encode(frame)[0]
        for each, given in moving:
            x = x if each.is_raw else each.set(frame, x, given)
        return x

    @property
    def _hides_predictors(self) -> bool:
        """Whether training rows differ from the curves' rows in more than the axes show."""
        by = self.by
        return bool(self.others) or not (by is None or by.is_factor or by.observed.isin(self.groups).all())

    def note(self, data: bool | str = False) -> str:
        """Say where the other predictors are held, and how the points relate to that."""
        named = [f"{name} = {value_text(self.held[name][0])}" for name in self.others[:NAMED]]
        if len(self.others) > NAMED:
            named.append(f"and {len(self.others) - NAMED} more at their median or mode")
        notes = [f"held at {', '.join(named)}"] if named else []
        if data and self._hides_predictors:
            raw = data == "raw"
            notes.append("points as observed, at all values" if raw else "points adjusted to these values")
        return "; ".join(notes)

    def _group_of(self, rows: Positions) -> Positions:
        """Return each training row's group, the nearest for a number, or -1."""
        if self.by is None:
            return np.zeros(len(rows), np.intp)
        observed = self.by.observed.iloc[rows]
        if self.by.is_factor:
            return match(observed.tolist(), self.groups.tolist())
        distance = np.abs(as_floats(observed)[:, None] - as_floats(pd.Series(self.groups)))
        return np.where(observed.isna(), -1, distance.argmin(axis=1))

    def points(self, raw: bool = False) -> pd.DataFrame:
        """Return `x`, `group`, `y`, `censored` and `at_most` for a sample of the training rows.

        A censored response lies above `y`, or if `at_most` is true, at or below it.
        Unless `raw`, each response moves to the held values and keeps its level in its fitted distribution.
        It then lies above a curve just if it lay above that quantile of its own row.
        """
        fit, rows = self.fit, some_rows(self.fit.training.weights, DATA_POINTS)[0]
        if self.variable is None:
            x = self.values.repeat(len(rows))
        else:
            rows = rows[self.variable.observed.iloc[rows].notna().to_numpy() & (self._group_of(rows) >= 0)]
            x = pd.Index(self.variable.observed.iloc[rows])
        seen, groups = outcomes.read(fit, None).take(rows), self.groups[self._group_of(rows)]
        y = _moved(fit, seen, self._encode(x, groups)) if self._hides_predictors and not raw else seen.y
        censored = False if seen.censored is None else seen.censored
        at_most = False if seen.times is None else seen.times.censored & ~seen.times.is_right
        return pd.DataFrame({"x": x, "group": groups, "y": y, "censored": censored, "at_most": at_most})


def _groups(by: Variable, given: Any) -> pd.Index:
    if given is not None:
        groups = pd.Index(given if np.ndim(given) else [given], name=by.name).unique()
        by.require_seen(groups)
    else:
        groups = by.values(MAX_GROUPS + 1)
        if not by.is_factor and by.observed.nunique() > MAX_GROUPS:
            groups = by.at_shares(CHECKED_LEVELS)
    if not 1 <= len(groups) <= MAX_GROUPS:
        raise ValueError(
            f"by={by.name!r} has {len(groups)} values, but a plot can tell apart 1 to {MAX_GROUPS}. "
            f"Choose some, as at={{{by.name!r}: [...]}}."
        )
    return groups


def _moved(fit: Fitted, seen: outcomes.Outcomes, x: FloatArray) -> FloatArray:
    """Return the responses as they would be at other rows `x`."""
    posterior = fit.posterior
    if fixed := fit.options.fixed_tau:
        tau = np.array(fixed)
        before, after = (posterior.quantiles(rows, tau, "mean") for rows in (seen.x, x))
        shifts = [np.interp(y, old, new - old) for y, old, new in zip(seen.y, before, after, strict=True)]
        return seen.y + shifts
    own = outcomes.own_levels(fit, seen, np.random.default_rng(0), "mean")
    return np.where((x == seen.x).all(axis=1), seen.y, posterior.quantiles(x, own[:, None], "mean")[:, 0])


@dataclass(frozen=True, eq=False)
class Picture:
    """All that a plot of quantile curves shows, as plain tables for R to draw."""

    var: str
    by: str | None
    is_factor: bool
    note: str
    curves: pd.DataFrame  # group, x, tau, value
    points: pd.DataFrame  # as from `Slice.points`


def quantile_curves(
    fit: Fitted, var: str | None = None, tau: Any = None, by: str | None = None, at: At = None
) -> Picture:
    """Return what `iqbart.plots.quantiles` draws."""
    cut = Slice.of(fit, var, at, by)
    measures = cut.measures(tau)
    keys = pd.MultiIndex.from_product([cut.groups, cut.values, measures.labels], names=["group", "x", "tau"])
    curves = keys.to_frame(index=False).assign(value=cut.curves(measures).ravel())
    return Picture(
        cut.values.name,
        by,
        cut.is_factor,
        cut.note(measures.is_like_y),
        curves,
        cut.points()[: None if measures.is_like_y else 0],
    )
