"""The structure of trees stored end to end in preorder, read without walking them.

A rule opens one more branch than it fills and a leaf closes one, so the running count of open branches first
falls below its value at a node just where that node's subtree ends.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqbart import _core
from iqbart._common.arrays import Positions

Columns = NDArray[Any]  # the "column" field of the nodes


def _open_branches(column: Columns) -> Positions:
    """Return the count before each node, and after the last. It falls by one over each tree."""
    return np.r_[0, np.cumsum(np.where(column == _core.LEAF_COLUMN, -1, 1))]


def tree_of_node(column: Columns) -> Positions:
    """Return the number of each node's tree, counted through all draws."""
    return -np.minimum.accumulate(_open_branches(column))[:-1]


def leaves_per_tree(column: Columns) -> Positions:
    return np.bincount(tree_of_node(column)[column == _core.LEAF_COLUMN])


def meets_tau(column: Columns) -> NDArray[np.bool_]:
    """Return, for each node, whether a rule on tau lies on some path from the root through it to a leaf."""
    size = len(column) + 1
    # Sorted by count and then by position, the key finds the first later node whose count is one less.
    key = _open_branches(column) * size + np.arange(size)
    ranked = np.sort(key)
    end = ranked[np.searchsorted(ranked, key[:-1] - size)] % size
    on_tau = column == _core.TAU_COLUMN
    before = np.r_[0, np.cumsum(on_tau)]
    above = before[:-1] - np.cumsum(np.bincount(end[on_tau], minlength=size))[:-1]
    return (above > 0) | (before[end] > before[:-1])
