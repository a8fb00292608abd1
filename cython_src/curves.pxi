# Piecewise-linear curves, one for each row.

from libc.math cimport INFINITY, log

import numpy as np

cdef enum:
    LINE = 16  # floats in a cache line

MIXTURE_POINTS, MIXTURE_SPOTS = MIXTURE_GRID, SPOTS


def interpolate(const double[:, :] x, const double[:, :] knot_x, const double[:, :] knot_y, bint slope=False):
    """Return each row's curve, or its slope, at that row's x. End segments run on; jumps take the top."""
    cdef Py_ssize_t i, j
    cdef int nknot = knot_x.shape[1], low, size, half
    cdef double[:, ::1] out = np.empty((x.shape[0], x.shape[1]))
    cdef double at, left, right, bottom = 0, top = 0, run = 0, rise = 0
    if not (nknot == knot_y.shape[1] >= 2 and x.shape[0] == knot_x.shape[0] == knot_y.shape[0]):
        raise ValueError("the knots do not match the rows")
    with nogil:
        for i in range(x.shape[0]):
            left = right = 0
            for j in range(x.shape[1]):
                at = x[i, j]
                if not left <= at < right:  # An increasing x mostly stays in the segment that it was in.
                    low, size = 0, nknot - 1
                    while size > 1:
                        half = size // 2
                        low += half * (knot_x[i, low + half] <= at)
                        size -= half
                    left, right = knot_x[i, low], knot_x[i, low + 1]
                    bottom, top = knot_y[i, low], knot_y[i, low + 1]
                    run, rise = right - left, top - bottom
                if slope:
                    out[i, j] = rise / run if run > 0 else 0
                elif run <= 0:
                    out[i, j] = INFINITY if at >= left else -INFINITY
                elif at <= right:  # Rounding must not carry a value past the next knot.
                    out[i, j] = min(bottom + rise * ((at - left) / run), top)
                else:
                    out[i, j] = top + (rise * ((at - right) / run) if rise else 0)
    return np.asarray(out)


def extremes(const float[:, :, ::1] knots, int low, double share):
    """Return each row's least and greatest value over the draws, a share of the way along segment `low`.

    The knots are draws by bins by rows.
    """
    cdef Py_ssize_t n = knots.shape[2], draw, i
    cdef double[::1] least = np.full(n, INFINITY), greatest = np.full(n, -INFINITY)
    cdef double value
    if not 0 <= low < knots.shape[1] - 1:
        raise ValueError("the bin does not match the knots")
    with nogil:
        for draw in range(knots.shape[0]):
            for i in range(n):
                value = knots[draw, low, i] + share * (<double> knots[draw, low + 1, i] - knots[draw, low, i])
                least[i], greatest[i] = min(least[i], value), max(greatest[i], value)
    return np.asarray(least), np.asarray(greatest)


def mixture_logits(const float[:, :, ::1] knots, const float[::1] logit, const float[:, ::1] grid):
    """Return the logit of the mean CDF of the draws (draws by bins by rows) at each row's increasing grid."""
    cdef Py_ssize_t ndraw = knots.shape[0], n = knots.shape[2], size = ndraw * knots.shape[1], row, i, at
    cdef double[:, ::1] out = np.empty((n, MIXTURE_GRID))
    cdef float[:, ::1] by_row = np.empty((min(n, LINE), size + LINE), np.float32)
    cdef const float* source
    cdef float lower[MIXTURE_GRID]
    cdef float upper[MIXTURE_GRID]
    cdef int j
    if not (n == grid.shape[0] and grid.shape[1] == MIXTURE_GRID
            and 2 <= knots.shape[1] == logit.shape[0] <= MAX_BINS):
        raise ValueError("the knots do not match the grid")
    with nogil:
        for row in range(n):
            if row % LINE == 0:
                source = &knots[0, 0, row]
                for at in range(size):
                    PREFETCH(source + (at + 24) * n)
                    for i in range(min(n - row, LINE)):
                        by_row[i, at] = source[at * n + i]
            kernels.mix(&by_row[row % LINE, 0], ndraw, &logit[0], <int> logit.shape[0], &grid[row, 0],
                        lower, upper)
            for j in range(MIXTURE_GRID):
                out[row, j] = log(<double> lower[j] / upper[j])
    return np.asarray(out)


def mixture_logits_at(const float[:, :, ::1] knots, const float[::1] logit, const float[:, :, ::1] values):
    """Return what `mixture_logits` would at a few values, which are rows by sets by SPOTS."""
    cdef Py_ssize_t n = knots.shape[2], sets = values.shape[1], draw, row, _tile, j, i
    cdef double[:, :, ::1] out = np.empty((n, sets, SPOTS))
    cdef float[:, :, :, ::1] work = np.empty((sets, 3, SPOTS, TILE), np.float32)  # values, and the two sums
    cdef int size, s
    if not (n == values.shape[0] and values.shape[2] == SPOTS and 2 <= knots.shape[1] == logit.shape[0]):
        raise ValueError("the knots do not match the values")
    with nogil:
        for _tile in range((n + TILE - 1) // TILE):
            row = _tile * TILE
            size = <int> min(n - row, TILE)
            for j in range(sets):
                for s in range(SPOTS):
                    for i in range(size):
                        work[j, 0, s, i], work[j, 1, s, i], work[j, 2, s, i] = values[row + i, j, s], 0, 0
            for draw in range(knots.shape[0]):
                for j in range(sets):
                    kernels.mix_spots(&knots[draw, 0, row], n, size, &logit[0], <int> logit.shape[0],
                                      &work[j, 0, 0, 0], &work[j, 1, 0, 0], &work[j, 2, 0, 0])
            for j in range(sets):
                for s in range(SPOTS):
                    for i in range(size):
                        out[row + i, j, s] = log(<double> work[j, 1, s, i] / work[j, 2, s, i])
    return np.asarray(out)
