"""The methods that estimate effects from a fit of one response."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from iqbart._fitted import Fitted
from iqbart._inspection.contrasts import comparisons
from iqbart._interface.common_fit import BaseFit

if TYPE_CHECKING:
    pass


class EffectsFit(BaseFit):
    """The part of `IQBARTFit` that compares values of a predictor."""

    _fitted: Fitted

    def comparisons(
        self,
        var: str,
        tau: ArrayLike | None = None,
        values: ArrayLike | None = None,
        newdata: Any = None,
        by: str | None = None,
        marginal: bool = False,
        level: float = 0.9,
        *,
        tau_ref: float | None = None,
        draws: bool = False,
    ) -> pd.DataFrame:
        """Return how the quantiles move when one variable is set to another value in every row.

        The effect is causal only if the other predictors hold every common cause of `var` and the response.
        The prior shrinks it towards zero. Its interval takes the rows as given.

        Parameters
        ----------
        var : str
            A column, which moves every term that reads it, or a term such as "log(x)".
        tau : float or list of floats, optional
            By default 0.1, 0.25, 0.5, 0.75 and 0.9.
        values : list, optional
            Each is compared with the first. By default all the levels of a factor, both values of a number
            that has two, and otherwise the lower and upper quartiles.
        newdata : frame, dict or array, optional
            The rows to average over. By default the training rows, with their weights.
        by : str, optional
            A column of those rows, within whose groups to compare; `var` itself gives the effect on the
            treated. A number with more than 10 values is cut at its quartiles.
        marginal : bool
            False averages the change in each row's conditional quantile. True gives the change in the
            quantile of all the rows' responses together, the quantile treatment effect. That uses at most
            2,500 rows and 500 draws, and resolves levels to 0.002.
        level : float
            Probability of the pointwise, equal-tailed credible interval.
        tau_ref : float, optional
            Subtract the effect at this level, within each draw, to ask whether the effect differs by level.
        draws : bool
            Return every posterior draw.

        Returns
        -------
        DataFrame with the columns `by` (if given), `contrast` and `tau`, and then `mean`, `lower` and
        `upper`, or with ``draws=True`` `draw` and `value`.
        """
        return comparisons(self._fitted, var, tau, values, newdata, by, marginal, level, tau_ref, draws)
