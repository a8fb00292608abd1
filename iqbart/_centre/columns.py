"""Choose the centre's inputs from the training rows."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._posterior.inputs import ABSENT, FIELDS, LEVEL, LINEAR, LOG, Inputs

MAX_INPUTS = 2000
WILD_REACH = 3.0  # central ranges beyond which a value is pulled in, lest it set the slope alone
RUN_ON = 0.5  # the share of its training range that a predictor may run on by
# A number also enters as its logarithm if it is this skewed, or one of this few. The fit can then change
# quickly at the low end and slowly at the high, as growth and decay do.
SKEWED, FEW = 0.5, 2
DOUBT = 6  # Without skew, the logarithm is scaled down by this, so the data must show that it is needed.

_Input = tuple[float, ...]  # see FIELDS


def _marker(j: int, kind: int, code: float = 0.0) -> _Input:
    return (j, kind, -np.inf, np.inf, code, 1.0, 0.0, 1.0)


def _numeric(j: int, values: FloatArray, is_one_of_few: bool) -> list[_Input]:
    """Return a predictor's inputs, given its finite values."""
    least, low, middle, high, most = np.quantile(values, [0, 0.05, 0.5, 0.95, 1], method="nearest")
    with np.errstate(over="ignore"):
        span = most - least
    if not 1e-140 < span < 1e140:
        return []
    reach = WILD_REACH * (high - low or span)
    floor, ceiling = max(least - RUN_ON * span, low - reach), min(most + RUN_ON * span, high + reach)
    kept = np.clip(values, floor, ceiling)
    inputs: list[_Input] = [(j, LINEAR, floor, ceiling, 0.0, 1.0, kept.mean(), kept.std())]
    is_skewed = np.mean(((kept - kept.mean()) / kept.std()) ** 3) > SKEWED
    if (is_skewed or is_one_of_few) and len(np.unique(values)) > 4:
        # A skewed number's logarithm starts from zero if that is near. It runs on a little below the data.
        start = max(least, floor)
        offset = (middle - start or kept.mean() - start) / 10
        anchor = 0.0 if is_skewed and offset / 10 < start < 10 * offset else start - offset
        width, floor = (start - anchor) / 4, (start + anchor) / 2
        logs = np.arcsinh((np.maximum(values, floor) - anchor) / width)
        sd = logs.std() * (1 if is_skewed else DOUBT)
        inputs.append((j, LOG, floor, most + RUN_ON * span, anchor, width, logs.mean(), sd))
    return inputs


def choose_inputs(x: FloatArray, is_factor: Sequence[bool], skipped: Collection[int]) -> Inputs:
    """Return the inputs of all columns but the `skipped`. Past MAX_INPUTS, only the trees see a predictor."""
    chosen: list[_Input] = []
    for j, factor in enumerate(is_factor):
        absent = np.isnan(x[:, j])
        if j in skipped or absent.all():
            continue
        if not factor and len(finite := x[np.isfinite(x[:, j]), j]):
            chosen += _numeric(j, finite, is_factor.count(False) <= FEW)
        elif factor and len(codes := np.unique(x[~absent, j])) + absent.any() > 1:
            chosen += [_marker(j, LEVEL, code) for code in codes]
        chosen += [_marker(j, ABSENT)] if absent.any() else []
    return Inputs(np.array(chosen[:MAX_INPUTS], np.float64).reshape(-1, len(FIELDS)).T.copy())
