"""Hold linear algebra to one thread."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


class _BlasLimit:
    """The limit belongs to the process, so the first thread to need it sets it and the last lifts it."""

    lock = threading.Lock()
    users = 0
    limiter: Any = None


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (so that the controller finds SciPy's library too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra to one thread, as its rounding depends on how many there are."""
    with _BlasLimit.lock:
        if _BlasLimit.users == 0:
            _BlasLimit.limiter = _blas().limit(limits=1, user_api="blas")
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if _BlasLimit.users == 0:
                _BlasLimit.limiter.restore_original_limits()
