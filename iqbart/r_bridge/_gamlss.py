"""GAMLSS: a parametric family whose parameters are additive in the predictors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from iqbart._common.arguments import choice, count, flag, warn
from iqbart._common.arrays import FloatArray

from ._peer import PeerFit
from ._session import call

# Free to choose its own smoothness, the scale can collapse onto tied responses or a lone extreme row.
_RESCUES = ("pb(%s, df = 5)", "pb(%s, method = 'GAIC')", "%s")


def _with_rescue(fit: Callable[..., Any]) -> Any:
    """Fit, and if gamlss breaks down, try stiffer terms for every parameter but mu."""
    try:
        return fit()
    except RuntimeError as error:
        for term in _RESCUES:
            with suppress(RuntimeError):
                reply = fit(term=term)
                warn(f"{error}. Refitted with the term {term % 'x'} for every parameter but mu.")
                return reply
        raise


class GAMLSSFit(PeerFit):
    _method = "gamlss"

    def __init__(
        self, formula: str, data: Any, family: str, parameters: list[str], smooth: bool, n_cyc: int
    ) -> None:
        super().__init__(formula, data)
        columns = self._columns
        fit = partial(
            call,
            "gamlss",
            "fit_gamlss",
            x=self._x,
            nlevels=columns.nlevels,
            y=self._y,
            family=family,
            smooth=smooth & (columns.nlevels == 0) & (columns.ndistinct > 2),
            parameters=parameters,
            n_cyc=n_cyc,
        )
        reply = _with_rescue(fit)
        if "model" not in reply:
            raise ValueError(
                f"The family {family!r} is {reply['type'][0]}. Name a continuous family of gamlss.dist, "
                "such as 'NO', 'TF', 'GA' or 'BCT'."
            )
        self._model: bytes = reply["model"]

    def _quantiles(self, x: FloatArray, tau: FloatArray) -> FloatArray:
        return call(
            "gamlss", "predict_gamlss", model=self._model, x=x, nlevels=self._columns.nlevels, tau=tau
        )


def gamlss(
    formula: str,
    data: Any,
    family: str = "NO",
    *,
    parameters: str | Sequence[str] = ("mu", "sigma"),
    smooth: bool = True,
    n_cyc: int = 50,
) -> PeerFit:
    """Fit a generalised additive model for location, scale and shape, with the R package gamlss.

    The default is the model that the IQ-BART paper compares with: normal, with a penalised spline in each
    predictor for both the mean and the log standard deviation. If gamlss breaks down, the fit is tried again,
    with a warning, with stiffer terms for scale and shape.

    Parameters
    ----------
    formula : str
        As for `iqbart`. Each predictor becomes one additive term.
    data : data frame
    family : str
        The name of a continuous or mixed family in gamlss.dist, such as "TF", "GA" or "BCT".
    parameters : str or list of str
        Which of "mu", "sigma", "nu" and "tau" depend on the predictors. The others are constant.
    smooth : bool
        Wrap numeric predictors in ``pb()``. With False they are linear, as two-valued ones always are.
    n_cyc : int
        The most cycles of the fitting algorithm. Running out of them is a warning.

    Returns
    -------
    PeerFit
    """
    if not isinstance(family, str):
        raise TypeError(f"family must be the name of a gamlss family, such as 'NO', not {family!r}.")
    names = [parameters] if isinstance(parameters, str) else parameters
    varying = [choice("parameters", name, ("mu", "sigma", "nu", "tau")) for name in names]
    return GAMLSSFit(formula, data, family, varying, flag("smooth", smooth), count("n_cyc", n_cyc))
