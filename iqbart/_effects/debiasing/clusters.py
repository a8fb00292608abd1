"""How groups, and factors of many categories, enter the weights of a correction."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.formulas.training import Training

MANY_CATEGORIES = 30
FREE_RATIO = 100.0  # A category's own level is all but free, as with a fixed effect.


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


def absorbed_factors(training: Training, skipped: Sequence[int]) -> list[Grouping]:
    """Return the factors whose categories are balanced by sparse algebra, in place of a column for each."""
    terms = enumerate(training.design.predictors)
    many = [j for j, term in terms if term.kind == "factor" and len(term.levels) > MANY_CATEGORIES]
    return [replace(Grouping.of(training.x, j), ratio=FREE_RATIO) for j in many if j not in skipped]


@dataclass(frozen=True)
class Precision:
    """The inverse covariance of weighted rows with random intercepts, W - W Z (Z'W Z + D)^-1 Z'W."""

    weights: FloatArray
    sums: Any = None  # Z'W
    factor: Any = None

    def times(self, columns: FloatArray) -> FloatArray:
        within = 0 if self.sums is None else self.sums.T @ self.factor.solve(self.sums @ columns)
        return self.weights[:, None] * columns - within

    def gram(self, blocks: Iterable[tuple[slice, FloatArray]], some: Positions) -> FloatArray:
        """Return B' times some columns of B, for a matrix B that comes in blocks of rows."""
        gram: Any = 0
        sums: Any = 0
        for rows, block in blocks:
            gram = gram + block.T @ (self.weights[rows, None] * block[:, some])
            if self.sums is not None:
                sums = sums + self.sums[:, rows] @ block
        return gram if self.sums is None else gram - sums.T @ self.factor.solve(sums[:, some])


def precision(groupings: Sequence[Grouping], weights: FloatArray) -> Precision:
    """Return the precision of the training rows, for noise whose variance within groups is one."""
    groupings = [grouping for grouping in groupings if grouping.ratio > 1e-6]
    if not groupings:
        return Precision(weights)
    indicators = scipy.sparse.vstack([grouping.indicators for grouping in groupings])
    sums = (indicators @ scipy.sparse.diags(weights)).tocsc()
    penalty = np.concatenate([np.full(grouping.size, 1 / grouping.ratio) for grouping in groupings])
    inner = sums @ indicators.T + scipy.sparse.diags(penalty)
    return Precision(weights, sums, scipy.sparse.linalg.splu(inner.tocsc()))
