"""Kept draws of the trees, and their evaluation in chunks of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart import _core
from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.binning import ByteArray
from iqbart._posterior.centre import BLOCK, Frame

CHUNK_ROWS = 512
CHUNK_BYTES = 2**23, 2**25  # of knots for each thread: as many as stay in the cache, and the most

Knots = NDArray[np.floating[Any]]  # draws by bins by rows
Unbend = tuple[float, float] | None  # see `Response.unbend`


def joined(nodes: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Join arrays of nodes as bytes, because NumPy would compare the fields of every pair."""
    return np.concatenate([part.view(np.uint8) for part in nodes]).view(nodes[0].dtype)


class Forest:
    """Draws of f(x, k) = gamma * shape[k] + sum of trees. Creating one checks every node."""

    _shape: FloatArray | None = None

    def __init__(
        self,
        nodes: NDArray[Any],
        gamma: FloatArray,
        tau: FloatArray,
        ntree: int,
        ncolumn: int,
        shape: FloatArray | None = None,
    ) -> None:
        self._shape = shape
        self.nodes, self.gamma, self.tau, self.ntree, self.ncolumn = nodes, gamma, tau, ntree, ncolumn
        self.start, self.bound = _core.index_forest(nodes, len(gamma), ntree, ncolumn, len(tau))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_program"}

    def __len__(self) -> int:
        return len(self.gamma)

    @property
    def rows_at_once(self) -> int:
        """The number of rows whose knots one thread may hold."""
        cached, most = (size // (4 * len(self) * len(self.tau)) for size in CHUNK_BYTES)
        return int(np.clip(min(max(cached // BLOCK, 1) * BLOCK, most), 8, CHUNK_ROWS))

    @property
    def draw_of_node(self) -> Positions:
        return np.repeat(np.arange(len(self)), np.diff(self.start))

    @property
    def shape(self) -> FloatArray:
        """The quantile function that the prior is centred on: the normal's, unless another was given."""
        return scipy.special.ndtri(self.tau) if self._shape is None else self._shape

    def __getitem__(self, draws: Positions) -> Forest:
        nodes = joined([self.nodes[self.start[draw] : self.start[draw + 1]] for draw in draws])
        return Forest(nodes, self.gamma[draws], self.tau, self.ntree, self.ncolumn, self._shape)

    def average(self) -> Forest:
        """Return the average of the draws, as one draw of all their trees."""
        nodes = self.nodes.copy()
        nodes["value"] /= len(self)
        gamma = self.gamma.mean(keepdims=True)
        return Forest(nodes, gamma, self.tau, len(self) * self.ntree, self.ncolumn, self._shape)

    @cached_property
    def _program(self) -> _core.Program:
        return _core.Program(self.nodes, self.start, self.bound, len(self.tau))

    def _evaluator(self, codes: ByteArray, unbend: Unbend) -> _core.Evaluator:
        if len(codes) != self.ncolumn:
            raise ValueError("The binned data do not match the trees.")
        return _core.Evaluator(self._program, np.outer(self.gamma, self.shape), unbend)

    def knots(
        self, codes: ByteArray, sort: bool = True, frame: Frame | None = None, unbend: Unbend = None
    ) -> Knots:
        """Return every draw at a few binned rows, times a frame's scale and plus its location."""
        arrays = None if frame is None else np.ascontiguousarray(frame, np.float32)
        return self._evaluator(codes, unbend).knots(np.ascontiguousarray(codes), sort, arrays)

    def mean_knots(
        self, codes: ByteArray, sort: bool = True, frame: Frame | None = None, unbend: Unbend = None
    ) -> Knots:
        """Return the average of `knots` over the draws, as a single draw in double precision."""
        arrays = None if frame is None else np.ascontiguousarray(frame, np.float32)
        return self._evaluator(codes, unbend).knots(np.ascontiguousarray(codes), sort, arrays, average=True)

    def paired_knots(
        self, codes: ByteArray, draw: Positions, frame: Frame | None = None, unbend: Unbend = None
    ) -> FloatArray:
        """Return row i under draw[i], as rows by bins. Runs of one draw are fastest."""
        if not np.all((draw >= 0) & (draw < len(self))):
            raise ValueError("The draws do not match the trees.")
        arrays = None if frame is None else np.ascontiguousarray(frame, np.float32)
        return self._evaluator(codes, unbend).paired_knots(
            np.ascontiguousarray(codes), draw.astype(np.int64), arrays
        )


@dataclass(frozen=True)
class Draws:
    """What the sampler keeps, on the working scale. Chains follow one another."""

    forest: Forest
    sigma: FloatArray
    shares: FloatArray  # draws by predictors that have columns; one row unless the prior is sparse
    tally: NDArray[np.int64]  # by (x, tau), by (grow, prune, change, nudge), by (tried, accepted)
