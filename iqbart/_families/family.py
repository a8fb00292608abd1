"""The kind of a response, which is chosen once for a fit. Whatever depends on the kind asks this object."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._data.tables.labels import Label


@dataclass(frozen=True)
class Family:
    """A response with `labels` is coded 0, 1, ... in their order."""

    name: str = "continuous"  # one of `options.FAMILIES`
    offset: int | None = None  # the column of x that holds it, as for the trials
    trials: int | None = None
    labels: tuple[Label, ...] = ()

    @property
    def is_probability(self) -> bool:
        """Whether the mean is a probability: that of the second category."""
        return self.name == "binary"

    @property
    def is_categorical(self) -> bool:
        return self.name in ("binary", "ordinal")

    @property
    def counts(self) -> bool:
        return self.name in ("count", "binomial")

    @property
    def givens(self) -> list[int]:
        """The columns of x that act in a known way, and that no function of the predictors may read."""
        return [column for column in (self.offset, self.trials) if column is not None]

    @property
    def has_sizes(self) -> bool:
        """Whether the mean is in proportion to each row's exposure or trials."""
        return self.counts and bool(self.givens)

    def offsets(self, x: FloatArray) -> FloatArray:
        return np.zeros(len(x)) if self.offset is None else x[:, self.offset]

    def sizes(self, x: FloatArray) -> FloatArray:
        """Return each row's number of trials."""
        return np.ones(len(x)) if self.trials is None else x[:, self.trials]

    def exposures(self, x: FloatArray) -> FloatArray:
        """Return what each row's mean is in proportion to."""
        return self.sizes(x) * (np.exp(self.offsets(x)) if self.name == "count" else 1)

    def shift(self, x: FloatArray) -> FloatArray:
        """Return what each row's response is known to be moved by."""
        return np.zeros(len(x)) if self.counts else self.offsets(x)

    def describe(self) -> str:
        text = {
            "continuous": "",
            "count": "a count" + ", with a mean in proportion to exp(offset)" * (self.offset is not None),
            "binary": f"yes or no; the mean is the probability of {self.labels[-1] if self.labels else 1!r}",
            "ordinal": "ordered categories" + f" ({' < '.join(map(str, self.labels))})" * bool(self.labels),
            "binomial": "successes in trials",
        }[self.name]
        return "shifted by a known offset" if self.offset is not None and not self.counts else text
