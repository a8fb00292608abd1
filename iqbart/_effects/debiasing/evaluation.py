"""Evaluate bases and their cross-products, reusing what the last variable's basis shared with this one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray
from iqbart._effects.debiasing.basis import ONE, Basis, Expansion, factors, owner
from iqbart._effects.debiasing.clusters import Precision

ROWS_AT_ONCE = 4096
REMEMBERED = 2**24  # values of x and of its columns


class _Block:
    """Some rows, with the columns that have been worked out for them."""

    def __init__(self, x: FloatArray) -> None:
        self.x, self.columns = np.array(x, order="F"), {ONE: np.ones(len(x))}

    def become(self, x: FloatArray) -> None:
        """Take other rows of the same shape, and forget the predictors in which they differ."""
        changed = np.flatnonzero((x.view(np.int64) != self.x.view(np.int64)).any(axis=0))
        self.x[:, changed], stale = x[:, changed], set(changed.tolist())
        self.columns = {name: column for name, column in self.columns.items() if owner(name) not in stale}


class Evaluator:
    """The arms of all variables differ from the same rows in only a few predictors."""

    def __init__(self, expansions: Sequence[Expansion]) -> None:
        self.expansions, self._blocks = expansions, dict[tuple[int, int], _Block]()

    def _block(self, x: FloatArray, key: tuple[int, int]) -> _Block:
        if block := self._blocks.get(key):
            block.become(x)
            return block
        held = sum(each.x.size + len(each.x) * len(each.columns) for each in self._blocks.values())
        return self._blocks.setdefault(key, _Block(x)) if held < REMEMBERED else _Block(x)

    def blocks(self, basis: Basis, x: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield some rows at a time, with the basis as functions by those rows."""
        pairs = factors(basis).T.tolist()
        names = {name for pair in pairs for name in pair}
        for at in range(0, len(x), ROWS_AT_ONCE):
            rows = slice(at, at + ROWS_AT_ONCE)
            block = self._block(x[rows], (len(x), at))
            for position in {owner(name) for name in names - block.columns.keys()}:
                expansion = self.expansions[position]
                block.columns.update(zip(expansion.names.tolist(), expansion(block.x).T.copy(), strict=True))
            values = np.empty((len(basis), len(block.x)))
            for out, (first, second) in zip(values, pairs, strict=True):
                np.multiply(block.columns[first], block.columns[second], out=out)
            yield rows, values

    def sums(self, basis: Basis, x: FloatArray, weights: FloatArray) -> FloatArray:
        """Return each function's weighted sum over the rows."""
        return np.sum([values @ weights[rows] for rows, values in self.blocks(basis, x)], axis=0)

    def fitted(self, basis: Basis, x: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Return the basis times some coefficients, with the rows as the first axis."""
        return np.concatenate([values.T @ coefficients for _, values in self.blocks(basis, x)])


def ridge(gram: FloatArray, penalty: FloatArray, right: NDArray[Any]) -> FloatArray:
    """Solve the normal equations. Rounding can leave them indefinite, which rules out Cholesky's method."""
    matrix = gram.copy()
    matrix.flat[:: len(matrix) + 1] += penalty
    return np.asarray(np.linalg.solve(matrix.T, right), np.float64)


class Gram:
    """The cross-products of bases over fixed rows, under one precision."""

    def __init__(self, evaluator: Evaluator, x: FloatArray, precision: Precision) -> None:
        self.evaluator, self.x, self.precision = evaluator, x, precision
        self._places, self._last = dict[int, int](), np.zeros((1, 1))

    def of(self, basis: Basis, vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the basis's Gram matrix, and its plain products with some rows by vectors."""
        before = np.array([self._places.get(function, -1) for function in basis.tolist()])
        new, products = np.flatnonzero(before < 0), np.zeros((len(basis), vectors.shape[1]))

        def blocks() -> Iterator[tuple[slice, FloatArray]]:
            for rows, values in self.evaluator.blocks(basis, self.x):
                products[:] += values @ vectors[rows]
                yield rows, values.T

        gram, found = self._last.take(before, 0).take(before, 1), self.precision.gram(blocks(), new)
        gram[:, new], gram[new] = found, found.T
        self._places, self._last = {function: at for at, function in enumerate(basis.tolist())}, gram
        return gram, products
