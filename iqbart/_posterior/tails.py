"""Generalised Pareto tails, which take over from the trees where the data grow sparse."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart import _core
from iqbart._common.arrays import FloatArray, Positions
from iqbart._posterior.forest import Knots

# A tail's knots, as the log of how many times rarer each is than the threshold.
DEPTHS = np.cumsum(0.45 * 1.15 ** np.arange(12))


def growth(shape: FloatArray, depth: FloatArray | float) -> FloatArray:
    """Return the excess of a generalised Pareto quantile over its threshold, for a scale of one."""
    return depth * scipy.special.exprel(shape * depth)


def eased(outward: Knots, bent: bool) -> NDArray[Any]:
    """Return the scale of a tail, from unbent values that grow in its direction.

    That is y's own, but a tail that runs towards a bend's anchor keeps the logarithm until it gets there. It
    then nears a bound gradually, and does not pile up against it.
    """
    return np.arcsinh(outward, out=outward.copy(), where=outward < 0) if bent else outward


@dataclass(frozen=True)
class Tails:
    """Each side starts at a knot of the trees, and has its scale from the distance to a knot further in.

    So a tail follows the predictors through the quantiles beside it. Arrays are by draw, and then by side.
    """

    start: int  # counted from either end
    inner: int
    shape: FloatArray
    scale: FloatArray  # in multiples of that distance

    def __getitem__(self, draws: Positions) -> Tails:
        return replace(self, shape=self.shape[draws], scale=self.scale[draws])

    def for_variance(self) -> Tails:
        """Hold each shape to 1/2, where the variance turns infinite, or to the median shape if that is more.

        Otherwise a standard deviation would be set by the heaviest few draws.
        """
        return replace(self, shape=np.minimum(self.shape, np.maximum(np.median(self.shape, axis=0), 0.5)))

    def levels(self, tau: FloatArray) -> FloatArray:
        """Return the quantile levels of `knots`, given the trees' own."""
        kept = tau[self.start : len(tau) - self.start]
        return np.r_[kept[0] * np.exp(-DEPTHS[::-1]), kept, 1 - (1 - kept[-1]) * np.exp(-DEPTHS)]

    @cached_property
    def _excess(self) -> FloatArray:
        return self.scale[..., None] * growth(self.shape[..., None], DEPTHS)

    def knots(self, trees: Knots, bent: bool, draw: Positions | None = None) -> Knots:
        """Replace the outer knots of sorted draws by levels by rows.

        `draw` says which draws these are. Otherwise they are all, or a single one that is their average.
        """
        excess = self._excess
        if draw is not None:
            excess = excess[draw]
        elif len(trees) == 1:
            excess = excess.mean(axis=0, keepdims=True)
        size, far = trees.shape[1] - 2 * self.start, len(DEPTHS)
        out = np.empty((len(trees), size + 2 * far, trees.shape[2]), trees.dtype)
        out[:, far:-far] = trees[:, self.start : self.start + size]
        for side, sign in enumerate((-1, 1)):
            ends = (eased(sign * trees[:, ::-sign][:, k], bent) for k in (self.start, self.inner))
            start, inner = map(np.ascontiguousarray, ends)
            _core.fill_tail(out, sign, start, inner, excess[:, side].astype(trees.dtype), bent)
        return out
