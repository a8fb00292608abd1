"""Run many independent tasks, on threads or through joblib."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

from iqbart._common.arguments import count, flag
from iqbart._common.blas import one_blas_thread
from iqbart._common.cancelling import CANCEL, raise_if_cancelled

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_IN_PARALLEL: ContextVar[bool] = ContextVar("iqbart_in_parallel", default=False)


@cache
def cpu_count() -> int:
    import joblib

    return joblib.cpu_count()


def in_parallel() -> bool:
    """Say whether this code is one of several tasks that already share the cores."""
    return _IN_PARALLEL.get()


def in_waves(work: Callable[[_Task], _Result], tasks: Sequence[_Task], threads: int) -> Iterator[_Result]:
    """Yield results in order, holding no more of them at a time than there are threads."""
    work = one_blas_thread()(work)
    if threads > 2:  # A loaded fit may ask for the threads of a far larger machine.
        threads = min(threads, max(cpu_count(), 2))
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, len(tasks), threads):
            raise_if_cancelled()
            wave = tasks[first : first + threads]
            yield from pool.map(work, wave) if len(wave) > 1 else map(work, wave)


def show_progress(verbose: bool | None) -> bool:
    """Resolve `verbose`: None means on in a terminal or notebook, but not inside a parallel task."""
    if verbose is not None:
        return flag("verbose", verbose)
    if in_parallel():
        return False
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


@dataclass
class _Job:
    """The function to map, with the context that its calls run in."""

    function: Callable[[Any], Any]
    keep_failures: bool
    cancel: threading.Event | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (self.function, self.keep_failures)  # An event cannot leave its process.

    def run(self, index: int, task: Any) -> tuple[int, Any]:
        raise_if_cancelled()
        try:
            with one_blas_thread():
                return index, self.function(task)
        except Exception as error:
            if not self.keep_failures:
                raise
            return index, error

    def run_on_worker(self, index: int, task: Any) -> tuple[int, Any]:
        context = copy_context()
        context.run(CANCEL.set, self.cancel)
        context.run(_IN_PARALLEL.set, True)
        return context.run(self.run, index, task)


def _worker_count(n_jobs: int | None) -> int:
    from joblib.parallel import get_active_backend

    if n_jobs is None:
        return get_active_backend()[1] or -1
    if count("n_jobs", n_jobs, -(2**31)) == 0:
        raise ValueError("n_jobs cannot be 0: give a number of workers, or -1 for all cores.")
    return int(n_jobs)


def _on_workers(job: _Job, tasks: list[Any], n_jobs: int) -> Generator[tuple[int, Any], None, None]:
    """Yield (index, result) as tasks finish. However this ends, tasks still running are told to stop."""
    import joblib
    from joblib.parallel import get_active_backend

    cancel = threading.Event()
    job = replace(job, cancel=cancel)
    streams = get_active_backend(prefer="threads")[0].supports_return_generator
    parallel = joblib.Parallel(
        n_jobs, prefer="threads", batch_size=1, return_as="generator_unordered" if streams else "list"
    )
    try:
        yield from parallel(joblib.delayed(job.run_on_worker)(*item) for item in enumerate(tasks))
    finally:
        cancel.set()


def map_tasks(
    function: Callable[[_Task], Any],
    tasks: Iterable[_Task],
    *,
    n_jobs: int | None = None,
    verbose: bool | None = None,
    description: str = "",
    keep_failures: bool = False,
) -> list[Any]:
    """Return ``[function(task) for task in tasks]``, computed in parallel.

    Tasks run on threads, unless `joblib.parallel_config` names another backend. A call made inside a
    parallel task runs in that task's thread, so nesting never multiplies the threads. Linear algebra in a
    task runs on one thread, wherever the task runs.

    Parameters
    ----------
    function, tasks
        Both must pickle, for backends that use other processes.
    n_jobs : int, optional
        As in joblib. By default what `joblib.parallel_config` sets, or else all cores.
    verbose : bool, optional
        Show a bar, labelled with `description`; see `show_progress`.
    keep_failures : bool
        Put a failed task's exception in place of its result. Otherwise the first failure is raised.
    """
    from tqdm.auto import tqdm

    todo, workers, job = list(tasks), _worker_count(n_jobs), _Job(function, keep_failures)
    results: list[Any] = [None] * len(todo)
    with tqdm(total=len(todo), desc=description, disable=not show_progress(verbose), leave=False) as bar:
        if workers == 1 or len(todo) < 2 or in_parallel():
            finished = (job.run(*item) for item in enumerate(todo))
        else:
            finished = _on_workers(job, todo, workers)
        with closing(finished):
            for index, result in finished:
                results[index] = result
                bar.update()
    return results
