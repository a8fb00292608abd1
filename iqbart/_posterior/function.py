"""The posterior of m or of log s: a mixture of surfaces, plus the effects of any group terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iqbart._common.arrays import FloatArray, Positions
from iqbart._posterior.group_effects import GroupEffects
from iqbart._posterior.surface import Surface


@dataclass(frozen=True)
class Function:
    """Each surface has its own kernel, and holds the draws that `member` gives it, in order."""

    surfaces: tuple[Surface, ...]
    member: Positions  # by draw
    groups: tuple[GroupEffects, ...] = ()

    @classmethod
    def of(cls, surfaces: Sequence[Surface], member: Positions) -> Function:
        """Join surfaces that all have one basis, which is then evaluated only once."""
        if any(surface.basis is not surfaces[0].basis for surface in surfaces):
            return cls(tuple(surfaces), member)
        mean = np.mean([surface.mean for surface in surfaces], axis=0)
        deviations = np.empty((len(member), surfaces[0].deviations.shape[1]), np.float32)
        for k, surface in enumerate(surfaces):
            deviations[member == k] = surface.deviations
            deviations[member == k, : len(mean)] += surface.mean - mean
        return cls((replace(surfaces[0], mean=mean, deviations=deviations),), 0 * member)

    def __getitem__(self, draws: Positions) -> Function:
        member, surfaces = self.member[draws], []
        for k, surface in enumerate(self.surfaces):
            surfaces.append(surface[(np.cumsum(self.member == k) - 1)[draws[member == k]]])
        return Function(tuple(surfaces), member, tuple(term[draws] for term in self.groups))

    def scaled(self, offset: float, unit: float, spread: float = 1.0) -> Function:
        """Return offset + unit * function, with each surface's deviations multiplied by `spread`."""
        surfaces = []
        for surface in self.surfaces:
            mean = unit * surface.mean
            mean[0] += offset
            surfaces.append(
                replace(surface, mean=mean, deviations=np.float32(unit * spread) * surface.deviations)
            )
        return Function(
            tuple(surfaces), self.member, tuple(term.scaled(unit, spread) for term in self.groups)
        )

    def at_mean(self) -> Function:
        """Return the function with every draw at its surface's mean."""
        return self.scaled(0, 1, 0)

    def expected(self, z: FloatArray) -> FloatArray:
        """Return the posterior mean of the smooth part."""
        return np.mean([surface.expected(z) for surface in self.surfaces], axis=0)

    def draws(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the smooth part's posterior mean at each row, and the deviations as draws by rows."""
        parts = [surface.draws(z) for surface in self.surfaces]
        if len(parts) == 1:
            return parts[0]
        expected, away = np.mean([mean for mean, _ in parts], axis=0), np.empty((len(self.member), len(z)))
        for k, (mean, own) in enumerate(parts):
            away[self.member == k] = own + (mean - expected)
        return expected, away

    def in_groups(self, x: FloatArray) -> FloatArray:
        """Return the posterior mean of the known groups' effects."""
        return sum((term.expected(x) for term in self.groups), np.zeros(len(x)))
