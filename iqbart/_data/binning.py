"""Turn predictors into the byte columns that trees split on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, Positions, weighted_quantile

MISSING = 255
MAX_CUTS = 254
ORDINAL, FACTOR, ABSENCE = range(3)

ByteArray = NDArray[np.uint8]


def _cutpoints(values: FloatArray, weights: FloatArray, numcut: int) -> FloatArray:
    """Return midpoints if they are few; else half at quantiles, and half evenly spaced for sparse regions."""
    distinct = np.unique(values)
    # Halving first cannot overflow. Beside an infinity, or one float apart, the cut is the lower value.
    with np.errstate(invalid="ignore"):
        middle = distinct[:-1] / 2 + distinct[1:] / 2
    middle = np.where(middle < distinct[1:], middle, distinct[:-1])
    if len(middle) <= numcut:
        return middle
    finite = distinct[np.isfinite(distinct)]
    by_rank = weighted_quantile(values, weights, np.linspace(0, 1, (numcut + 1) // 2 + 2)[1:-1])
    by_rank = middle[np.minimum(np.searchsorted(distinct, by_rank), len(middle) - 1)]
    share = np.linspace(0, 1, numcut // 2 + 2)[1:-1]
    return np.union1d(by_rank, finite[0] * (1 - share) + finite[-1] * share)


@dataclass(frozen=True)
class Column:
    """One byte column. A predictor may have several, or none if it is constant.

    An ORDINAL column counts the cuts below a value. A FACTOR column numbers the levels listed in `cuts`, and
    gives all others one further code. An ABSENCE column marks missing values, so that one rule can part
    them from the rest.
    """

    predictor: int
    kind: int
    cuts: FloatArray
    has_missing: bool

    def codes(self, values: FloatArray) -> ByteArray:
        absent = ~(values >= 0) if self.kind == FACTOR else np.isnan(values)  # A new level is negative.
        if self.kind == ABSENCE:
            return absent.astype(np.uint8)
        codes = np.searchsorted(self.cuts, values)
        if self.kind == FACTOR:
            codes[values < self.cuts[0]] = len(self.cuts)
        return np.where(absent, MISSING, codes).astype(np.uint8)


def choose_columns(
    x: FloatArray, is_factor: Sequence[bool], weights: FloatArray, numcut: int
) -> list[Column]:
    """Choose the byte columns for the predictors in x, whose factors are given as codes."""
    columns = []
    for j, factor in enumerate(is_factor):
        present = ~np.isnan(x[:, j])
        values, has_missing = x[present, j], not present.all()
        if factor:
            codes = np.unique(values)
            parts = np.array_split(codes, -(-len(codes) // MAX_CUTS)) if len(codes) > 1 else []
            columns += [Column(j, FACTOR, part, has_missing) for part in parts]
        elif len(cuts := _cutpoints(values, weights[present], numcut)):
            columns.append(Column(j, ORDINAL, cuts, has_missing))
        if has_missing and len(values):
            columns.append(Column(j, ABSENCE, np.array([0.5]), False))
    return columns


def bin_rows(columns: Sequence[Column], x: FloatArray) -> ByteArray:
    """Return the codes, as columns by rows."""
    codes = np.empty((len(columns), len(x)), np.uint8)
    for row, column in zip(codes, columns, strict=True):
        row[:] = column.codes(np.ascontiguousarray(x[:, column.predictor]))
    return codes


def distinct_rows(table: NDArray[Any]) -> tuple[Positions, Positions]:
    """Return the first of each set of equal rows, sorted by their bytes, and which set each row is in."""
    n, ncolumn = table.shape
    if ncolumn == 0 or n == 0:
        return np.zeros(min(n, 1), np.intp), np.zeros(n, np.intp)
    as_text = np.ascontiguousarray(table).view(f"V{ncolumn * table.itemsize}")[:, 0]
    _, first, which = np.unique(as_text, return_index=True, return_inverse=True)
    return first, which
