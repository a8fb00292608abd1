"""Predictive densities on a common grid, smoothed for the eye."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._posterior.posterior import Posterior

CELLS = 800
MAX_BARS = 60
TAU = np.arange(1, 200) / 200
PEAK = 50  # steps of TAU: the narrowest stretch with a quarter of the mass measures the sharpest peak
SMOOTHING = 0.3  # of that stretch; for a normal, a fifth of its standard deviation


def ridges(
    posterior: Posterior, x: FloatArray, bandwidth: float | None
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Return a grid, densities as rows by grid, the atoms they leave out, and masses as rows by atoms."""
    from scipy.ndimage import gaussian_filter1d

    support, quantiles = posterior.response.support, posterior.quantiles(x, TAU, "predictive")
    low, high = quantiles[:, 1].min(), quantiles[:, -2].max()
    margin = (high - low) / 12 or max(abs(high), 1) / 12
    below, above = support.cell(support.snap(np.array([low - margin, high + margin])))
    low, high = below[0], above[1]
    edges, width = np.linspace(low, high, CELLS + 1, retstep=True)
    y = edges[:-1] + width / 2
    if support.is_discrete and len(np.unique(support.snap(y))) <= MAX_BARS and bandwidth is None:
        return y, posterior.density(x, y, "predictive"), np.empty(0), np.empty((len(x), 0))

    atoms = support.atoms
    masses = posterior.cdf(x, atoms, "predictive") if len(atoms) else np.empty((len(x), 0))
    if len(atoms):
        masses -= posterior.cdf(x, np.nextafter(atoms, -np.inf), "predictive")
    cells = np.diff(posterior.cdf(x, edges, "predictive") - masses @ (atoms[:, None] <= edges), axis=1)
    for row, values in enumerate(quantiles):
        rest = values[~np.isin(values, atoms)]
        step = len(rest) * PEAK // len(TAU)
        peak = (rest[step:] - rest[:-step]).min() if step else high - low
        sd = bandwidth or max(SMOOTHING * peak, support.step / support.per_unit)
        # Reflection keeps the mass inside a bound, which is then an end of the grid.
        cells[row] = gaussian_filter1d(cells[row], np.clip(sd / width, 1, CELLS), mode="reflect")
    return y, np.maximum(cells, 0) / width, atoms, masses
