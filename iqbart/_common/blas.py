"""Hold linear algebra to one thread, because its rounding depends on the number of threads.

Some libraries have one limit for the whole process, as OpenBLAS usually does. Others have a limit for each
calling thread, as MKL does. Which kind a library is depends on how it was built and on the version of
threadpoolctl, so it is found by trial. threadpoolctl does not know Apple's Accelerate, so that is asked
directly.
"""

from __future__ import annotations

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

_Library = Any  # one of threadpoolctl's library controllers, or `_Accelerate`
ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"


class _Process:
    """The blocks that are open in any thread, and the process-wide limits that the last one restores."""

    lock = threading.Lock()
    blocks = 0
    limits: dict[_Library, int] = {}  # noqa: RUF012


class _Accelerate:
    """Accelerate's switch, which each thread has from macOS 15 on. It allows one thread, or any number."""

    ANY, SINGLE = 0, 1

    def __init__(self) -> None:
        framework = ctypes.CDLL(ACCELERATE)
        self._get, self._set = framework.BLASGetThreading, framework.BLASSetThreading

    def get_num_threads(self) -> int:
        return 1 if self._get() == self.SINGLE else 2

    def set_num_threads(self, threads: int) -> None:
        self._set(self.SINGLE if threads == 1 else self.ANY)


@cache
def _libraries() -> list[_Library]:
    import scipy.linalg  # noqa: F401  (so that the controller finds SciPy's library too)
    from threadpoolctl import ThreadpoolController

    libraries = list(ThreadpoolController().select(user_api="blas").lib_controllers)
    if sys.platform == "darwin":
        with suppress(OSError, AttributeError):  # An older macOS has no switch.
            libraries.append(_Accelerate())
    return libraries


def _set_limit(library: _Library, threads: int) -> None:
    # From threadpoolctl 3.8, the first thread to call OpenBLAS's set_num_threads owns the limit, and calls
    # from other threads do nothing. The owner may be the user's thread, so we neither need nor take that
    # ownership.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(threads)


@cache
def _is_process_wide(library: _Library) -> bool:
    """Say whether a limit set in another thread reaches this one. The library must be above one thread."""
    other = threading.Thread(target=_set_limit, args=(library, 1))
    other.start()
    other.join()
    return bool(library.get_num_threads() == 1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep the calling thread's linear algebra to one thread, and restore the user's setting afterwards.

    Blocks may nest, and may overlap in different threads. A thread started inside a block needs its own.
    """
    own: dict[_Library, int] = {}
    with _Process.lock:
        _Process.blocks += 1
    try:
        with _Process.lock:
            for library in _libraries():
                if (threads := library.get_num_threads() or 1) > 1:
                    (_Process.limits if _is_process_wide(library) else own)[library] = threads
                    _set_limit(library, 1)
        yield
    finally:
        with _Process.lock:
            _Process.blocks -= 1
            if not _Process.blocks:
                own, _Process.limits = own | _Process.limits, {}
            for library, threads in own.items():
                _set_limit(library, threads)
