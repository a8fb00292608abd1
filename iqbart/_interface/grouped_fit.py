"""The methods that describe the group terms of a formula."""

from __future__ import annotations

import pandas as pd

from iqbart._fitted import Fitted
from iqbart._interface.common_fit import BaseFit
from iqbart._report.random_effects import random_effects, variance_components


class GroupedFit(BaseFit):
    """The part of `IQBARTFit` that reports terms such as (1 + x | g)."""

    _fitted: Fitted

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
