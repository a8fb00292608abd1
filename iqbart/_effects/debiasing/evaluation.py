"""Evaluate bases and their cross-products, reusing what the last variable's basis shared with this one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray
from iqbart._effects.debiasing.basis import ONE, Expansion, Products, factors, owners
from iqbart._effects.debiasing.clusters import Precision

ROWS_AT_ONCE = 4096
REMEMBERED = 2**24  # values of x and of its columns


class _Block:
    """Some rows, with the columns that have been worked out for them, and the last basis."""

    def __init__(self, x: FloatArray) -> None:
        self._x, self._columns = x.copy(), {ONE: np.ones(len(x))}
        self._basis, self._values = np.empty(0, np.int64), np.empty((0, len(x)))

    @property
    def size(self) -> int:
        return self._x.size + self._values.size + len(self._x) * len(self._columns)

    def values(self, basis: Products, x: FloatArray, expansions: Sequence[Expansion]) -> FloatArray:
        """Return functions by rows, for rows of the same shape. The next call overwrites the result."""
        changed = np.flatnonzero((x.view(np.int64) != self._x.view(np.int64)).any(axis=0))
        self._x[:, changed], pairs = x[:, changed], factors(basis)
        for position in changed[changed < len(expansions)]:
            for name in expansions[position].names.tolist():
                self._columns.pop(name, None)
        missing = set(pairs.ravel().tolist()) - self._columns.keys()
        for position in set(owners(np.array(list(missing), np.int64)).tolist()):
            expansion = expansions[position]
            self._columns.update(zip(expansion.names.tolist(), expansion(x).T.copy(), strict=True))
        if np.array_equal(basis, self._basis):
            stale = np.flatnonzero(np.isin(owners(pairs), changed).any(axis=0))
        else:
            self._basis, self._values, stale = basis, np.empty((len(basis), len(x))), np.arange(len(basis))
        for at, first, second in zip(stale.tolist(), *pairs[:, stale].tolist(), strict=True):
            np.multiply(self._columns[first], self._columns[second], out=self._values[at])
        return self._values


class Expander:
    """The arms of all variables differ from the same rows in only a few predictors."""

    def __init__(self, expansions: Sequence[Expansion]) -> None:
        self.expansions, self._blocks = expansions, dict[tuple[int, int], _Block]()

    def blocks(self, basis: Products, x: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield some rows at a time, with the basis as functions by those rows."""
        for at in range(0, len(x), ROWS_AT_ONCE):
            rows = slice(at, at + ROWS_AT_ONCE)
            block = self._blocks.get((len(x), at)) or _Block(x[rows])
            if sum(each.size for each in self._blocks.values()) < REMEMBERED:
                self._blocks[len(x), at] = block
            yield rows, block.values(basis, x[rows], self.expansions)

    def sums(self, basis: Products, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Return each function's weighted sum over the rows."""
        return np.sum([values @ weights[rows] for rows, values in self.blocks(basis, x)], axis=0)

    def fitted(self, basis: Products, x: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Return the basis times some coefficients, with the rows as the first axis."""
        return np.concatenate([values.T @ coefficients for _, values in self.blocks(basis, x)])


def ridge(gram: FloatArray, penalty: FloatArray, right: NDArray[Any]) -> FloatArray:
    """Solve the normal equations, by Cholesky's method unless rounding has left them indefinite."""
    matrix = gram.copy()
    matrix.flat[:: len(matrix) + 1] += penalty
    _, solution, failed = scipy.linalg.lapack.dposv(matrix.T, right, lower=True)
    return np.asarray(np.linalg.solve(matrix, right) if failed else solution, np.float64)


class Gram:
    """The cross-products of bases over fixed rows, under one precision."""

    def __init__(self, expander: Expander, x: FloatArray, precision: Precision) -> None:
        self.expander, self.x, self.precision = expander, x, precision
        self._places, self._last = dict[int, int](), np.zeros((1, 1))

    def of(self, basis: Products, vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the basis's Gram matrix, and its plain products with some rows by vectors."""
        before = np.array([self._places.get(function, -1) for function in basis.tolist()])
        new, products = np.flatnonzero(before < 0), np.zeros((len(basis), vectors.shape[1]))

        def blocks() -> Iterator[tuple[slice, FloatArray]]:
            for rows, values in self.expander.blocks(basis, self.x):
                products[:] += values @ vectors[rows]
                yield rows, values.T

        gram, found = self._last.take(before, 0).take(before, 1), self.precision.gram(blocks(), new)
        gram[:, new], gram[new] = found, found.T
        self._places, self._last = {function: at for at, function in enumerate(basis.tolist())}, gram
        return gram, products
