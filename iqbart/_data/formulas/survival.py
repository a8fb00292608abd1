"""Surv() on the left of a formula. Its arguments and codings mean what they mean in R's survival package."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._common.text import listed, many
from iqbart._data.formulas.functions import Value, constants
from iqbart._data.formulas.syntax import Node
from iqbart._data.times import Times

_ARGUMENTS = ("time", "time2", "event", "type", "origin")  # In the order of R's survival::Surv.
# For each type: the fields of `Surv` that its arguments fill, in order, and an example.
TYPES = {
    "right": (("time", "status"), "Surv(time, status)"),
    "left": (("time", "status"), "Surv(y, seen, type='left')"),
    "interval2": (("time", "other"), "Surv(low, high, type='interval2')"),
    "interval": (("time", "other", "status"), "Surv(time, time2, code, type='interval')"),
    "counting": (("other", "time", "status"), "Surv(entry, time, status)"),
}


@dataclass(frozen=True)
class Surv:
    """A call of Surv that can describe censored times."""

    type: str
    time: Node  # The response.
    status: Node | None = None
    other: Node | None = None  # The upper end of an interval, or the time of entry.
    event_code: int = 1  # The status of an event. That of a censored time is one less.

    @property
    def parts(self) -> dict[str, Node]:
        return {field: getattr(self, field) for field in TYPES[self.type][0]}

    def read(self, values: dict[str, FloatArray]) -> Times:
        """Return the times that the values of `parts` describe."""
        if self.status is None:
            return as_times(self.type, **values)
        status = values["status"]
        if self.type == "interval":
            _require_interval_codes(self.status, status)
        else:
            status = _events(self.status, status, self.event_code)
        return as_times(self.type, **{**values, "status": status})


def is_surv(node: Node) -> bool:
    return node.kind == "call" and node.value in ("Surv", "survival::Surv")


def read_surv(node: Node) -> tuple[Node, Surv | None]:
    """Return the response of a call of Surv, and its other parts if it has any."""
    given = node.arguments(_ARGUMENTS)
    if given is None or "time" not in given or "origin" in given:
        raise ValueError(
            f"In {node.text}: Surv() takes a time and a status, as in Surv(time, status) or "
            "Surv(time=stop - start, event=status == 2)."
        )
    parts = [given[key] for key in ("time", "time2", "event") if key in given]
    if len(parts) == 1 and "type" not in given:
        return parts[0], None
    kind = given["type"].label.strip("'\"") if "type" in given else "counting" if parts[2:] else "right"
    if kind == "mstate":
        raise ValueError(
            f"{node.text} describes multi-state times, which cannot be fitted. Say which state is the event, "
            "as in Surv(time, state == 'dead')."
        )
    if kind not in TYPES:
        raise ValueError(f"In {node.text}: {kind!r} is not a type of Surv. The types are {listed([*TYPES])}.")
    fields, example = TYPES[kind]
    if len(parts) != len(fields):
        raise ValueError(f"In {node.text}: the type {kind!r} takes {len(fields)} columns, as in {example}.")
    surv = Surv(kind, **dict(zip(fields, parts, strict=True)))  # type: ignore[arg-type]
    return surv.time, surv


def as_times(
    kind: str, time: FloatArray, status: FloatArray | None = None, other: FloatArray | None = None
) -> Times:
    """Return the times of one type of Surv. As in R, impossible rows become missing, with a warning.

    A `status` is 1 for an event and 0 for a censored time. The type "interval" adds 2 for a left-censored
    time, and 3 for one between `time` and `other`.
    """
    if status is None:
        assert other is not None
        low, high = np.where(np.isfinite(time), time, -np.inf), np.where(np.isfinite(other), other, np.inf)
        missing = np.isinf(low) & np.isinf(high)
    else:
        code = np.where(status == 0, 2, status) if kind == "left" else status
        low, high = np.where(code == 2, -np.inf, time), np.where(code == 0, np.inf, time)
        if kind == "interval" and other is not None:
            high = np.where(code == 3, other, high)
        missing = np.isnan(status) | np.isnan(time) | np.isnan(high)
    entry = other if kind == "counting" else None
    if entry is None:
        impossible, fault = ~missing & (low > high), "The interval starts after its end"
    else:
        missing |= np.isnan(entry)
        impossible, fault = ~missing & (entry >= time), "The time does not come after the entry"
    if impossible.any():
        warn(f"{fault} in {many(int(impossible.sum()), 'row')}. As in R, such a response counts as missing.")
    return Times(*np.where(missing | impossible, np.nan, [low, high]), entry)  # type: ignore[call-arg]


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


def _events(node: Node, codes: FloatArray, event: int) -> FloatArray:
    """Return 1 for an event, 0 for a censored row and NaN for a missing status."""
    seen = np.unique(codes[~np.isnan(codes)])
    if not np.isin(seen, (event - 1, event)).all():
        raise ValueError(
            f"The status {node.label!r} has the values {listed(constants(seen))}, but is read as "
            f"{event - 1} for censored and {event} for an event. Code it 0/1, 1/2 or False/True, alike in "
            f"all data, or say which value is the event, as in Surv(time, {node.text} == {seen[-1]:g})."
        )
    return codes - (event - 1)


def _require_interval_codes(node: Node, codes: FloatArray) -> None:
    if len(others := np.setdiff1d(codes[~np.isnan(codes)], range(4))):
        raise ValueError(
            f"The status {node.label!r} has the values {listed(constants(others))}. For the type 'interval' "
            "it must be 0 (right-censored), 1 (exact), 2 (left-censored) or 3 (between time and time2)."
        )


def check_times(surv: Surv, times: Times, *, maybe_one_two: bool) -> None:
    """Refuse times that say nothing about any quantile. `maybe_one_two`: the status could be coded 1/2."""
    node = surv.status or surv.time
    if times.is_right.all() or times.is_left.all():
        if surv.type.startswith("interval"):
            side = "right" if times.is_right.all() else "left"
            raise ValueError(f"Every time is {side}-censored, so no quantile can be learnt. Check both ends.")
        raise ValueError(
            f"The status {node.label!r} marks no event: every time is censored, so no quantile can be "
            "learnt. An event is 1 in a 0/1 status, 2 in a 1/2 status, and True in a logical one."
        )
    if maybe_one_two and not times.censored.any():
        warn(
            f"The status {node.label!r} is 1 in every row, which is read as an event, as in R. If that is "
            f"right, write {node.text} == 1. If 1 means censored, there is no event to learn from."
        )
