# Piecewise-linear curves, one for each row.

from libc.math cimport INFINITY, log
from libc.string cimport memset

import numpy as np

MIXTURE_POINTS = MIXTURE_GRID


def interpolate(const double[:, :] x, const double[:, :] knot_x, const double[:, :] knot_y, bint slope=False):
    """Return each row's curve, or its slope, at that row's x. End segments run on; jumps take the top."""
    cdef Py_ssize_t i, j
    cdef int nknot = knot_x.shape[1], low, size, half
    cdef double[:, ::1] out = np.empty((x.shape[0], x.shape[1]))
    cdef double at, run, rise
    if not (nknot == knot_y.shape[1] >= 2 and x.shape[0] == knot_x.shape[0] == knot_y.shape[0]):
        raise ValueError("the knots do not match the rows")
    with nogil:
        for i in range(x.shape[0]):
            for j in range(x.shape[1]):
                at, low, size = x[i, j], 0, nknot - 1
                while size > 1:
                    half = size // 2
                    low += half * (knot_x[i, low + half] <= at)
                    size -= half
                run, rise = knot_x[i, low + 1] - knot_x[i, low], knot_y[i, low + 1] - knot_y[i, low]
                if slope:
                    out[i, j] = rise / run if run > 0 else 0
                elif run <= 0:
                    out[i, j] = INFINITY if at >= knot_x[i, low] else -INFINITY
                elif at <= knot_x[i, low + 1]:  # rounding must not carry a value past the next knot
                    out[i, j] = min(knot_y[i, low] + rise * ((at - knot_x[i, low]) / run), knot_y[i, low + 1])
                else:
                    out[i, j] = knot_y[i, low + 1] + (rise * ((at - knot_x[i, low + 1]) / run) if rise else 0)
    return np.asarray(out)


def mixture_logits(const float[:, :, ::1] knots, const float[::1] logit, const float[:, ::1] grid):
    """Return the logit of the mean CDF of the draws (rows by draws by bins) at each row's grid."""
    cdef double[:, ::1] out = np.empty((grid.shape[0], MIXTURE_GRID))
    cdef float lower[MIXTURE_GRID]
    cdef float upper[MIXTURE_GRID]
    cdef Py_ssize_t row, draw
    cdef int j
    if not (knots.shape[0] == grid.shape[0] and grid.shape[1] == MIXTURE_GRID
            and 2 <= knots.shape[2] == logit.shape[0] <= MAX_BINS):
        raise ValueError("the knots do not match the grid")
    with nogil:
        for row in range(grid.shape[0]):
            memset(lower, 0, sizeof(lower))
            memset(upper, 0, sizeof(upper))
            for draw in range(knots.shape[1]):
                kernels.mix(&knots[row, draw, 0], &logit[0], <int> logit.shape[0], &grid[row, 0],
                            lower, upper)
            for j in range(MIXTURE_GRID):
                out[row, j] = log(<double> lower[j] / upper[j])
    return np.asarray(out)
