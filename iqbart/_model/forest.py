"""Kept draws of the trees, and their evaluation in chunks of rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from iqbart import _core
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.parallel import in_waves, raise_if_cancelled
from iqbart._model.binning import ByteArray, distinct_rows

CHUNK_ROWS = 256
CHUNK_BYTES = 2**25  # of knots, for each thread
PAIRS_AT_ONCE = 2**15

Knots = NDArray[np.float32]  # draws by bins by rows
Stretch = tuple[float, float] | None
_Summary = TypeVar("_Summary")


class Forest:
    """Draws of f(x, k) = gamma * normal score of tau[k] + sum of trees. Creating one checks every node."""

    def __init__(
        self, nodes: NDArray[Any], gamma: FloatArray, tau: FloatArray, ntree: int, ncolumn: int
    ) -> None:
        self.nodes, self.gamma, self.tau, self.ntree, self.ncolumn = nodes, gamma, tau, ntree, ncolumn
        self.start, self.bound = _core.index_forest(nodes, len(gamma), ntree, ncolumn, len(tau))

    def __len__(self) -> int:
        return len(self.gamma)

    @property
    def draw_of_node(self) -> Positions:
        return np.repeat(np.arange(len(self)), np.diff(self.start))

    def _evaluator(self, stretch: Stretch) -> _core.Evaluator:
        baseline = np.outer(self.gamma, ndtri(self.tau))
        return _core.Evaluator(self.nodes, self.start, self.bound, baseline, stretch)

    def knots(self, codes: ByteArray, stretch: Stretch = None, sort: bool = True) -> Knots:
        """Return every draw at a few binned rows."""
        if len(codes) != self.ncolumn:
            raise ValueError("The binned data do not match the trees.")
        return self._evaluator(stretch).knots(np.ascontiguousarray(codes), sort)

    def summaries(
        self,
        codes: ByteArray,
        summarise: Callable[[Knots], _Summary],
        threads: int,
        stretch: Stretch = None,
        sort: bool = True,
        repeats: Positions | None = None,
    ) -> Iterator[tuple[Positions, _Summary, Positions]]:
        """Yield (rows, summary, places): row `rows[i]` of the data is row `places[i]` of the summary.

        Equal rows are evaluated once, and only a chunk for each thread is held at a time. Rows that are
        already merged come with the `repeats` of each.
        """
        if repeats is None:
            distinct, which = distinct_rows(codes)
        else:
            distinct, which = codes, np.repeat(np.arange(len(repeats)), repeats)
        size = int(np.clip(CHUNK_BYTES // (4 * len(self) * len(self.tau)), 8, CHUNK_ROWS))

        def work(first: int) -> _Summary:
            return summarise(self.knots(distinct[:, first : first + size], stretch, sort))

        order = np.argsort(which, kind="stable")
        ranked, firsts = which[order], range(0, distinct.shape[1], size)
        for first, summary in zip(firsts, in_waves(work, firsts, threads), strict=True):
            low, high = np.searchsorted(ranked, [first, first + size])
            for at in range(low, high, 4 * CHUNK_ROWS):
                part = slice(at, min(at + 4 * CHUNK_ROWS, high))
                yield order[part], summary, ranked[part] - first

    def paired_knots(
        self, codes: ByteArray, row: Positions, draw: Positions, stretch: Stretch
    ) -> Iterator[tuple[Positions, FloatArray]]:
        """Yield (pairs, knots as pairs by bins), where pair i is data row `row[i]` under `draw[i]`."""
        if len(codes) != self.ncolumn or not np.all((draw >= 0) & (draw < len(self))):
            raise ValueError("The rows or draws do not match the trees.")
        evaluator, order = self._evaluator(stretch), np.argsort(draw, kind="stable")
        for at in range(0, len(order), PAIRS_AT_ONCE):
            raise_if_cancelled()
            pairs = order[at : at + PAIRS_AT_ONCE]
            yield pairs, evaluator.paired_knots(codes.take(row[pairs], axis=1), draw[pairs].astype(np.int64))


@dataclass(frozen=True)
class Draws:
    """What the sampler keeps, on the working scale. Chains follow one another."""

    forest: Forest
    sigma: FloatArray
    shares: FloatArray  # draws by predictors that have columns; one row unless the prior is sparse
    tally: NDArray[np.int64]  # by (x, tau), by (grow, prune, change, nudge), by (tried, accepted)
