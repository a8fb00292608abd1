"""The increasing map between the response and the scale that the centre and the trees work on.

Quantiles commute with increasing maps, so nothing is lost on the way. In order: a logarithm close to each
bound; an optional log-like bend; a gap opened at each atom; centring and scaling; and for a response with
ties, a piecewise-linear warp. A discrete value or an atom then owns an interval of the working scale, and
every quantile in the interval maps back to it exactly.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions
from iqbart._families.support import Support


@dataclass(frozen=True)
class Bend:
    """t = asinh((y - anchor) / width): a logarithm well above the anchor, yet defined for every y."""

    anchor: float
    width: float

    def forward(self, y: FloatArray) -> FloatArray:
        return np.arcsinh((y - self.anchor) / self.width)

    def back(self, t: FloatArray) -> FloatArray:
        return self.anchor + self.width * np.sinh(np.clip(t, -80, 80))

    def slope(self, y: FloatArray) -> FloatArray:
        return 1 / np.hypot(y - self.anchor, self.width)


@dataclass(frozen=True)
class Warp:
    """The piecewise-linear map from `source` to `target`, both increasing. Its end segments run on."""

    source: FloatArray
    target: FloatArray

    @property
    def inverse(self) -> Warp:
        return Warp(self.target, self.source)

    def _segment(self, t: FloatArray) -> Positions:
        return np.searchsorted(self.source[1:-1], t, "right")

    def slope(self, t: FloatArray) -> FloatArray:
        return (np.diff(self.target) / np.diff(self.source))[self._segment(t)]

    def __call__(self, t: FloatArray) -> FloatArray:
        segment = self._segment(t)
        return self.target[segment] + (t - self.source[segment]) * self.slope(t)


@dataclass(frozen=True)
class Response:
    """Maps y to the working scale and back.

    Draws are interpolated and averaged as *curves*. With ties or a warp, these are on the working scale.
    Otherwise the evaluator undoes the bend first (`unbend`), so that an average of draws is an average of y.
    """

    support: Support = field(default_factory=Support)
    bend: Bend | None = None
    gaps: FloatArray = field(default_factory=lambda: np.empty(0))  # the width opened at each atom
    centre: float = 0.0
    scale: float = 1.0
    margins: tuple[float, float] = (0.0, 0.0)  # the distance from each bound within which y is logged
    warp: Warp | None = None

    @property
    def is_direct(self) -> bool:
        """Whether a curve is a straight line in y, away from the bounds."""
        return self.support.is_plain and self.warp is None

    @property
    def unbend(self) -> tuple[float, float] | None:
        """(a, b), if a curve is sinh(a + b t) rather than the working value t itself."""
        return (self.centre, self.scale) if self.bend and self.is_direct else None

    def unbent(self, t: Any) -> Any:
        """Undo the bend alone. Away from bounds and ties, the result is linear in y."""
        if not self.bend:
            return t
        return np.where(np.isinf(t), t, np.sinh(np.clip(float(self.centre) + float(self.scale) * t, -80, 80)))

    def rebent(self, values: Any) -> Any:
        """The inverse of `unbent`."""
        return (np.arcsinh(values) - float(self.centre)) / float(self.scale) if self.bend else values

    @property
    def _line(self) -> tuple[float, float]:
        """The intercept and slope of y in the curve, for a response without ties and away from its bounds."""
        return (self.bend.anchor, self.bend.width) if self.bend else (self.centre, self.scale)

    def _ends(self) -> list[tuple[float, float]]:
        """Return each bound that has a margin, and that margin signed to point inwards."""
        ends = [(self.support.lower, self.margins[0]), (self.support.upper, -self.margins[1])]
        return [(bound, margin) for bound, margin in ends if margin]

    def _unbounded(self, y: FloatArray) -> FloatArray:
        """Send the bounds to infinity, and leave y as it is beyond their margins."""
        out = y
        with np.errstate(divide="ignore", over="ignore"):
            for bound, margin in self._ends():
                depth = (y - bound) / margin
                out = np.where(depth < 1, bound + margin * (1 + np.log(np.clip(depth, 0, 1))), out)
        return out

    def _bounded(self, t: FloatArray) -> FloatArray:
        out = t
        with np.errstate(over="ignore"):
            for bound, margin in self._ends():
                depth = (t - bound) / margin
                out = np.where(depth < 1, bound + margin * np.exp(np.clip(depth, -600, 1) - 1), out)
        return out

    def _bounds_slope(self, y: FloatArray) -> FloatArray:
        slope = np.ones_like(y)
        with np.errstate(over="ignore"):
            for bound, margin in self._ends():
                slope = slope / np.clip((y - bound) / margin, 1e-290, 1)
        return slope

    def bent(self, y: FloatArray) -> FloatArray:
        return self.bend.forward(self._unbounded(y)) if self.bend else self._unbounded(y)

    def opened(self, y: FloatArray, side: str) -> FloatArray:
        """Bend y and add the gaps below it; side="right" counts an atom's own gap too."""
        passed = np.searchsorted(self.support.atoms, y, "right" if side == "right" else "left")
        return self.bent(y) + np.r_[0, np.cumsum(self.gaps)][passed]

    def to_working(self, y: FloatArray, side: str) -> FloatArray:
        """Return one end of the interval that y stands for."""
        t = (self.opened(y, side) - self.centre) / self.scale
        return self.warp(t) if self.warp else t

    def from_working(self, t: FloatArray) -> FloatArray:
        t, atoms = self.centre + self.scale * (self.warp.inverse(t) if self.warp else t), self.support.atoms
        passed = np.searchsorted(self.opened(atoms, "right"), t)
        t = t - np.r_[0, np.cumsum(self.gaps)][passed]
        y = self._bounded(self.bend.back(t) if self.bend else t)
        # A value within a gap lands beyond the gap's atom, and is set back to it exactly.
        return self.support.snap(np.clip(y, np.r_[-np.inf, atoms][passed], np.r_[atoms, np.inf][passed]))

    def to_y(self, curve: FloatArray) -> FloatArray:
        """Return the responses that values of a curve stand for."""
        if not self.is_direct:
            return self.from_working(curve)
        intercept, slope = self._line
        return self.support.snap(self._bounded(intercept + slope * curve))

    def to_curve(self, y: FloatArray) -> FloatArray:
        """Return the largest value of a curve that stands for y or less."""
        top = self.support.top(y)
        if not self.is_direct:
            return self.to_working(top, "right")
        intercept, slope = self._line
        return (self._unbounded(top) - intercept) / slope

    def is_linear(self, low: FloatArray, high: FloatArray) -> NDArray[np.bool_]:
        """Say whether `to_y` is a straight line between these values of a curve."""
        (intercept, slope), support = self._line, self.support
        above = intercept + slope * low >= support.lower + self.margins[0]
        return self.is_direct & above & (intercept + slope * high <= support.upper - self.margins[1])

    def working_slope(self, y: FloatArray) -> FloatArray:
        """Return the derivative of the working scale in y, away from atoms."""
        slope = self._bounds_slope(y) * (self.bend.slope(self._unbounded(y)) if self.bend else 1) / self.scale
        if self.warp:
            slope = slope * self.warp.slope((self.opened(y, "right") - self.centre) / self.scale)
        return slope

    def curve_slope(self, y: FloatArray) -> FloatArray:
        """Return the derivative of `to_curve`, away from atoms."""
        return self._bounds_slope(y) / self._line[1] if self.is_direct else self.working_slope(y)
