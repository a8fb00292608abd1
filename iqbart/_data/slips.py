"""Notice rows that are probably not what the fit takes them for."""

from __future__ import annotations

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._data.binning import distinct_rows
from iqbart._data.times import Times

CONTINUED, ALL = 0.1, 0.95  # shares of the rows
MIN_ROWS = 8  # for a sum to be no coincidence


def _matches(starts: FloatArray, stops: FloatArray, other: FloatArray) -> float:
    """Count the rows that can each start where another stops, and has the same `other` value."""
    which = distinct_rows(np.column_stack([np.r_[starts, stops], np.r_[other, other]]))[1]
    entries, exits = (np.bincount(side, minlength=which.max() + 1) for side in np.split(which, 2))
    return float(np.minimum(entries, exits).sum())


def warn_of_split_follow_up(times: Times, x: FloatArray) -> None:
    """Warn if rows continue one another far more often than chance would have it, in whatever order."""
    if times.entry is None or (late := int((times.entry > times.entry.min()).sum())) < CONTINUED * len(x):
        return
    shuffled = np.random.default_rng(0).permutation(np.sort(times.entry))
    excess = (_matches(times.entry, times.y, own) - _matches(shuffled, times.y, own) for own in x.T)
    if _matches(times.entry, times.y, np.zeros(len(x))) >= ALL * late or any(
        found > CONTINUED * len(x) for found in excess
    ):
        warn(
            "Many rows start at the time at which another stops, as when a subject's follow-up is split "
            "into periods. Each row is read as a subject of its own, so intervals may be too narrow. Add "
            "cluster(id) to the formula, where id names the subject."
        )


def warn_of_totals(y: FloatArray, index: pd.Index) -> None:
    """Warn if the first or the last response is the sum of the others, as in a spreadsheet."""
    for row in (0, -1) if len(y) >= MIN_ROWS else ():
        rest = np.delete(y, row)
        with np.errstate(over="ignore"):
            if abs(y[row]) > 2 * np.abs(rest).max() and np.isclose(rest.sum(), y[row], 1e-4, 0):
                warn(
                    f"The response at index {index[[row]].tolist()[0]!r} is the sum of all the others, so "
                    "that row looks like a row of totals. It is fitted like any other. Remove it."
                )
