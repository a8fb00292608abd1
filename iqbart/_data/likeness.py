"""How alike the rows of a table are: which are equal, which could be so by chance, and which are joined."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.units import numbered

Keys = NDArray[np.uint64]
MIN_SETS = 20  # of joined rows, and of the disagreements that chance would give among them
SLIPS = 0.02  # the share of those disagreements that a shared column may show


def _chance_of_tie(codes: NDArray[np.integer]) -> float:
    return float(np.square(np.bincount(codes) / len(codes)).sum())


def _is_repeated(keys: Keys) -> NDArray[np.bool_]:
    which = numbered(keys)
    return np.bincount(which)[which] > 1


@dataclass(frozen=True, eq=False)
class Likeness:
    """Columns as the ranks of their values, so that nothing depends on units. The responses come first."""

    ranks: NDArray[np.uint32]  # columns by rows
    is_factor: Sequence[bool]
    responses: int

    @classmethod
    def of(cls, y: FloatArray, x: FloatArray, is_factor: Sequence[bool]) -> Likeness:
        ranks = np.empty((y.shape[1] + x.shape[1], len(y)), np.uint32)
        for own, column in zip(ranks, [*y.T, *x.T], strict=True):
            own[:] = numbered(column)
        return cls(ranks, [False] * y.shape[1] + list(is_factor), y.shape[1])

    def __getitem__(self, rows: Positions) -> Likeness:
        return Likeness(self.ranks[:, rows], self.is_factor, self.responses)

    @cached_property
    def _steps(self) -> Keys:
        """What one rank of each column adds to a key. They are random, so that keys all but never clash."""
        return np.random.default_rng(0).integers(2**64, size=len(self.ranks), dtype=np.uint64) | np.uint64(1)

    def _key(self, columns: Sequence[int]) -> Keys:
        total = np.zeros(self.ranks.shape[1], np.uint64)
        for j in columns:
            total += self.ranks[j] * self._steps[[j]]
        return total

    @cached_property
    def keys(self) -> Keys:
        """A number for each row, which equal rows share."""
        return self._key(range(len(self.ranks)))

    @cached_property
    def _predictor_keys(self) -> Keys:
        return self.keys - self._key(range(self.responses))

    def shares_predictors(self) -> NDArray[np.bool_]:
        return _is_repeated(self._predictor_keys)

    def crowded(self, on_lattice: bool) -> NDArray[np.bool_]:
        """Say which of these distinct rows have a neighbour one step away in one coarse column.

        A second observation could well have equalled such a row.
        """
        found = np.zeros(len(self.keys), bool)
        for j, ranks in enumerate(self.ranks):
            if self.is_factor[j]:
                found |= _is_repeated(self.keys - self._key([j]))
            elif ranks.max() < len(ranks) / 2 or (j == 0 and on_lattice):
                step = self._steps[[j]]
                found |= np.isin(self.keys + step, self.keys) | np.isin(self.keys - step, self.keys)
        return found

    def _anchors(self) -> Iterator[tuple[Keys, list[int]]]:
        """Yield keys that joined rows may share, with the columns that make up each."""
        predictors = range(self.responses, len(self.ranks))
        for j in (0, *predictors):
            if self.ranks[j].max() + MIN_SETS < self.ranks.shape[1]:
                yield self._key([j]), [j]
        for j in predictors if len(predictors) > 2 else ():
            yield self._predictor_keys - self._key([j]), [k for k in predictors if k != j]

    def joined(self) -> Positions | None:
        """Return the sets of these distinct rows that share the response and half or more of the predictors.

        Return None unless there are many such sets, and they agree far beyond chance.
        """
        if self.ranks[0].max() + MIN_SETS >= self.ranks.shape[1]:
            return None
        differ = np.array([1 - _chance_of_tie(ranks) for ranks in self.ranks])
        for keys, known in self._anchors():
            order = np.argsort(keys, kind="stable")
            at = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
            first, second, sets = order[at], order[at + 1], len(np.unique(keys[order[at]]))
            if sets < MIN_SETS or np.mean(self.ranks[0, first] != self.ranks[0, second]) > SLIPS * differ[0]:
                continue
            slips = (self.ranks[:, first] != self.ranks[:, second]).mean(axis=1)
            shared = np.flatnonzero(slips <= SLIPS * differ).tolist()
            is_most = 2 * sum(j >= self.responses for j in shared) >= len(self.ranks) - self.responses
            if is_most and sets * differ[np.setdiff1d(shared, known)].sum() >= MIN_SETS:
                return numbered(self._key(shared))
        return None
