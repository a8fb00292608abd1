"""The increasing map between the response and the scale that the trees work on.

Quantiles commute with increasing maps, so nothing is lost on the way. In order: an optional log-like bend;
a gap opened at each atom; centring and scaling. A discrete value or an atom then owns a stretch of the
working scale, with its rows in the middle, and every quantile in the stretch maps back to it exactly.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from iqbart._common.arrays import FloatArray, weighted_quantile
from iqbart._model.support import Support

# The check loss pulls equally however far off a response is, so pulling a wild one in changes no quantile
# short of it, but removes the prize for a leaf that chases it. The most extreme rows at each end set no
# scale, and are kept near the rest; all rows are kept within what single precision resolves.
WILD_ROWS, WILD_REACH, REACH = 2, 2.0, 1e6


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
class Response:
    """Maps y to the working scale, and values of a *curve* back to y.

    For a continuous response, curves are y itself up to location and scale: the evaluator undoes the bend
    (`stretch`), so that averages over draws are averages of y. Otherwise curves stay on the working scale.
    """

    support: Support = field(default_factory=Support)
    bend: Bend | None = None
    gaps: FloatArray = field(default_factory=lambda: np.empty(0))  # the width opened at each atom
    centre: float = 0.0
    scale: float = 1.0

    @property
    def stretch(self) -> tuple[float, float] | None:
        return (self.centre, self.scale) if self.bend and self.support.is_plain else None

    def _bent(self, y: FloatArray) -> FloatArray:
        return self.bend.forward(y) if self.bend else y

    def _opened(self, y: FloatArray, side: str) -> FloatArray:
        """Bend y and add the gaps below it; side="right" counts an atom's own gap too."""
        passed = np.searchsorted(self.support.atoms, y, "right" if side == "right" else "left")
        return self._bent(y) + np.r_[0, np.cumsum(self.gaps)][passed]

    def place(self, y: FloatArray) -> FloatArray:
        """Return training responses on the working scale, before centring and scaling."""
        return self._opened(y, "left") / 2 + self._opened(y, "right") / 2

    def to_y(self, curve: FloatArray) -> FloatArray:
        """Return the responses that values of a curve stand for."""
        if self.bend and self.stretch:
            return self.bend.anchor + self.bend.width * curve
        t = self.centre + self.scale * curve
        if self.support.is_plain:
            return t
        atoms = self.support.atoms
        passed = np.searchsorted(self._opened(atoms, "right"), t)
        t = t - np.r_[0, np.cumsum(self.gaps)][passed]
        y = self.bend.back(t) if self.bend else t
        # A value within a gap lands beyond the gap's atom, and is set back to it exactly.
        return self.support.snap(np.clip(y, np.r_[-np.inf, atoms][passed], np.r_[atoms, np.inf][passed]))

    def to_curve(self, y: FloatArray) -> FloatArray:
        """Return the largest value of a curve that stands for y or less."""
        if self.bend and self.stretch:
            return (y - self.bend.anchor) / self.bend.width
        top = y if self.support.is_plain else self.support.top(y)
        return (self._opened(top, "right") - self.centre) / self.scale

    def working_slope(self, y: FloatArray) -> FloatArray:
        """Return the derivative of the working scale in y, away from atoms."""
        return (self.bend.slope(y) if self.bend else np.ones_like(y)) / self.scale

    def curve_slope(self, y: FloatArray) -> FloatArray:
        """Return the derivative of `to_curve`, away from atoms."""
        return np.full_like(y, 1 / self.bend.width) if self.bend and self.stretch else self.working_slope(y)


def _gap(atom: float, y: FloatArray, bent: FloatArray, weights: FloatArray) -> float:
    """Return a width that gives the atom's rows about the density of the others."""
    here = y == atom
    distance = weighted_quantile(np.abs(bent[~here] - bent[here][0]), weights[~here], [0.5])[0]
    return float(distance * min(2 * weights[here].sum() / weights[~here].sum(), 1))


def learn_response(
    y: FloatArray, weights: FloatArray, support: Support, bend: Bend | None
) -> tuple[Response, FloatArray]:
    """Return the map, and y on the working scale: centred at its median, over its 2.5% to 97.5% range."""
    bent = bend.forward(y) if bend else y
    response = Response(support, bend, np.array([_gap(atom, y, bent, weights) for atom in support.atoms]))
    placed = response.place(y)
    low, centre, high = weighted_quantile(placed, weights, [0.025, 0.5, 0.975])
    skipped = min(WILD_ROWS, (len(y) - 1) // 4)
    least, most = np.sort(placed)[[skipped, -1 - skipped]]
    with np.errstate(over="ignore"):
        scale = max(min(high, most) - max(low, least), 0) or most - least or np.ptp(placed)
    if not 1e-290 < scale < 1e290:
        raise ValueError(f"The response varies by about {scale:g}, too extreme to compute with. Rescale it.")
    placed = np.clip(placed, min(least, centre) - WILD_REACH * scale, max(most, centre) + WILD_REACH * scale)
    working = np.clip(placed - centre, -REACH * scale, REACH * scale) / scale
    return replace(response, centre=float(centre), scale=float(scale)), working
