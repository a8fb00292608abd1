"""Several responses, as a Knothe-Rosenblatt chain: each is fitted given x and the responses before it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import qmc

from ._base import DEFAULT_LEVELS, BaseFit, interval_levels, open_uniform, start_sampling
from ._checks import FloatArray, choice, levels
from ._curves import METHODS
from ._fit import IQBARTFit
from ._forest import Positions
from ._options import Options
from ._training import Training

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._summary import Summaries

POINTS = 4096  # of the quasi-random integral behind a marginal
VALUES_AT_ONCE = 2**21


class MultivariateFit(BaseFit):
    """The joint conditional distribution of several responses. Made by `iqbart` or `load`.

    Marginals are those of the predictive distribution. They are integrated over the same 4,096 quasi-random
    points for every row, so they are repeatable, and do not resolve levels beyond about 0.001 and 0.999.
    """

    def __init__(self, training: Training, options: Options, components: Sequence[IQBARTFit]) -> None:
        self._training, self._options, self._components = training, options, tuple(components)

    def __repr__(self) -> str:
        return f"{self._heading()}, for each of {len(self._components)} responses"

    @property
    def responses(self) -> list[str]:
        """The responses as written, in the order of the chain."""
        return list(self._training.design.responses)

    @property
    def components(self) -> dict[str, IQBARTFit]:
        """Each response's own fit, whose predictors are x and the responses before it."""
        return dict(zip(self.responses, self._components, strict=True))

    def _transport(self, x: FloatArray, tau: FloatArray, draw: Positions, method: str) -> FloatArray:
        """Map levels (rows of x by responses) to responses. Row i uses draw[i] for every response."""
        y = np.empty(tau.shape)
        step = max(VALUES_AT_ONCE // (x.shape[1] + tau.shape[1]), 1)
        for j, component in enumerate(self._components):
            for at in range(0, len(x), step):
                rows = slice(at, at + step)
                given, posterior = np.hstack([x[rows], y[rows, :j]]), component._posterior
                if method == "predictive":
                    y[rows, j] = posterior.paths(given, np.arange(len(given)), draw[rows], tau[rows, j])
                else:
                    y[rows, j] = posterior.quantiles(given, tau[rows, j, None], method)[:, 0]
        return y

    def _chunks(self, x: FloatArray, size: int) -> Iterator[tuple[slice, FloatArray]]:
        """Yield some rows at a time, each repeated `size` times."""
        step = max(VALUES_AT_ONCE // (size * (x.shape[1] + len(self._components))), 1)
        return (
            (slice(at, at + step), np.repeat(x[at : at + step], size, axis=0))
            for at in range(0, len(x), step)
        )

    def sample(
        self, newdata: Any = None, size: int = 1, seed: Any = None, method: str = "predictive"
    ) -> FloatArray:
        """Draw joint responses, as rows by size by responses.

        With "predictive", each joint sample uses one posterior draw for all its responses.
        """
        method, (x, _), q = choice("method", method, METHODS), self._encode(newdata), len(self._components)
        size, rng = start_sampling((len(x), q), size, seed)
        out = np.empty((len(x), size, q))
        for rows, repeated in self._chunks(x, size):
            tau, draw = open_uniform(rng, (len(repeated), q)), rng.integers(self.ndpost, size=len(repeated))
            out[rows] = self._transport(repeated, tau, draw, method).reshape(-1, size, q)
        return out

    def _clouds(self, x: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield some rows' quasi-random joint samples, as rows by points by responses."""
        q = len(self._components)
        points = qmc.Sobol(q + 1, scramble=False).random(POINTS) + 0.5 / POINTS
        tau, draw = points[:, :q], (points[:, q] * self.ndpost).astype(np.intp)
        for rows, repeated in self._chunks(x, POINTS):
            n = len(repeated) // POINTS
            y = self._transport(repeated, np.tile(tau, (n, 1)), np.tile(draw, n), "predictive")
            yield rows, y.reshape(n, POINTS, q)

    def _marginals(self, newdata: Any, tau: FloatArray, labels: ArrayLike, name: str | None) -> pd.DataFrame:
        x, index = self._encode(newdata)
        out = np.empty((len(x), len(self._components), len(tau)))
        for rows, cloud in self._clouds(x):
            out[rows] = np.quantile(cloud, tau, axis=1, method="inverted_cdf").transpose(1, 2, 0)
        out[:, 0] = self._components[0]._posterior.quantiles(x, tau, "predictive")
        columns = pd.MultiIndex.from_product([self.responses, labels], names=["response", name])
        return pd.DataFrame(out.reshape(len(x), len(columns)), index, columns)

    def predict(
        self, newdata: Any = None, tau: ArrayLike = DEFAULT_LEVELS, method: str = "predictive"
    ) -> pd.DataFrame:
        """Return marginal quantiles, with columns (response, level); for a single `tau`, one per response."""
        choice("method, for several responses,", method, ["predictive"])
        frame = self._marginals(newdata, levels(tau), levels(tau), "tau")
        return frame.droplevel("tau", axis=1) if np.ndim(tau) == 0 else frame

    def interval(self, newdata: Any = None, level: float = 0.9) -> pd.DataFrame:
        """Return marginal predictive intervals, with columns (response, "lower" or "upper")."""
        return self._marginals(newdata, interval_levels(level), ["lower", "upper"], None)

    def _moment(self, newdata: Any, name: str) -> pd.DataFrame:
        x, index = self._encode(newdata)
        out = np.empty((len(x), len(self._components)))
        for rows, cloud in self._clouds(x):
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
        from ._summary import Summaries

        return Summaries({name: fit.summary() for name, fit in self.components.items()})

    def variable_importance(self) -> pd.DataFrame:
        """Return each component's importance, indexed by response and predictor.

        A response's predictors include the responses before it, so this leaves out what acts through them.
        """
        tables = {name: fit.variable_importance() for name, fit in self.components.items()}
        return pd.concat(tables, names=["response"])

    def plot(self, newdata: Any = None, **options: Any) -> Axes:
        """Draw joint samples of two responses. See `iqbart.plots.bivariate`, which takes the options."""
        from . import plots

        return plots.bivariate(self, newdata, **options)
