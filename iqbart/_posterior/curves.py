"""Distributions given by knots: quantiles are linear in logit(tau), and the end segments run on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from iqbart import _core
from iqbart._common.arrays import FloatArray, Positions
from iqbart._families.working_scale import Response
from iqbart._posterior.forest import Knots

METHODS = ("mean", "plugin", "predictive")
TAIL_POINTS = 10  # of a mixture's grid, on each side beyond the knots
TAIL_LOGIT = 14.0
PILOT_DRAWS, FEW_LEVELS = 32, 8  # With more quantile levels than this, a mixture's whole grid is as quick.
FLOOR = -200.0  # below any logit of a mixture
TIE = 1e-11  # between the logits of tied points, which would otherwise leave no run to interpolate over
STRETCH = 32
MOMENT_ROWS = 64  # whose quantiles at all the points of the quadrature stay in the cache


@dataclass(frozen=True)
class Curves:
    """A distribution for each row: non-decreasing `values`, reached at `logits` of the level."""

    values: FloatArray
    logits: FloatArray  # a row for each row of values, or one vector for all

    def __getitem__(self, rows: Positions | slice) -> Curves:
        return Curves(self.values[rows], self.logits[rows] if self.logits.ndim == 2 else self.logits)

    def _through(self, at: FloatArray, inverse: bool, slope: bool = False) -> FloatArray:
        logits = np.broadcast_to(self.logits, self.values.shape)
        knots = (self.values, logits) if inverse else (logits, self.values)
        return _core.interpolate(np.broadcast_to(at, (len(self.values), at.shape[-1])), *knots, slope)

    def quantile(self, tau: FloatArray) -> FloatArray:
        """Like the calls below, take one vector for all rows or a row for each, and return a row for each."""
        return self._through(scipy.special.logit(tau), inverse=False)

    def cdf(self, at: FloatArray) -> FloatArray:
        return scipy.special.expit(self._through(at, inverse=True))

    def mass(self, low: FloatArray, high: FloatArray) -> FloatArray:
        """Return the probability between two values. A difference of cdfs would round to zero far out."""
        below, above = (np.clip(self._through(end, inverse=True), -1e300, 1e300) for end in (low, high))
        return (
            scipy.special.expit(above) * scipy.special.expit(-below) * -np.expm1(np.minimum(below - above, 0))
        )

    def density(self, at: FloatArray) -> FloatArray:
        odds = self._through(at, inverse=True)
        return (
            scipy.special.expit(odds)
            * scipy.special.expit(-odds)
            * self._through(at, inverse=True, slope=True)
        )


def quadrature(points: int) -> tuple[FloatArray, FloatArray]:
    """Return levels and weights for integrating over tau, placed densely in both the middle and the tails."""
    edges = scipy.special.expit(2 * np.sinh(np.linspace(-2.7, 2.7, points + 1)))
    edges[0], edges[-1] = 0, 1
    return (edges[:-1] + edges[1:]) / 2, np.diff(edges)


def _responses(values: FloatArray, response: Response) -> FloatArray:
    """Return `response.to_y` of rows of increasing values, whose length is a multiple of STRETCH.

    That map is slow, so it is skipped within the stretches of values where it is flat or straight.
    """
    stretches = values.reshape(-1, STRETCH)
    low, high = stretches[:, 0], stretches[:, -1]
    first, last = response.to_y(low), response.to_y(high)
    y = stretches - low[:, None]
    y /= np.maximum(high - low, 1e-300)[:, None]
    y *= (last - first)[:, None]
    y += first[:, None]
    curved = (first != last) & ~response.is_linear(low, high)
    y[curved] = response.to_y(stretches[curved])
    return y.reshape(values.shape)


def moments(curves: Curves, response: Response) -> FloatArray:
    """Return the mean of the response in each row, and then its standard deviation in each row."""
    tau, weight = quadrature(2048)
    out = np.empty((2, len(curves.values)))
    for at in range(0, len(curves.values), MOMENT_ROWS):
        rows = slice(at, at + MOMENT_ROWS)
        y = _responses(curves[rows].quantile(tau), response)
        unit = np.maximum(y[:, -1] - y[:, 0], 1e-300)  # Squares of y itself may overflow.
        middle = y[:, len(tau) // 2].copy()
        y -= middle[:, None]
        y /= unit[:, None]
        mean = np.einsum("nk,k->n", y, weight)
        y -= mean[:, None]
        out[:, rows] = middle + unit * mean, unit * np.sqrt(np.einsum("nk,k->n", np.square(y, out=y), weight))
    return out


def _segments(known: FloatArray, wanted: FloatArray) -> tuple[Positions, FloatArray]:
    """Return the segment of `known` that serves each wanted value, and the share of the way along it."""
    low = np.clip(np.searchsorted(known, wanted, "right") - 1, 0, len(known) - 2)
    return low, (wanted - known[low]) / (known[low + 1] - known[low])


def draw_quantiles(knots: Knots, knot_tau: FloatArray, tau: FloatArray) -> FloatArray:
    """Return each draw's quantiles, as draws by tau by rows."""
    known, wanted = scipy.special.logit(knot_tau), scipy.special.logit(tau)
    if len(known) == 1:
        return np.repeat(knots.astype(np.float64), len(tau), axis=1)
    low, share = _segments(known, wanted)
    # Differences of single-precision knots are exact in double, so no two levels cross by rounding.
    return knots[:, low] + share[:, None] * np.subtract(knots[:, low + 1], knots[:, low], dtype=np.float64)


