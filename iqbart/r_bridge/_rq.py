"""Linear quantile regression."""

from __future__ import annotations

from typing import Any

import numpy as np

from iqbart._common.arguments import choice
from iqbart._common.arrays import FloatArray

from ._peer import PeerFit
from ._session import call


class RQFit(PeerFit):
    _method = "rq"

    def __init__(self, formula: str, data: Any, algorithm: str) -> None:
        super().__init__(formula, data)
        self._algorithm = algorithm
        self._coefficients: dict[float, FloatArray] = {}
        self._solve([0.5])  # A singular design should fail now, not at the first prediction.

    def _solve(self, tau: list[float]) -> FloatArray:
        """Return coefficients by tau. Each tau has its own regression, solved when first wanted."""
        if new := sorted(set(tau) - set(self._coefficients)):
            x = self._columns.indicators(self._x, drop_first=True)
            solved = call("quantreg", "fit_rq", x=x, y=self._y, tau=new, method=self._algorithm)
            self._coefficients.update(zip(new, solved.T, strict=True))
        return np.column_stack([self._coefficients[level] for level in tau])

    def _quantiles(self, x: FloatArray, tau: FloatArray) -> FloatArray:
        coefficients = self._solve(tau.tolist())
        return coefficients[0] + self._columns.indicators(x, drop_first=True) @ coefficients[1:]


def rq(formula: str, data: Any, *, method: str = "br") -> PeerFit:
    """Fit linear quantile regressions with the R package quantreg.

    Each level is fitted separately, when `predict` first asks for it, so quantiles may cross.

    Parameters
    ----------
    formula : str
        As for `iqbart`. Each predictor becomes one linear term, beside an intercept.
    data : data frame
    method : {"br", "fn"}
        quantreg's algorithm: simplex, or interior point, which is faster past several thousand rows.

    Returns
    -------
    PeerFit
    """
    return RQFit(formula, data, choice("method", method, ("br", "fn")))
