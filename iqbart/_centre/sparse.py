"""The inverse root of the group effects' precision, which is sparse."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

Sparse = Any  # a SciPy sparse array


def _blockwise(matrix: Sparse) -> Sparse:
    """Return an upper triangular R with R R' = matrix⁻¹, treating each connected set of columns as dense."""
    label = scipy.sparse.csgraph.connected_components(matrix, directed=False)[1]
    sizes, entries = np.bincount(label), matrix.tocoo()
    order = np.lexsort((label, sizes[label]))  # Sets of one size come together, each in its own order.
    place, parts, first = np.argsort(order), [], 0
    for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
        own, blocks = sizes[label[entries.row]] == size, np.zeros((count * size, size))
        blocks[place[entries.row[own]] - first, (place[entries.col[own]] - first) % size] = entries.data[own]
        roots = np.linalg.inv(np.linalg.cholesky(blocks.reshape(count, size, size)))
        columns, (i, j) = order[first : first + count * size].reshape(count, size), np.triu_indices(size)
        parts.append((roots[:, j, i].ravel(), columns[:, i].ravel(), columns[:, j].ravel()))
        first += count * size
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return scipy.sparse.csr_array((values, (rows, columns)), matrix.shape)


def inverse_root(matrix: Sparse, first: int) -> Sparse:
    """Return an upper triangular R with R R' = matrix⁻¹.

    The `first` columns belong to the largest grouping, so they form small blocks. Eliminating them leaves
    small blocks again if the other groupings contain it, and one dense block for those that cross it.
    """
    if first == matrix.shape[0]:
        return _blockwise(matrix)
    matrix = matrix.tocsr()
    inner = _blockwise(matrix[:first, :first])
    across = inner.T @ matrix[:first, first:]
    outer = _blockwise(matrix[first:, first:] - across.T @ across)
    return scipy.sparse.csr_array(scipy.sparse.bmat([[inner, -(inner @ across) @ outer], [None, outer]]))
