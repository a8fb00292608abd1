"""The posterior of a few settings: its mode, the curvature there, and draws from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._common.cancelling import raise_if_cancelled


@dataclass(frozen=True)
class Laplace:
    """A normal approximation, whose precision is I + directions diag(curvatures) directions'."""

    mode: FloatArray
    directions: FloatArray  # orthonormal columns
    curvatures: FloatArray

    @classmethod
    def of(cls, mode: FloatArray, root: FloatArray) -> Laplace:
        """Return the approximation with precision I + root' root, from the smaller of two Gram matrices."""
        if len(root) >= root.shape[1]:
            values, vectors = np.linalg.eigh(root.T @ root)
            return cls(mode, vectors, np.maximum(values, 0))
        values, vectors = np.linalg.eigh(root @ root.T)
        kept = values > 1e-9 * max(values[-1], 1)
        return cls(mode, root.T @ (vectors[:, kept] / np.sqrt(values[kept])), values[kept])

    @property
    def determined(self) -> float:
        """About how many settings the data determine, under a standard normal prior (MacKay, 1992)."""
        return float(np.sum(self.curvatures / (1 + self.curvatures)))

    def power(self, exponent: float, vector: FloatArray) -> FloatArray:
        """Multiply a vector by a power of the precision."""
        change = (1 + self.curvatures) ** exponent - 1
        return vector + self.directions @ (change * (vector @ self.directions))

    def draws(
        self, size: int, rng: np.random.Generator, loss: Callable[[FloatArray], float] | None = None
    ) -> FloatArray:
        """Return draws by settings.

        Given minus the log posterior as `loss`, they are a Markov chain on the exact posterior, by elliptical
        slice sampling (Murray, Adams and MacKay, 2010). Otherwise they come from the approximation.
        """
        normals = rng.standard_normal((size, len(self.mode)))
        if loss is None:
            return np.array([self.mode + self.power(-0.5, normal) for normal in normals])

        def excess(point: FloatArray) -> float:
            raise_if_cancelled()
            return loss(self.mode + self.power(-0.5, point)) - float(point @ point) / 2

        point, chain = np.zeros(len(self.mode)), []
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
            chain.append(self.mode + self.power(-0.5, point))
        return np.array(chain)
