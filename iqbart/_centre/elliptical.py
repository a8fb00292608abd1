"""Elliptical slice sampling (Murray, Adams and MacKay, 2010), around a normal approximation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iqbart._centre.laplace import Laplace
from iqbart._common.arrays import FloatArray
from iqbart._common.cancelling import raise_if_cancelled


def exact_draws(
    around: Laplace, size: int, rng: np.random.Generator, loss: Callable[[FloatArray], float]
) -> FloatArray:
    """Return a Markov chain, as draws by settings, on the posterior whose log density is minus `loss`."""
    normals = rng.standard_normal((size, len(around.mode)))

    def excess(point: FloatArray) -> float:
        raise_if_cancelled()
        return loss(around.mode + around.power(-0.5, point)) - float(point @ point) / 2

    point, chain = np.zeros(len(around.mode)), []
    value = excess(point)
    for normal in normals:
        ceiling, high = value + rng.exponential(), rng.uniform(0, 2 * np.pi)
        angle, low = high, high - 2 * np.pi
        while high - low > 1e-6:
            proposal = point * np.cos(angle) + normal * np.sin(angle)
            if (found := excess(proposal)) < ceiling:
                point, value = proposal, found
                break
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = rng.uniform(low, high)
        chain.append(around.mode + around.power(-0.5, point))
    return np.array(chain)
