"""Surv(time, status) on the left of a formula: its arguments, and R's codings of the status."""

from __future__ import annotations

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._common.text import listed
from iqbart._formulas.functions import Value, constants
from iqbart._formulas.syntax import Node

_ARGUMENTS = ("time", "time2", "event", "type", "origin")  # In the order of R's survival::Surv.
_TYPES = {
    "left": "left-censored times",
    "interval": "interval-censored times",
    "interval2": "interval-censored times",
    "counting": "counting-process (start, stop] times",
    "mstate": "multi-state times",
}
_ONLY_RIGHT = "Only right-censored times can be fitted, as in Surv(time, status) ~ x."


def is_surv(node: Node) -> bool:
    return node.kind == "call" and node.value in ("Surv", "survival::Surv")


def surv_parts(node: Node) -> tuple[Node, Node | None]:
    """Return the time and the status of a call of Surv, matching its arguments as R does."""
    given = node.arguments(_ARGUMENTS)
    if given is None or "time" not in given or "origin" in given:
        raise ValueError(
            f"In {node.text}: Surv() takes a time and a status, as in Surv(time, status) or "
            "Surv(time=stop - start, event=status == 2)."
        )
    statuses = [given[key] for key in ("time2", "event") if key in given]
    kind = given["type"].label.strip("'\"") if "type" in given else "right"
    if kind == "right" and len(statuses) == 2:
        kind = "counting"
    if kind in _TYPES:
        raise ValueError(f"{node.text} describes {_TYPES[kind]} (type {kind!r}). {_ONLY_RIGHT}")
    if kind != "right":
        raise ValueError(f"In {node.text}: {kind!r} is not a type of Surv. {_ONLY_RIGHT}")
    return given["time"], statuses[0] if statuses else None


def status_codes(node: Node, value: Value) -> FloatArray:
    """Return the value of a status as numbers. To R, a factor lists the states of a multi-state model."""
    if not isinstance(value, pd.Categorical):
        return value
    if seen := list(value.remove_unused_categories().categories):
        raise ValueError(
            f"The status {node.label!r} is text or a factor ({listed(seen)}), which in Surv() means "
            f"multi-state times (type 'mstate'). Say which value is the event, as in {node.text} == "
            f"{seen[-1]!r}."
        )
    return np.full(len(value), np.nan)


def event_code(codes: FloatArray) -> int:
    """Return the code that marks an event; the one below it marks censoring. As in R, a 2 means 1/2."""
    return 2 if (codes == 2).any() else 1


def censoring(node: Node, codes: FloatArray, event: int) -> FloatArray:
    """Return 1 for a censored row, 0 for an event and NaN for a missing status."""
    seen = np.unique(codes[~np.isnan(codes)])
    if not np.isin(seen, (event - 1, event)).all():
        raise ValueError(
            f"The status {node.label!r} has the values {listed(constants(seen))}, but is read as "
            f"{event - 1} for censored and {event} for an event. Code it 0/1, 1/2 or False/True, alike in "
            f"all data, or say which value is the event, as in Surv(time, {node.text} == {seen[-1]:g})."
        )
    return event - codes


def check_events(node: Node, censored: FloatArray, *, maybe_one_two: bool) -> None:
    """Refuse times that are all censored. `maybe_one_two` says that the status could be coded 1/2."""
    if censored.all():
        raise ValueError(
            f"The status {node.label!r} marks no event: every time is censored, so no quantile can be "
            "learnt. An event is 1 in a 0/1 status, 2 in a 1/2 status, and True in a logical one."
        )
    if maybe_one_two and not censored.any():
        warn(
            f"The status {node.label!r} is 1 in every row, which is read as an event, as in R. If that is "
            f"right, write {node.text} == 1. If 1 means censored, there is no event to learn from."
        )
