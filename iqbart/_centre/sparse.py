"""The inverse root of the group effects' precision, by eliminating the largest grouping first.

That grouping's effects are the inner ones, and form a small block for each group. The other effects are the
outer ones. They are left in small blocks too if their groupings contain the largest, and in one large dense
block if they cross it. Large blocks are worked on in tiles, between which an interrupt is heeded.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._common.triangles import inverse_root

Sparse = Any  # a SciPy sparse array
# Columns at a time, in dense products and in sparse ones, which must stay in the cache.
TILE, NARROW = 128, 48
ROUNDING = 1e-13  # of a diagonal, which is added to it so that rounding leaves a matrix positive definite


def _tiles(size: int, step: int) -> Iterator[slice]:
    for at in range(0, size, step):
        raise_if_cancelled()
        yield slice(at, min(at + step, size))


def _invert(blocks: FloatArray) -> FloatArray:
    """Overwrite each of a stack of matrices M with an upper triangular R such that R R' = M⁻¹.

    Only the upper triangle of M is read.
    """
    count, size, _ = blocks.shape
    step = 1 if count >= size**2 else TILE  # Many small matrices are best taken a column at a time.
    for own in _tiles(size, step):
        above, done = blocks[:, : own.start, own], list(_tiles(own.start, step))
        across = np.empty(above.shape)
        for rows in done:
            across[:, rows] = blocks[:, : rows.stop, rows].swapaxes(1, 2) @ above[:, : rows.stop]
        rest = blocks[:, own, own] - across.swapaxes(1, 2) @ across
        root = rest**-0.5 if step == 1 else np.array([inverse_root(block) for block in rest])
        across = across @ -root
        for rows in done:
            above[:, rows] = blocks[:, rows, rows.start : own.start] @ across[:, rows.start :]
        blocks[:, own, own], blocks[:, own, : own.start] = root, 0
    return blocks


@dataclass(frozen=True)
class Layout:
    """The effects in the order of their elimination."""

    inner: Positions  # groups by effects
    outer: Positions  # block by block, with the blocks of one size together
    stacks: list[tuple[slice, int]]  # for each size of block, its part of `outer` and that size

    @classmethod
    def of(cls, inner: Positions, places: Positions, total: int) -> Layout:
        """Join effects that share a row. `places` has each row's effects, of the `total` that there are."""
        ends = np.repeat(places[:, 0], places.shape[1]), places.ravel()
        links = scipy.sparse.coo_array((np.ones(places.size), ends), (total, total))
        outer = np.setdiff1d(np.arange(total), inner)
        label = scipy.sparse.csgraph.connected_components(links, directed=False)[1][outer]
        size = np.bincount(label)[label]
        sizes, counts = (part.tolist() for part in np.unique(size, return_counts=True))
        starts = np.cumsum([0, *counts]).tolist()
        stacks = list(zip(map(slice, starts, starts[1:]), sizes, strict=True))
        return cls(inner, outer[np.lexsort((label, size))], stacks)

    @property
    def largest(self) -> int:
        """The size of the largest outer block."""
        return self.stacks[-1][1] if self.stacks else 0

    def total(self, power: int) -> float:
        """Sum a power of the outer blocks' sizes. Memory grows as their squares, and time as their cubes."""
        return sum((own.stop - own.start) * float(size) ** (power - 1) for own, size in self.stacks)

    @cached_property
    def within(self) -> Positions:
        """Each outer effect's position in its block."""
        return np.concatenate([np.arange(own.stop - own.start) % size for own, size in self.stacks])

    def overlaid(self, matrix: Sparse) -> Sparse:
        """Lay the blocks of outer columns over one another. Each row may reach only one block."""
        parts = matrix.data, self.within[matrix.indices], matrix.indptr
        return scipy.sparse.csr_array(parts, (matrix.shape[0], self.largest)).tocsc()

    def split(self, matrix: Sparse) -> Split:
        """Cut up the cross-products of the group design."""
        (count, width), rows = self.inner.shape, matrix[self.inner.ravel()]
        entries, blocks = rows[:, self.inner.ravel()].tocoo(), np.zeros((count * width, width))
        blocks[entries.row, entries.col % width] = entries.data
        corner = matrix[self.outer][:, self.outer]
        return Split(self, blocks.reshape(count, width, width), rows[:, self.outer], corner)


