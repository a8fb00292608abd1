# The table of rows by bins, and the cells that a batch of trees sees in its place.
#
# Given the latent precisions w, the likelihood of the fit f is Gaussian with a working response `target`.
# The table keeps w and the residual e = target - f. Rows that no x rule of a batch tells apart form a cell,
# so one pass over the table serves all the batch's trees; the next pass takes their change of fit back.
#
# In a table thinned to one bin in m, row i holds the bins k with k = i modulo m. A cell still holds all bins,
# in lanes ordered so that those of any one row are side by side.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    BLOCK = 1024  # rows routed together
    FLUSH_BLOCKS = 32  # blocks summed in single precision before the sums move to double
    MAX_TESTS = 64


@cython.final
cdef class Table:
    """Parameters: see `iqbart._trees.chain.start_chain`. The arrays are read in place at every sweep."""

    cdef const uint8_t[:, ::1] x
    cdef const uint8_t[::1] has_missing  # by column
    cdef const int64_t[::1] start
    cdef const float[::1] y
    cdef const float[::1] weight
    cdef const float[:, ::1] half_count
    cdef const float[:, ::1] tilt
    cdef Py_ssize_t nrow
    cdef int K, R, thinning  # lanes of a cell, lanes of a row, and their ratio
    cdef int32_t bin[MAX_BINS]  # by lane
    cdef int32_t lane[MAX_BINS]  # by bin
    cdef Noise noise
    cdef Buffer row_memory, target_memory, cell_memory, wide_memory, change_memory
    cdef float* rows
    cdef float* target
    cdef uint32_t[::1] cell_of
    cdef Numbering numbering
    cdef Test test[MAX_TESTS]  # a test's index is its bit in the key
    cdef int ntest, ncell
    cdef float* cells
    cdef float* change  # of each cell's fit since it was summed, leaving out `offset`
    cdef double offset[MAX_BINS]  # a change of fit common to all cells
    cdef double total[2 * MAX_BINS]  # sums of w and w e over all cells, kept current

    def __init__(self, x, start, y, weight, half_count, tilt, generator, int thinning=1):
        cdef int k
        self.x, self.start, self.y, self.weight = x, start, y, weight
        self.has_missing = (np.max(x, axis=1, initial=0) == MISSING).view(np.uint8)
        self.half_count, self.tilt = half_count, tilt
        self.nrow, self.K = len(start) - 1, half_count.shape[1]
        if not (x.shape[1] == self.nrow and start[self.nrow] == len(y) == len(weight)
                and half_count.shape == tilt.shape and len(tilt) in (1, len(y))
                and thinning > 0 and BLOCK % thinning == 0
                and self.K % (LANES * thinning) == 0 and self.K <= MAX_BINS):
            raise ValueError("the arrays of the table do not match")
        self.thinning, self.R = thinning, self.K // thinning
        for k in range(self.K):
            self.lane[k] = k % thinning * self.R + k // thinning
            self.bin[self.lane[k]] = k
        self.row_memory, self.target_memory, self.cell_memory = Buffer(), Buffer(), Buffer()
        self.wide_memory, self.change_memory, self.numbering = Buffer(), Buffer(), Numbering()
        self.rows = <float*> self.row_memory.reserve(2 * (self.nrow * self.R + FLOATS_AHEAD) * sizeof(float))
        self.target = <float*> self.target_memory.reserve(self.nrow * self.R * sizeof(float))
        self.change = <float*> self.change_memory.reserve(self.K * sizeof(float))
        self.cell_of = np.zeros(self.nrow, np.uint32)
        self.ncell = 1
        cdef uint32_t[::1] seeds = generator.integers(1, 2**32, 8 * LANES, np.uint32)
        memcpy(self.noise.state, &seeds[0], sizeof(self.noise.state))
        self.noise.used = NOISE_BLOCK

    cdef void settle(self) noexcept nogil:
        """Fold the offset into each cell's change, ready to go back to the rows."""
        cdef float by[MAX_BINS]
        cdef uint32_t cell
        cdef int k
        for k in range(self.K):
            by[k], self.offset[k] = <float> self.offset[k], 0
        for cell in range(<uint32_t> self.ncell):
            kernels.shift(self.change, &cell, 1, by, self.K)

    cdef void forget_changes(self) noexcept nogil:
        memset(self.change, 0, self.ncell * self.K * sizeof(float))
        memset(self.offset, 0, sizeof(self.offset))

    cdef int reset_fit(self, Evaluator forest) except -1 nogil:
        """Set the fit from the trees themselves, which clears rounding errors."""
        cdef Py_ssize_t row = 0
        cdef int size, i, k
        cdef const int32_t* held
        cdef uint8_t* tile = <uint8_t*> forest.tile_memory.reserve(TILE * self.x.shape[0])
        self.forget_changes()
        while row < self.nrow:
            size = <int> min(self.nrow - row, TILE)
            copy_tile(self.x, row, size, tile)
            forest.fill_sheet(0, tile, False)
            for i in range(size):
                held = self.bin + (row + i) % self.thinning * self.R
                for k in range(self.R):
                    if held[k] < forest.nbin:
                        self.target[(row + i) * self.R + k] = forest.sheet[TILE * held[k] + i]
                        self.rows[(2 * (row + i) + 1) * self.R + k] = 0
            row += size
        return 0

    cdef void draw_latent(self) noexcept nogil:
        cdef Py_ssize_t row, first, step = self.K if self.tilt.shape[0] > 1 else 0
        cdef uint32_t only = 0
        cdef int lane = 0
        self.settle()
        for row in range(self.nrow):
            first = self.start[row]
            kernels.shift(self.target + row * self.R, &only, 1,
                          self.change + <size_t> self.cell_of[row] * self.K + lane, self.R)
            kernels.latent(&self.noise, self.rows + 2 * row * self.R, self.target + row * self.R,
                           &self.y[first], &self.weight[first], <int> (self.start[row + 1] - first),
                           &self.half_count[0, lane] + first * step, &self.tilt[0, lane] + first * step, step,
                           self.R)
            lane = 0 if lane + self.R == self.K else lane + self.R
        self.forget_changes()

    cdef void find_cells(self, Py_ssize_t row, int size, uint32_t* cell) noexcept nogil:
        """Run a block of rows through the tests, which gives each a key, and number the keys."""
        cdef uint8_t short_keys[2 * BLOCK]
        cdef uint64_t long_keys[BLOCK]
        cdef int t
        if self.ntest <= DIRECT_BITS:
            memset(short_keys, 0, 2 * size)
            for t in range(self.ntest):
                kernels.mark_short(short_keys, &self.x[self.test[t].column, row], &self.test[t], t, size)
            self.numbering.number_short(short_keys, size, cell)
        else:
            memset(long_keys, 0, size * sizeof(uint64_t))
            for t in range(self.ntest):
                kernels.mark_long(long_keys, &self.x[self.test[t].column, row], &self.test[t], t, size)
            self.numbering.number(long_keys, 0, ~(<uint64_t> 0), size, cell)

    cdef int sum_cells(self) except -1 nogil:
        """Cut the rows into the cells of the current tests, and sum each cell."""
        cdef uint32_t new_cell[BLOCK]
        cdef size_t width = 2 * self.K, known = 0, flushed = 0, i
        cdef Py_ssize_t row = 0
        cdef double* wide = NULL
        cdef int size
        self.settle()
        self.numbering.restart(self.ntest, self.nrow)
        while row < self.nrow:
            size = <int> min(self.nrow - row, BLOCK)
            self.find_cells(row, size, new_cell)
            self.cells = <float*> self.cell_memory.reserve(self.numbering.count * width * sizeof(float))
            memset(self.cells + known * width, 0, (self.numbering.count - known) * width * sizeof(float))
            known = self.numbering.count
            kernels.stream(self.rows + 2 * row * self.R, &self.cell_of[row], self.change, new_cell,
                           self.cells, size, self.K, self.R)
            memcpy(&self.cell_of[row], new_cell, size * sizeof(uint32_t))
            row += size
            if row % (BLOCK * FLUSH_BLOCKS) == 0 and row < self.nrow:
                wide = <double*> self.wide_memory.reserve(known * width * sizeof(double))
                memset(wide + flushed * width, 0, (known - flushed) * width * sizeof(double))
                kernels.widen(wide, self.cells, known * width)
                flushed, known = known, 0
        for i in range(flushed * width):
            self.cells[i] = <float> (self.cells[i] + wide[i])
        self.ncell = self.numbering.count
        self.change = <float*> self.change_memory.reserve(self.ncell * self.K * sizeof(float))
        self.forget_changes()
        memset(self.total, 0, width * sizeof(double))
        for i in range(<size_t> self.ncell):
            kernels.widen(self.total, self.cells + i * width, width)
        return 0

    def snapshot(self):
        """Return the precisions, working residuals and cached fit, each as rows by the lanes they hold."""
        rows = np.array(<float[:self.nrow, :2, :self.R]> self.rows, np.float64)
        change = np.asarray(<float[:self.ncell, :self.K]> self.change) + <double[:self.K]> self.offset
        held = change.reshape(-1, self.thinning, self.R)[self.cell_of, np.arange(self.nrow) % self.thinning]
        residual = rows[:, 1] - held
        return rows[:, 0], residual, np.asarray(<float[:self.nrow, :self.R]> self.target) - residual
