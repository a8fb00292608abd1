"""The sparse design of the group effects, and the covariance of each term as a function of free settings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._centre.sparse import Layout, Sparse
from iqbart._common.arrays import FloatArray, Positions
from iqbart._posterior.group_effects import effect_design


@cache
def triangle(width: int) -> tuple[Positions, Positions]:
    """Return the rows and the columns of a lower triangle's entries."""
    return np.tril_indices(width)


def effect_table(x: FloatArray, effects: Sequence[tuple[int, int, int]]) -> FloatArray:
    """Describe effects, each given as (column, code, degree), for `effect_design`."""
    table = np.zeros((6, len(effects)))
    for k, (column, code, degree) in enumerate(effects):
        finite = x[np.isfinite(x[:, column]), column]
        table[:5, k] = column, code, degree, *(np.quantile(finite, [0, 1]) if len(finite) else (0, 1))
        table[5, k] = effect_design(table[:, [k]], x[np.isfinite(x[:, column])]).sum() / max(len(finite), 1)
    return table


@dataclass(frozen=True)
class Term:
    """One term at the training rows."""

    column: int
    table: FloatArray  # see `effect_design`
    group: Positions  # of each row. A row without a label is a group of its own, after the labelled ones.
    labelled: int  # the number of those
    design: FloatArray  # rows by effects, standardised
    transform: FloatArray  # from the coefficients of `design` to those of `effect_design`

    @classmethod
    def of(cls, column: int, table: FloatArray, x: FloatArray) -> Term:
        codes, raw = x[:, column], effect_design(table, x)
        labelled, absent = int(np.nanmax(codes, initial=0)) + 1, np.isnan(codes)
        group = np.where(absent, labelled + np.cumsum(absent) - 1, codes).astype(np.intp)
        # Slopes are centred where there is an intercept, so that the prior does not depend on their origin.
        transform, is_constant = np.eye(table.shape[1]), table[0] < 0
        transform[is_constant] -= raw.mean(axis=0) * ~is_constant
        size = np.sqrt(np.square(raw @ transform).mean(axis=0))
        transform /= np.where(size > 0, size, 1)
        return cls(column, table, group, labelled, raw @ transform, transform)

    @property
    def width(self) -> int:
        return self.table.shape[1]

    @property
    def count(self) -> int:
        return max(int(self.group.max()) + 1, self.labelled)


@dataclass(frozen=True)
class GroupDesign:
    """The terms, with those of the largest grouping first. Z has a column for each effect of each group."""

    terms: tuple[Term, ...]

    @classmethod
    def of(cls, terms: Sequence[Term]) -> GroupDesign:
        return cls(tuple(sorted(terms, key=lambda term: (-term.count, term.column))))

    @cached_property
    def columns(self) -> list[slice]:
        """Each term's columns of Z."""
        ends = np.cumsum([0, *(term.count * term.width for term in self.terms)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def _places(self) -> Positions:
        """Each row's columns of Z."""
        pairs = zip(self.terms, self.columns, strict=True)
        return np.hstack([own.start + t.width * t.group[:, None] + np.arange(t.width) for t, own in pairs])

    @cached_property
    def layout(self) -> Layout:
        inner = [
            np.arange(own.start, own.stop).reshape(term.count, term.width)
            for term, own in zip(self.terms, self.columns, strict=True)
            if term.column == self.terms[0].column
        ]
        return Layout.of(np.hstack(inner), self._places, self.columns[-1].stop)

    @cached_property
    def matrix(self) -> Sparse:
        places, values = self._places, np.hstack([term.design for term in self.terms])
        starts = np.arange(len(places) + 1) * places.shape[1]
        return scipy.sparse.csr_array(
            (values.ravel(), places.flatten(), starts), (len(places), self.columns[-1].stop)
        )

    @cached_property
    def is_logged(self) -> NDArray[np.bool_]:
        """Which settings are logarithms; see `roots`."""
        return np.concatenate([np.equal(*triangle(term.width)) for term in self.terms])

    def roots(self, point: FloatArray) -> Iterator[FloatArray]:
        """Yield each term's Cholesky factor. The settings are its rows, with logarithms on the diagonal."""
        for term in self.terms:
            root, places = np.zeros((term.width,) * 2), triangle(term.width)
            root[places], point = point[: len(places[0])], point[len(places[0]) :]
            np.fill_diagonal(root, np.exp(np.clip(root.diagonal(), -20, 20)))
            yield root

    def settings(self, roots: Sequence[FloatArray]) -> FloatArray:
        """Invert `roots`."""
        logged = (np.tril(root, -1) + np.diag(np.log(root.diagonal())) for root in roots)
        return np.concatenate([root[triangle(len(root))] for root in logged])

    def factor(self, point: FloatArray) -> Sparse:
        """Return the root of the prior covariance of all the effects."""
        parts = []
        for term, own, root in zip(self.terms, self.columns, self.roots(point), strict=True):
            (i, j), corner = triangle(term.width), np.arange(own.start, own.stop, term.width)[:, None]
            parts.append((np.tile(root[i, j], term.count), (corner + i).ravel(), (corner + j).ravel()))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return scipy.sparse.csr_array((values, (rows, columns)))

    def covariance(self, point: FloatArray, rows: Positions) -> FloatArray:
        """Return the covariance that the effects give some rows."""
        spread = self.matrix[rows] @ self.factor(point)
        return (spread @ spread.T).toarray()
