"""A measure averaged over the training rows, as one variable moves through its values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import count, number
from iqbart._common.estimates import described
from iqbart._common.subsets import some_rows
from iqbart._effects.dependence import Variable
from iqbart._effects.measures import Measures, summarised
from iqbart._effects.target import read_rows
from iqbart._fitted import CHECKED_LEVELS, Fitted

DRAWS = 400


def partial_dependence(
    fit: Fitted, var: str, tau: Any, grid: int | ArrayLike = 25, level: float = 0.9, max_rows: int = 1000
) -> pd.DataFrame:
    """See `IQBARTFit.partial_dependence`."""
    measures = Measures.read(
        fit, fit.checked_levels() if tau is None and fit.options.fixed_tau else tau, CHECKED_LEVELS
    )
    variable, posterior = Variable.named(fit.training, var), fit.posterior.thinned(DRAWS)
    values, level, every = (
        variable.values(grid),
        number("level", level, 0, 1),
        read_rows(fit, None, None, None, {}),
    )
    rows, weights = some_rows(every.weights, count("max_rows", max_rows))
    frame, base = every.frame.iloc[rows], every.x[rows]
    measures.warn(fit, base)
    arms = (variable.set(frame, base, values[[i]].repeat(len(rows))) for i in range(len(values)))
    figures = np.vstack([summarised(measures.average(posterior, x, weights), level) for x in arms])
    table = pd.DataFrame(figures, values.repeat(len(measures)), ["mean", "lower", "upper"])
    table.insert(0, "tau", np.tile(measures.labels, len(values)))
    return described(table, level, simultaneous=False)
