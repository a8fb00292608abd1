"""The values that a series can take, and the scale on which its swings are even."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray

NOISE_DF = 4  # Changes are scored as Student's t, so that a few wild ones decide nothing.
MIN_MOVES = 10  # all one way, before a series is taken never to turn
COLLAPSE = 1e-3  # A value below this share of the one before it counts as a zero.
MIN_GAIN = 2.0  # in log likelihood, that any choice but the simplest needs


@dataclass(frozen=True)
class Limits:
    """What differencing would lose: bounds, whole numbers, and a `direction` of 1 or -1 never reversed."""

    lower: float = -np.inf
    upper: float = np.inf
    whole: bool = False
    direction: int = 0

    def apply(self, y: FloatArray, previous: FloatArray) -> FloatArray:
        """Return the nearest values that can follow `previous`."""
        if self.direction:
            y = np.where(self.direction * (y - previous) < 0, previous, y)
        return np.clip(np.rint(y) + 0.0 if self.whole else y, self.lower, self.upper)


def find_limits(y: FloatArray, bounds: tuple[float, float] | None, discrete: bool) -> Limits:
    """Read the limits off the series, unless `bounds` gives them."""
    y = y[~np.isnan(y)]
    whole, changes = discrete and bool(np.all(y == np.rint(y))), np.diff(y)
    moves = np.sign(changes[changes != 0])
    direction = int(moves[0]) if len(moves) >= MIN_MOVES and np.ptp(moves) == 0 else 0
    if bounds is None:
        lower = 0.0 if y.min() >= 0 else -np.inf
        return Limits(lower, 1.0 if y.min() >= 0 and y.max() <= 1 else np.inf, whole, direction)
    lower, upper = bounds
    if not lower <= y.min() <= y.max() <= upper:
        raise ValueError(
            f"The series runs from {y.min():g} to {y.max():g}, beyond bounds=({lower:g}, {upper:g}). Widen "
            "the bounds, or correct the values."
        )
    return Limits(lower, upper, whole, 0 if np.isinf([lower, upper]).all() else direction)


def _has_zeros(y: FloatArray) -> bool:
    return bool(y.min() == 0 or (y[1:] < COLLAPSE * y[:-1]).any())


@dataclass(frozen=True)
class Scale:
    """The series itself, or the "sqrt" or "log" of the series plus `shift`."""

    name: str = "linear"
    shift: float = 0.0

    def suits(self, y: FloatArray) -> bool:
        """Say whether the values can go on this scale: a logarithm takes no zero, nor what is nearly one."""
        if self.name == "linear":
            return True
        y = y[~np.isnan(y)]
        return bool(y.min() >= 0 and (self.name == "sqrt" or self.shift > 0 or not _has_zeros(y)))

    def forward(self, y: FloatArray) -> FloatArray:
        if self.name == "linear":
            return y
        shifted = np.maximum(y + self.shift, 1e-300 if self.name == "log" else 0)
        return np.sqrt(shifted) if self.name == "sqrt" else np.log(shifted)

    def back(self, z: FloatArray) -> FloatArray:
        if self.name == "linear":
            return z
        y = np.maximum(z, 0) ** 2 if self.name == "sqrt" else np.exp(np.minimum(z, 700))
        return np.maximum(y - self.shift, 0)

    def slope(self, y: FloatArray) -> FloatArray:
        if self.name == "linear":
            return np.ones_like(y)
        return 0.5 / np.sqrt(y + self.shift) if self.name == "sqrt" else 1 / (y + self.shift)


def t_likelihood(errors: FloatArray) -> float:
    """Return the log likelihood of errors about zero, as Student's t at its best scale."""
    unit = np.abs(errors).max()
    if unit == 0:
        return np.inf
    squares = (errors / unit) ** 2
    variance = squares.mean()
    for _ in range(10):
        variance = np.mean((NOISE_DF + 1) * squares / (NOISE_DF + squares / variance))
    misfit = np.log1p(squares / (NOISE_DF * variance)).mean()
    return float(-len(errors) * (np.log(unit) + np.log(variance) / 2 + (NOISE_DF + 1) / 2 * misfit))


def choose_scale(y: FloatArray, period: int) -> Scale:
    """Return the scale on which the changes, less those a period earlier, are likeliest (Box and Cox)."""
    seen = y[~np.isnan(y)]
    if seen.min() < 0 or not seen.any():
        return Scale()
    least = float(seen[seen > COLLAPSE * np.median(seen)].min())
    shift = 1.0 if np.all(seen == np.rint(seen)) else least if _has_zeros(seen) else 0.0

    def likelihood(scale: Scale) -> float:
        changes = np.diff(scale.forward(y))
        if period > 1:
            changes = changes[period:] - changes[:-period]
        if not (whole := ~np.isnan(changes)).any():
            return 0.0
        changes, stretch = changes[whole], np.log(scale.slope(y[-len(whole) :][whole])).sum()
        return t_likelihood(changes - np.median(changes)) + stretch - (0 if scale == Scale() else MIN_GAIN)

    return max([Scale(), Scale("sqrt", shift), Scale("log", shift)], key=likelihood)
