"""Stop a task on another thread when its caller is interrupted."""

from __future__ import annotations

import threading
from concurrent.futures import CancelledError
from contextvars import ContextVar

# Python interrupts only the main thread, so a long task on another one polls this event.
CANCEL: ContextVar[threading.Event | None] = ContextVar("iqbart_cancel", default=None)


def raise_if_cancelled() -> None:
    """End the current task if its caller was interrupted or a sibling failed."""
    event = CANCEL.get()
    if event is not None and event.is_set():
        raise CancelledError
