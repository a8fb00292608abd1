"""Inverses of triangular matrices. OpenBLAS multiplies them several times as fast as it inverts them."""

from __future__ import annotations

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray

SMALL = 48  # rows, up to which LAPACK does the work


def inverse_lower(lower: FloatArray) -> FloatArray:
    """Return the inverse of a lower triangular matrix, by halves. Column-major order is the fastest."""
    if len(lower) <= SMALL:
        return scipy.linalg.lapack.dtrtri(lower, lower=True)[0]
    half, out, multiply = len(lower) // 2, np.empty(lower.shape, order="F"), scipy.linalg.blas.dtrmm
    first, last = inverse_lower(lower[:half, :half]), inverse_lower(lower[half:, half:])
    corner = multiply(1.0, first, lower[half:, :half], side=1, lower=True)
    out[half:, :half] = multiply(-1.0, last, corner, lower=True, overwrite_b=True)
    out[:half, :half], out[half:, half:], out[:half, half:] = first, last, 0
    return out


def inverse_root(matrix: FloatArray) -> FloatArray:
    """Return an upper triangular R with R R' = matrix⁻¹. The upper triangle is read and overwritten."""
    return inverse_lower(scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)).T
