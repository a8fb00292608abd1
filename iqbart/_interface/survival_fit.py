"""The methods that describe a response as a survival time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from iqbart._drawing.survival import draw_survival
from iqbart._effects.survival import restricted_mean, survival
from iqbart._fitted import Fitted
from iqbart._interface.common_fit import BaseFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SurvivalFit(BaseFit):
    """The part of `IQBARTFit` that gives survival curves and restricted means."""

    _fitted: Fitted

    def survival(
        self,
        newdata: Any = None,
        times: ArrayLike | None = None,
        level: float = 0.9,
        *,
        by: str | None = None,
        average: bool = False,
    ) -> pd.DataFrame:
        """Return the probability of surviving beyond each time, P(T > t | x), with a credible interval.

        Parameters
        ----------
        newdata : frame, dict or array, optional
            By default the training rows.
        times : float or list of floats, optional
            By default 101 times that span the follow-up.
        level : float
            The credible probability of the pointwise, equal-tailed interval.
        by : str, optional
            A column of those rows. The curves are averaged within each of its categories. A number with more
            than 10 values is cut at its quartiles.
        average : bool
            Average the curves of all the rows. An average uses at most 1,000 rows and 400 draws.

        Returns
        -------
        DataFrame with the columns `time`, `mean`, `lower` and `upper`, and a row for each row of `newdata`
        and each time. `mean` is the posterior mean, which is one less the posterior predictive cdf.
        """
        return survival(self._fitted, newdata, times, level, by, average)

    def restricted_mean(
        self,
        newdata: Any = None,
        horizon: float | None = None,
        level: float = 0.9,
        *,
        var: str | None = None,
        values: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return the restricted mean survival time, E[min(T, horizon) | x], with a credible interval.

        Parameters
        ----------
        newdata : frame, dict or array, optional
            By default the training rows.
        horizon : float
            The time at which the mean is restricted. It should lie within the follow-up.
        level : float
            The credible probability of the equal-tailed interval.
        var : str, optional
            A predictor, such as the arm of a trial. It is set to each of `values` in every row, and the
            restricted means are averaged over the rows. The prior shrinks their difference towards zero.
        values : list, optional
            Each is compared with the first. By default all the categories of a factor, both values of a
            number that has two, and otherwise the lower and upper quartiles.

        Returns
        -------
        DataFrame with the columns `mean`, `lower` and `upper`, and a row for each row of `newdata`. With
        `var`, it has a row for each value, and then one for each difference, labelled as "b - a".
        """
        return restricted_mean(self._fitted, newdata, horizon, level, var, values)

    def plot_survival(
        self,
        by: str | None = None,
        times: ArrayLike | None = None,
        level: float = 0.9,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the average survival curve of the training rows over their Kaplan-Meier estimate.

        `by`, `times` and `level` are as in `survival`. Interval-censored times get Turnbull's estimate.
        """
        return draw_survival(self._fitted, by, times, level, ax)
