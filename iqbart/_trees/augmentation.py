"""The bins of tau, and the table of counts and levels that stands in for the paper's copied rows.

The check loss is linear in tau, so a row's copies in one bin equal one term with their count as its weight
and their mean as its level.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._data.options import Options

COPIES_AT_ONCE = 2**20
THINNING = 4
THIN_FROM = 3000  # distinct rows, for thin_bins="auto"


@dataclass(frozen=True)
class Levels:
    """`counts` and `means` have a column for each bin, and one row for all data or a row for each."""

    tau: FloatArray  # the level that each bin's fit estimates
    counts: FloatArray
    means: FloatArray
    thinning: int = 1  # Row i holds only the bins k = i modulo this, at this multiple of their counts.

    @property
    def copies(self) -> float:
        """The total count of a row."""
        return float(self.counts[0].sum())

    @property
    def shares(self) -> FloatArray:
        """Each bin's share of the counts."""
        return self.counts.mean(axis=0) / self.copies


def bin_edges(nbin: int) -> FloatArray:
    """Return edges that are finer in the tails."""
    return (1 - np.cos(np.pi * np.arange(nbin + 1) / nbin)) / 2


def tabulate(copies: FloatArray, edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the count and mean level in each bin, given rows by copies of levels."""
    n, nbin = len(copies), len(edges) - 1
    cell = (np.searchsorted(edges[1:-1], copies, side="right") + nbin * np.arange(n)[:, None]).ravel()
    counts = np.bincount(cell, minlength=n * nbin).reshape(n, nbin).astype(np.float64)
    sums = np.bincount(cell, copies.ravel(), n * nbin).reshape(n, nbin)
    return counts, np.where(counts > 0, sums / np.maximum(counts, 1), 0.5)


def independent_levels(n: int, nrep: int, nbin: int, rng: np.random.Generator) -> Levels:
    """Give each row its own uniform levels."""
    edges, step = bin_edges(nbin), max(COPIES_AT_ONCE // nrep, 1)
    counts, means = np.empty((2, n, nbin))
    for at in range(0, n, step):
        counts[at : at + step], means[at : at + step] = tabulate(rng.random((min(step, n - at), nrep)), edges)
    return Levels((edges[:-1] + edges[1:]) / 2, counts, means)


def choose_thinning(options: Options, n: int, distinct: int) -> int:
    """Thin where it pays: merging rows that are mostly equal saves more, and loses nothing."""
    automatic = options.has_grid and options.ntau >= 8 * THINNING and distinct >= max(THIN_FROM, n / 2)
    return THINNING if (automatic if options.thin_bins == "auto" else options.thin_bins) else 1


def choose_levels(options: Options, n: int, rng: np.random.Generator, thinning: int = 1) -> Levels:
    """Build the table for the scheme that the options name."""
    if options.augment in ("independent", "refresh"):
        return independent_levels(n, options.nrep, options.ntau, rng)
    if options.fixed_tau is not None:
        tau = np.array(options.fixed_tau)
        return Levels(tau, np.ones((1, len(tau))), tau[None])
    if options.augment == "shared":
        # Two drawn levels can be too close to extrapolate from, so each end gets an empty bin.
        drawn = np.sort(rng.random(options.nrep))
        tau = np.r_[drawn[0] / 4, drawn, 1 - (1 - drawn[-1]) / 4]
        return Levels(tau, np.r_[0, np.ones(len(drawn)), 0][None], tau[None])
    edges = bin_edges(options.ntau)
    tau = (edges[:-1] + edges[1:]) / 2
    counts = np.diff(edges) if options.augment == "integrated" else np.full(len(tau), 1 / len(tau))
    return Levels(tau, counts[None], tau[None], thinning)
