"""Find where the predictive distribution has more than one mode."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from iqbart._common.arguments import count, number
from iqbart._common.arrays import FloatArray
from iqbart._families.support import Support
from iqbart._fitted import record_of
from iqbart._interface.single_fit import IQBARTFit

__all__ = ["critical_bandwidth", "modes"]

# Only the central 98% is examined: a few far values would otherwise be modes at almost any bandwidth.
_TAU = np.linspace(0.01, 0.99, 197)
_CELLS = 1024
_MAX_DRAWS = 400
_CHUNK_ROWS = 32

_BANDWIDTH = 0.15  # of the spread
_MIN_DIP = 0.03  # of the lower peak's height
_MIN_MASS = 0.05


class _Predictive:
    """One row's predictive distribution, as each posterior draw's mass in equal cells."""

    def __init__(self, quantiles: FloatArray) -> None:
        low, first, third, high = np.quantile(quantiles, [0.002, 0.25, 0.75, 0.998])
        self.is_point = bool(high - low <= _CELLS * np.spacing(abs(high)))
        if self.is_point:
            low, high = low - max(1, abs(low)), high + max(1, abs(high))
        # A normal's standard deviation, from the quartiles unless an atom squeezes them together.
        self.spread = max((third - first) / 1.349, (high - low) / 40)
        self.median = float(np.median(quantiles))
        margin = (high - low) / 20
        edges, self.width = np.linspace(low - margin, high + margin, _CELLS + 1, retstep=True)
        self.centres = edges[:-1] + self.width / 2
        self.masses = np.diff([np.interp(edges, draw, _TAU) for draw in quantiles], axis=1)
        self.mass = self.masses.mean(axis=0)

    def smoothed(self, bandwidth: float) -> FloatArray:
        """Return the predictive density convolved with a normal kernel."""
        cells = bandwidth / self.width
        radius = min(_CELLS, int(8 * cells) + 1)
        return ndimage.gaussian_filter1d(self.mass, cells, mode="constant", radius=radius) / self.width

    def critical_bandwidth(self, nmodes: int) -> float:
        """Bisect: with a normal kernel, the number of modes never rises with the bandwidth."""
        if self.is_point:
            return 0.0
        low, high = np.log(self.width / 2), np.log(_CELLS * self.width / 2)
        for _ in range(12):
            middle = (low + high) / 2
            density = self.smoothed(np.exp(middle))
            if len(signal.find_peaks(density, prominence=1e-9 * density.max())[0]) > nmodes:
                low = middle
            else:
                high = middle
        return float(np.exp(high))

    def modes(self, bandwidth: float | None, credibility: float) -> list[tuple[float, float, float, float]]:
        """Return the location, density, mass and probability of each mode, from left to right."""
        if self.is_point:
            return [(self.median, np.inf, 1.0, 1.0)]
        bandwidth = _BANDWIDTH * self.spread if bandwidth is None else bandwidth
        density = self.smoothed(bandwidth)
        top = int(density.argmax())
        found = {top: 1.0}
        peaks, shape = signal.find_peaks(density, prominence=_MIN_DIP * density)
        for peak, *bases in zip(peaks, shape["left_bases"], shape["right_bases"], strict=True):
            saddle = max(bases, key=density.__getitem__)
            kernels = np.exp(-0.5 * ((self.centres[:, None] - self.centres[[peak, saddle]]) / bandwidth) ** 2)
            probability = float(np.mean(self.masses @ kernels @ [1, -1] > 0))
            if peak != top and probability >= credibility:
                found[peak] = probability
        while True:
            kept = sorted(found)
            valleys = [left + int(density[left:right].argmin()) for left, right in pairwise(kept)]
            mass = np.diff([0, *(_TAU[0] + self.mass.cumsum()[valleys]), 1])
            if mass.min() >= _MIN_MASS:
                return [(self.centres[k], density[k], m, found[k]) for k, m in zip(kept, mass, strict=True)]
            del found[kept[mass.argmin()]]


def _as_bars(quantiles: FloatArray, support: Support) -> FloatArray:
    """Spread each run of equal quantiles over its value's bar, so that not every whole number is a mode."""
    first = np.array([draw.searchsorted(draw, "left") for draw in quantiles])
    after = np.array([draw.searchsorted(draw, "right") for draw in quantiles])
    low, high = support.cell(quantiles)
    return low + (high - low) * (np.arange(len(_TAU)) + 0.5 - first) / (after - first)