@dataclass(frozen=True)
class Split:
    """A symmetric matrix M, in the parts that its layout gives it."""

    layout: Layout
    inner: FloatArray  # a block for each group
    across: Sparse  # inner by outer
    outer: Sparse

    def inverse_root(self, factor: Sparse) -> Root:
        """Return R with R R' = (F' M F + I)⁻¹, where F is a factor that treats all groups alike."""
        layout, (count, width) = self.layout, self.layout.inner.shape
        near = factor[layout.inner[0]][:, layout.inner[0]].toarray()
        inner = (self.inner.reshape(count, -1) @ np.kron(near, near)).reshape(count, width, width)
        inner = _invert(inner * (1 + ROUNDING * np.eye(width)) + np.eye(width))
        if not layout.stacks:
            return Root(layout, inner, self.across, [])
        far, each = factor[layout.outer][:, layout.outer], np.arange(count + 1)
        left = scipy.sparse.bsr_array((inner.swapaxes(1, 2) @ near.T, each[:-1], each)).tocsr()
        across, corner = left @ (self.across @ far), (far.T @ self.outer @ far).tocsr()
        right, across = layout.overlaid(across), across.tocsc()
        added, corner = 1 + ROUNDING * corner.diagonal(), layout.overlaid(corner)
        stacks = [np.empty((own.stop - own.start, size)) for own, size in layout.stacks]
        for columns in _tiles(layout.largest, NARROW):
            tile, upper = corner[:, columns].toarray("C"), np.flatnonzero(layout.within < columns.stop)
            tile[upper] -= across[:, upper].T @ right[:, columns].toarray("C")
            for stack, (own, _) in zip(stacks, layout.stacks, strict=True):
                stack[:, columns] = tile[own, : stack[:, columns].shape[1]]
        for stack, (own, _) in zip(stacks, layout.stacks, strict=True):
            stack[np.arange(len(stack)), layout.within[own]] += added[own]
        outer = [_invert(stack.reshape(-1, stack.shape[1], stack.shape[1])) for stack in stacks]
        return Root(layout, inner, across, outer)


@dataclass(frozen=True)
class Root:
    """The matrix R = [[A, -A C B], [0, B]], in which A and B are block diagonal and upper triangular.

    Its rows are in the effects' own order, and its columns are in the order of elimination.
    """

    layout: Layout
    inner: FloatArray  # the blocks of A
    across: Sparse  # C
    outer: list[FloatArray]  # the blocks of B, in stacks of one size

    @property
    def log_determinant(self) -> float:
        return float(sum(np.log(stack.diagonal(0, 1, 2)).sum() for stack in (self.inner, *self.outer)))

    def _joined(self, inner: FloatArray, outer: FloatArray) -> FloatArray:
        """Multiply the inner rows by A, and put all the rows in the effects' own order."""
        layout, out = self.layout, np.empty((len(inner) + len(outer), outer.shape[1]))
        out[layout.inner] = _each(self.inner, inner.reshape(*layout.inner.shape, outer.shape[1]))
        out[layout.outer] = outer
        return out

    def times(self, matrix: FloatArray) -> FloatArray:
        """Return R times a matrix."""
        inner, rest = np.split(matrix, [self.layout.inner.size])
        outer = np.empty(rest.shape)
        for stack, (own, size) in zip(self.outer, self.layout.stacks, strict=True):
            given, out = (part[own].reshape(len(stack), size, -1) for part in (rest, outer))
            for rows in _tiles(size, TILE):
                out[:, rows] = stack[:, rows, rows.start :] @ given[:, rows.start :]
        return self._joined(inner - self.across @ outer, outer)

    def transposed_times(self, matrix: FloatArray) -> FloatArray:
        """Return R' times a matrix."""
        inner = _each(self.inner.swapaxes(1, 2), matrix[self.layout.inner]).reshape(-1, matrix.shape[1])
        rest = matrix[self.layout.outer] - self.across.T @ inner
        outer = np.empty(rest.shape)
        for stack, (own, size) in zip(self.outer, self.layout.stacks, strict=True):
            given, out = (part[own].reshape(len(stack), size, -1) for part in (rest, outer))
            for rows in _tiles(size, TILE):
                out[:, rows] = stack[:, : rows.stop, rows].swapaxes(1, 2) @ given[:, : rows.stop]
        return np.vstack([inner, outer])

    def tiles(self) -> Iterator[FloatArray]:
        """Yield matrices T, such that the sum of T T' equals R R' for any two effects that share a row.

        Columns of R from different blocks reach no row in common, so one column of a T holds many of them.
        """
        layout = self.layout
        first = np.zeros((layout.inner.size + len(layout.outer), layout.inner.shape[1]))
        first[layout.inner] = self.inner
        yield first
        for columns in _tiles(layout.largest, NARROW):
            outer = np.zeros((len(layout.outer), columns.stop - columns.start))
            for stack, (own, size) in zip(self.outer, layout.stacks, strict=True):
                part = stack.reshape(-1, size)[:, columns]
                outer[own, : part.shape[1]] = part
            upper = np.flatnonzero(layout.within < columns.stop)
            yield self._joined(self.across[:, upper] @ -outer[upper], outer)


def _each(blocks: FloatArray, stack: FloatArray) -> FloatArray:
    """Multiply two stacks of matrices. NumPy's own product is slow where the first are single numbers."""
    return blocks * stack if blocks.shape[2] == 1 else blocks @ stack
