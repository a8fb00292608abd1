"""The rows of the sampler's table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.binning import ByteArray, distinct_rows
from iqbart._data.intervals import Intervals
from iqbart._posterior.curves import Curves
from iqbart._posterior.forest import Forest

MAX_MERGED = 1024  # observations in a row of the table, so that single-precision sums stay accurate
VAGUE_WIDTH = 0.05  # of the central range: in a narrower interval, one imputation serves throughout
IMPUTED_AT_ONCE = 2**13


@dataclass(frozen=True)
class Vague:
    """The observations that are known only to lie in a wide interval."""

    at: Positions  # in `Rows.y`
    seen: Intervals
    limits: tuple[float, float]  # of an imputed value


@dataclass(frozen=True)
class Rows:
    """The data, with observations of equal binned x merged into one row of the table."""

    x: ByteArray  # columns by rows
    start: NDArray[np.int64]  # of each row's observations in `y`
    order: NDArray[np.intp]  # the position in the data of each observation in `y`
    y: NDArray[np.float32]
    vague: Vague | None = None

    @classmethod
    def merge(cls, codes: ByteArray, y: FloatArray) -> Rows:
        which = distinct_rows(codes.T)[1]
        order = np.argsort(which, kind="stable")
        rank = np.arange(len(y)) - np.searchsorted(which[order], which[order])
        start = np.flatnonzero(rank % MAX_MERGED == 0)
        x = np.ascontiguousarray(codes[:, order[start]])
        return cls(x, np.r_[start, len(y)].astype(np.int64), order, y[order].astype(np.float32))

    def apart(self) -> Rows:
        """Give each observation a row. They stay sorted by x, which spreads thinned bins evenly."""
        if len(self.start) > len(self.y):
            return self
        return replace(
            self,
            x=np.repeat(self.x, np.diff(self.start), axis=1),
            start=np.arange(len(self.y) + 1, dtype=np.int64),
        )

    def within(self, seen: Intervals, limits: tuple[float, float]) -> Rows:
        """Note that each response is only a value imputed in its interval."""
        at = np.flatnonzero((seen.high - seen.low)[self.order] > VAGUE_WIDTH)
        return replace(self, vague=Vague(at, seen[self.order[at]], limits)) if len(at) else self

    def impute(self, draw: Forest, rng: np.random.Generator) -> None:
        """Redraw the vague responses in place, from one draw's distribution within each interval."""
        assert self.vague is not None
        for first in range(0, len(self.vague.at), IMPUTED_AT_ONCE):
            part = slice(first, first + IMPUTED_AT_ONCE)
            at, seen = self.vague.at[part], self.vague.seen[part]
            rows, which = np.unique(np.searchsorted(self.start, at, "right") - 1, return_inverse=True)
            curves = Curves(
                draw.knots(self.x[:, rows])[0].T.astype(np.float64)[which], scipy.special.logit(draw.tau)
            )
            low, high = curves.cdf(np.column_stack([seen.low, seen.high])).T
            level = np.clip(low + rng.random(len(at)) * (high - low), 1e-9, 1 - 1e-9)
            self.y[at] = np.clip(
                np.clip(curves.quantile(level[:, None])[:, 0], *self.vague.limits), seen.low, seen.high
            )
