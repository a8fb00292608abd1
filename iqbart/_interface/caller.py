"""The names at the user's call into the package. A formula may use the functions among them."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any


def callers_names() -> Mapping[str, Any]:
    """Return the names of the nearest caller outside the package; none if there is none, as when R calls."""
    frame = sys._getframe()
    while frame.f_globals.get("__name__", "").partition(".")[0] == "iqbart":
        if frame.f_back is None:
            return {}
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)
