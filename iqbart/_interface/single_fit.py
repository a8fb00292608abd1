"""The fit of one response, as users see it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from iqbart._cautions import warn_if_heavy_tailed, warn_if_unidentified
from iqbart._common.arguments import DEFAULT_LEVELS, choice, flag, interval_levels, number
from iqbart._common.arrays import FloatArray
from iqbart._common.estimates import described
from iqbart._drawing import curves
from iqbart._drawing import effects as drawing
from iqbart._drawing.survival import draw_survival
from iqbart._effects import tables
from iqbart._effects.measures import Measures
from iqbart._effects.partial import partial_dependence
from iqbart._effects.simultaneous import row_bands
from iqbart._effects.survival import restricted_mean, survival
from iqbart._fitted import Fitted
from iqbart._interface.at_values import at_values
from iqbart._interface.common_fit import BaseFit, start_sampling
from iqbart._posterior.curves import METHODS
from iqbart._report.importance import variable_importance
from iqbart._report.mixing import to_arviz
from iqbart._report.random_effects import random_effects, variance_components
from iqbart._report.summary import Summary, summary_of
from iqbart._validation import outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class IQBARTFit(BaseFit):
    """The posterior of one response's conditional quantile function. Made by `iqbart` or `load`.

    In every method, `newdata=None` means the training rows, and frames keep the index of `newdata`.
    `method` chooses how the draws become one distribution: "mean" averages the rearranged draws, "plugin"
    rearranges their average, and "predictive" mixes them, which gives the distribution of a new y.
    """

    __module__ = "iqbart"
    _fitted: Fitted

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
        warn_if_unidentified(self._fitted, x, tau)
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
        DataFrame with a column for each quantile level, or a Series for a single number `tau`. The quantiles
        of a factor are its categories.
        """
        wanted = self._fitted.levels(tau)
        if choice("method", method, METHODS) == "predictive":
            self._fitted.whole('method="predictive"')
        x, index = self._encode(newdata, wanted)
        values = self._fitted.posterior.quantiles(x, wanted, method)
        if tau is not None and np.ndim(tau) == 0:
            return pd.Series(self._fitted.labelled(values[:, 0]), index, name=float(wanted[0]))
        return self._frame(values, index, pd.Index(wanted, name="tau"))

    def _frame(self, values: FloatArray, index: pd.Index, columns: Any) -> pd.DataFrame:
        """Return a table of values of the response."""
        if not self._fitted.posterior.family.labels:
            return pd.DataFrame(values, index, columns, copy=False)
        return pd.DataFrame(dict(enumerate(map(self._fitted.labelled, values.T))), index).set_axis(
            columns, axis=1
        )

    def probabilities(self, newdata: Any = None, method: str = "predictive") -> pd.DataFrame:
        """Return the probability of each category of a binary or ordered response, in a column for each."""
        fitted, method = self._fitted, choice("method", method, METHODS)
        posterior = fitted.whole("probabilities")
        if not len(values := posterior.response.support.values) or posterior.family.givens:
            raise ValueError(
                f"The response {self.response!r} is not a set of categories. Use density for the "
                'probability of a count and cdf for that of a range, or fit again with family="ordinal".'
            )
        names = posterior.family.labels or (values.astype(int) if (values % 1 == 0).all() else values)
        if self.response in fitted.training.frame and fitted.training.frame[self.response].dtype.kind == "b":
            names = (False, True)
        x, index = fitted.encode(newdata)
        return pd.DataFrame(posterior.probabilities(x, method), index, pd.Index(names, name=self.response))

    def draws(self, newdata: Any = None, tau: ArrayLike | None = None) -> FloatArray:
        """Return the rearranged posterior draws of the quantiles, as draws by rows by quantile levels.

        The draws of each chain are consecutive. Categories are numbered from 0.
        """
        wanted = self._fitted.levels(tau)
        return self._fitted.posterior.quantile_draws(self._encode(newdata, wanted)[0], wanted)

    def credible_band(
        self,
        newdata: Any = None,
        tau: Any = None,
        level: float = 0.9,
        *,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Return the posterior uncertainty about each quantile or statistic. For a new y, see `interval`.

        Parameters
        ----------
        tau : quantile levels or statistics, optional
            The statistics are "mean", "sd" and those of `iqbart.stats`. By default, a binary response, a rate
            and successes in trials get "mean", ordered categories get the chance of exceeding each, and any
            other response gets the quantile levels of `predict`.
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
        fitted, level = self._fitted, number("level", level, 0, 1)
        measures, (x, index) = Measures.read(fitted, tau, DEFAULT_LEVELS), fitted.encode(newdata)
        measures.warn(fitted, x)
        values = measures.bands(fitted.posterior, x, level).reshape(-1, 3)
        if flag("simultaneous", simultaneous):
            lower, upper = row_bands(fitted, x, measures, level).reshape(2, -1)
            values[:, 1], values[:, 2] = np.minimum(values[:, 1], lower), np.maximum(values[:, 2], upper)
        frame = pd.DataFrame if measures.levels is None else self._frame
        band = frame(values, index.repeat(len(measures)), ["mean", "lower", "upper"])
        band.insert(0, "tau", np.tile(measures.labels, len(x)))
        return described(band, level, simultaneous)

    def interval(self, newdata: Any = None, level: float = 0.9) -> pd.DataFrame:
        """Return `lower` and `upper`, the central predictive interval for a new y."""
        posterior, tau = self._fitted.whole("interval"), interval_levels(level)
        x, index = self._encode(newdata, tau)
        return self._frame(posterior.quantiles(x, tau, "predictive"), index, ["lower", "upper"])

    def sample(
        self, newdata: Any = None, size: int = 1, seed: Any = None, method: str = "predictive"
    ) -> FloatArray:
        """Draw responses by inverse transform, as rows by size.

        With "predictive", each value comes from a posterior draw of its own, picked at random.
        """
        posterior, method = self._fitted.whole("sample"), choice("method", method, METHODS)
        x, _ = self._fitted.encode(newdata)
        size, rng = start_sampling((len(x),), size, seed)
        values, labels = posterior.sample(x, size, rng, method), posterior.family.labels
        return np.array(labels, object)[values.astype(np.intp)] if labels else values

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
        return at_values(self._fitted, "cdf", newdata, y, method, paired)

    def density(
        self, newdata: Any = None, y: Any = None, method: str = "mean", *, paired: bool | None = None
    ) -> pd.DataFrame | pd.Series:
        """Return the derivative of `cdf`, whose arguments it shares.

        For a discrete response it is a histogram with a bar for each value, so for counts the probability
        itself. For a continuous response with atoms it leaves out their mass, which `cdf` shows as jumps.
        """
        return at_values(self._fitted, "density", newdata, y, method, paired)

    def _moment(self, name: str, newdata: Any, method: str) -> pd.Series:
        x, index = self._encode(newdata, None)
        warn_if_heavy_tailed(self._fitted, 1 if name == "mean" else 2)
        posterior = self._fitted.whole(name)
        posterior = posterior if name == "mean" else posterior.for_variance()
        moments = posterior.moments(x, choice("method", method, METHODS))
        return pd.Series(moments[:, ("mean", "std").index(name)], index, name=name)

    def mean(self, newdata: Any = None, method: str = "mean") -> pd.Series:
        """Return the conditional mean: the integral of `predict` over the quantile levels.

        Categories count as 0, 1, ..., so the mean of a binary response is the probability of its second.
        """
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

    def _require_binary(self, name: str) -> None:
        if not self._fitted.posterior.family.is_probability:
            raise AttributeError(f"{name} belongs to a binary response. Use {name.replace('prob', 'yhat')}.")

    @property
    def prob_train(self) -> FloatArray:
        """For a binary response, draws of the probability at the training rows, as in BART's `pbart`."""
        self._require_binary("prob_train")
        return self.yhat_train

    @property
    def prob_train_mean(self) -> FloatArray:
        """The average of `prob_train` over the draws."""
        self._require_binary("prob_train_mean")
        return self.yhat_train_mean

    @property
    def prob_test(self) -> FloatArray | None:
        """As `prob_train`, at `x_test`; None if that was not given."""
        self._require_binary("prob_test")
        return self.yhat_test

    @property
    def prob_test_mean(self) -> FloatArray | None:
        """The average of `prob_test` over the draws."""
        self._require_binary("prob_test_mean")
        return self.yhat_test_mean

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

        The first two are in units of the response, and lower is better. A binary or ordered response also
        gets its `log_loss` and `brier` score.

        For right- or left-censored times, `crps` is the Brier score, weighted for censoring and integrated
        over time as far as `horizon`. The result then also has Harrell's `concordance` and the `horizon`.
        For interval-censored times, `log_score` takes the place of the first two scores.

        Parameters
        ----------
        newdata : frame, dict or array, optional
            Held-out rows, with the fit's columns of weights. By default the training rows, which flatter the
            fit. If the centre has a local part, each of those rows is left out of its own neighbours.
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
        rows = outcomes.read(self._fitted, newdata, y, averaged=flag("average", average))
        return outcomes.score(self._fitted, rows, level, average, horizon)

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
        rows = outcomes.read(self._fitted, newdata, y, averaged=False)
        return outcomes.residuals(self._fitted, rows, type, method, seed)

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

        It describes the fit, not causes, and correlated predictors share the credit. Terms that read one
        variable are shuffled together. For a binary response the change is that of the probability. It uses a
        fixed sample of 1,024 rows and 100 draws.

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
        tau: Any = None,
        *,
        grid: int | ArrayLike = 25,
        level: float = 0.9,
        max_rows: int = 1000,
    ) -> pd.DataFrame:
        """Return quantiles or statistics averaged over the training rows, with a variable set to each value.

        Parameters
        ----------
        var : str
            A column, which moves every term that reads it, or a term such as "log(x)".
        tau : quantile levels or statistics, optional
            As in `credible_band`. The default quantile levels are 0.1, 0.5 and 0.9.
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

    def plot(self, var: str | None = None, tau: Any = None, **options: Any) -> Axes:
        """Draw quantile curves over the data. See `iqbart.plots.quantiles`, which takes the options."""
        return curves.quantiles(self, var, tau, **options)

    def effects(
        self,
        tau: Any = None,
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
        terms : str or list of str, optional
            Columns or terms of the formula. By default every term, except the groupings of `(1 | g)`. So
            `log(x)` is reported per unit of log(x). Terms that share a column, such as `x` and `I(x^2)`,
            cannot move apart, and are reported together as that column.

        Returns
        -------
        DataFrame with the columns `term`, `contrast`, `tau`, `mean`, `sd`, `lower` and `upper`. `sd` is the
        standard error: that of the draws, but no more than their 90% interval implies.
        """
        question = tables.Question(tau, newdata, marginal, level, tau_ref, simultaneous, debias, weights)
        return tables.effects(self._fitted, terms, question)

    def plot_effects(
        self, tau: Any = None, terms: str | Sequence[str] | None = None, **options: Any
    ) -> Figure:
        """Draw `effects`, whose parameters it shares, in a panel for each term and contrast.

        By default the quantile levels run from 0.05 to 0.95.
        """
        return drawing.effects(self, tau, terms, **options)

    def comparisons(
        self,
        var: str,
        tau: Any = None,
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
        ratio: bool = False,
        average: bool = True,
    ) -> pd.DataFrame:
        """Return how quantiles or statistics move when one variable is set to another value in every row.

        The effect is causal only if the other predictors include every common cause of `var` and the
        response. Its interval takes the predictors of the rows as given, unless the fit has sampling weights.
        A warning says when the compared values do not overlap in the other predictors.

        Parameters
        ----------
        var : str
            A column, which moves every term that reads it, or a term such as "log(x)".
        tau : quantile levels or statistics, optional
            As in `credible_band`. The default quantile levels are 0.1, 0.25, 0.5, 0.75 and 0.9.
        values : list, optional
            Each value is compared with the first. By default they are all the categories of a factor, both
            values of a number that has two, and otherwise the lower and upper quartiles.
        newdata : frame, dict or array, optional
            The rows to average over. By default they are the training rows.
        by : str, optional
            A column of those rows. The effect is averaged within each of its values, so `var` itself gives
            the effect on the treated. A number with more than 10 values is cut at its quartiles. Wald's test
            of whether the subgroups differ is printed with the table, and kept in
            ``attrs["heterogeneity"]``.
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
            the plain posterior contrast, which is what `predict` implies. If a fit cannot be corrected, the
            printed result says why.
        weights : str or list of floats, optional
            The weights of the rows in the average, or the name of their column. By default they are the fit's
            own: for `newdata`, its column of the fit's weights.
        ratio : bool
            Divide the arms' `averages` instead of subtracting them. The interval is formed on the log scale.
        average : bool
            False gives each row's own contrast, with the rows' index. It is not corrected for shrinkage.

        Returns
        -------
        DataFrame with the columns `by` (if given), `contrast` and `tau`, followed by `mean`, `lower` and
        `upper`. With ``draws=True`` they are followed by `draw` and `value` instead.
        """
        question = tables.Question(tau, newdata, marginal, level, tau_ref, simultaneous, debias, weights)
        make = tables.comparisons if flag("average", average) else tables.row_effects
        return make(self._fitted, var, values, by, question, draws, ratio)

    def averages(
        self,
        var: str,
        tau: Any = None,
        values: ArrayLike | None = None,
        newdata: Any = None,
        by: str | None = None,
        marginal: bool = False,
        level: float = 0.9,
        *,
        simultaneous: bool = False,
        debias: bool = True,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Return each arm's standardised value: the average over the rows, with `var` set to each value.

        `comparisons` gives the differences or ratios of these, and describes the parameters.

        Returns
        -------
        DataFrame with the columns `by` (if given), `var`, `tau`, `mean`, `lower` and `upper`.
        """
        question = tables.Question(tau, newdata, marginal, level, None, simultaneous, debias, weights)
        return tables.averages(self._fitted, var, values, by, question)

    def decompose(
        self,
        var: str,
        tau: Any = None,
        values: ArrayLike | None = None,
        level: float = 0.9,
        *,
        simultaneous: bool = False,
        debias: bool = True,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Split the gap between groups' marginal distributions (Chernozhukov, Fernández-Val and Melly, 2013).

        The counterfactual gives each later group's rows the first group's conditional distribution.
        `composition` is its gap from the first group, which the other predictors explain. `structure` is the
        rest of the `total`. The intervals include the sampling of the rows. See `comparisons` for the
        parameters.

        Returns
        -------
        DataFrame with the columns `contrast`, `part`, `tau`, `mean`, `lower` and `upper`.
        """
        question = tables.Question(tau, None, True, level, None, simultaneous, debias, weights)
        return tables.decompose(self._fitted, var, values, question)

    def random_effects(self, level: float = 0.9) -> pd.DataFrame:
        """Return how each group differs from a typical group, with credible intervals.

        The effects are in units of the response, as in lme4's `ranef`. If the fit works on a log-like or a
        latent scale, they are converted at a typical response, and the printed table says how.

        Parameters
        ----------
        level : float
            The credible probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame with a row for each effect of each group. `grouping`, `group` and `effect` label the row,
        and `mean`, `sd`, `lower` and `upper` describe its posterior. Two kinds of effect may follow those
        of the formula.

        - `curve(x, k)` is the coefficient of Legendre's polynomial of degree k in a group's own curve.
        - `log spread` is the logarithm of a group's residual spread, relative to a typical group's.
        """
        return random_effects(self._fitted, level)

    def variance_components(self, level: float = 0.9) -> pd.DataFrame:
        """Return the standard deviations and correlations of the group effects, with credible intervals.

        The effects and their units are those of `random_effects`. The last row is the residual standard
        deviation, as a root mean square over the training rows. A fit with `fixed_tau` has no such row.

        Parameters
        ----------
        level : float
            The credible probability of the equal-tailed intervals.

        Returns
        -------
        DataFrame whose rows are labelled by `grouping`, `statistic` ("sd" or "correlation") and `effect`.
        `median`, `lower` and `upper` describe the posterior.
        """
        return variance_components(self._fitted, level)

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
            restricted means are averaged over the rows. Training rows are corrected as in `averages`.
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