def _grid(knots: Knots, some: Knots, logits: FloatArray) -> Knots:
    """Return rows by points that follow the pooled knots of some draws, and reach past those of all."""
    pooled = np.ascontiguousarray(some.reshape(-1, knots.shape[2]).T)
    pooled = np.sort(pooled, axis=1)
    # Tails bring their own knots. The grid must still pass the last, or the distribution would end there.
    beyond, end = (TAIL_POINTS, TAIL_LOGIT) if logits[-1] < TAIL_LOGIT else (1, logits[-1] + 1)
    places = np.linspace(0, pooled.shape[1] - 1, _core.MIXTURE_POINTS - 2 * beyond)
    inner = pooled[:, np.rint(places).astype(int)]
    low, share = _segments(logits, np.array([-end, end]))
    least, greatest = _core.extremes(knots, low[0], share[0])[0], _core.extremes(knots, low[1], share[1])[1]
    steps = np.linspace(0, 1, beyond + 1)[1:] ** 2
    below = inner[:, :1] + np.minimum(least[:, None] - inner[:, :1], 0) * steps[::-1]
    above = inner[:, -1:] + np.maximum(greatest[:, None] - inner[:, -1:], 0) * steps
    return np.hstack([below, inner, above]).astype(np.float32, order="C")


def _reached_near(knots: Knots, some: Knots, logits: Knots, grid: Knots, wanted: FloatArray) -> FloatArray:
    """Return the mixture's logits at the points of the grid around each wanted one, and a floor elsewhere.

    The mixture of some draws says where to look. A row for which it was wrong is evaluated at all points.
    """
    guess = (_core.mixture_logits(some, logits, grid)[:, None] <= wanted[:, None]).sum(axis=2)
    first = np.clip(guess - _core.MIXTURE_SPOTS // 2, 0, grid.shape[1] - _core.MIXTURE_SPOTS)
    spots = np.arange(len(grid))[:, None, None], first[..., None] + np.arange(_core.MIXTURE_SPOTS)
    reached = np.full(grid.shape, FLOOR)
    reached[spots] = found = _core.mixture_logits_at(knots, logits, grid[spots])
    missed = np.flatnonzero(
        ~((found[..., 0] + TIE * grid.shape[1] < wanted) & (wanted < found[..., -1])).all(axis=1)
    )
    reached[missed] = _core.mixture_logits(knots.take(missed, axis=2), logits, grid[missed])
    return reached


def _mixture(knots: Knots, logits: FloatArray, only: FloatArray | None) -> Curves:
    """Return the mixture over draws, which is exact at the points of its grid."""
    knots = np.ascontiguousarray(knots, np.float32)
    some = np.ascontiguousarray(knots[:: max(len(knots) // PILOT_DRAWS, 1)])
    grid, single = _grid(knots, some, logits), logits.astype(np.float32)
    if only is None or len(only) > FEW_LEVELS:
        reached = _core.mixture_logits(knots, single, grid)
    else:
        reached = _reached_near(knots, some, single, grid, scipy.special.logit(only))
    reached = np.maximum.accumulate(reached, axis=1) + TIE * np.arange(grid.shape[1])
    return Curves(grid.astype(np.float64), reached)


def reduce_draws(knots: Knots, tau: FloatArray, method: str, only: FloatArray | None = None) -> Curves:
    """Reduce the draws to a distribution for each row. The knots are sorted for all methods but "plugin".

    If the quantiles at `only` some levels will be read, the rest of each distribution may be left out.
    """
    if method == "predictive":
        return _mixture(knots, scipy.special.logit(tau), only)
    return Curves(np.sort(knots.mean(axis=0, dtype=np.float64).T, axis=1), scipy.special.logit(tau))
