"""Choose the centre's inputs from the training rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iqbart._common.arrays import FloatArray, Positions
from iqbart._model.inputs import ABSENT, FIELDS, LEVEL, LINEAR, LOG, UNSEEN, Inputs

MAX_INPUTS = 2000
WILD_REACH = 3.0  # central ranges beyond which a value is pulled in, lest it set the slope alone
RUN_ON = 0.5  # the share of its training range that a predictor may run on by
# A number also enters as its logarithm if it is this skewed, or one of this few. The fit can then change
# quickly at the low end and slowly at the high, as growth and decay do.
SKEWED, FEW = 0.5, 2
DONORS = 8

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
        inputs.append((j, LOG, floor, most + RUN_ON * span, anchor, width, logs.mean(), logs.std()))
    return inputs


def choose_inputs(x: FloatArray, is_factor: Sequence[bool]) -> Inputs:
    """Return the inputs.

    If there are too many, the rarest levels go first, and then the last numbers. The trees still see them.
    """
    plain: list[_Input] = []
    levels: list[tuple[int, _Input]] = []
    for j, factor in enumerate(is_factor):
        absent = np.isnan(x[:, j])
        if factor:
            codes, counts = np.unique(x[~absent, j], return_counts=True)
            if len(codes) + absent.any() > 1:
                levels += [
                    (count, _marker(j, LEVEL, code)) for code, count in zip(codes, counts, strict=True)
                ]
                plain.insert(0, _marker(j, ABSENT if absent.any() else UNSEEN))
        elif not absent.all():
            finite = x[np.isfinite(x[:, j]), j]
            plain += _numeric(j, finite, is_factor.count(False) <= FEW) if len(finite) else []
            plain += [_marker(j, ABSENT)] if absent.any() else []
    levels.sort(key=lambda entry: -entry[0])
    chosen = [*plain, *(level for _, level in levels)][:MAX_INPUTS]
    return Inputs(np.array(chosen, np.float64).reshape(-1, len(FIELDS)).T.copy())


def group_inputs(inputs: Inputs, is_factor: Sequence[bool]) -> Positions:
    """Number the sets of inputs that share a prior variance and a length: a factor's all do."""
    kind = np.where(np.array(is_factor, bool)[inputs.predictor], LEVEL, inputs.kind)
    return np.unique(5 * inputs.predictor + kind, return_inverse=True)[1]


def choose_donors(x: FloatArray, is_factor: Sequence[bool]) -> FloatArray:
    """Return rows whose values spread evenly over each complete number; see `Centre.donors`."""
    complete = ~np.isnan(x).any(axis=0) & ~np.array(is_factor, bool)
    donors = np.sort(x, axis=0)[(2 * np.arange(DONORS) + 1) * len(x) // (2 * DONORS)]
    # Each column takes its values in the order of a few real rows, which keeps their dependence.
    ranks = x[np.arange(DONORS) % len(x)].argsort(axis=0).argsort(axis=0)
    return np.where(complete, np.take_along_axis(donors, ranks, axis=0), np.nan)
