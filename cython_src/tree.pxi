# Trees: nodes in preorder, so that a left child follows its parent and a subtree is a slice.

from libc.stdint cimport int16_t, int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memmove

import numpy as np

cdef enum:
    LEAF = -1
    TAU = -2
    MAX_LEAVES = 32  # part of the prior; the x rules of a tree and its proposal then fit a 64-bit key
    MAX_NODES = 2 * MAX_LEAVES - 1

cdef struct Rule:
    int32_t column  # of the binned predictors, or TAU, or LEAF
    uint8_t low  # codes from low to high go left; for TAU, the bins up to high
    uint8_t high
    uint8_t missing_left

cdef packed struct StoredNode:
    int32_t column
    uint8_t low
    uint8_t high
    uint8_t missing_left
    float value

LEAF_COLUMN, TAU_COLUMN = LEAF, TAU
NODE = np.dtype([("column", "i4"), ("low", "u1"), ("high", "u1"), ("missing_left", "u1"), ("value", "f4")])

cdef struct Node:
    Rule rule
    double value
    # Set by `lay_out`.
    int16_t parent
    int16_t end  # one past the subtree
    int16_t depth
    int16_t first_bin  # the node holds the bins from first_bin up to, not including, last_bin
    int16_t last_bin
    # Set within a batch. Rows with (key & path) == turns reach the node.
    int16_t bit  # of an x rule: the bit of the key that says "reached this rule and went left"
    uint64_t path
    uint64_t turns
    double W  # of a leaf: its sum of precisions
    double G  # and of precision times partial residual

cdef struct Tree:
    int size
    double log_prior
    Node node[MAX_NODES]


cdef inline void copy_tree(Tree* to, const Tree* source) noexcept nogil:
    to.size, to.log_prior = source.size, source.log_prior
    memcpy(to.node, source.node, source.size * sizeof(Node))


cdef inline void open_gap(Tree* tree, int at) noexcept nogil:
    """Make room for a node, which starts as a leaf."""
    memmove(&tree.node[at + 1], &tree.node[at], (tree.size - at) * sizeof(Node))
    tree.node[at].rule = Rule(LEAF, 0, 0, 0)
    tree.node[at].value = tree.node[at].bit = 0
    tree.size += 1


cdef inline void close_gap(Tree* tree, int at) noexcept nogil:
    tree.size -= 1
    memmove(&tree.node[at], &tree.node[at + 1], (tree.size - at) * sizeof(Node))


cdef inline bint is_left(const Tree* tree, int i) noexcept nogil:
    return tree.node[i].parent == i - 1


cdef void lay_out(Tree* tree, int nbin) noexcept nogil:
    """Work out each node's place from the order of the rules."""
    cdef Node* node = tree.node
    cdef int i, left, right, edge
    for i in range(tree.size - 1, -1, -1):
        node[i].end = i + 1 if node[i].rule.column == LEAF else node[node[i + 1].end].end
    node[0].parent, node[0].depth, node[0].first_bin, node[0].last_bin = -1, 0, 0, nbin
    for i in range(tree.size):
        if node[i].rule.column == LEAF:
            continue
        left, right = i + 1, node[i + 1].end
        node[left].parent = node[right].parent = i
        node[left].depth = node[right].depth = node[i].depth + 1
        node[left].first_bin = node[right].first_bin = node[i].first_bin
        node[left].last_bin = node[right].last_bin = node[i].last_bin
        if node[i].rule.column == TAU:
            edge = min(max(node[i].rule.high + 1, node[i].first_bin), node[i].last_bin)
            node[left].last_bin = node[right].first_bin = edge


cdef void trace_paths(Tree* tree) noexcept nogil:
    """Give each node the bits of the key that its x ancestors test, and the values that lead to it."""
    cdef Node* node = tree.node
    cdef Node* parent
    cdef uint64_t bit
    cdef int i
    node[0].path = node[0].turns = 0
    for i in range(1, tree.size):
        parent = &node[node[i].parent]
        bit = <uint64_t> (parent.rule.column >= 0) << parent.bit
        node[i].path = parent.path | bit
        node[i].turns = parent.turns | (bit if is_left(tree, i) else 0)


cdef int read_tree(Tree* tree, const StoredNode* stored, Py_ssize_t available, int nbin) noexcept nogil:
    """Read one tree, and return its size, or zero if the nodes hold no whole tree."""
    cdef int unfilled = 1
    cdef Node* node
    tree.size = 0
    while unfilled:
        if tree.size == min(available, MAX_NODES):
            return 0
        node = &tree.node[tree.size]
        node.rule = Rule(stored.column, stored.low, stored.high, stored.missing_left)
        node.value, node.bit = stored.value, 0
        unfilled += -1 if stored.column == LEAF else 1
        tree.size += 1
        stored += 1
    lay_out(tree, nbin)
    return tree.size


cdef int write_tree(const Tree* tree, StoredNode* stored) noexcept nogil:
    cdef Rule rule
    cdef int i
    for i in range(tree.size):
        rule = tree.node[i].rule
        stored[i] = StoredNode(rule.column, rule.low, rule.high, rule.missing_left,
                               <float> tree.node[i].value if rule.column == LEAF else 0)
    return tree.size
