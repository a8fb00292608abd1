"""The record of a finished fit. Tools read it; the classes that users hold wrap it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import DEFAULT_LEVELS, levels
from iqbart._common.arrays import FloatArray, evenly
from iqbart._formulas.training import Training
from iqbart._model.joint import JointPosterior
from iqbart._model.options import Options
from iqbart._model.posterior import Posterior

CHECKED_LEVELS = (0.1, 0.5, 0.9)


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
        return self.training.design.encode(newdata)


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
        """Return the levels asked for, which a fit with `fixed_tau` must have. None gives its own."""
        fixed = self.options.fixed_tau
        wanted = levels((fixed or default) if tau is None else tau)
        if fixed is None:
            return wanted
        nearest = np.array(fixed)[np.abs(wanted[:, None] - fixed).argmin(axis=1)]
        if (other := wanted[np.abs(wanted - nearest) > 1e-9]).size:
            raise ValueError(
                f"This fit has only the levels fixed_tau={list(fixed)}, so it cannot give {other[0]:g}. "
                "Ask for those levels, or fit again without fixed_tau."
            )
        return nearest

    def checked_levels(self, tau: ArrayLike | None = None) -> FloatArray:
        """Return the levels asked for, or else a few that the fit has."""
        wanted = self.levels(tau, CHECKED_LEVELS)
        return wanted[evenly(len(wanted), 5)] if tau is None else wanted

    def whole(self, what: str) -> Posterior:
        """Return the posterior, if it covers the whole distribution."""
        if self.options.fixed_tau is not None:
            raise ValueError(
                f"{what} needs the whole distribution, but this fit has only the levels fixed_tau="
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
