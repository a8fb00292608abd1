"""Score each row's predictive distribution."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart import scores
from iqbart._common.arguments import interval_levels
from iqbart._common.arrays import FloatArray
from iqbart._common.text import many

GRID = (np.arange(100) + 0.5) / 100


def refuse_censored(what: str, censored: NDArray[np.bool_] | None) -> None:
    if censored is not None and censored.any():
        raise ValueError(
            f"{what} needs every response in full, but the time is censored in "
            f"{many(int(censored.sum()), 'row')}. Dropping those would favour short times. Check an iqbart "
            "fit with its quantile residuals or plots.worm, which allow for censoring."
        )


def _ends(level: float) -> FloatArray:
    return np.round(interval_levels(level), 15)


def scored_levels(level: float) -> FloatArray:
    """Return the levels that `row_scores` needs. They are symmetric about the median."""
    return np.union1d(GRID, _ends(level))


def row_scores(y: FloatArray, quantiles: FloatArray, level: float) -> pd.DataFrame:
    """Return each row's `crps`, `interval_score` and `coverage`, from its quantiles at `scored_levels`."""
    tau, ordered = scored_levels(level), np.sort(quantiles, axis=1)  # Some methods let quantiles cross.
    lower, upper = ordered[:, np.searchsorted(tau, _ends(level))].T
    return pd.DataFrame(
        {
            "crps": scores.crps(y, ordered[:, np.searchsorted(tau, GRID)], GRID, average=False),
            "interval_score": scores.interval_score(y, lower, upper, level=level, average=False),
            "coverage": scores.coverage(y, lower, upper, average=False),
        },
        dtype=np.float64,
    )
