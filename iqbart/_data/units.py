"""Which rows are independent of one another, and how much each counts.

Every fold, bootstrap, average and standard error asks this object. `copies.py` decides it for a fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.text import many

# Why rows share a unit or a row counts for several, with the words for it in a summary.
KINDS = {
    "rows": "Each row is one observation",
    "separate": "Equal rows and weights count as separate observations",
    "duplicates": "Equal rows and weights count towards estimates, but add no precision",
    "joined": "Rows that share a response and most predictors count as one observation",
    "cluster": "Rows in one cluster count as dependent",
}


def numbered(labels: Any) -> Positions:
    """Return a code from 0 for each label, with no gaps."""
    return np.unique(labels, return_inverse=True)[1].reshape(-1)


@dataclass(frozen=True, eq=False)
class Units:
    """Rows with the same `unit` are dependent, and units are independent.

    A unit with a `count` of 3 stands for three independent units that happen to be equal, as a cell of a
    frequency table does. The weights of its rows are then the totals over the three.
    """

    unit: Positions  # by row, like the rest; numbered from 0 with no gaps
    weight: FloatArray  # in every estimate
    count: FloatArray  # the same for all rows of a unit
    strata: Positions | None = None  # of a survey's design
    kind: str = "rows"
    sampled: bool = False  # whether the weights include sampling weights

    @classmethod
    def of(cls, weight: FloatArray, unit: Any = None) -> Units:
        """Return units that each count once. Without labels, each row is one."""
        codes = np.arange(len(weight)) if unit is None else numbered(unit)
        return cls(codes, weight, np.ones(len(weight)))

    def __getitem__(self, rows: Any) -> Units:
        strata = None if self.strata is None else self.strata[rows]
        unit, weight, count = numbered(self.unit[rows]), self.weight[rows], self.count[rows]
        return replace(self, unit=unit, weight=weight, count=count, strata=strata)

    def __len__(self) -> int:
        """The number of rows."""
        return len(self.unit)

    @property
    def size(self) -> int:
        """The number of units, not counting their `count`."""
        return int(self.unit.max(initial=-1)) + 1

    @property
    def are_rows(self) -> bool:
        """Whether no two rows share a unit."""
        return self.size == len(self)

    @property
    def are_clusters(self) -> bool:
        """Whether the rows of a unit are different observations, and not mere copies."""
        return self.kind in ("cluster", "joined")

    @cached_property
    def first(self) -> Positions:
        """The first row of each unit."""
        return np.unique(self.unit, return_index=True)[1]

    @property
    def observations(self) -> float:
        """The number of independent units, each with its `count`."""
        return float(self.count[self.first].sum())

    @property
    def degrees(self) -> float:
        """The degrees of freedom of a `variance`: the units less the strata."""
        return max(self.observations - (1 if self.strata is None else len(np.unique(self.strata))), 1.0)

    @property
    def effective_size(self) -> float:
        """Kish's number of equally weighted units that would be as precise, were the rows of a unit equal."""
        totals = self.sums(self.weight / self.weight.sum())
        return float(1 / (np.square(totals) / self.count[self.first]).sum())

    def sums(self, values: FloatArray) -> FloatArray:
        """Add up values by unit, along their first axis, which is the rows."""
        return _sums(self.unit, self.size, values)

    def deviations(self, influence: FloatArray) -> FloatArray:
        """Return a term for each unit, whose squares add up to the variance of the total of `influence`.

        The influence is by row along its first axis, and already weighted. This is the usual estimator for
        sampling with replacement within strata. A stratum of one unit is compared with all the units.
        """
        count, sums = self.count[self.first], self.sums(influence).reshape(self.size, -1)
        strata = np.zeros(self.size, np.intp) if self.strata is None else numbered(self.strata[self.first])
        sizes = np.bincount(strata, count)
        means = _sums(strata, len(sizes), sums) / sizes[:, None]
        lonely = np.bincount(strata) == 1
        means[lonely] = sums.sum(axis=0) / count.sum()
        factor = np.where(lonely | (sizes < 2), 1, sizes / np.maximum(sizes - 1, 1))[strata] / count
        terms = np.sqrt(factor)[:, None] * (sums - count[:, None] * means[strata])
        return terms.reshape(self.size, *influence.shape[1:])

    def variance(self, influence: FloatArray) -> FloatArray:
        """Return the variance of the total of `influence` over its first axis; see `deviations`."""
        return np.square(self.deviations(influence)).sum(axis=0)

    def multipliers(self, size: int, rng: np.random.Generator) -> FloatArray:
        """Return `size` resamples of the units, as the multiple of each row's weight in each."""
        count = self.count[self.first]
        total = round(min(max(count.sum(), self.size), 2**40))
        chance = count / count.sum()
        return (rng.multinomial(total, chance, size) / (total * chance))[:, self.unit]

    def folds(self, number: int, rng: np.random.Generator) -> Positions:
        """Return each row's fold. A unit stays whole, and the folds have equal numbers of units."""
        return (rng.permutation(self.size) % number)[self.unit]

    def describe(self) -> str:
        """Say in a sentence or two how the rows were counted."""
        text = KINDS[self.kind]
        if self.kind != "rows":
            noun = "cluster" if self.kind == "cluster" else "observation"
            text += f" ({many(round(self.observations), noun)})"
        if self.sampled:
            strata = "" if self.strata is None else f" in {len(np.unique(self.strata)):,} strata"
            text += f". With sampling weights{strata}, Kish's effective size is {self.effective_size:,.0f}"
        return text


def _sums(codes: Positions, size: int, values: FloatArray) -> FloatArray:
    rows = len(codes)
    indicators = scipy.sparse.csr_array((np.ones(rows), (codes, np.arange(rows))), shape=(size, rows))
    return (indicators @ values.reshape(rows, -1)).reshape(size, *values.shape[1:])
