# The prior on a tree's structure.
#
# A node at depth d splits with probability base (1 + d)^-power. Its rule picks tau or a column, and then a
# cut, uniformly among those that its ancestors leave open. Where they leave none, any cut may be picked
# and a leaf is empty: the choice of column then never depends on the tree, which keeps the update of the
# split probabilities conjugate.

cimport cython
from libc.math cimport INFINITY, log, log1p
from libc.stdint cimport int32_t, uint8_t
from numpy.random cimport bitgen_t

import numpy as np


@cython.final
cdef class TreePrior:
    """Parameters: see `iqbart._trees.chain.TreeModel`."""

    cdef int nbin, ncolumn
    cdef double tau_share, log_tau_share
    cdef double log_split[MAX_LEAVES + 1]
    cdef double log_stop[MAX_LEAVES + 1]
    cdef double log_count[MAX_BINS + 1]
    cdef const int32_t[::1] ncut
    cdef const uint8_t[::1] is_factor
    cdef const uint8_t[::1] has_missing
    cdef double[::1] log_share
    cdef double[::1] cumulative_share

    def __init__(self, int nbin, ncut, is_factor, has_missing, double base, double power, double tau_share):
        cdef int i
        self.nbin, self.ncolumn = nbin, len(ncut)
        self.ncut, self.is_factor, self.has_missing = ncut, is_factor, has_missing
        self.tau_share = 0 if nbin == 1 else tau_share if self.ncolumn else 1
        self.log_tau_share = log(self.tau_share)
        for i in range(MAX_LEAVES + 1):
            self.log_split[i] = log(base) - power * log1p(i)
            self.log_stop[i] = log1p(-base * (1.0 + i) ** -power)
        for i in range(MAX_BINS + 1):
            self.log_count[i] = log(i)

    cdef set_shares(self, log_share):
        """Set the log probability of each column, given that a rule is on x."""
        self.log_share = log_share + log1p(-self.tau_share)
        self.cumulative_share = np.cumsum(np.exp(log_share))

    cdef int draw_column(self, bitgen_t* rng) noexcept nogil:
        cdef double u = uniform(rng) * self.cumulative_share[self.ncolumn - 1]
        cdef int low = 0, high = self.ncolumn - 1, middle
        while low < high:
            middle = (low + high) // 2
            if u < self.cumulative_share[middle]:
                high = middle
            else:
                low = middle + 1
        return low

    cdef inline (int, int) open_cuts(self, const Tree* tree, int i, int column) noexcept nogil:
        """Return the first cut that node i may use on the column, and one past the last."""
        cdef int ncut = self.nbin - 1 if column == TAU else self.ncut[column]
        cdef int first = 0, last = ncut, parent
        if column == TAU:
            first, last = tree.node[i].first_bin, tree.node[i].last_bin - 1
        elif not self.is_factor[column]:
            while i > 0:
                parent = tree.node[i].parent
                if tree.node[parent].rule.column == column:
                    if is_left(tree, i):
                        last = min(last, tree.node[parent].rule.high)
                    else:
                        first = max(first, tree.node[parent].rule.high + 1)
                i = parent
        if first >= last:
            first, last = 0, ncut
        return first, last

    cdef Rule rule_at(self, bitgen_t* rng, int column, int cut) noexcept nogil:
        """Make a rule, drawing the side for missing values.

        Every proposal draws that side from its prior, so it cancels from all ratios. Where the training data
        have no missing value, the side is as likely as its share of the codes.
        """
        if column == TAU:
            return Rule(TAU, 0, cut, 0)
        cdef bint factor = self.is_factor[column]
        cdef double share = 1.0 / self.ncut[column] if factor else (cut + 1.0) / (self.ncut[column] + 1)
        if self.has_missing[column] and not factor:
            share = 0.5
        return Rule(column, cut if factor else 0, cut, uniform(rng) < min(share, 0.5 if factor else 1.0))

    cdef Rule draw_rule(self, bitgen_t* rng, const Tree* tree, int i, bint on_tau) noexcept nogil:
        cdef int column = TAU if on_tau else self.draw_column(rng), first, last
        first, last = self.open_cuts(tree, i, column)
        return self.rule_at(rng, column, first + below(rng, last - first))

    cdef inline double log_rule(self, const Tree* tree, int i) noexcept nogil:
        cdef Rule rule = tree.node[i].rule
        cdef int first, last
        first, last = self.open_cuts(tree, i, rule.column)
        if not first <= rule.high < last:
            return -INFINITY
        return ((self.log_tau_share if rule.column == TAU else self.log_share[rule.column])
                - self.log_count[last - first])

    cdef inline double log_kind(self, bint on_tau) noexcept nogil:
        return self.log_tau_share if on_tau else log1p(-self.tau_share)

    cdef void score(self, Tree* tree) noexcept nogil:
        """Lay the tree out and set its log prior."""
        cdef int i
        lay_out(tree, self.nbin)
        tree.log_prior = 0
        for i in range(tree.size):
            if tree.node[i].rule.column == LEAF:
                tree.log_prior += self.log_stop[tree.node[i].depth]
            else:
                tree.log_prior += self.log_split[tree.node[i].depth] + self.log_rule(tree, i)
