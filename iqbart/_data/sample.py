"""What estimation starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.binning import distinct_rows
from iqbart._data.group_terms import GroupTerm

MAX_UNFOLDED = 10_000  # rows
RARE = 0.05  # of the pairs of rows for ties, and of the rows for copies


@dataclass(frozen=True)
class Data:
    """Encoded rows with one response."""

    x: FloatArray  # rows by predictors
    is_factor: Sequence[bool]
    y: FloatArray
    weights: FloatArray
    censored: NDArray[np.bool_] | None = None  # the rows whose response is known only to lie beyond y
    # For each censored row, the other end of its interval: above y, below it, or infinite. None means +inf.
    other_end: FloatArray | None = None
    groups: Sequence[GroupTerm] = ()

    def __getitem__(self, rows: Positions) -> Data:
        censored = None if self.censored is None else self.censored[rows]
        other_end = None if self.other_end is None else self.other_end[rows]
        x, y, weights = self.x[rows], self.y[rows], self.weights[rows]
        return replace(self, x=x, y=y, weights=weights, censored=censored, other_end=other_end)

    def prepared(self, merge: bool) -> Data:
        """Return the rows to fit. Only the paper's model does not `merge` copies."""
        return (self._without_copies() if merge else self)._unfolded()

    def originals(self) -> Positions:
        """Return the first copy of each row. Rows are copies if all those with their x have one exact y."""
        first, which = distinct_rows(self.x)
        varies = np.bincount(which, self.y != self.y[first][which]) > 0
        if self.censored is not None:
            varies |= np.bincount(which, self.censored) > 0
        if self.other_end is not None:
            varies |= np.bincount(which, self.other_end != self.other_end[first][which]) > 0
        return np.where(varies[which], np.arange(len(which)), first[which])

    def _without_copies(self) -> Data:
        """Merge copies, so that they count as one row's evidence and keep their weight.

        Left in, a copy would be predicted from its original without error, and the fit would take noise for
        signal. Where equal responses are common, equal rows may be separate observations, so they stay.
        """
        original, y = self.originals(), self.y
        kept = np.flatnonzero(original == np.arange(len(y)))
        if len(kept) == len(y):
            return self
        ties = np.unique(y[distinct_rows(self.x)[0]], return_counts=True)[1]
        if np.square(ties / ties.sum()).sum() > RARE:
            return self
        if len(y) - len(kept) > RARE * len(y):
            warn(
                f"{len(y) - len(kept):,} of the {len(y):,} rows are exact copies of other rows, so they "
                "count towards the estimates but add no precision. If they are separate observations, "
                "keep one of each and give their number as weights."
            )
        weights = np.bincount(original, self.weights)[kept]
        return replace(self[kept], weights=weights * (self.weights[kept].sum() / weights.sum()))

    def _unfolded(self) -> Data:
        """Return a table of counts as separate rows, if its responses are tied or censored.

        Such responses are imputed, and one imputed value cannot stand for many rows.
        """
        weights = self.weights
        if weights.mean() < 2 or (self.censored is None and len(np.unique(self.y)) > len(self.y) / 2):
            return self
        if len(distinct_rows(self.x)[0]) > 0.75 * len(weights):  # no table: each x has a row of its own
            return self
        copies = np.maximum(np.rint(weights * min(MAX_UNFOLDED / weights.sum(), 1)), 1).astype(np.intp)
        return replace(self, weights=weights / copies)[np.repeat(np.arange(len(weights)), copies)]
