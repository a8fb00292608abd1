"""Warnings about the values that a forecast sets aside, or cannot yet judge."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from iqbart._common.arguments import warn
from iqbart.forecast._autoregression import Autoregression
from iqbart.forecast._dates import time_text
from iqbart.forecast._series import TimeSeries

MAX_NAMED = 6


def warn_of_set_aside(name: Hashable, spells: Sequence[str]) -> None:
    if spells:
        more = f", and {len(spells) - MAX_NAMED} more" if len(spells) > MAX_NAMED else ""
        warn(
            f"The forecast of {name!r} sets aside {', and '.join(spells[:MAX_NAMED])}{more}. It takes those "
            "values as missing, and does not expect them to return. If they will, mark their past and future "
            "times in a column, and name it in known=. If not, set them to missing to silence this warning."
        )


def warn_of_doubts(name: Hashable, series: TimeSeries, model: Autoregression) -> None:
    """Warn of what was set aside, and of a shock or an outage with which the series ends."""
    warn_of_set_aside(name, model.set_aside(series))
    if model.plan.unsettled:
        wild = model.modelled(series).history.iloc[-model.plan.unsettled :]
        warn(
            f"{name!r} left its usual course at {time_text(wild.index[0])}, with the value "
            f"{wild.iloc[0]:g}, and has not come back. The data cannot yet say whether this will last, and "
            "the intervals do not allow for that doubt. If the change is an error or will pass, set the "
            "values from then on to missing."
        )
