"""Which training rows are independent: how groups and weights enter a correction and its variance."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions


@dataclass(frozen=True)
class Grouping:
    """The groups of one column of x. A row without a label is a group of its own."""

    column: int
    codes: Positions
    ratio: float = 0.0  # the variance between groups over that within them

    @classmethod
    def of(cls, x: FloatArray, column: int) -> Grouping:
        labels = np.where(np.isnan(x[:, column]), -1.0 - np.arange(len(x)), x[:, column])
        return cls(column, np.unique(labels, return_inverse=True)[1])

    @property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def indicators(self) -> Any:
        """A sparse matrix of groups by rows."""
        rows = len(self.codes)
        return scipy.sparse.csr_matrix((np.ones(rows), (self.codes, np.arange(rows))))

    def holds_constant(self, values: FloatArray | Positions) -> bool:
        """Say whether each group has one value only, leaving aside missing ones."""
        seen = ~np.isnan(values)
        one = np.zeros(self.size)
        one[self.codes[seen]] = values[seen]
        return bool((one[self.codes[seen]] == values[seen]).all())


def outermost(groupings: Sequence[Grouping]) -> list[Grouping]:
    """Return the groupings that are not nested in another."""
    kept: list[Grouping] = []
    for grouping in sorted(groupings, key=lambda grouping: grouping.size):
        if not any(grouping.holds_constant(outer.codes) for outer in kept):
            kept.append(grouping)
    return kept


def copies(weights: FloatArray) -> FloatArray:
    """Return the observations in each row. Whole weights count them, and other weights leave each row one."""
    return weights if (weights == np.rint(weights)).all() else np.ones(len(weights))


@dataclass(frozen=True)
class Precision:
    """The inverse covariance of weighted rows with random intercepts, W - W Z (Z'W Z + D)^-1 Z'W."""

    weights: FloatArray
    sums: Any = None  # Z'W
    factor: Any = None

    def times(self, columns: FloatArray) -> FloatArray:
        within = 0 if self.sums is None else self.sums.T @ self.factor.solve(self.sums @ columns)
        return self.weights[:, None] * columns - within

    def gram(self, blocks: Iterable[tuple[slice, FloatArray]]) -> FloatArray:
        """Return B' times B, for a matrix B that comes in blocks of rows."""
        gram: Any = 0
        sums: Any = 0
        for rows, block in blocks:
            gram = gram + block.T @ (self.weights[rows, None] * block)
            if self.sums is not None:
                sums = sums + self.sums[:, rows] @ block
        return gram if self.sums is None else gram - sums.T @ self.factor.solve(sums)


def precision(groupings: Sequence[Grouping], weights: FloatArray) -> Precision:
    """Return the precision of the training rows, for noise whose variance within groups is one."""
    weights = weights * copies(weights).sum() / weights.sum()
    groupings = [grouping for grouping in groupings if grouping.ratio > 1e-6]
    if not groupings:
        return Precision(weights)
    indicators = scipy.sparse.vstack([grouping.indicators for grouping in groupings])
    sums = (indicators @ scipy.sparse.diags(weights)).tocsc()
    penalty = np.concatenate([np.full(grouping.size, 1 / grouping.ratio) for grouping in groupings])
    inner = sums @ indicators.T + scipy.sparse.diags(penalty)
    return Precision(weights, sums, scipy.sparse.linalg.splu(inner.tocsc()))
