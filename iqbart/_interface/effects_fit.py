"""The methods that estimate effects from a fit of one response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from iqbart._drawing import effects as drawing
from iqbart._effects import tables as contrasts
from iqbart._fitted import Fitted
from iqbart._interface.common_fit import BaseFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EffectsFit(BaseFit):
    """The part of `IQBARTFit` that compares values of a predictor."""

    _fitted: Fitted

    def effects(
        self,
        tau: ArrayLike | str | None = None,
        terms: str | Sequence[str] | None = None,
        *,
        newdata: Any = None,
        marginal: bool = False,
        level: float = 0.9,
        tau_ref: float | None = None,
        simultaneous: bool = False,
        debias: bool = True,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Return the effect of every predictor at several quantile levels, like a table of coefficients.

        A factor's categories are each compared with its first. A number's effect is per unit: it is the
        change from its lower quartile to its upper, divided by the distance between them. Dates and
        durations are per day. The other parameters are those of `comparisons`.

        Parameters
        ----------
        tau : float, list of floats or "mean", optional
            The quantile levels, by default 0.1, 0.25, 0.5, 0.75 and 0.9. "mean" gives the effect on the mean.
        terms : str or list of str, optional
            Columns or terms of the formula. By default every term, except the groupings of `(1 | g)`. So
            `log(x)` is reported per unit of log(x). Terms that share a column, such as `x` and `I(x^2)`,
            cannot move apart, and are reported together as that column.

        Returns
        -------
        DataFrame with the columns `term`, `contrast`, `tau`, `mean`, `sd`, `lower` and `upper`.
        """
        return contrasts.effects(
            self._fitted, tau, terms, newdata, marginal, level, tau_ref, simultaneous, debias, weights
        )

    def plot_effects(
        self, tau: ArrayLike | None = None, terms: str | Sequence[str] | None = None, **options: Any
    ) -> Figure:
        """Draw `effects`, whose parameters it shares, in a panel for each term and contrast.

        By default the quantile levels run from 0.05 to 0.95.
        """
        return drawing.effects(self, tau, terms, **options)

    def comparisons(
        self,
        var: str,
        tau: ArrayLike | str | None = None,
        values: ArrayLike | None = None,
        newdata: Any = None,
        by: str | None = None,
        marginal: bool = False,
        level: float = 0.9,
        *,
        tau_ref: float | None = None,
        draws: bool = False,
        simultaneous: bool = False,
        debias: bool = True,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Return how the quantiles move when one variable is set to another value in every row.

        The effect is causal only if the other predictors include every common cause of `var` and the
        response. Its interval takes the predictors of the rows as given. A warning says when the compared
        values do not overlap in the other predictors.

        Parameters
        ----------
        var : str
            A column, which moves every term that reads it, or a term such as "log(x)".
        tau : float, list of floats or "mean", optional
            The quantile levels, by default 0.1, 0.25, 0.5, 0.75 and 0.9. "mean" gives the effect on the mean.
        values : list, optional
            Each value is compared with the first. By default they are all the categories of a factor, both
            values of a number that has two, and otherwise the lower and upper quartiles.
        newdata : frame, dict or array, optional
            The rows to average over. By default they are the training rows.
        by : str, optional
            A column of those rows. The effect is averaged within each of its values, so `var` itself gives
            the effect on the treated. A number with more than 10 values is cut at its quartiles.
        marginal : bool
            False averages the change in each row's conditional quantile. True gives the change in the
            quantile of all the rows' responses together, which is the quantile treatment effect. That uses
            at most 2,500 of the rows, and resolves quantile levels to 0.002.
        level : float
            The credible probability of the intervals.
        tau_ref : float, optional
            A quantile level whose effect is subtracted from the others, to ask whether they differ from it.
        draws : bool
            Return draws of the effect instead of their summary.
        simultaneous : bool
            Give each contrast a band that holds at all the quantile levels at once. If it leaves out zero
            anywhere, that is evidence against "no effect at any of these levels".
        debias : bool
            Correct the effect for the prior's shrinkage, from the residuals of the training rows. False gives
            the plain posterior contrast, which is what `predict` implies. Fits with censoring or `fixed_tau`
            cannot be corrected, and the printed result says so.
        weights : str or list of floats, optional
            The weights of the rows in the average, or the name of their column. By default they are the fit's
            own: for `newdata`, its column of the fit's weights.

        Returns
        -------
        DataFrame with the columns `by` (if given), `contrast` and `tau`, followed by `mean`, `lower` and
        `upper`. With ``draws=True`` they are followed by `draw` and `value` instead.
        """
        question = var, tau, values, newdata, by, marginal, level, tau_ref
        return contrasts.comparisons(self._fitted, *question, draws, simultaneous, debias, weights)
