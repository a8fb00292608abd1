"""The centre's local part: kriging of its residuals from the nearest training rows.

The residuals are a Student-t process with an exponential kernel, so that neighbours tell both a row's
location and its spread. Conditioning on the nearest rows alone is Vecchia's approximation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions

# Saved models depend on both of these.
NEIGHBOURS = 20
TAPER = 8.0  # Neighbours fade out over the last eighth of their radius, which keeps predictions continuous.


@dataclass(frozen=True)
class Kriging:
    """Some rows, each with its neighbours. Arrays are by row first, and a row is its own neighbour 0."""

    found: Positions  # the places, nearest first
    offsets: FloatArray  # of each neighbour's place from the row's
    covariance: FloatArray
    distance: FloatArray
    solved: FloatArray  # the neighbours' precision times their covariance with the row, and the two `values`
    values: FloatArray  # residuals as they are, and over their spreads
    count: FloatArray  # of neighbours, after fading
    settings: FloatArray  # see `Neighbours`

    @property
    def mean(self) -> FloatArray:
        return np.einsum("nk,nk->n", self.solved[..., 0], self.values[..., 0])

    @property
    def left(self) -> FloatArray:
        """The variance of a new response, if the process were normal."""
        return self.covariance[:, 0, 0] - np.einsum(
            "nk,nk->n", self.solved[..., 0], self.covariance[:, 0, 1:]
        )

    @property
    def misfit(self) -> FloatArray:
        return np.einsum("nk,nk->n", self.solved[..., 2], self.values[..., 1])

    @property
    def variance(self) -> FloatArray:
        """The variance of a new response, as a multiple of what the smooth part alone gives."""
        return self.left * (self.settings[2] + self.misfit) / (self.settings[2] + self.count)

    @property
    def explained(self) -> FloatArray:
        """The share of the process's variance that the neighbours account for."""
        return (self.covariance[:, 0, 0] - self.left) / self.settings[0]

    @property
    def uncertain(self) -> FloatArray:
        """The share of `variance` that is the error of `mean`. Past a half, the rest is counted as noise."""
        return np.clip(1 - self.settings[1] / self.left, 0, 0.5)


@dataclass(frozen=True)
class Neighbours:
    """The distinct training places. A place is a row's inputs times `metric`, in lengths of the kernel."""

    metric: FloatArray  # inputs by coordinates
    places: NDArray[Any]
    table: NDArray[Any]  # for each place: the mean residual, the mean spread, and the number of rows
    settings: FloatArray  # the variance of the process, that of the noise, and the degrees of freedom

    @cached_property
    def _tree(self) -> Any:
        return scipy.spatial.cKDTree(self.places, leafsize=64, balanced_tree=False)

    def at(self, z: FloatArray, own: FloatArray | None = None, skip: int = 0) -> Kriging:
        """Krige at rows of inputs. Rows of the training data leave out their `own` residual and count.

        Where that residual is NaN, only the count is taken off, which is exact for a place with one row.
        The `skip` nearest places are passed over.
        """
        place, (signal, noise, _) = np.einsum("ni,ic->nc", z, self.metric), self.settings
        radius, found = (part[:, skip:] for part in self._tree.query(place, skip + NEIGHBOURS + 1))
        fade = np.clip(TAPER * (1 - radius[:, :-1] / np.maximum(radius[:, -1:], 1e-300)), 0, 1)
        residual, spread, count = np.moveaxis(self.table[found[:, :-1]].astype(np.float64), 2, 0)
        if own is not None:
            taken = own[:, 1] * (radius[:, 0] <= 1e-6 * np.linalg.norm(place, axis=1))
            count[:, 0] = np.maximum(count[:, 0] - taken, 0)
            residual[:, 0] += np.nan_to_num(taken * (residual[:, 0] - own[:, 0])) / (count[:, 0] + 1e-3)
        fade *= np.sqrt(np.minimum(count, 1))

        offsets = np.pad(self.places[found[:, :-1]] - place[:, None], ((0, 0), (1, 0), (0, 0)))
        distance = offsets @ (-2 * offsets).swapaxes(1, 2)
        square = np.einsum("nkc,nkc->nk", offsets, offsets)
        distance += square[:, None] + square[:, :, None]
        np.sqrt(np.maximum(distance, 1e-20, out=distance), out=distance)
        root, diagonal = np.sqrt(signal) * np.c_[np.ones(len(z)), fade], np.arange(NEIGHBOURS + 1)
        covariance = np.minimum(distance, 40)
        np.exp(np.negative(covariance, out=covariance), out=covariance)
        covariance *= np.einsum("ni,nj->nij", root, root)
        covariance[:, diagonal, diagonal] = signal + noise / np.c_[np.ones(len(z)), np.maximum(count, 1)]
        values = np.stack([residual, residual / spread], axis=2) * fade[..., None]
        solved = np.linalg.solve(covariance[:, 1:, 1:], np.concatenate([covariance[:, 1:, :1], values], 2))
        return Kriging(
            found, offsets, covariance, distance, solved, values, np.square(fade).sum(axis=1), self.settings
        )


@dataclass(frozen=True)
class Local:
    """The neighbours' part in the draws. Random waves stand in for the error of the kriged mean."""

    neighbours: Neighbours
    waves: FloatArray  # frequencies, as inputs by waves
    heights: NDArray[Any]  # in units of s, as draws by a cosine and then a sine for each wave
    leaves_out: bool = False  # whether a training row is predicted from the other rows

    def __getitem__(self, draws: Positions) -> Local:
        return replace(self, heights=self.heights[draws])

    def parts(self, z: FloatArray) -> FloatArray:
        """Return each row's shift of m, the log multiple of its spread, and m's share of its variance."""
        kriging = self.neighbours.at(z, np.tile([np.nan, 1], (len(z), 1)) if self.leaves_out else None)
        return np.array([kriging.mean, np.log(kriging.variance) / 2, kriging.uncertain])

    def errors(self, z: FloatArray, size: FloatArray) -> FloatArray:
        """Return the errors of the kriged mean as draws by rows, with this size at each row."""
        phase = z @ self.waves
        return self.heights @ (np.hstack([np.cos(phase), np.sin(phase)]).T * size)
