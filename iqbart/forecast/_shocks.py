"""Find shocks: brief spells so extreme that they would dominate a least-squares fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray
from iqbart.forecast._seasons import Season, find_seasons, interpolated, regular_part, waves

Spells = tuple[tuple[int, int], ...]  # each as its first row and the row after its last

# In robust standard deviations from a running median: every value of a shock, and its most extreme one.
UNUSUAL, EXTREME = 3, 8
MAX_SHOCKS = 3  # More of them are a feature of the series, which the trees should learn.
REACH = 24  # of the running median on each side, unless a season is longer or the series is short
ROUNDS = 4


def runs(flags: NDArray[np.bool_]) -> Spells:
    """Return the spells of consecutive true values."""
    edges = np.flatnonzero(np.diff(np.r_[0, flags, 0])).tolist()
    return tuple(zip(edges[::2], edges[1::2], strict=True))


def _decomposed(
    z: FloatArray, ticks: FloatArray, seasons: Sequence[Season], known: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return a running median and the residuals from it, both in robust standard deviations of the latter.

    The seasons, the known columns and a straight line are taken out first.
    """
    reach = min(len(z) // 5, round(max([REACH, *(season.period for season in seasons)])))
    columns, tamed = np.hstack([waves(seasons, ticks), known]), z
    for _ in range(ROUNDS):
        rest = z - regular_part(tamed, columns)
        filled = interpolated(rest)
        rest -= np.median(filled[reach:] - filled[:-reach]) / reach * np.arange(len(z))
        median = pd.Series(rest).rolling(2 * reach + 1, min_periods=1, center=True).median().to_numpy()
        rest -= median
        sd = np.nanquantile(np.abs(rest), 0.75) / 1.15  # as for a normal distribution
        if not sd > 1e-9 * np.nanmax(np.abs(z)):
            return np.zeros_like(z), np.zeros_like(z)
        tamed = np.where(np.abs(rest) > UNUSUAL * sd, z - rest, z)
    return median / sd, rest / sd


def seasons_beneath(
    z: FloatArray,
    ticks: FloatArray,
    seasons: Sequence[Season],
    known: FloatArray,
    periods: list[float] | None,
) -> Sequence[Season]:
    """Look for seasons again without the unusual values, as a shock and a season can hide each other."""
    unusual = np.abs(_decomposed(z, ticks, seasons, known)[1]) > UNUSUAL
    again = find_seasons(np.where(unusual, np.nan, z), ticks, periods) if unusual.any() else ()
    return max(seasons, again, key=len)


def find_shocks(z: FloatArray, ticks: FloatArray, seasons: Sequence[Season], known: FloatArray) -> Spells:
    """Return the spells whose sum of squares each exceeds that of all the ordinary rows together.

    A spell with which the series begins is no shock. One with which it ends must begin abruptly.
    """
    median, residuals = _decomposed(z, ticks, seasons, known)
    unusual, squares = np.abs(interpolated(residuals)) > UNUSUAL, np.nan_to_num(residuals**2)

    def qualifies(start: int, stop: int) -> bool:
        # A known column that moves only within the spell is the user's own account of it.
        is_explained = (np.ptp(np.delete(known, slice(start, stop), 0), axis=0) == 0) & (np.ptp(known, 0) > 0)
        if start == 0 or is_explained.any():
            return False
        if stop == len(z):
            return bool(squares[start] > EXTREME**2)
        # A series that ends up far from where it was has changed for good.
        return bool(abs(median[stop] - median[start - 1]) < np.sqrt(squares[start:stop].max()) / 2)

    spells = [(a, b) for a, b in runs(unusual) if squares[a:b].max() > EXTREME**2 and qualifies(a, b)]
    spells = sorted(spells, key=lambda spell: -squares[slice(*spell)].sum())[:MAX_SHOCKS]
    sums = np.array([squares[slice(*spell)].sum() for spell in spells])
    dominant = np.flatnonzero(sums > squares.sum() - sums.cumsum())
    return tuple(sorted(spells[: dominant[-1] + 1])) if len(dominant) else ()


def finished(spells: Spells, n: int) -> Spells:
    """Return the spells after which the series of n rows has come back to its usual course."""
    return tuple(spell for spell in spells if spell[1] < n)


def blanked(values: FloatArray, spells: Spells) -> FloatArray:
    """Return a copy in which the spells are missing."""
    values = values.copy()
    for start, stop in spells:
        values[start:stop] = np.nan
    return values
