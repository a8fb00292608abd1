"""Time and memory. Run these on an otherwise idle machine."""

from __future__ import annotations

import multiprocessing
import resource
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, TypeVar
from unittest import mock

import methods
import numpy as np
import pandas as pd
import psutil
from _tables import print_table

from iqbart import _core, iqbart, simulate
from iqbart._common.arrays import FloatArray
from iqbart._sampling.chain import Run, run_stage

BURN_IN, TIMED = 200, 200  # sweeps
_Result = TypeVar("_Result")
_Timing = tuple[float, float]  # seconds with the timed sweeps, and without


def _friedman(n: int, p: int = 10) -> tuple[FloatArray, FloatArray]:
    data = simulate.friedman(n, p, seed=0)
    return data.drop(columns="y").to_numpy(), data.y.to_numpy()


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _timing(run: Callable[[int], object]) -> _Timing:
    """Time the same seeded chain with and without further sweeps, so that set-up and burn-in cancel."""
    return _seconds(partial(run, 1 + TIMED)), _seconds(partial(run, 1))


def _ours(x: FloatArray, y: FloatArray, vector: bool = True, monotone: bool = False) -> _Timing:
    options = {"nchain": 1, "nthread": 1, "nskip": BURN_IN, "keepevery": 1, "seed": 0, "verbose": False}
    stages = []

    def timed_stage(*arguments: Any, **named: Any) -> Run:
        started, run = time.perf_counter(), run_stage(*arguments, **named)
        stages.append((time.perf_counter() - started) / arguments[0].sweeps)
        return run

    _core.use_vector_path(vector)
    try:
        with mock.patch("iqbart._sampling.schedule.run_stage", timed_stage):
            iqbart(x, y, ndpost=TIMED, monotone=monotone, **options)  # type: ignore[arg-type]
        return TIMED * stages[-1], 0.0  # the last stage makes the kept draws
    finally:
        _core.use_vector_path(True)


def _stochtree(x: FloatArray, y: FloatArray) -> _Timing:
    from stochtree import BARTModel

    # Kept draws are thinned to one, which spares stochtree from predicting the training rows at each.
    def run(sweeps: int) -> None:
        general = {"random_seed": 0, "num_threads": 1, "keep_every": sweeps}
        BARTModel().sample(x, y, num_gfr=0, num_burnin=50, num_mcmc=1, general_params=general)

    return _timing(run)


def _dbarts(x: FloatArray, y: FloatArray) -> _Timing:
    from dbarts_peer import seconds_per_sweep

    return TIMED * seconds_per_sweep(x, y, 200, BURN_IN, TIMED), 0.0


def speed(quick: bool) -> None:
    timers: dict[str, Callable[[FloatArray, FloatArray], _Timing]] = {
        f"iqbart ({_core.path()})": _ours,
        "iqbart, monotone": partial(_ours, monotone=True),
        "iqbart (portable)": partial(_ours, vector=False),
    }
    timers |= {"dbarts (mean only)": _dbarts} if methods.has("R dbarts") else {}
    timers |= {"stochtree (mean only)": _stochtree} if methods.has("stochtree") else {}
    table = pd.DataFrame(index=pd.Index(list(timers), name="sampler"))
    for n, repeats in [(5000, 1)] if quick else [(5000, 5), (50000, 1)]:
        x, y = _friedman(n)
        # Other work on the machine only ever adds time, so each run counts at its fastest.
        fastest = np.min([[timer(x, y) for timer in timers.values()] for _ in range(repeats)], axis=0)
        seconds = (fastest[:, 0] - fastest[:, 1]) / TIMED
        table[f"ms, n = {n:,}"], table[f"ratio, n = {n:,}"] = 1000 * seconds, seconds / seconds[-1]
    print_table(
        "One sweep of 200 trees on one thread, and its ratio to the last row", table, 3, significant=True
    )


def _watched(work: Callable[[], _Result]) -> tuple[_Result, float, float]:
    """Return the result, the seconds taken, and the most memory in MB that was added meanwhile."""
    process, done = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            seen.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    started = time.perf_counter()
    try:
        return work(), time.perf_counter() - started, (max(seen) - seen[0]) / 1e6
    finally:
        done.set()


def _at_size(n: int, share: float) -> dict[str, float]:
    x, y = _friedman(n, 20)
    sweeps = {name: round(share * iqbart.__kwdefaults__[name]) for name in ("nskip", "ndpost")}  # type: ignore[index]
    fit, seconds, added = _watched(lambda: iqbart(x, y, seed=0, verbose=False, **sweeps))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    _, predicting, more = _watched(lambda: fit.predict(x, np.arange(1, 100) / 100))
    return {
        "fit, s": seconds,
        "fit adds, MB": added,
        "process peak, MB": peak,
        "predict, s": predicting,
        "predict adds, MB": more,
    }


def scale(quick: bool) -> None:
    """Fit and predict in a fresh process for each size. Runs across sizes share one short schedule."""
    cases = [(10**4, 0.05)] if quick else [(10**4, 0.05), (10**5, 0.05), (10**6, 0.05), (10**5, 1.0)]
    rows = {}
    for n, share in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows[f"{n:,}", f"{share:.0%}"] = pool.submit(_at_size, n, share).result()
    table = pd.DataFrame(rows).T.rename_axis(["rows", "share of default sweeps"])
    print_table("Fitting with p = 20, then predicting the same rows at 99 levels", table, 1)
