# The knots of the generalised Pareto tails; see `iqbart._posterior.tails`.

from cython cimport floating
from libc.math cimport sinh

import numpy as np


def fill_tail(floating[:, :, ::1] knots, int sign, const floating[:, ::1] start, const floating[:, ::1] inner,
              const floating[:, ::1] excess, bint bent):
    """Write the outer knots of the lower (-1) or upper (1) tail into draws by levels by rows.

    `start` and `inner` are draws by rows, and are eased. `excess` is draws by the knots to write.
    """
    cdef Py_ssize_t n = knots.shape[2], far = excess.shape[1], draw, k, i
    cdef Py_ssize_t last = knots.shape[1] - 1 - far if sign > 0 else far  # of the trees' own knots
    cdef floating[::1] scratch = np.empty(n + 1, knots.base.dtype)
    cdef floating* curved = &scratch[0]
    cdef floating* out
    cdef const floating* before
    cdef floating turn = sign, multiple, zero = 0
    cdef bint eases
    if not (sign * sign == 1 and 2 * far < knots.shape[1] and n == start.shape[1] == inner.shape[1]
            and knots.shape[0] == start.shape[0] == inner.shape[0] == excess.shape[0]):
        raise ValueError("the tail does not match the knots")
    with nogil:
        for draw in range(knots.shape[0]):
            eases = False
            for i in range(n * bent):
                eases |= start[draw, i] < 0
            for k in range(far):
                before, out = &knots[draw, last + sign * k, 0], &knots[draw, last + sign * (k + 1), 0]
                multiple = excess[draw, k]
                for i in range(n):
                    out[i] = multiple * (start[draw, i] - inner[draw, i]) + start[draw, i]
                if eases:
                    for i in range(n):
                        curved[i] = min(out[i], zero)
                    if floating is float:
                        kernels.unbend(curved, 0, 1, <int> n)
                    else:
                        for i in range(n):
                            curved[i] = sinh(curved[i])
                    for i in range(n):
                        out[i] = curved[i] + max(out[i], zero)
                for i in range(n):  # Rounding must not put a knot out of order.
                    out[i] = turn * max(out[i], turn * before[i])
