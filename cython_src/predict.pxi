# Evaluate stored forests, one draw and one block of rows at a time.

cimport cython
from libc.math cimport fabs, llround
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    SHEET = 256  # rows evaluated together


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
    const uint8_t* reach
    int first_bin
    int last_bin


@cython.final
cdef class Evaluator:
    """Scratch space for one thread. `start` and `bound` must come from `index_forest`.

    A leaf adds its value at its first bin and takes it off after its last, so a running sum over the bins
    gives the fit. The sums are whole numbers: exact, and so exactly monotone when the trees are.
    """

    cdef const StoredNode[::1] nodes
    cdef const int64_t[::1] start
    cdef const double[::1] bound
    cdef const double[:, ::1] baseline
    cdef int nbin
    cdef bint unbends
    cdef float shift, scale
    cdef uint8_t[:, ::1] masks
    cdef uint32_t[:, ::1] steps
    cdef float[:, ::1] sheet

    def __init__(self, nodes, start, bound, baseline, unbend=None):
        self.nodes, self.start, self.bound, self.baseline = nodes, start, bound, baseline
        self.nbin = baseline.shape[1]
        self.unbends = unbend is not None
        if self.unbends:
            self.shift, self.scale = unbend
        self.masks = np.full((MAX_NODES + 1, SHEET), 255, np.uint8)
        self.steps = np.zeros((self.nbin + 1, SHEET), np.uint32)
        self.sheet = np.zeros((self.nbin, SHEET), np.float32)

    cdef void add_leaves(self, Py_ssize_t draw, const uint8_t* x, Py_ssize_t stride, int n, double unit,
                         uint32_t* common) noexcept nogil:
        cdef Branch stack[MAX_NODES + 1]
        cdef const uint8_t* everyone = &self.masks[0, 0]
        cdef uint8_t* free_mask = NULL
        cdef Branch here
        cdef StoredNode node
        cdef Py_ssize_t at
        cdef int pending = 0, edge
        cdef uint32_t value
        for at in range(self.start[draw], self.start[draw + 1]):
            if pending == 0:
                here, free_mask = Branch(everyone, 0, self.nbin), &self.masks[1, 0]
            else:
                pending -= 1
                here = stack[pending]
            node = self.nodes[at]
            if node.column == TAU:
                edge = min(max(node.high + 1, here.first_bin), here.last_bin)
                stack[pending] = Branch(here.reach, edge, here.last_bin)
                stack[pending + 1] = Branch(here.reach, here.first_bin, edge)
                pending += 2
            elif node.column != LEAF:
                kernels.split(x + node.column * stride, node.low, node.high, node.missing_left, here.reach,
                              free_mask, free_mask + SHEET, n)
                stack[pending] = Branch(free_mask + SHEET, here.first_bin, here.last_bin)
                stack[pending + 1] = Branch(free_mask, here.first_bin, here.last_bin)
                pending += 2
                free_mask += 2 * SHEET
            else:
                value = <uint32_t> llround(node.value / unit)
                if here.reach == everyone:
                    common[here.first_bin] += value
                    common[here.last_bin] -= value
                    continue
                kernels.add_where(&self.steps[here.first_bin, 0], here.reach, value, n)
                if here.last_bin < self.nbin:
                    kernels.add_where(&self.steps[here.last_bin, 0], here.reach, -value, n)

    cdef void fill_sheet(self, Py_ssize_t draw, const uint8_t* x, Py_ssize_t stride, int n,
                         bint sort, const float* location, const float* spread) noexcept nogil:
        """Evaluate a draw at n <= SHEET rows, whose columns are `stride` bytes apart.

        Unless they are NULL, each row's values are multiplied by its spread and moved by its location.
        """
        cdef double unit = max(self.bound[draw], 1e-20) / (1 << 30)
        cdef uint32_t common[MAX_BINS + 1]
        cdef uint32_t running[SHEET]
        cdef int k
        memset(common, 0, sizeof(common))
        memset(running, 0, sizeof(running))
        for k in range(self.nbin + 1):
            memset(&self.steps[k, 0], 0, n * sizeof(uint32_t))
        self.add_leaves(draw, x, stride, n, unit, common)
        for k in range(self.nbin):
            kernels.cumulate(running, &self.steps[k, 0], common[k], <float> unit,
                             <float> self.baseline[draw, k], &self.sheet[k, 0], n)
            if location != NULL:
                kernels.place(&self.sheet[k, 0], location, spread, n)
            if self.unbends:
                kernels.unbend(&self.sheet[k, 0], self.shift, self.scale, n)
        if sort:
            self.sort_sheet(n)

    cdef void sort_sheet(self, int n) noexcept nogil:
        """Sort each row's bins with Batcher's merge exchange network."""
        cdef int top = 1, p, q, r, d, k
        while 2 * top < self.nbin:
            top *= 2
        p = top
        while p:
            q, r, d = top, 0, p
            while True:
                for k in range(self.nbin - d):
                    if k & p == r:
                        kernels.order(&self.sheet[k, 0], &self.sheet[k + d, 0], n)
                if q == p:
                    break
                q, r, d = q // 2, p, q - p
            p //= 2

    def knots(self, const uint8_t[:, ::1] x, bint sort, const float[:, :, ::1] frame=None):
        """Return every draw at x (columns by rows), as draws by bins by rows.

        A frame holds the location and the spread, each as draws by rows.
        """
        cdef Py_ssize_t n = x.shape[1], draw, row = 0
        cdef float[:, :, ::1] out = np.empty((self.bound.shape[0], self.nbin, n), np.float32)
        cdef int size, k
        cdef bint framed = frame is not None
        if framed and (frame.shape[0], frame.shape[1], frame.shape[2]) != (2, out.shape[0], n):
            raise ValueError("the frame does not match the rows")
        with nogil:
            while row < n:
                size = <int> min(n - row, SHEET)
                for draw in range(out.shape[0]):
                    self.fill_sheet(draw, &x[0, row], n, size, sort,
                                    &frame[0, draw, row] if framed else NULL,
                                    &frame[1, draw, row] if framed else NULL)
                    for k in range(self.nbin):
                        memcpy(&out[draw, k, row], &self.sheet[k, 0], size * sizeof(float))
                row += size
        return np.asarray(out)

    def paired_knots(self, const uint8_t[:, ::1] x, const int64_t[::1] draw, const float[:, ::1] frame=None):
        """Return the sorted knots of row i under draw[i], as rows by bins. Runs of one draw are fastest."""
        cdef Py_ssize_t n = x.shape[1], row = 0
        cdef double[:, ::1] out = np.empty((n, self.nbin))
        cdef int size, i, k
        cdef bint framed = frame is not None
        if draw.shape[0] != n or framed and (frame.shape[0], frame.shape[1]) != (2, n):
            raise ValueError("the draws or the frame do not match the rows")
        with nogil:
            while row < n:
                size = 1
                while size < SHEET and row + size < n and draw[row + size] == draw[row]:
                    size += 1
                self.fill_sheet(draw[row], &x[0, row], n, size, True,
                                &frame[0, row] if framed else NULL, &frame[1, row] if framed else NULL)
                for i in range(size):
                    for k in range(self.nbin):
                        out[row + i, k] = self.sheet[k, i]
                row += size
        return np.asarray(out)
