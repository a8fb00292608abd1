"""Refuse work that cannot fit in memory, before it starts."""

from __future__ import annotations

import psutil


def _free_swap() -> int:
    try:
        return int(psutil.swap_memory().free)
    except (OSError, RuntimeError):  # Windows raises these when its performance counters are turned off.
        return 0


def _limits() -> list[int]:
    """Return the bytes left under each limit that this process runs under."""
    left = [psutil.virtual_memory().available + _free_swap()]
    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (soft := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        left.append(soft - process.memory_info().vms)
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            with open(path) as file:
                left.append(int(file.read()) - process.memory_info().rss)
        except (OSError, ValueError):  # no container, or no limit
            continue
    return left


class TooLargeError(MemoryError, ValueError):
    """The arguments ask for more memory than there is."""


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise unless `size` bytes are free."""
    if size > 2**26 and size > (free := min(_limits())):
        raise TooLargeError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, but {max(free, 0) / 1e9:,.1f} GB is free. "
            f"{remedy}"
        )
