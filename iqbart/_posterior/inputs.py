"""The columns that the smooth centre reads, each made from one predictor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray, Positions

LINEAR, LOG, LEVEL, ABSENT, UNSEEN = range(5)
FIELDS = ("predictor", "kind", "low", "high", "anchor", "width", "mean", "sd")


@dataclass(frozen=True)
class Inputs:
    """`table` has a row for each of FIELDS and a column for each input.

    LINEAR is the predictor, kept from `low` to `high`, and LOG its asinh((x - anchor) / width). Both are then
    standardised, and zero where it is missing. LEVEL marks the factor code `anchor`, and ABSENT a missing
    value. UNSEEN occurs only in models of format 2, and marks a category that training lacked.
    """

    table: FloatArray

    def __len__(self) -> int:
        return self.table.shape[1]

    @property
    def predictor(self) -> Positions:
        return self.table[0].astype(np.intp)

    @property
    def kind(self) -> Positions:
        return self.table[1].astype(np.intp)

    def of(self, x: FloatArray) -> FloatArray:
        """Return rows by inputs."""
        low, high, anchor, width, mean, sd = self.table[2:]
        z, kind = np.clip(x[:, self.predictor], low, high), self.kind
        logs, levels, absent = kind == LOG, kind == LEVEL, kind >= ABSENT
        z[:, logs] = np.arcsinh((z[:, logs] - anchor[logs]) / width[logs])
        z[:, levels] = z[:, levels] == anchor[levels]
        z[:, absent] = np.isnan(z[:, absent]) | ((kind[absent] == UNSEEN) & (z[:, absent] < 0))
        z = (z - mean) / sd
        z[np.isnan(z)] = 0
        return z
