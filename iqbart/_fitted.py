"""The record of a finished fit. Tools read it; the classes that users hold wrap it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import DEFAULT_LEVELS, levels, warn
from iqbart._common.arrays import FloatArray, Positions, evenly, evenly_by_weight
from iqbart._common.text import listed, many
from iqbart._data.binning import distinct_rows
from iqbart._data.formulas.training import Training
from iqbart._data.options import Options
from iqbart._data.tables.frames import as_frame, is_table
from iqbart._data.tables.labels import label, match
from iqbart._data.tables.weights import read_weights
from iqbart._posterior.donors import Donors
from iqbart._posterior.joint import JointPosterior
from iqbart._posterior.posterior import Posterior

CHECKED_LEVELS = (0.1, 0.5, 0.9)
FAR = 0.5  # of a predictor's training range, beyond either end
CHECKED_ROWS = 500
SHAPE_DRAWS, SHAPE_ROWS, SHAPE_STEP = 200, 9, 20.0


@dataclass(frozen=True, eq=False)
class _Record:
    training: Training

    @property
    def predictors(self) -> list[str]:
        return [predictor.name for predictor in self.training.design.predictors]

    @property
    def nobs(self) -> int:
        return len(self.training.y)

    def encode(self, newdata: Any) -> tuple[FloatArray, pd.Index]:
        """Return the predictors and index of new rows, or for None of the training rows."""
        if newdata is None:
            return self.training.x, self.training.index
        x, index = self.training.design.encode(newdata)
        self.warn_if_far(x)
        self._warn_if_newly_missing(x)
        return x, index

    def _warn_if_newly_missing(self, x: FloatArray) -> None:
        design = self.training.design
        if not np.isnan(x).any():
            return
        lacking = Donors(self.training.x, design.is_factor, self.training.weights).lacking(x)
        if names := [
            term.name for term, column in zip(design.columns, lacking.T, strict=True) if column.any()
        ]:
            warn(
                f"{listed(names)} is missing in {many(int(lacking.any(axis=1).sum()), 'new row')}, but never "
                "was in training. Such a row's distribution is averaged over the values of similar training "
                "rows."
            )

    def own_rows(self, x: FloatArray, index: pd.Index) -> Positions | None:
        """Return the positions of some rows in the training data, if they all come from there."""
        known = self.training.index
        if np.array_equal(self.training.x, x, equal_nan=True) and (x.size or known.equals(index)):
            return np.arange(len(x))
        if not (known.is_unique and index.is_unique and known.nlevels == index.nlevels and x.size):
            return None
        places = known.get_indexer(index)
        return (
            places
            if (places >= 0).all() and np.array_equal(self.training.x[places], x, equal_nan=True)
            else None
        )

    def weights_of(self, newdata: Any, x: FloatArray, index: pd.Index) -> FloatArray:
        """Return the weights of new rows: from the columns that weighted the fit, or else as fitted."""
        training = self.training
        frame = as_frame(newdata, "newdata") if is_table(newdata) else pd.DataFrame()
        names = [name for name in (training.weights_column, training.sampling_column) if name is not None]
        if (
            names
            and all(name in frame for name in names)
            and (training.sampling_column or not training.units.sampled)
        ):
            return np.prod([read_weights(frame[name], len(x), name) for name in names], axis=0)
        if len(x) < 2 or np.ptp(training.weights) == 0:
            return np.ones(len(x))
        if (places := self.own_rows(x, index)) is not None:
            return training.weights[places]
        warn(
            "The fit is weighted, but the rows of newdata count equally in this average. Give the fit its "
            "weights as the name of a column that newdata has too."
        )
        return np.ones(len(x))

    @cached_property
    def _ranges(self) -> FloatArray:
        """The least and greatest finite value of each predictor in training."""
        finite = (column[np.isfinite(column)] for column in self.training.x.T)
        return (
            np.array([(v.min(), v.max()) if len(v) else (-np.inf, np.inf) for v in finite]).reshape(-1, 2).T
        )

    def warn_if_far(self, x: FloatArray) -> None:
        (low, high), design = self._ranges, self.training.design
        with np.errstate(over="ignore"):
            reach = FAR * (high - low)
            far = ((x < low - reach) | (x > high + reach)) & (high > low)
        far &= np.array(
            [term.kind == "numeric" for term in design.predictors] + [False] * len(design.givens), bool
        )
        if names := [term.name for term, column in zip(design.columns, far.T, strict=True) if column.any()]:
            warn(
                f"New rows lie far outside the training range of {listed(names)} "
                f"({many(int(far.any(axis=1).sum()), 'row')}). The data say little there, and the fit soon "
                "levels off. Check the units, or fit to data that cover those values."
            )


@dataclass(frozen=True, eq=False)
class Fitted(_Record):
    """A fit of one response."""

    posterior: Posterior
    rate_path: pd.DataFrame | None = None
    x_test: FloatArray | None = None

    @property
    def options(self) -> Options:
        return self.posterior.options

    @property
    def response(self) -> str:
        return self.training.design.responses[0]

    def levels(self, tau: ArrayLike | None, default: Sequence[float] = DEFAULT_LEVELS) -> FloatArray:
        """Return the quantile levels asked for, or the default. A fit with `fixed_tau` has only those."""
        fixed = self.options.fixed_tau
        wanted = levels((fixed or default) if tau is None else tau)
        if fixed is None:
            return wanted
        nearest = np.array(fixed)[np.abs(wanted[:, None] - fixed).argmin(axis=1)]
        if (other := wanted[np.abs(wanted - nearest) > 1e-9]).size:
            raise ValueError(
                f"This fit has only the quantile levels fixed_tau={list(fixed)}, so it cannot give "
                f"{other[0]:g}. Ask for one of those, or fit again without fixed_tau."
            )
        return nearest

    def checked_levels(self, tau: ArrayLike | None = None) -> FloatArray:
        """Return the quantile levels asked for, or else a few that the fit has."""
        wanted = self.levels(tau, CHECKED_LEVELS)
        return wanted[evenly(len(wanted), 5)] if tau is None else wanted

    @cached_property
    def tail_shapes(self) -> FloatArray:
        """Draws of a typical row's lower and upper Pareto shape on the scale of y, or NaN at a bound.

        They are read off three far quantiles, as in Pickands' estimator, so they suit any working scale.
        """
        posterior, support = self.posterior.thinned(SHAPE_DRAWS), self.posterior.response.support
        x = self.training.x[evenly_by_weight(self.training.weights, SHAPE_ROWS)]
        rare = SHAPE_STEP ** -np.arange(2.0, 5)
        gaps = np.abs([np.diff(posterior.quantile_draws(x, tau)) for tau in (rare, 1 - rare)])
        gaps = np.maximum(gaps, max(2 * support.step / support.per_unit, 1e-300))
        shapes = np.median(np.diff(np.log(gaps))[..., 0], axis=2).T / np.log(SHAPE_STEP)
        return np.where(np.isinf([support.lower, support.upper]), np.maximum(shapes, -1), np.nan)

    def codes(self, values: Sequence[Any]) -> FloatArray:
        """Return the numbers that stand for some categories of the response. A missing one is NaN."""
        labels = self.posterior.family.labels
        found = match([label(value) for value in values], labels)
        if unknown := [
            value for value, code in zip(values, found, strict=True) if code < 0 and pd.notna(value)
        ]:
            known = f"Its categories are {listed(labels, 12)}." if labels else "Give a number."
            raise ValueError(f"{unknown[0]!r} is no category of the response {self.response!r}. {known}")
        return np.where(found < 0, np.nan, found)

    def labelled(self, codes: FloatArray) -> Any:
        """Return values of the response as users gave them: as categories, if it has any."""
        if not (labels := self.posterior.family.labels):
            return codes
        return pd.Categorical.from_codes(np.rint(codes).astype(np.intp), list(labels), ordered=True)

    @cached_property
    def stands_for(self) -> FloatArray:
        """For each training row, itself and the similar subjects who did not survive to enter.

        A later period of a subject's follow-up stands for no one.
        """
        times, units = self.training.times, self.training.units
        if times is None or times.entry is None:
            return np.ones(self.nobs)
        entry = np.maximum(times.entry, -1e300)
        is_later = np.zeros(self.nobs, bool)
        if units.are_clusters:
            starts = np.column_stack([np.tile(units.unit, 2), np.r_[times.entry, times.y]])
            which = distinct_rows(starts)[1]
            is_later = np.isin(which[: self.nobs], which[self.nobs :])
        return ~is_later / np.maximum(
            1 - self.posterior.cdf(self.training.x, entry[:, None], "mean")[:, 0], 0.02
        )

    def whole(self, what: str) -> Posterior:
        """Return the posterior, if it covers the whole distribution."""
        if self.options.fixed_tau is not None:
            raise ValueError(
                f"{what} needs the whole distribution, but this fit has only the quantile levels fixed_tau="
                f"{list(self.options.fixed_tau)}. Use predict for those, or fit again without fixed_tau."
            )
        return self.posterior


@dataclass(frozen=True, eq=False)
class JointFitted(_Record):
    """A fit of several responses: one for each, given x and the responses before it."""

    options: Options
    components: tuple[Fitted, ...]

    @property
    def posterior(self) -> JointPosterior:
        return JointPosterior(tuple(component.posterior for component in self.components))


def record_of(fit: Any) -> Fitted:
    """Return the record behind a user's fit of one response."""
    record = getattr(fit, "_fitted", fit)
    if not isinstance(record, Fitted):
        raise TypeError(
            f"fit must be an iqbart fit of one response, not {type(fit).__name__}. From a multivariate fit, "
            "take one of its components."
        )
    return record
