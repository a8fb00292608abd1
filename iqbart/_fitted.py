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
from iqbart._common.arrays import FloatArray, evenly
from iqbart._common.text import listed, many
from iqbart._data.formulas.training import Training
from iqbart._data.options import Options
from iqbart._posterior.follow_up import Reach, local_reach
from iqbart._posterior.joint import JointPosterior
from iqbart._posterior.posterior import Posterior

CHECKED_LEVELS = (0.1, 0.5, 0.9)
FAR = 0.5  # of a predictor's training range, beyond either end
CHECKED_ROWS = 500
WHOLE = 0.95  # the quantile level that the data must reach to identify a mean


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
        return x, index

    @cached_property
    def _ranges(self) -> FloatArray:
        """The least and greatest finite value of each predictor in training."""
        finite = (column[np.isfinite(column)] for column in self.training.x.T)
        return (
            np.array([(v.min(), v.max()) if len(v) else (-np.inf, np.inf) for v in finite]).reshape(-1, 2).T
        )

    def warn_if_far(self, x: FloatArray) -> None:
        low, high = self._ranges
        with np.errstate(over="ignore"):
            reach = FAR * (high - low)
            far = ((x < low - reach) | (x > high + reach)) & (high > low)
        far &= np.array([term.kind == "numeric" for term in self.training.design.predictors], bool)
        if names := [name for name, column in zip(self.predictors, far.T, strict=True) if column.any()]:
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

    def reach(self, x: FloatArray) -> Reach | None:
        """Return what the follow-up identifies at some of these rows, or None if nothing is censored."""
        training = self.training
        if training.times is None or not training.times.censored.any() or not len(x):
            return None
        return local_reach(x[evenly(len(x), CHECKED_ROWS)], training.x, training.times, training.weights)

    def warn_if_unidentified(self, x: FloatArray, tau: FloatArray | None) -> None:
        """Warn if censoring hides some of these quantile levels at these rows; None stands for a mean."""
        if (reach := self.reach(x)) is None:
            return
        lowest, highest = (1 - WHOLE, WHOLE) if tau is None else (tau.min(), tau.max())
        if (hidden := reach.highest < highest - 1e-9).any():
            what = "the mean or the spread" if tau is None else f"the {highest:g} quantile"
            warn(
                f"Follow-up is too short to identify {what} at {hidden.mean():.0%} of these rows. Among "
                f"similar training rows, the events reach only the {reach.highest.min():.2f} quantile. "
                "Beyond it, the answer rests on the model's assumptions. Ask for lower quantiles, or for the "
                "restricted mean."
            )
        if (hidden := reach.lowest > lowest + 1e-9).any():
            what = "the mean or the spread" if tau is None else f"the {lowest:g} quantile"
            warn(
                f"Left censoring hides {what} at {hidden.mean():.0%} of these rows. Among similar training "
                f"rows, up to {reach.lowest.max():.0%} of the responses lie below the lowest limit. There "
                "the answer rests on the model's assumptions. Ask for higher quantiles."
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
