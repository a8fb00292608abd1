"""The methods that examine a fit of one response. Each loads its machinery on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import pandas as pd
from numpy.typing import ArrayLike

from ._base import DEFAULT_LEVELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._fit import IQBARTFit
    from ._summary import Summary


class Toolkit:
    """A part of `IQBARTFit`."""

    @property
    def _fit(self) -> IQBARTFit:
        return cast("IQBARTFit", self)

    def summary(self) -> Summary:
        """Return the rows used, tree sizes, mixing, in-sample calibration and leading predictors.

        The result prints as text, shows as HTML in a notebook, and holds its tables as attributes.
        """
        from ._summary import summarise

        return summarise(self._fit)

    def to_arviz(self, newdata: Any = None, tau: ArrayLike | None = None) -> Any:
        """Return the chains for ArviZ, with `quantiles` by chain, draw, row and tau in the posterior group.

        Parameters
        ----------
        newdata : frame, dict or array, optional
            By default the training rows that `summary` checks, 20 at most.
        tau : float or list of floats, optional
            By default the levels that `summary` checks.

        Returns
        -------
        InferenceData, or from ArviZ 1.0 on a DataTree. Chains are cut to the length of the shortest.
        """
        from ._diagnostics import to_arviz

        return to_arviz(self._fit, newdata, tau)

    def variable_importance(self) -> pd.DataFrame:
        """Return how far the fitted quantiles move when each predictor is shuffled among the training rows.

        It describes the fit, not causes, and correlated predictors share the credit. It uses a fixed sample
        of 2,048 rows and 200 draws.

        Returns
        -------
        DataFrame indexed by predictor, largest first. The first three columns are in units of the response.

        - `importance`: the mean absolute change, over rows and levels (a Wasserstein distance).
        - `location`: that of the median alone; with `fixed_tau`, of the level nearest to it.
        - `shape`: that of the quantiles less the median, so of spread, skew and tails.
        - `splits`: the mean number of rules on the predictor in a draw. The prior gives noise many too.
        - `tau_share`: the share of those on a branch with a rule on the level, as a change of shape needs.
        """
        from ._importance import variable_importance

        return variable_importance(self._fit)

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
            The values, or the most to take from those observed. A factor gives all its levels.
        level : float
            Probability of the pointwise credible band, which comes from at most 400 draws.
        max_rows : int
            Average over a fixed sample of this many rows, if there are more.

        Returns
        -------
        DataFrame indexed by the variable's value, with the columns of `credible_band`.
        """
        from ._dependence import partial_dependence

        return partial_dependence(self._fit, var, tau, grid, level, max_rows)

    def plot(self, var: str | None = None, tau: ArrayLike = DEFAULT_LEVELS, **options: Any) -> Axes:
        """Draw quantile curves over the data. See `iqbart.plots.quantiles`, which takes the options."""
        from . import plots

        return plots.quantiles(self._fit, var, tau, **options)
