# Leaves under a normal prior, given their sums W and G.

from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport uint64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_normal

cdef struct LeafPrior:
    double precision  # of a leaf that spans all bins
    const double* by_span  # its multiple, by a leaf's first and last bin edge
    int nedge


cdef inline double precision_of(LeafPrior prior, const Node* leaf) noexcept nogil:
    return prior.precision * prior.by_span[leaf.first_bin * prior.nedge + leaf.last_bin]


cdef double log_marginal(const Tree* tree, int top, LeafPrior prior) noexcept nogil:
    """Return the log likelihood of the leaves under `top`, with their values integrated out."""
    cdef double fit = 0, shrinkage = 1, total = 0, variance
    cdef int i
    for i in range(top, tree.node[top].end):
        if tree.node[i].rule.column == LEAF:
            variance = 1 / (precision_of(prior, &tree.node[i]) + tree.node[i].W)
            fit += tree.node[i].G * tree.node[i].G * variance
            shrinkage *= precision_of(prior, &tree.node[i]) * variance
            if shrinkage < 1e-200:  # one logarithm serves many leaves, until the product nears underflow
                total, shrinkage = total + log(shrinkage), 1
    return 0.5 * (fit + total + log(shrinkage))


cdef void draw_leaves(bitgen_t* rng, Tree* tree, int top, LeafPrior prior, double memory) noexcept nogil:
    """Draw the leaves under `top` from their conditionals, with correlation `memory` to their old values."""
    cdef double variance, mean
    cdef Node* node
    cdef int i
    for i in range(top, tree.node[top].end):
        node = &tree.node[i]
        if node.rule.column == LEAF:
            variance = 1 / (precision_of(prior, node) + node.W)
            mean = node.G * variance
            node.value = (mean + memory * (node.value - mean)
                          + sqrt(variance * (1 - memory * memory)) * random_standard_normal(rng))


cdef void draw_ordered_leaves(bitgen_t* rng, Tree* tree, LeafPrior prior) noexcept nogil:
    """Draw each leaf in turn, between the leaves that bound it."""
    cdef uint64_t higher[MAX_NODES]
    cdef double low, high, sd, mean, value
    cdef int i, j
    find_order(tree, higher)
    for i in range(tree.size):
        if tree.node[i].rule.column != LEAF:
            continue
        low, high = -INFINITY, INFINITY
        for j in range(tree.size):
            if higher[i] >> j & 1:
                high = min(high, tree.node[j].value)
            if higher[j] >> i & 1:
                low = max(low, tree.node[j].value)
        sd = 1 / sqrt(precision_of(prior, &tree.node[i]) + tree.node[i].W)
        mean = tree.node[i].G * sd * sd
        value = mean + sd * truncated_normal(rng, (low - mean) / sd, (high - mean) / sd)
        tree.node[i].value = min(max(value, low), high)
