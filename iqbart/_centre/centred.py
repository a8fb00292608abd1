"""A fitted centre, with what it says of each training row that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iqbart._centre.predictors import Predictors
from iqbart._centre.steps import Sampled
from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.sample import Data
from iqbart._families.placement import Placed
from iqbart._posterior.centre import Centre


def limits(placed: Placed, medians: FloatArray, spreads: FloatArray) -> FloatArray:
    """Return the least and greatest m, and then log s.

    m may run on past the responses by their range. A log-like scale would amplify that, so there it may not.
    """
    ends = np.r_[placed.seen.low, placed.seen.high]
    ends = np.r_[ends[np.isfinite(ends)], np.quantile(medians, [0.02, 0.98])]
    reach, log_scale = 0 if placed.response.bend else np.ptp(ends), np.log(spreads)
    return np.array([ends.min() - reach, ends.max() + reach, log_scale.min() - 2, log_scale.max() + 1])


@dataclass(frozen=True)
class Centred:
    centre: Centre
    location: FloatArray  # of each row, from a fit that has not seen it
    spread: FloatArray
    smooth: FloatArray  # the part of the location that is no group's effect
    fitted: FloatArray  # the location from the fit to all rows, without any local part

    @classmethod
    def of(cls, data: Data, rows: Positions, placed: Placed, predictors: Predictors, fit: Sampled) -> Centred:
        """Return the centre at all rows, given its fit to some."""
        m, log_s = (function.scaled(0, 1, data.surplus**-0.5) for function in (fit.location, fit.log_scale))
        centre = Centre(
            predictors.inputs, m, log_s, fit.level, limits(placed, fit.medians, fit.spreads), 1.0, 0.0
        )
        fitted, spread = centre.expected(data.x)
        location, spread = fitted.copy(), spread * np.median(fit.spreads / spread[rows])
        location[rows], spread[rows] = fit.medians, fit.spreads
        smooth = fitted - centre.location.in_groups(data.x) if centre.location.groups else location
        return cls(centre, location, spread, smooth, fitted)

    def with_share(self, share: float, x: FloatArray) -> Centred:
        """Keep the group effects, and this share of the rest. x has the training rows."""
        centre, given_up = self.centre, (1 - share) * self.smooth
        kept = (1 - share) * centre.log_scale.in_groups(x)
        moved = np.array([-given_up.max(), -given_up.min(), kept.min(), kept.max()])
        centre = replace(
            centre,
            share=share,
            log_scale=replace(centre.log_scale.scaled(0, share), groups=centre.log_scale.groups),
            limits=centre.limits * [1, 1, share, share] + moved,
            local=centre.local if share else None,
        )
        spread = self.spread**share * np.exp(kept)
        return Centred(centre, self.location - given_up, spread, share * self.smooth, self.fitted - given_up)
