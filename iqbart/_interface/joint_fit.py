"""The fit of several responses, as users see it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import DEFAULT_LEVELS, choice, interval_levels, levels
from iqbart._common.arrays import FloatArray
from iqbart._drawing.joint import bivariate
from iqbart._fitted import JointFitted
from iqbart._interface.common_fit import BaseFit, start_sampling
from iqbart._interface.single_fit import IQBARTFit
from iqbart._posterior.curves import METHODS
from iqbart._report.summary import Summaries

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MultivariateFit(BaseFit):
    """The joint conditional distribution of several responses. Made by `iqbart` or `load`.

    The first response is modelled given the predictors. Each later one is modelled given the predictors and
    the responses before it. `sample` simulates them together.

    `predict`, `interval`, `mean` and `std` describe each response's marginal posterior predictive
    distribution. They integrate over the same 4,096 quasi-random points for every row, so they are
    repeatable. They cannot resolve quantile levels below about 0.001 or above 0.999.
    """

    __module__ = "iqbart"
    _fitted: JointFitted

    def __repr__(self) -> str:
        return f"{self._heading()}, for each of {len(self.responses)} responses"

    @property
    def responses(self) -> list[str]:
        """The responses as written, in the order in which they are modelled."""
        return list(self._fitted.training.design.responses)

    @property
    def components(self) -> dict[str, IQBARTFit]:
        """Each response's own fit, whose predictors are x and the responses before it."""
        return {part.response: IQBARTFit(part) for part in self._fitted.components}

    def sample(
        self, newdata: Any = None, size: int = 1, seed: Any = None, method: str = "predictive"
    ) -> FloatArray:
        """Simulate the responses jointly, and return an array of rows by `size` by responses.

        With `method="predictive"`, each simulation uses a single posterior draw for all its responses.
        """
        method, (x, _) = choice("method", method, METHODS), self._fitted.encode(newdata)
        size, rng = start_sampling((len(x), len(self.responses)), size, seed)
        return self._fitted.posterior.sample(x, size, rng, method)

    def _marginals(self, newdata: Any, tau: FloatArray, labels: ArrayLike, name: str | None) -> pd.DataFrame:
        x, index = self._fitted.encode(newdata)
        out = np.empty((len(x), len(self.responses), len(tau)))
        for rows, cloud in self._fitted.posterior.clouds(x):
            out[rows] = np.quantile(cloud, tau, axis=1, method="inverted_cdf").transpose(1, 2, 0)
        out[:, 0] = self._fitted.components[0].posterior.quantiles(x, tau, "predictive")
        columns = pd.MultiIndex.from_product([self.responses, labels], names=["response", name])
        return pd.DataFrame(out.reshape(len(x), len(columns)), index, columns)

    def predict(
        self, newdata: Any = None, tau: ArrayLike = DEFAULT_LEVELS, method: str = "predictive"
    ) -> pd.DataFrame:
        """Return each response's marginal quantiles.

        The columns are pairs of a response and a quantile level. If `tau` is a single number, there is one
        column for each response.
        """
        choice("method, for several responses,", method, ["predictive"])
        frame = self._marginals(newdata, levels(tau), levels(tau), "tau")
        return frame.droplevel("tau", axis=1) if np.ndim(tau) == 0 else frame

    def interval(self, newdata: Any = None, level: float = 0.9) -> pd.DataFrame:
        """Return each response's marginal predictive interval, whose coverage is `level`.

        The columns are pairs of a response and "lower" or "upper".
        """
        return self._marginals(newdata, interval_levels(level), ["lower", "upper"], None)

    def _moment(self, newdata: Any, name: str) -> pd.DataFrame:
        x, index = self._fitted.encode(newdata)
        out = np.empty((len(x), len(self.responses)))
        for rows, cloud in self._fitted.posterior.clouds(x):
            out[rows] = getattr(cloud, name)(axis=1)
        return pd.DataFrame(out, index, pd.Index(self.responses, name="response"))

    def mean(self, newdata: Any = None) -> pd.DataFrame:
        """Return the conditional mean of each response."""
        return self._moment(newdata, "mean")

    def std(self, newdata: Any = None) -> pd.DataFrame:
        """Return the predictive standard deviation of each response."""
        return self._moment(newdata, "std")

    def summary(self) -> Summaries:
        """Return a dict of each component's summary, which prints as one report."""
        return Summaries({name: fit.summary() for name, fit in self.components.items()})

    def variable_importance(self) -> pd.DataFrame:
        """Return each component's importance, indexed by response and predictor.

        A response's predictors include the responses before it. So a predictor gets no credit for an
        influence that passes through an earlier response.
        """
        tables = {name: fit.variable_importance() for name, fit in self.components.items()}
        return pd.concat(tables, names=["response"])

    def plot(self, newdata: Any = None, **options: Any) -> Axes:
        """Draw joint samples of two responses. See `iqbart.plots.bivariate`, which takes the options."""
        return bivariate(self, newdata, **options)
