"""What the fits of the R methods share: the rows and columns that reach R, and `predict`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import levels, warn
from iqbart._common.arrays import FloatArray
from iqbart._data.formulas.syntax import Node, parse
from iqbart._interface.compare_models import read_one_response


def _crosses(node: Node) -> bool:
    """Say whether the right side of a formula asks for an interaction."""
    if node.kind == "chain" and set(node.value) & {"*", ":", "/", "^", "%in%"}:
        return True
    return node.kind in ("chain", "group") and any(map(_crosses, node.args))


class Columns:
    """A formula's predictors as R's models need them: complete, varying, and with no empty category."""

    def __init__(self, x: FloatArray, is_factor: list[bool]) -> None:
        values = [np.unique(column) for column in x.T]
        self._kept = [j for j, distinct in enumerate(values) if distinct.size > 1]
        if not self._kept:
            raise ValueError("Every predictor is constant in the complete rows. Add one that varies.")
        self._codes = {j: values[j] for j in self._kept if is_factor[j]}
        self.ndistinct = np.array([values[j].size for j in self._kept])
        self.nlevels = np.where([is_factor[j] for j in self._kept], self.ndistinct, 0)
        # R's linear algebra, and drbart's six-digit files, lose a column that is far from the origin
        # (a date) or in extreme units. The models don't depend on origin or unit, so standardise those.
        centre, spread = x[:, self._kept].mean(axis=0), x[:, self._kept].std(axis=0)
        awkward = (self.nlevels == 0) & ((np.abs(centre) > 100 * spread) | (np.abs(np.log10(spread)) > 4))
        self._centre, self._spread = np.where(awkward, centre, 0), np.where(awkward, spread, 1)

    def select(self, x: FloatArray) -> FloatArray:
        """Return the columns with factor codes from 0, and NaN for a category that the fit did not see."""
        x = x.copy()
        for j, codes in self._codes.items():
            x[:, j] = np.where(np.isin(x[:, j], codes), np.searchsorted(codes, x[:, j]), np.nan)
        return (x[:, self._kept] - self._centre) / self._spread

    def indicators(self, x: FloatArray, *, drop_first: bool) -> FloatArray:
        """Replace each factor among the selected columns by indicators of its categories."""
        blocks = [
            column[:, None] == np.arange(drop_first or n == 2, n) if n else column[:, None]
            for column, n in zip(x.T, self.nlevels, strict=True)
        ]
        return np.hstack(blocks, dtype=np.float64)


class PeerFit(ABC):
    """A model fitted in R.

    Attributes
    ----------
    formula : str
    predictors : list of str
    nobs : int
        The number of rows used: those with a response and every predictor.
    """

    _method: str
    _additive = True

    def __init__(self, formula: str, data: Any) -> None:
        training = read_one_response(self._method, formula, data)
        for term in training.design.groups:
            if slopes := [effect.name for effect in term.effects if effect.column >= 0]:
                raise ValueError(
                    f"{self._method} cannot fit the random slope of {slopes[0]!r} within {term.name!r}. "
                    f"Write (1 | {term.name}), which it fits as a plain factor, or use iqbart."
                )
        if self._additive and _crosses(parse(formula).args[1]):
            warn(f"{self._method} is additive and fits no interaction. For a product, write I(a * b).")
        y = training.y[:, 0]
        complete = np.isfinite(training.x).all(axis=1)
        if complete.sum() < 2 or np.ptp(y[complete]) == 0:
            raise ValueError(
                f"{self._method} needs rows that have every predictor and differ in the response, but "
                f"{complete.sum()} of {complete.size} rows are complete. Drop or fill in sparse predictors."
            )
        if not complete.all():
            warn(
                f"{self._method} can't use missing or infinite predictors: dropped {(~complete).sum()} rows."
            )
        self._design = training.design
        self._columns = Columns(training.x[complete], [p.kind != "numeric" for p in self._design.predictors])
        self._x, self._y = self._columns.select(training.x[complete]), y[complete]
        self._index = training.index[complete]
        self.formula = formula
        self.predictors = [predictor.name for predictor in self._design.predictors]
        self.nobs = int(complete.sum())

    @abstractmethod
    def _quantiles(self, x: FloatArray, tau: FloatArray) -> FloatArray:
        """Return rows by tau, for one or more complete rows of the selected columns."""

    def predict(
        self, newdata: Any = None, tau: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95)
    ) -> pd.DataFrame | pd.Series:
        """Predict conditional quantiles.

        Parameters
        ----------
        newdata : data frame, optional
            By default, the rows used in the fit.
        tau : float or list of float
            Levels strictly between 0 and 1.

        Returns
        -------
        DataFrame or Series
            A column per level, or a Series for a single number, with `newdata`'s index. A row with a
            missing predictor or an unseen level is NaN, with a warning.
        """
        wanted = levels(tau)
        if newdata is None:
            x, index = self._x, self._index
        else:
            encoded, index = self._design.encode(newdata)
            x = self._columns.select(encoded)
        complete = np.isfinite(x).all(axis=1)
        if not complete.all():
            warn(
                f"{self._method} can't predict from a missing or infinite predictor or an unseen level: "
                f"{(~complete).sum()} rows are NaN."
            )
        values = np.full((len(x), wanted.size), np.nan)
        if complete.any():
            values[complete] = self._quantiles(x[complete], wanted)
        frame = pd.DataFrame(values, index=index, columns=pd.Index(wanted, name="tau"))
        return frame.iloc[:, 0] if np.ndim(tau) == 0 else frame

    def __repr__(self) -> str:
        return f"<{self._method} fit of {self.formula} to {self.nobs} rows>"
