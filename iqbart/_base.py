"""What fits of one response and of several have in common."""

from __future__ import annotations

import os
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ._checks import FloatArray, count, number, seed_value
from ._memory import require_memory
from ._options import Options
from ._training import Training

DEFAULT_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


class BaseFit:
    """Made by `iqbart` or `load`, never directly."""

    _training: Training
    _options: Options

    @property
    def formula(self) -> str | None:
        """The formula as given, or None for a fit from arrays."""
        return self._training.design.formula

    @property
    def predictors(self) -> list[str]:
        """The names of the predictors. A factor is one predictor."""
        return [predictor.name for predictor in self._training.design.predictors]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._training.y)

    @property
    def ndpost(self) -> int:
        """The number of posterior draws."""
        return self._options.ndpost

    @property
    def options(self) -> dict[str, Any]:
        """The options, with the seed used: on the same data and weights, they repeat the fit."""
        return asdict(self._options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the training columns it uses, to a file that `iqbart.load` reads.

        The file is replaced in one step, so a failure leaves any earlier file as it was.
        """
        from ._model_file import save

        save(self, path)

    def _encode(self, newdata: Any) -> tuple[FloatArray, pd.Index]:
        if newdata is None:
            return self._training.x, self._training.index
        return self._training.design.encode(newdata)

    def _heading(self) -> str:
        options, dropped = self._options, self._training.n_missing_response
        formula = self.formula or " + ".join(self._training.design.responses) + " ~ x_train"
        return (
            f"{type(self).__name__}: {formula}\n"
            f"  {self.nobs:,} rows{f' ({dropped:,} more lack a response)' if dropped else ''}, "
            f"{len(self.predictors)} predictor{'s' * (len(self.predictors) != 1)}\n"
            f"  {options.ntree} {'monotone ' * options.monotone}trees, {options.ndpost:,} draws from "
            f"{options.nchain} chain{'s' * (options.nchain != 1)}"
        )


def interval_levels(level: Any) -> FloatArray:
    """Return the two levels that bound a central interval."""
    level = number("level", level, 0, 1)
    return np.array([(1 - level) / 2, (1 + level) / 2])


def start_sampling(shape: tuple[int, ...], size: Any, seed: Any) -> tuple[int, np.random.Generator]:
    """Check a request for `size` samples of everything in `shape`."""
    size = count("size", size)
    require_memory(
        64 * size * np.prod(shape, dtype=float), f"A sample of size {size:,} at each row", "Lower size."
    )
    return size, np.random.default_rng(seed_value(seed))


def open_uniform(rng: np.random.Generator, shape: int | tuple[int, ...]) -> FloatArray:
    """Draw levels that are never exactly 0."""
    return np.maximum(rng.random(shape), 2.0**-54)
