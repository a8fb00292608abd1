"""Propose a log-like scale for the response."""

from __future__ import annotations

import numpy as np

from iqbart._centre.likelihood import DEGREES, log_mass
from iqbart._common.arrays import FloatArray
from iqbart._data.intervals import Intervals
from iqbart._families.working_scale import Bend

MIN_ROWS = 30
ANCHORS = np.geomspace(0.003, 30, 13)  # beyond an end of the data, in units of its distance from the median


def choose_bend(y: FloatArray, median: FloatArray) -> Bend | None:
    """Return the bend that best evens out the residuals about these medians, if any beats none.

    Each is scored as Box and Cox score a power: by the likelihood of y, were the bent residuals all of
    one spread.
    """
    if len(y) < MIN_ROWS:
        return None
    first, middle, last = np.quantile(y, [0.01, 0.5, 0.99], method="inverted_cdf")
    if not 1e-290 < min(middle - first, last - middle) < 1e290:
        return None

    def score(bend: Bend | None) -> float:
        residuals = bend.forward(y) - bend.forward(median) if bend else y - median
        size = np.median(np.abs(residuals)) / 0.7  # the scale of a t with that median size
        each = log_mass(Intervals(residuals / size, residuals / size), DEGREES[1]) - np.log(size)
        return float(np.nan_to_num(np.mean(each + np.log(bend.slope(y) if bend else 1)), nan=-np.inf))

    bends = [
        Bend(float(end + c), float(abs(c) / 4)) for end in (first, last) for c in (end - middle) * ANCHORS
    ]
    with np.errstate(all="ignore"):
        return max([None, *bends], key=score)
