"""Progress bars: one over all the stages of a fit, and one over the rows of a long prediction."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far{postfix}"
QUIET_SECONDS = 2.0  # A prediction that ends sooner shows no bar.


class Progress:
    """Names the stage, and counts the sweeps. Unless `shown`, it does nothing.

    The stages before the sweeps take a bounded time. The time left is worked out from the sweeps alone, with
    the pauses between them, so it is shown once they start.
    """

    def __init__(self, shown: bool = False) -> None:
        self.bar: Any = None
        self.started = 0.0
        if shown:
            from tqdm.auto import tqdm

            self.bar = tqdm(total=1, desc="iqbart", bar_format=FORMAT, leave=False)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def stage(self, name: str, sweeps: int = 0) -> None:
        if self.bar is not None:
            self.bar.n, self.bar.total = (0, sweeps) if sweeps else (self.bar.n, self.bar.total)
            self.bar.set_description_str(f"iqbart, {name}")
            self.bar.set_postfix_str("")
            self.started = self.bar.format_dict["elapsed"]

    def _count(self, sweeps: int = 1) -> None:
        if self.bar is not None and sweeps:
            done = self.bar.n + sweeps
            left = (self.bar.format_dict["elapsed"] - self.started) * (self.bar.total - done) / done
            self.bar.set_postfix_str(f"about {self.bar.format_interval(left)} left", refresh=False)
            self.bar.update(sweeps)

    @contextmanager
    def sweeps(self, total: int) -> Iterator[Callable[[], None]]:
        """Yield the call that counts a sweep. Those run in other processes are counted at the end."""
        before = 0 if self.bar is None else self.bar.n
        yield self._count
        if self.bar is not None:
            self._count(before + total - self.bar.n)


class RowProgress:
    """Counts the rows predicted. If `shown`, a bar appears once the prediction has proved to be slow."""

    def __init__(self, total: int, shown: bool, task: str = "predicting") -> None:
        self.total, self.shown, self.done, self.task = total, shown, 0, task
        self.started = time.monotonic()
        self.bar: Any = None

    def __enter__(self) -> RowProgress:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def advance(self, rows: int) -> None:
        self.done += rows
        if self.bar is not None:
            self.bar.update(rows)
        elif self.shown and self.done < self.total and time.monotonic() - self.started >= QUIET_SECONDS:
            from tqdm.auto import tqdm

            layout = f"iqbart, {self.task}: " + "{percentage:3.0f}%|{bar}| about {remaining} left"
            self.bar = tqdm(total=self.total, initial=self.done, bar_format=layout, leave=False)
