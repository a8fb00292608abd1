"""The prior of a smooth function: its variances and lengths, and their own prior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions
from iqbart._posterior.surface import Kernel

CONSTANT_SD = 2.0  # The response has unit scale, so this leaves the intercept free.
LOG_SD = 1.5  # of each setting's logarithm about its typical value
ROWS_PER_SETTING = 9  # With fewer rows than this for each predictor, their settings are pooled more tightly.
ROUGH_RELEVANCE = 3.0  # times the smooth part's
SMOOTH, ROUGH, NOISE = range(-3, 0)


@dataclass(frozen=True)
class Settings:
    """The logarithms of each predictor's slope sd and two relevances, and then of three sds."""

    owner: Positions  # the predictor whose settings each input uses
    logs: FloatArray
    is_rough: bool

    @property
    def _by_input(self) -> FloatArray:
        return np.exp(self.logs[:SMOOTH].reshape(3, -1)[:, self.owner])

    @property
    def slopes(self) -> FloatArray:
        """The prior sd of each input's coefficient."""
        return self._by_input[0]

    @property
    def kernel(self) -> Kernel:
        smooth, rough = np.exp(2 * self.logs[SMOOTH:NOISE]).tolist()
        return Kernel(self._by_input[1:], smooth, rough * self.is_rough)

    @property
    def noise(self) -> float:
        """The multiple of each row's given variance."""
        return float(np.exp(2 * self.logs[NOISE]))


@dataclass(frozen=True)
class Hyperprior:
    """A normal prior on the settings' logarithms, written as a linear map of independent standard normals."""

    owner: Positions
    signal: float  # a typical sd of each part of the function
    is_rough: bool  # whether the kernel has its rough part
    rows: int

    @property
    def count(self) -> int:
        return int(self.owner.max(initial=0)) + 1

    @property
    def size(self) -> int:
        return 3 * (self.count + 1)

    def stretch(self, normals: FloatArray, power: int = 1) -> FloatArray:
        """Multiply the last axis by the symmetric root of the covariance. Predictors share a common part.

        A `power` of -1 undoes this.
        """
        each = normals[..., :SMOOTH].reshape(*normals.shape[:-1], 3, -1)
        count, common = each.shape[-1], each.mean(axis=-1, keepdims=True)
        own = min(1, np.sqrt(self.rows / (ROWS_PER_SETTING * count)) / LOG_SD)
        each = own**power * (each - common) + np.sqrt(count) ** power * common
        return LOG_SD**power * np.concatenate(
            [each.reshape(*normals.shape[:-1], -1), normals[..., SMOOTH:]], axis=-1
        )

    def second_start(self, normals: FloatArray) -> FloatArray:
        """Return a start near another mode. Either part of the kernel can take the signal from the other.

        If the smooth part leads, the rough part gets short lengths. If the rough part leads, the smooth part
        takes over its settings.
        """
        logs, typical = self.at(normals).logs, self.at(np.zeros(self.size)).logs
        smooth, rough = (
            np.r_[k * self.count : (k + 1) * self.count, sd] for k, sd in ((1, SMOOTH), (2, ROUGH))
        )
        if logs[ROUGH] > logs[SMOOTH]:
            logs[smooth], logs[rough] = logs[rough], typical[rough]
        else:
            logs[rough] = typical[rough] + np.r_[np.full(self.count, LOG_SD**2), 0]
        return self.stretch(logs - typical, power=-1)

    def focused_on(self, inputs: NDArray[np.bool_]) -> FloatArray:
        """Return a start in which the smooth part has short lengths in these inputs, and long in the rest."""
        logs = np.zeros(self.size)
        chosen = np.bincount(self.owner, inputs, self.count) > 0
        logs[self.count : 2 * self.count] = np.where(chosen, LOG_SD + np.log(self.count) / 2, -LOG_SD)
        return self.stretch(logs, power=-1)

    def at(self, normals: FloatArray) -> Settings:
        count = self.count
        each = np.repeat([self.signal, 0.5, ROUGH_RELEVANCE / 2], count) / np.sqrt(count)
        typical = np.log(np.r_[each, self.signal, self.signal / ROUGH_RELEVANCE, 0.5])
        return Settings(self.owner, typical + self.stretch(normals), self.is_rough)
