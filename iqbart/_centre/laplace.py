"""The posterior of a few settings: its mode, the curvature there, and draws from it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iqbart._common.arrays import FloatArray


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

    def damped_step(self, gradient: FloatArray, damping: float) -> FloatArray:
        """Return Newton's step, were the prior's precision `damping` times what it is."""
        return replace(self, curvatures=self.curvatures / damping).power(-1, gradient) / damping

    def draws(self, size: int, rng: np.random.Generator) -> FloatArray:
        """Return draws by settings."""
        normals = rng.standard_normal((size, len(self.mode)))
        return np.array([self.mode + self.power(-0.5, normal) for normal in normals])
