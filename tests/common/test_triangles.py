"""Triangular inverses, against NumPy's general ones."""

import numpy as np
import pytest

from iqbart._common.triangles import inverse_root


@pytest.mark.parametrize("size", [1, 48, 49, 201])
def test_the_inverse_root_needs_only_the_upper_triangle(size):
    half = np.random.default_rng(0).normal(size=(size, size + 5))
    matrix = half @ half.T
    root = inverse_root(np.triu(matrix))
    assert not np.tril(root, -1).any()
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(matrix), atol=1e-10)
