"""Censored responses from R. `surv_columns` in rpkg/R/frame.R is the other end.

R sends the time as `y`, and whether it is exact as `event`. A further column tells the type of Surv: `left`
for left censoring, `code` with `time2` for intervals, and `entry` for delayed entry.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from iqbart._data.formulas.survival import TYPES, as_times
from iqbart._data.times import Times


def _layout(columns: pd.DataFrame) -> tuple[str, dict[str, str]]:
    """Return the type of Surv, and the column that holds each of its parts but the time."""
    if "code" in columns:
        return "interval", {"other": "time2", "status": "code"}
    if "entry" in columns:
        return "counting", {"other": "entry", "status": "event"}
    return "left" if "left" in columns else "right", {"status": "event"}


def times_of(columns: pd.DataFrame) -> Times | None:
    """Return the censored times, or None for a plain response."""
    if "event" not in columns:
        return None
    kind, names = _layout(columns)
    parts = {part: columns[name].to_numpy(np.float64, na_value=np.nan) for part, name in names.items()}
    return as_times(kind, columns["y"].to_numpy(), **parts)


def with_surv(time: str, data: pd.DataFrame, columns: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Return the left side of the formula, and the data with the further columns that it reads."""
    (kind, names), written = _layout(columns), {"time": time}
    for part, name in names.items():
        written[part] = name
        while written[part] in data:
            written[part] += "_"
        data = data.assign(**{written[part]: columns[name]})
    arguments = [written[part] for part in TYPES[kind][0]]
    if kind in ("left", "interval"):
        arguments.append(f'type = "{kind}"')
    return f"Surv({', '.join(arguments)})", data
