"""The fit of one response, as users see it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from iqbart._common.arguments import choice, flag, interval_levels, number
from iqbart._common.arrays import FloatArray
from iqbart._common.estimates import described
from iqbart._effects.simultaneous import row_bands
from iqbart._interface.common_fit import start_sampling
from iqbart._interface.inspected_fit import InspectedFit
from iqbart._posterior.curves import METHODS


class IQBARTFit(InspectedFit):
    """The posterior of one response's conditional quantile function. Made by `iqbart` or `load`.

    In every method, `newdata=None` means the training rows, and frames keep the index of `newdata`.
    `method` chooses how the draws become one distribution: "mean" averages the rearranged draws, "plugin"
    rearranges their average, and "predictive" mixes them, which gives the distribution of a new y.
    """

    __module__ = "iqbart"

    def __repr__(self) -> str:
        fixed = self._fitted.options.fixed_tau
        scope = f"\n  quantile levels {', '.join(f'{tau:g}' for tau in fixed)} only" if fixed else ""
        return f"{self._heading()}\n  learning rate {self.learning_rate:.3g}{scope}"

    @property
    def response(self) -> str:
        """The response as written, whose scale all predictions are on."""
        return self._fitted.training.design.responses[0]

    @property
    def learning_rate(self) -> float:
        """The rate used, in units of 1/y. Where it varies by row, that of a typical row."""
        return self._fitted.posterior.learning_rate

    @property
    def rate_path(self) -> pd.DataFrame | None:
        """What the search tried, for `learning_rate="cv"` or `"bootstrap"`; else None."""
        return None if self._fitted.rate_path is None else self._fitted.rate_path.copy()

    def _encode(self, newdata: Any, tau: FloatArray | None) -> tuple[FloatArray, pd.Index]:
        """Encode rows, with a warning if censoring hides these levels there. None stands for all levels."""
        x, index = self._fitted.encode(newdata)
        self._fitted.warn_if_unidentified(x, tau)
        return x, index

    def predict(
        self, newdata: Any = None, tau: ArrayLike | None = None, method: str = "mean"
    ) -> pd.DataFrame | pd.Series:
        """Return conditional quantiles, which never cross.

        Parameters
        ----------
        newdata : frame, dict or array, optional
        tau : float or list of floats
            Quantile levels between 0 and 1, kept in the order given. By default 0.05, 0.25, 0.5, 0.75 and
            0.95, or those of `fixed_tau`.
        method : {"mean", "plugin", "predictive"}

        Returns
        -------
        DataFrame with a column for each quantile level, or a Series for a single number `tau`.
        """
        wanted = self._fitted.levels(tau)
        if choice("method", method, METHODS) == "predictive":
            self._fitted.whole('method="predictive"')
        x, index = self._encode(newdata, wanted)
        values = self._fitted.posterior.quantiles(x, wanted, method)
        if tau is not None and np.ndim(tau) == 0:
            return pd.Series(values[:, 0], index, name=float(wanted[0]))
        return pd.DataFrame(values, index, pd.Index(wanted, name="tau"), copy=False)

    def draws(self, newdata: Any = None, tau: ArrayLike | None = None) -> FloatArray:
        """Return the rearranged posterior draws of the quantiles, as draws by rows by quantile levels.

        The draws of each chain are consecutive.
        """
        wanted = self._fitted.levels(tau)
        return self._fitted.posterior.quantile_draws(self._encode(newdata, wanted)[0], wanted)

    def credible_band(
        self,
        newdata: Any = None,
        tau: ArrayLike | None = None,
        level: float = 0.9,
        *,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Return the posterior uncertainty about each quantile. For a new y, see `interval`.

        Parameters
        ----------
        level : float
            The credible probability.
        simultaneous : bool
            False gives each quantile an equal-tailed interval of its own. True gives one band that holds at
            all the rows and quantile levels at once: the mean of the draws, plus or minus the multiple of
            their standard deviation that holds a share `level` of them whole.

        Returns
        -------
        DataFrame with a row for each row of `newdata` and each quantile level. Its columns are `tau`, `mean`
        (as `predict` gives it), `lower` and `upper`.
        """
        wanted, level = self._fitted.levels(tau), number("level", level, 0, 1)
        x, index = self._encode(newdata, wanted)
        values = self._fitted.posterior.bands(x, wanted, level).reshape(-1, 3)
        if flag("simultaneous", simultaneous):
            lower, upper = row_bands(self._fitted.posterior, x, wanted, level).reshape(2, -1)
            values[:, 1], values[:, 2] = np.minimum(values[:, 1], lower), np.maximum(values[:, 2], upper)
        band = pd.DataFrame(values, index.repeat(len(wanted)), ["mean", "lower", "upper"])
        band.insert(0, "tau", np.tile(wanted, len(x)))
        return described(band, level, simultaneous)

    def interval(self, newdata: Any = None, level: float = 0.9) -> pd.DataFrame:
        """Return `lower` and `upper`, the central predictive interval for a new y."""
        posterior, tau = self._fitted.whole("interval"), interval_levels(level)
        x, index = self._encode(newdata, tau)
        return pd.DataFrame(posterior.quantiles(x, tau, "predictive"), index, ["lower", "upper"])

    def sample(
        self, newdata: Any = None, size: int = 1, seed: Any = None, method: str = "predictive"
    ) -> FloatArray:
        """Draw responses by inverse transform, as rows by size.

        With "predictive", each value comes from a posterior draw of its own, picked at random.
        """
        posterior, method = self._fitted.whole("sample"), choice("method", method, METHODS)
        x, _ = self._fitted.encode(newdata)
        size, rng = start_sampling((len(x),), size, seed)
        return posterior.sample(x, size, rng, method)

    def _sample_paths(self, newdata: Any, draw: ArrayLike, u: ArrayLike) -> FloatArray:
        """Return row i's quantile at level u[i] under posterior draw draw[i]."""
        x, _ = self._fitted.encode(newdata)
        tau = np.clip(u, 2.0**-54, 1 - 2.0**-53)
        return self._fitted.whole("Simulation").paths(x, np.arange(len(x)), np.asarray(draw), tau)

    def _at_values(
        self,
        name: str,
        newdata: Any,
        y: Any,
        method: str,
        paired: bool | None,
    ) -> pd.DataFrame | pd.Series:
        read, method = getattr(self._fitted.whole(name), name), choice("method", method, METHODS)
        x, index = self._fitted.encode(newdata)
        values = _response_values(y)
        paired = isinstance(y, pd.Series) if paired is None else flag("paired", paired)
        if values.ndim == 1 and paired:
            _check_pairing(y, newdata, index)
            values = values[:, None]
        elif values.ndim == 2 and len(values) != len(x):
            raise ValueError(f"y has {len(values)} rows, but newdata has {len(x)}. Give a row of y for each.")
        out = read(x, np.nan_to_num(np.atleast_1d(values), nan=0, posinf=np.inf, neginf=-np.inf), method)
        out[np.broadcast_to(np.isnan(values), out.shape)] = np.nan
        if np.ndim(y) == 0 or (np.ndim(y) == 1 and paired):
            return pd.Series(out[:, 0], index, name=name)
        return pd.DataFrame(out, index, pd.Index(values, name=self.response) if values.ndim == 1 else None)

    def cdf(
        self, newdata: Any = None, y: Any = None, method: str = "mean", *, paired: bool | None = None
    ) -> pd.DataFrame | pd.Series:
        """Return P(Y <= y | x), the inverse of `predict` with the same method.

        Parameters
        ----------
        y : number, list, array or Series
            A number gives a Series. A list or vector is a grid for all rows, and gives a frame of rows by
            values. A Series has a value for each row, and gives a Series. A matrix has a row for each row.
        paired : bool, optional
            Override the above for a vector: True reads it as a value for each row, False as a grid.
        """
        return self._at_values("cdf", newdata, y, method, paired)

    def density(
        self, newdata: Any = None, y: Any = None, method: str = "mean", *, paired: bool | None = None
    ) -> pd.DataFrame | pd.Series:
        """Return the derivative of `cdf`, whose arguments it shares.

        For a discrete response it is a histogram with a bar for each value, so for counts the probability
        itself. For a continuous response with atoms it leaves out their mass, which `cdf` shows as jumps.
        """
        return self._at_values("density", newdata, y, method, paired)

    def _moment(self, name: str, newdata: Any, method: str) -> pd.Series:
        x, index = self._encode(newdata, None)
        moments = self._fitted.whole(name).moments(x, choice("method", method, METHODS))
        return pd.Series(moments[:, ("mean", "std").index(name)], index, name=name)

    def mean(self, newdata: Any = None, method: str = "mean") -> pd.Series:
        """Return the conditional mean: the integral of `predict` over the quantile levels."""
        return self._moment("mean", newdata, method)

    def std(self, newdata: Any = None, method: str = "mean") -> pd.Series:
        """Return the conditional standard deviation of y."""
        return self._moment("std", newdata, method)

    @property
    def yhat_train(self) -> FloatArray:
        """Draws of the conditional mean at the training rows, as draws by rows. Computed at each use."""
        return self._fitted.whole("yhat_train").mean_draws(self._fitted.training.x)

    @property
    def yhat_train_mean(self) -> FloatArray:
        """The average of `yhat_train` over the draws."""
        return self._fitted.whole("yhat_train_mean").mean_of_draws(self._fitted.training.x)

    @property
    def yhat_test(self) -> FloatArray | None:
        """As `yhat_train`, at `x_test`; None if that was not given."""
        return (
            None
            if self._fitted.x_test is None
            else self._fitted.whole("yhat_test").mean_draws(self._fitted.x_test)
        )

    @property
    def yhat_test_mean(self) -> FloatArray | None:
        """The average of `yhat_test` over the draws."""
        return (
            None
            if self._fitted.x_test is None
            else self._fitted.whole("yhat_test_mean").mean_of_draws(self._fitted.x_test)
        )

    @property
    def varcount(self) -> NDArray[np.int64]:
        """The number of rules on each predictor, as draws by `predictors`."""
        forest, p = self._fitted.posterior.draws.forest, len(self.predictors)
        owner = np.array([column.predictor for column in self._fitted.posterior.columns], np.intp)
        on_x = forest.nodes["column"] >= 0
        cell = forest.draw_of_node[on_x] * p + owner[forest.nodes["column"][on_x]]
        return np.bincount(cell, minlength=self.ndpost * p).reshape(self.ndpost, p)

    @property
    def varprob(self) -> FloatArray:
        """The probability that a rule on x picks each predictor, as draws by `predictors`.

        It is the same in all draws unless `sparse=True`, and zero for a constant predictor.
        """
        out = np.zeros((self.ndpost, len(self.predictors)))
        out[:, sorted({column.predictor for column in self._fitted.posterior.columns})] = (
            self._fitted.posterior.draws.shares
        )
        return out


def _response_values(y: Any) -> FloatArray:
    if y is None:
        raise TypeError(
            "y is missing. Give a value of the response, a grid of values, or a Series of one per row."
        )
    if isinstance(y, pd.Series) and pd.api.types.is_numeric_dtype(y):
        y = y.to_numpy(np.float64, na_value=np.nan)
    values = np.asarray(y)
    if values.dtype.kind not in "fiub" or values.ndim > 2:
        raise TypeError(
            f"y must be a number, or a vector or matrix of numbers, not {type(y).__name__} of {values.dtype}."
        )
    return values.astype(np.float64)


def _check_pairing(y: Any, newdata: Any, index: pd.Index) -> None:
    if len(y) != len(index):
        raise ValueError(
            f"y has {len(y)} values, but newdata has {len(index)} rows. Give one value for each row, "
            "or pass paired=False to use y as a grid."
        )
    indexed = newdata is None or isinstance(newdata, pd.DataFrame)
    if isinstance(y, pd.Series) and indexed and not y.index.equals(index):
        raise ValueError(
            "y and newdata have different indexes, so their rows may not correspond. Align them, or pass "
            "y.to_numpy() with paired=True to pair them by position."
        )
