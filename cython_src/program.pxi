# Check stored forests, and translate them into the masks and terms that prediction runs through.

cimport cython
from libc.math cimport fabs, llround
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memset

import numpy as np

cdef enum:
    MAX_MASKS = 256  # in a section, so that they stay in the fastest cache


def index_forest(const StoredNode[::1] nodes, Py_ssize_t ndraw, int ntree, int ncolumn, int nbin):
    """Check every node, and return where each draw starts and a bound on the size of its sum of trees."""
    cdef int64_t[::1] start = np.zeros(ndraw + 1, np.int64)
    cdef double[::1] bound = np.zeros(ndraw)
    cdef Py_ssize_t at = 0, draw, n = nodes.shape[0]
    cdef int unfilled, size, _tree
    cdef double largest
    cdef StoredNode node
    for draw in range(ndraw):
        for _tree in range(ntree):
            unfilled, size, largest = 1, 0, 0
            while unfilled:
                if at == n or size == MAX_NODES:
                    raise ValueError("a tree is cut short or too large")
                node = nodes[at]
                if not (TAU <= node.column < ncolumn and node.low <= node.high < MISSING
                        and node.missing_left <= 1 and fabs(node.value) < 1e30
                        and (node.column != TAU or node.high < nbin - 1)):
                    raise ValueError("a tree has an impossible rule or value")
                largest = max(largest, fabs(node.value))
                unfilled += -1 if node.column == LEAF else 1
                at, size = at + 1, size + 1
            bound[draw] += largest
        start[draw + 1] = at
    if at != n:
        raise ValueError("there are more nodes than the trees hold")
    return np.asarray(start), np.asarray(bound)


cdef struct Branch:  # a subtree that is still to be walked
    int region
    int first_bin
    int last_bin


cdef struct Section:  # where a run of whole trees ends among the splits and the terms
    int64_t splits
    int64_t terms


