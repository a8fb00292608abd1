"""The steps from the user's checked rows to a posterior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._data.formulas.specials import is_logarithm
from iqbart._data.formulas.training import Training
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._data.times import Times
from iqbart._estimation.censoring import completed, with_periods_joined
from iqbart._estimation.rate_search import estimate
from iqbart._estimation.weighing import weighed
from iqbart._families.choice import choose_family
from iqbart._posterior.donors import Donors
from iqbart._posterior.posterior import Posterior

FEW_ROWS = 9.5


def _rows(training: Training, options: Options) -> Data:
    """Return the rows to fit. Ordered folds and the paper's model keep them in the order given."""
    layout, design = training.layout, training.design
    assert layout
    rows, times = layout.rows, training.times and training.times[layout.rows]
    x, y = np.asfortranarray(training.x[rows]), training.y[rows, 0]
    data = Data(x, design.is_factor, y, layout.weight, times, design.groups, layout.unit)
    if not options.adapts_rate or (options.learning_rate == "cv" and options.cv_ordered):
        data = data[np.argsort(rows, kind="stable")]
    return replace(data, surplus=layout.surplus)


def _unshifted(data: Data, shift: FloatArray) -> Data:
    times = data.times
    if times is not None:
        times = Times(
            times.low - shift, times.high - shift, None if times.entry is None else times.entry - shift
        )
    if np.ptp(data.y - shift) == 0:
        raise ValueError(
            "The response less its offset is constant, so there is nothing to learn. Check both."
        )
    return replace(data, y=data.y - shift, times=times)


def _bounds(training: Training, times: Times | None, options: Options) -> tuple[float, float] | None:
    if times is None:
        return options.bounds
    if times.entry is not None:
        # Only the distribution among those who survive to the earliest entry is identified.
        lower, upper = options.bounds or (-np.inf, np.inf)
        return max(lower, float(times.entry.min())), upper
    is_positive = times.y.min() > 0 and (times.is_left | (times.low >= 0)).all()
    is_positive = is_positive and not is_logarithm(training.design.outcomes[0].node)
    if options.bounds is None and times.is_left.any() and is_positive:
        return 0.0, np.inf  # A positive response is not negative below a detection limit either.
    return options.bounds


def estimate_from(training: Training, options: Options) -> tuple[Posterior, pd.DataFrame | None]:
    """Return the posterior, and the path of the search for its rate if there was one."""
    data, own = _rows(training, options), options
    family = choose_family(training.design, data, options)
    if (shift := family.shift(data.x)).any():  # What is left has no natural bounds, and ties only if whole.
        is_whole = (shift == np.rint(shift)).all() and (data.y == np.rint(data.y)).all()
        own = replace(options, bounds=(-np.inf, np.inf), discrete=bool(options.discrete and is_whole))
        data = _unshifted(data, shift)
    own = replace(own, bounds=_bounds(training, data.times, own))
    # In the paper's model, a weight multiplies the row's loss.
    if options.adapts_rate or training.units.kind not in ("rows", "separate") or training.units.sampled:
        data = weighed(with_periods_joined(data), family, own)
    if (size := data.weights.sum() / data.design_effect) < FEW_ROWS and options.adapts_rate:
        warn(
            f"The rows amount to about {size:.0f} independent observations. With so few, intervals rest "
            "mostly on the prior, and may hold less often than they claim. Pass more data if you can."
        )
    posterior, path = estimate(completed(data, family, own), family, own)
    stated = replace(posterior.options, bounds=options.bounds, discrete=options.discrete)
    donors = Donors(training.x, training.design.is_factor, training.weights)
    return replace(posterior, options=stated, donors=donors), path
