"""The methods that ask questions of a fit of one response, and check it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from iqbart._drawing import curves
from iqbart._effects.dependence import partial_dependence
from iqbart._interface.effects_fit import EffectsFit
from iqbart._interface.grouped_fit import GroupedFit
from iqbart._interface.survival_fit import SurvivalFit
from iqbart._report.importance import variable_importance
from iqbart._report.mixing import to_arviz
from iqbart._report.summary import Summary, summary_of
from iqbart._validation import outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class InspectedFit(EffectsFit, GroupedFit, SurvivalFit):
    """The part of `IQBARTFit` that goes beyond prediction."""

    def score(
        self,
        newdata: Any = None,
        y: Any = None,
        *,
        level: float = 0.9,
        average: bool = True,
        horizon: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Return the `crps`, `interval_score` and `coverage` of the predictive distribution.

        The first two are in units of the response, and lower is better.

        For right- or left-censored times, `crps` is the Brier score, weighted for censoring and integrated
        over time as far as `horizon`. The result then also has Harrell's `concordance` and the `horizon`.
        For interval-censored times, `log_score` takes the place of the first two scores.

        Parameters
        ----------
        newdata : frame, dict or array, optional
            Held-out rows. By default the training rows, with their weights, which flatter the fit. If the
            centre has a local part, each of those rows is left out of its own neighbours.
        y : vector, optional
            Their responses. By default the formula finds them in `newdata`.
        level : float
            The coverage of the central interval that is scored.
        average : bool
            False gives a frame with a row for each row, which is NaN where the response is missing.
        horizon : float, optional
            For censored times. By default, the time by which the probability of still being followed has
            fallen below 0.1. With delayed entry it is counted from each row's entry.
        """
        return outcomes.score(self._fitted, outcomes.read(self._fitted, newdata, y), level, average, horizon)

    def residuals(
        self,
        newdata: Any = None,
        type: str = "quantile",
        *,
        y: Any = None,
        method: str = "predictive",
        seed: Any = 0,
    ) -> pd.Series:
        """Return each row's residual, which is NaN where the response is missing.

        Parameters
        ----------
        newdata, y
            As in `score`.
        type : {"quantile", "response"}
            "quantile" is the z-score of the response in its fitted distribution: standard normal if the fit
            is right (Dunn and Smyth, 1996). At a tie it is drawn from within the jump of the cdf, and for a
            censored time from within its limits. "response" is the response less its conditional mean.
        method : {"predictive", "mean", "plugin"}
            "mean" agrees with the centiles that `predict` and `plot` give by default.
        seed : int or numpy Generator, optional
            For those draws.
        """
        return outcomes.residuals(self._fitted, outcomes.read(self._fitted, newdata, y), type, method, seed)

    def summary(self) -> Summary:
        """Return what needs attention, the leading predictors, in-sample calibration and mixing.

        The result prints as text, shows as HTML in a notebook, and holds its tables as attributes.
        """
        return summary_of(self._fitted)

    def to_arviz(self, newdata: Any = None, tau: ArrayLike | None = None) -> Any:
        """Return the chains for ArviZ, with `quantiles` by chain, draw, row and tau in the posterior group.

        Parameters
        ----------
        newdata : frame, dict or array, optional
            By default the training rows that `summary` checks, 20 at most.
        tau : float or list of floats, optional
            By default the quantile levels that `summary` checks.

        Returns
        -------
        InferenceData, or from ArviZ 1.0 on a DataTree. Chains are cut to the length of the shortest.
        """
        return to_arviz(self._fitted, newdata, tau)

    def variable_importance(self) -> pd.DataFrame:
        """Return how far the fitted quantiles move when each predictor is shuffled among the training rows.

        It describes the fit, not causes, and correlated predictors share the credit. It uses a fixed sample
        of 2,048 rows and 200 draws.

        Returns
        -------
        DataFrame indexed by predictor, largest first. The first three columns and `noise` are in units of y.

        - `importance`: the mean absolute change, over rows and τ (a Wasserstein distance).
        - `location`: that of the median alone; with `fixed_tau`, of the quantile nearest to it.
        - `shape`: that of the quantiles less the median, so of spread, skew and tails.
        - `splits`: the mean number of rules on the predictor in a draw. The prior gives noise many too.
        - `tau_share`: the share of those on a branch with a rule on τ, as a change of shape needs.
        - `noise`: the most importance that chance is likely to give a useless predictor like this one. It is
          how far a draw's change lies from the average change, so it is large with many categories.
          It is given for the leading 50.
        """
        return variable_importance(self._fitted)

    def partial_dependence(
        self,
        var: str,
        tau: ArrayLike | None = None,
        *,
        grid: int | ArrayLike = 25,
        level: float = 0.9,
        max_rows: int = 1000,
    ) -> pd.DataFrame:
        """Return conditional quantiles averaged over the training rows, with one variable set to each value.

        Parameters
        ----------
        var : str
            A column, which moves every term that reads it, or a term such as "log(x)".
        tau : float or list of floats, optional
            By default 0.1, 0.5 and 0.9.
        grid : int or list
            The values, or the most to take from those observed. A factor gives all its categories.
        level : float
            Probability of the pointwise credible band, which comes from at most 400 draws.
        max_rows : int
            Average over a fixed sample of this many rows, if there are more.

        Returns
        -------
        DataFrame indexed by the variable's value, with the columns of `credible_band`.
        """
        return partial_dependence(self._fitted, var, tau, grid, level, max_rows)

    def plot(self, var: str | None = None, tau: ArrayLike | None = None, **options: Any) -> Axes:
        """Draw quantile curves over the data. See `iqbart.plots.quantiles`, which takes the options."""
        return curves.quantiles(self, var, tau, **options)