@cython.final
cdef class Program:
    """A forest as sums of terms, each of which adds a step at one bin to the rows in one mask.

    A leaf is a step up at its first bin and a step down after its last, so a running sum over the bins
    gives the fit. The steps are whole multiples of a draw's unit. Their sums are therefore exact, and are
    exactly monotone when the trees are.

    The x rules divide a tree's rows into regions. Region 0 holds all rows, and rule i parts its own region
    into regions 2i + 1 and 2i + 2. Only one of the two needs terms: the other's steps are given to the whole
    parent region, and are subtracted from its sibling. Rules on tau need no mask at all.

    `start` and `bound` must come from `index_forest`. A finished program is only read, so threads share it.
    """

    cdef Buffer split_memory, term_memory, section_memory, step_memory, loose_memory
    cdef int64_t[::1] first_section  # of each draw
    cdef double[::1] unit  # of each draw
    cdef int64_t nsplit, nterm, nsection
    cdef int nbin
    cdef int nmask, nloose  # in the open section, whose terms are not yet sorted by bin
    cdef uint32_t* steps  # of the current tree, as regions by bin edges. Region 0 lasts for the section.

    def __init__(self, const StoredNode[::1] nodes, const int64_t[::1] start, const double[::1] bound,
                 int nbin):
        cdef Py_ssize_t draw, at
        if not 1 <= nbin <= MAX_BINS:
            raise ValueError("there are too many bins")
        self.split_memory, self.term_memory, self.section_memory = Buffer(), Buffer(), Buffer()
        self.step_memory, self.loose_memory = Buffer(), Buffer()
        self.nbin, self.nmask, self.nsection = nbin, 1, 1
        self.unit = np.maximum(bound, 1e-20) / (1 << 30)
        self.first_section = np.ones(bound.shape[0] + 1, np.int64)
        self.steps = <uint32_t*> self.step_memory.reserve(sizeof(uint32_t) * MAX_NODES * (nbin + 1))
        self.loose_memory.reserve(sizeof(Term) * (MAX_MASKS + 1) * nbin)
        self.section_memory.reserve(sizeof(Section))
        with nogil:
            for draw in range(bound.shape[0]):
                at = start[draw]
                while at < start[draw + 1]:
                    if self.nmask + MAX_NODES > MAX_MASKS:
                        self.close_section()
                    at += self.add_tree(&nodes[at], self.unit[draw])
                self.close_section()
                self.first_section[draw + 1] = self.nsection

    cdef inline uint32_t* steps_of(self, int region) noexcept nogil:
        return self.steps + region * (self.nbin + 1)

    cdef int add_tree(self, const StoredNode* nodes, double unit) except -1 nogil:
        """Translate the tree that starts here, and return its number of nodes."""
        cdef Branch stack[MAX_NODES + 1]
        cdef const StoredNode* rules[MAX_LEAVES]
        cdef int parents[MAX_LEAVES]
        cdef Branch here
        cdef int size = 0, pending = 1, nrule = 0, edge
        cdef uint32_t value
        stack[0] = Branch(0, 0, self.nbin)
        while pending:
            pending -= 1
            here = stack[pending]
            if nodes[size].column == LEAF:
                value = <uint32_t> llround(nodes[size].value / unit)
                self.steps_of(here.region)[here.first_bin] += value
                self.steps_of(here.region)[here.last_bin] -= value
            elif nodes[size].column == TAU:
                edge = min(max(nodes[size].high + 1, here.first_bin), here.last_bin)
                stack[pending] = Branch(here.region, edge, here.last_bin)
                stack[pending + 1] = Branch(here.region, here.first_bin, edge)
                pending += 2
            else:
                rules[nrule], parents[nrule] = &nodes[size], here.region
                stack[pending] = Branch(2 * nrule + 2, here.first_bin, here.last_bin)
                stack[pending + 1] = Branch(2 * nrule + 1, here.first_bin, here.last_bin)
                pending, nrule = pending + 2, nrule + 1
            size += 1
        self.add_regions(rules, parents, nrule)
        return size

    cdef int add_regions(self, const StoredNode** rules, const int* parents, int nrule) except -1 nogil:
        """Write the masks and terms of a tree's regions, and clear their steps."""
        cdef bint needed[MAX_NODES]
        cdef int mask[MAX_NODES]
        cdef int i, k, kept, region, nbin = self.nbin
        cdef uint32_t* own
        cdef uint32_t* other
        cdef uint32_t* whole
        cdef Split* splits = <Split*> self.split_memory.reserve(sizeof(Split) * (self.nsplit + MAX_NODES))
        memset(needed, 0, sizeof(needed))
        for i in reversed(range(nrule)):
            kept = needed[2 * i + 2]  # A region that is split again needs its mask in any case.
            own, other = self.steps_of(2 * i + 1 + kept), self.steps_of(2 * i + 2 - kept)
            whole = self.steps_of(parents[i])
            for k in range(nbin):
                whole[k] += other[k]
                own[k] -= other[k]
            memset(other, 0, sizeof(uint32_t) * self.nbin)
            needed[2 * i + 1 + kept] = needed[parents[i]] = True
        mask[0] = 0
        for region in range(1, 2 * nrule + 1):
            if needed[region]:
                i, mask[region] = (region - 1) // 2, self.nmask
                splits[self.nsplit] = split_of(rules[i].column, mask[parents[i]], rules[i].low, rules[i].high,
                                               rules[i].missing_left, region % 2)
                self.take_terms(region, self.nmask)
                self.nsplit, self.nmask = self.nsplit + 1, self.nmask + 1
        return 0

    cdef void take_terms(self, int region, int mask) noexcept nogil:
        cdef uint32_t* steps = self.steps_of(region)
        cdef Term* loose = <Term*> self.loose_memory.data
        cdef int k, n = self.nloose
        for k in range(self.nbin):
            if steps[k]:
                loose[n], steps[k] = Term(steps[k], mask, k), 0
                n += 1
        self.nloose = n

    cdef int close_section(self) except -1 nogil:
        """Sort the open section's terms by bin. A term left at zero pads each bin to an even number."""
        cdef const Term* loose = <Term*> self.loose_memory.data
        cdef int64_t place[MAX_BINS]
        cdef int i, k
        self.take_terms(0, 0)
        cdef int64_t most = self.nterm + self.nloose + self.nbin
        cdef Term* terms = <Term*> self.term_memory.reserve(sizeof(Term) * most)
        memset(place, 0, sizeof(place))
        for i in range(self.nloose):
            place[loose[i].bin] += 1
        for k in range(self.nbin):
            place[k], self.nterm = self.nterm, self.nterm + (place[k] + 1) // 2 * 2
        for i in range(self.nloose):
            terms[place[loose[i].bin]] = loose[i]
            place[loose[i].bin] += 1
        cdef Section* sections = <Section*> self.section_memory.reserve(sizeof(Section) * (self.nsection + 1))
        sections[self.nsection] = Section(self.nsplit, self.nterm)
        self.nsection, self.nmask, self.nloose = self.nsection + 1, 1, 0
        return 0

    cdef void run(self, Py_ssize_t draw, const uint8_t* x, uint8_t* masks, uint32_t* steps) noexcept nogil:
        """Add a draw's steps at a tile of x, which is columns by rows. Mask 0 must hold every row."""
        cdef const Section* ends = <Section*> self.section_memory.data
        cdef Py_ssize_t s
        for s in range(self.first_section[draw], self.first_section[draw + 1]):
            kernels.make_masks(masks, x, <Split*> self.split_memory.data + ends[s - 1].splits,
                               <int> (ends[s].splits - ends[s - 1].splits))
            kernels.add_terms(steps, masks, <Term*> self.term_memory.data + ends[s - 1].terms,
                              <int> (ends[s].terms - ends[s - 1].terms))
