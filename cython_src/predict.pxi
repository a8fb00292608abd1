# Evaluate a forest's program, one draw and one tile of rows at a time.

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

import numpy as np


@cython.final
cdef class Evaluator:
    """Scratch space for one thread. The binned rows x are columns by rows throughout.

    A frame holds a location and a spread. Each value is multiplied by its spread and moved by its location.
    """

    cdef Program program
    cdef const double[:, ::1] baseline
    cdef int nbin
    cdef bint unbends
    cdef float shift, scale
    cdef Buffer memory, tile_memory
    cdef uint32_t* steps
    cdef float* sheet
    cdef uint8_t* masks
    cdef float location[TILE]
    cdef float spread[TILE]

    def __init__(self, Program program not None, baseline, unbend=None):
        if baseline.shape != (program.unit.shape[0], program.nbin):
            raise ValueError("the baseline does not match the draws")
        self.program, self.baseline, self.nbin = program, baseline, program.nbin
        self.memory, self.tile_memory = Buffer(), Buffer()
        self.unbends = unbend is not None
        if self.unbends:
            self.shift, self.scale = unbend
        self.steps = <uint32_t*> self.memory.reserve(TILE * (8 * self.nbin + MAX_MASKS))
        self.sheet = <float*> (self.steps + TILE * self.nbin)
        self.masks = <uint8_t*> (self.sheet + TILE * self.nbin)
        for i in range(TILE):
            self.masks[i], self.location[i], self.spread[i] = 255, 0, 1

    cdef inline void set_frame(self, const float* location, const float* spread, int n) noexcept nogil:
        memcpy(self.location, location, n * sizeof(float))
        memcpy(self.spread, spread, n * sizeof(float))

    cdef void fill_sheet(self, Py_ssize_t draw, const uint8_t* tile, bint sort) noexcept nogil:
        self.program.run(draw, tile, self.masks, self.steps)
        kernels.cumulate(self.steps, <float> self.program.unit[draw], &self.baseline[draw, 0], self.location,
                         self.spread, self.sheet, self.nbin)
        if self.unbends:
            kernels.unbend(self.sheet, self.shift, self.scale, TILE * self.nbin)
        if sort:
            kernels.sort(self.sheet, self.nbin)

    def knots(self, const uint8_t[:, ::1] x, bint sort, const float[:, :, ::1] frame=None,
              bint average=False):
        """Return draws by bins by rows. With `average`, return the draws' mean as one draw of doubles."""
        cdef Py_ssize_t n = x.shape[1], ndraw = self.baseline.shape[0], draw, row, _tile
        cdef float[:, :, ::1] each = np.empty((0 if average else ndraw, self.nbin, n), np.float32)
        cdef double[:, :, ::1] total = np.zeros((1 if average else 0, self.nbin, n))
        cdef uint8_t* tile = <uint8_t*> self.tile_memory.reserve(TILE * x.shape[0])
        cdef int size, k
        cdef bint framed = frame is not None
        if framed and (frame.shape[0], frame.shape[1], frame.shape[2]) != (2, ndraw, n):
            raise ValueError("the frame does not match the rows")
        with nogil:
            for _tile in range((n + TILE - 1) // TILE):
                row = _tile * TILE
                size = <int> min(n - row, TILE)
                copy_tile(x, row, size, tile)
                for draw in range(ndraw):
                    if framed:
                        self.set_frame(&frame[0, draw, row], &frame[1, draw, row], size)
                    self.fill_sheet(draw, tile, sort)
                    for k in range(self.nbin):
                        if average:
                            kernels.widen(&total[0, k, row], self.sheet + TILE * k, size)
                        else:
                            memcpy(&each[draw, k, row], self.sheet + TILE * k, size * sizeof(float))
        return np.asarray(total) / ndraw if average else np.asarray(each)

    def paired_knots(self, const uint8_t[:, ::1] x, const int64_t[::1] draw, const float[:, ::1] frame=None):
        """Return the sorted knots of row i under draw[i], as rows by bins. Runs of one draw are fastest."""
        cdef Py_ssize_t n = x.shape[1], row = 0
        cdef double[:, ::1] out = np.empty((n, self.nbin))
        cdef uint8_t* tile = <uint8_t*> self.tile_memory.reserve(TILE * x.shape[0])
        cdef int size, i, k
        cdef bint framed = frame is not None
        if draw.shape[0] != n or framed and (frame.shape[0], frame.shape[1]) != (2, n):
            raise ValueError("the draws or the frame do not match the rows")
        with nogil:
            while row < n:
                size = 1
                while size < TILE and row + size < n and draw[row + size] == draw[row]:
                    size += 1
                copy_tile(x, row, size, tile)
                if framed:
                    self.set_frame(&frame[0, row], &frame[1, row], size)
                self.fill_sheet(draw[row], tile, True)
                for i in range(size):
                    for k in range(self.nbin):
                        out[row + i, k] = self.sheet[TILE * k + i]
                row += size
        return np.asarray(out)


cdef inline void copy_tile(const uint8_t[:, ::1] x, Py_ssize_t row, int size, uint8_t* tile) noexcept nogil:
    """Copy `size` rows into a tile. Its other rows are evaluated too, and then ignored."""
    cdef Py_ssize_t column
    cdef int i, place
    for i in range(size):
        place = byte_of_row(i)
        for column in range(x.shape[0]):
            tile[TILE * column + place] = x[column, row + i]
