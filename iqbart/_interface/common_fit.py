"""What fits of one response and of several have in common."""

from __future__ import annotations

import os
from dataclasses import asdict
from typing import Any

import numpy as np

from iqbart._common.arguments import count, seed_value
from iqbart._common.memory import require_memory
from iqbart._common.text import many
from iqbart._fitted import Fitted, JointFitted
from iqbart._storage import archive
from iqbart._storage.model_codec import pack
from iqbart._storage.pickles import Pickled


class BaseFit:
    """Made by `iqbart` or `load`, never directly."""

    _fitted: Fitted | JointFitted

    def __init__(self, fitted: Fitted | JointFitted) -> None:
        self._fitted = fitted

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the model file's contents, which name no private class and migrate as files do."""
        return type(self), (Pickled(self._fitted),)

    def __copy__(self) -> BaseFit:
        return type(self)(self._fitted)

    @property
    def formula(self) -> str | None:
        """The formula as given, or None for a fit from arrays."""
        return self._fitted.training.design.formula

    @property
    def predictors(self) -> list[str]:
        """The names of the predictors. A factor is one predictor."""
        return [predictor.name for predictor in self._fitted.training.design.predictors]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._fitted.training.y)

    @property
    def ndpost(self) -> int:
        """The number of posterior draws."""
        return self._fitted.options.ndpost

    @property
    def options(self) -> dict[str, Any]:
        """The options, including the seed used. With the same data and weights, they repeat the fit."""
        return asdict(self._fitted.options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `iqbart.load` reads.

        The file includes the columns of the training data that the fit uses. If writing fails, any earlier
        file at that path is left as it was.
        """
        archive.write_atomically(path, *pack(self._fitted))

    def _heading(self) -> str:
        options, training = self._fitted.options, self._fitted.training
        formula = self.formula or " + ".join(training.design.responses) + " ~ x_train"
        dropped = training.n_missing_response
        return (
            f"{type(self).__name__}: {formula}\n"
            f"  {self.nobs:,} rows{f' ({dropped:,} more lack a response)' if dropped else ''}, "
            f"{many(len(self.predictors), 'predictor')}\n"
            f"  {options.ntree} {'monotone trees' if options.monotone else 'trees'}, "
            f"{options.ndpost:,} draws from {many(options.nchain, 'chain')}"
        )


def start_sampling(shape: tuple[int, ...], size: Any, seed: Any) -> tuple[int, np.random.Generator]:
    """Check a request for `size` samples of everything in `shape`."""
    size = count("size", size)
    require_memory(
        64 * size * np.prod(shape, dtype=float), f"A sample of size {size:,} at each row", "Lower size."
    )
    return size, np.random.default_rng(seed_value(seed))
