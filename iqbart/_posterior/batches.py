"""Share the rows of a prediction among threads, a few at a time, so that memory stays bounded."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.parallel import in_waves, show_progress
from iqbart._common.progress import RowProgress
from iqbart._data.options import Options

VALUES_AT_ONCE = 2**22  # Repeated rows are looked for among this many values of x at a time.
COPIES_AT_ONCE = 1024
PAIRS_AT_ONCE = 2**15
PAIRED_ROWS_AT_ONCE = 2048

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Batch:
    """A few distinct rows, and all the rows that they stand for.

    Row `rows[i]` of the data is a copy of row `distinct[places[i]]`.
    """

    distinct: Positions
    rows: Positions
    places: Positions

    def copies(self) -> Iterator[tuple[Positions, Positions]]:
        """Yield `rows` and `places` in short pieces, because one row may have very many copies."""
        for at in range(0, len(self.rows), COPIES_AT_ONCE):
            yield self.rows[at : at + COPIES_AT_ONCE], self.places[at : at + COPIES_AT_ONCE]


def _batches(first: Positions, which: Positions, size: int, offset: int) -> list[Batch]:
    order = np.argsort(which, kind="stable")
    starts = range(0, len(first), size)
    groups = np.split(order, np.searchsorted(which[order], starts[1:]))
    return [
        Batch(offset + first[start : start + size], offset + rows, which[rows] - start)
        for start, rows in zip(starts, groups, strict=True)
    ]


def map_rows(
    work: Callable[[Batch], _Result],
    x: FloatArray,
    distinct: Callable[[FloatArray], tuple[Positions, Positions]],
    size: int,
    options: Options,
) -> Iterator[_Result]:
    """Yield the result of `work` for each batch of at most `size` distinct rows of x."""
    step = max(VALUES_AT_ONCE // max(x.shape[1], 8), size)
    with RowProgress(len(x), show_progress(options.verbose)) as progress:
        for offset in range(0, len(x), step):
            batches = _batches(*distinct(x[offset : offset + step]), size, offset)
            for batch, result in zip(batches, in_waves(work, batches, options.threads), strict=True):
                progress.advance(len(batch.rows))
                yield result


def for_pairs(work: Callable[[Positions], None], row: Positions, options: Options) -> None:
    """Call `work` with the positions of some pairs of a row and a draw, whose rows are close together."""
    if len(row) == 0:
        return
    order = np.argsort(row, kind="stable")
    new_block = np.flatnonzero(np.diff(row[order] // PAIRED_ROWS_AT_ONCE)) + 1
    groups = np.split(order, np.union1d(new_block, np.arange(PAIRS_AT_ONCE, len(row), PAIRS_AT_ONCE)))
    with RowProgress(len(row), show_progress(options.verbose)) as progress:
        for pairs, _ in zip(groups, in_waves(work, groups, options.threads), strict=True):
            progress.advance(len(pairs))
