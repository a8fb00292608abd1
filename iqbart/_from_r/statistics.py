"""Statistics from R, where `iq_stat` writes them as text, such as above(5) or above("high")."""

from __future__ import annotations

import re
from typing import Any

from iqbart import stats

_WRITTEN = re.compile(rf'({"|".join(stats.__all__)})\((?:"(.*)"|([-+.\de]+))\)', re.DOTALL)


def read_tau(tau: Any) -> Any:
    """Return `tau` with each statistic as that of `iqbart.stats`. Anything else is left to be checked."""
    if isinstance(tau, list):
        return [read_tau(one) for one in tau]
    if not isinstance(tau, str) or not (found := _WRITTEN.fullmatch(tau)):
        return tau
    name, category, number = found.groups()
    return getattr(stats, name)(float(number) if category is None else category)
