"""Shorten iqbart's default chains. At their full length, this also serves an earlier release."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from iqbart import iqbart

DEFAULTS = {name: parameter.default for name, parameter in inspect.signature(iqbart).parameters.items()}


@contextmanager
def shortened(share: float) -> Iterator[dict[str, Any]]:
    """Yield the arguments that give a fit inside the block this share of its default burn-in and draws."""
    arguments = {name: DEFAULTS[name] and round(share * DEFAULTS[name]) for name in ("nskip", "ndpost")}
    if arguments["nskip"] is not None or share == 1:
        yield arguments
        return

    # The default burn-in depends on what the fit finds, so no argument can scale it.
    from iqbart._data.options import Options

    lengths = Options.lengths

    def scaled(options: Options, *given: Any, **named: Any) -> tuple[int, int]:
        nskip, keepevery = lengths(options, *given, **named)
        return round(share * nskip) if options.nskip is None else nskip, keepevery

    with mock.patch.object(Options, "lengths", scaled):
        yield arguments
