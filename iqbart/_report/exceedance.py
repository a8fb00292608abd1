"""The chance of exceeding each value, as fitted and as observed: the table behind the plot of a tail."""

from __future__ import annotations

import numpy as np
import pandas as pd

from iqbart._common.arguments import choice, number
from iqbart._common.subsets import some_rows
from iqbart._data.times import Times, nonparametric_cdf
from iqbart._effects.marginal import population
from iqbart._effects.measures import Measures, summarised
from iqbart._effects.statistics import Statistic
from iqbart._fitted import Fitted
from iqbart._validation.outcomes import Outcomes

ROWS, DRAWS, POINTS, SHOWN = 500, 200, 80, 500
FURTHER = 10  # The curve runs to a chance that is this many times rarer than one row.


def tail_table(
    fit: Fitted, outcomes: Outcomes, side: str = "upper", level: float = 0.9
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the average chance of lying beyond each `value` with its band, and the `observed` shares."""
    sign, level = (
        1 if choice("side", side, ("upper", "lower")) == "upper" else -1,
        number("level", level, 0, 1),
    )
    fit.whole("A plot of the tail")
    known = outcomes.known()
    (rows, shares), posterior = some_rows(known.weights, ROWS), known.posterior(fit).thinned(DRAWS)
    x, rarest = known.x[rows], 1 / (FURTHER * len(known.y))
    far = posterior.quantiles(x, np.array([(1 + sign) / 2 - sign * rarest]), "predictive")[:, 0]
    middle = float(np.median(population(posterior.thinned(2), x, shares)))
    end = sign * max(np.quantile(sign * far, 0.95), (sign * known.y).max())
    values = np.unique(
        posterior.response.support.snap(middle + (end - middle) * np.linspace(0, 1, POINTS) ** 2)
    )
    cuts = values if sign > 0 else np.nextafter(values, -np.inf)
    above = Measures.of([Statistic("above", cut) for cut in cuts.tolist()]).average(posterior, x, shares)
    fitted = pd.DataFrame(
        summarised(above if sign > 0 else 1 - above, level), columns=["mean", "lower", "upper"]
    )
    fitted.insert(0, "value", values)
    fitted.attrs["note"] = f"{len(known.y):,} {'training rows' if known.in_sample else 'rows of new data'}"
    fitted.attrs["rarest"] = rarest

    times = known.times or Times(known.y, known.y)
    at = np.unique(times.y[~times.censored & (sign * times.y >= sign * middle)])[::-sign]
    at = at[np.unique(np.geomspace(1, max(len(at), 1), SHOWN).round().astype(int) - 1)[: len(at)]]
    below, through = (nonparametric_cdf(times, known.weights, cut) for cut in (np.nextafter(at, -np.inf), at))
    if not posterior.response.support.is_discrete:  # A step's middle is its plotting position.
        below = through = (below + through) / 2
    return fitted, pd.DataFrame({"value": at, "observed": 1 - through if sign > 0 else below}).dropna()
