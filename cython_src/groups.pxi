# One tree's view of the table: cells that its x rules and its proposal's do not tell apart form a group.
#
# Rules on tau never part rows, so a leaf's sums are slices of its groups' sums. The largest group is never
# visited: its sums are the totals less the rest, and its change of fit goes into the table's offset.

cimport cython
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy, memset

cdef float NO_CHANGE[MAX_BINS]


@cython.final
cdef class Groups:
    cdef Table table
    cdef Numbering numbering
    cdef Buffer index_memory, sum_memory
    cdef int count, largest, K
    cdef uint32_t* member  # cells, listed by group
    cdef uint32_t* start  # of each group in `member`
    cdef double* sums  # by group: K sums of w, then K of w e
    cdef float* fit  # by group: the tree's K values when the sums were taken
    cdef double* running  # by group and bin edge: w, and w times partial residual, summed over lower bins

    def __init__(self, Table table):
        self.table, self.K = table, table.K
        self.numbering, self.index_memory, self.sum_memory = Numbering(), Buffer(), Buffer()

    cdef int form(self, int first_bit, int nbit) except -1 nogil:
        """Group the cells by a slice of their keys."""
        cdef size_t ncell = self.table.ncell, cell
        cdef uint32_t* group = <uint32_t*> self.index_memory.reserve((3 * ncell + 2) * sizeof(uint32_t))
        cdef uint32_t* start = group + 2 * ncell
        cdef int g
        self.member, self.start = group + ncell, start
        self.numbering.restart(nbit, ncell)
        self.numbering.number(self.table.numbering.key, first_bit, (<uint64_t> 1 << nbit) - 1, <int> ncell,
                              group)
        self.count, self.largest = self.numbering.count, 0
        memset(start, 0, (self.count + 2) * sizeof(uint32_t))
        for cell in range(ncell):
            start[group[cell] + 2] += 1
        for g in range(self.count):
            if start[g + 2] > start[self.largest + 2]:
                self.largest = g
        for g in range(self.count):
            start[g + 2] += start[g + 1]
        for cell in range(ncell):
            self.member[start[group[cell] + 1]] = <uint32_t> cell
            start[group[cell] + 1] += 1
        self.sums = <double*> self.sum_memory.reserve(<size_t> self.count * (5 * self.K + 2) * sizeof(double))
        self.fit = <float*> (self.sums + <size_t> self.count * 2 * self.K)
        self.running = <double*> (self.fit + <size_t> self.count * self.K)
        return 0

    cdef inline void values(self, const Tree* tree, int g, float* out) noexcept nogil:
        """Write the tree's value in each lane, for one group."""
        cdef uint64_t key = self.numbering.key[g]
        cdef int reached[MAX_NODES]
        cdef const Node* node
        cdef int i, count = 0
        for i in range(tree.size):
            reached[count] = i
            count += (tree.node[i].rule.column == LEAF) & ((key & tree.node[i].path) == tree.node[i].turns)
        memset(out, 0, self.K * sizeof(float))
        for i in range(count):
            node = &tree.node[reached[i]]
            kernels.paint(out, self.table.bin, node.first_bin, node.last_bin, <float> node.value, self.K)

    cdef void take_sums(self, const Tree* tree) noexcept nogil:
        """Sum each group, with the tree's own fit added back to the residuals."""
        cdef size_t K = self.K
        cdef double* rest = self.sums + self.largest * 2 * K
        cdef int g
        memcpy(rest, self.table.total, 2 * K * sizeof(double))
        for g in range(self.count):
            self.values(tree, g, self.fit + g * K)
            if g != self.largest:
                kernels.gather(self.table.cells, self.table.change, self.member + self.start[g],
                               self.start[g + 1] - self.start[g], self.table.offset, self.sums + g * 2 * K,
                               rest, self.K)
        for g in range(self.count):
            kernels.accumulate(self.sums + g * 2 * K, self.fit + g * K, self.table.lane,
                               self.running + g * 2 * (K + 1), self.K)

    cdef void sum_leaves(self, Tree* tree, int top) noexcept nogil:
        """Set W and G of the leaves under `top`."""
        cdef Node* node
        cdef double* running
        cdef double W, G
        cdef double* first
        cdef double* last
        cdef int i, g, inside
        for i in range(top, tree.node[top].end):
            node = &tree.node[i]
            if node.rule.column != LEAF:
                continue
            W = G = 0
            for g in range(self.count):
                # A group outside the leaf gives the empty slice from bin 0 to bin 0, which spares a branch.
                inside = (self.numbering.key[g] & node.path) == node.turns
                running = self.running + <size_t> g * 2 * (self.K + 1)
                first, last = running + 2 * inside * node.first_bin, running + 2 * inside * node.last_bin
                W += last[0] - first[0]
                G += last[1] - first[1]
            node.W, node.G = max(W, 0.0), G  # the subtraction can round below zero

    cdef void put_back(self, const Tree* tree) noexcept nogil:
        """Pass the tree's change of fit on to the cells."""
        cdef size_t K = self.K
        cdef float now[MAX_BINS]
        cdef float* common = self.fit + self.largest * K
        cdef double* G = self.table.total + K
        cdef int g
        self.values(tree, self.largest, now)
        kernels.revise(common, now, NO_CHANGE, self.sums + self.largest * 2 * K, G, self.K)
        kernels.widen(self.table.offset, common, self.K)
        for g in range(self.count):
            if g != self.largest:
                self.values(tree, g, now)
                kernels.revise(self.fit + g * K, now, common, self.sums + g * 2 * K, G, self.K)
                kernels.shift(self.table.change, self.member + self.start[g],
                              self.start[g + 1] - self.start[g], self.fit + g * K, self.K)