def _rows(fit: IQBARTFit, newdata: Any) -> tuple[pd.Index, Iterator[_Predictive]]:
    """Return the rows' index and their distributions, which are computed a few at a time."""
    record = record_of(fit)
    posterior, (x, index) = record.whole("Finding modes"), record.encode(newdata)
    support, stride = posterior.response.support, -(-fit.ndpost // _MAX_DRAWS)

    def distributions() -> Iterator[_Predictive]:
        for start in range(0, len(x), _CHUNK_ROWS):
            draws = posterior.quantile_draws(x[start : start + _CHUNK_ROWS], _TAU)[::stride]
            for row in draws.swapaxes(0, 1):
                yield _Predictive(_as_bars(row, support) if support.is_discrete else row)

    return index, distributions()


def critical_bandwidth(fit: IQBARTFit, newdata: Any = None, *, nmodes: int = 1) -> pd.Series:
    """Return Silverman's critical bandwidth of each row's predictive density.

    This is the smallest standard deviation of a normal kernel that smooths the density until it has only
    `nmodes` modes. It is in the units of the response, and grows with the spread. To compare shapes, divide
    it by ``fit.std(newdata)``. Noise in the fit keeps it above zero, so use `modes` to judge whether a second
    mode is credible.

    Parameters
    ----------
    fit : IQBARTFit
    newdata : DataFrame, optional
        By default the training rows.
    nmodes : int
        The number of modes that may remain.

    Returns
    -------
    Series
        It has the index of `newdata`.
    """
    nmodes = count("nmodes", nmodes)
    index, rows = _rows(fit, newdata)
    return pd.Series([row.critical_bandwidth(nmodes) for row in rows], index, float, "critical_bandwidth")


def modes(
    fit: IQBARTFit, newdata: Any = None, *, bandwidth: float | None = None, credibility: float = 0.5
) -> pd.DataFrame:
    """Return the modes of each row's predictive density.

    The density is first smoothed with a normal kernel. A discrete response is read as a histogram with a bar
    for each value. The highest peak is always a mode. Another peak is a mode if all of these hold:

    - it has at least 5% of the probability;
    - the valley between it and a higher peak is at least 3% below it;
    - a share `credibility` of the posterior draws put the peak above that valley.

    A fit smooths away shapes that few rows support. With few predictors and many rows, fitting with
    `rate_scale=2` reveals shallower modes. It also risks false ones, so check the column `probability`.

    Parameters
    ----------
    fit : IQBARTFit
    newdata : DataFrame, optional
        By default the training rows.
    bandwidth : float, optional
        The kernel's standard deviation, in the units of the response. By default about a ninth of the
        row's interquartile range.
    credibility : float
        The share of draws that must agree, between 0 and 1. Raise it to keep only firm modes.

    Returns
    -------
    DataFrame
        A row for each mode, from left to right, under the index of `newdata`. ``location`` is where the mode
        is, and ``density`` is the smoothed density there. ``mass`` is the probability between the valleys on
        either side. ``probability`` is the share of draws that agree, which is 1 for the highest peak.
        ``nmodes`` is the number of modes at that row of `newdata`.
    """
    bandwidth = None if bandwidth is None else number("bandwidth", bandwidth, 0)
    credibility = number("credibility", credibility, 0, 1)
    index, rows = _rows(fit, newdata)
    found = [row.modes(bandwidth, credibility) for row in rows]
    counts = np.array([len(row) for row in found], dtype=int)
    columns = ["location", "density", "mass", "probability"]
    table = pd.DataFrame([mode for row in found for mode in row], index.repeat(counts), columns, float)
    return table.assign(nmodes=counts.repeat(counts))
