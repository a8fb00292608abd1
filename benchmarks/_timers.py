"""Take one measurement of time or memory in a process of its own: ``python _timers.py NAME ARGUMENTS``.

ARGUMENTS and the answer are JSON. `fit` also works with an earlier release.
"""

from __future__ import annotations

import json
import os
import sys
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from _chains import shortened

import iqbart

TREES = 200


def _friedman(n: int, p: int = 10) -> tuple[np.ndarray, np.ndarray]:
    data = iqbart.simulate.friedman(n, p, seed=0)
    return data.drop(columns="y").to_numpy(), data.y.to_numpy()


def _peak() -> float:
    """Return the most memory that this process has held, in MB. getrusage would count its parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def fit(n: int, p: int, share: float, threads: int | None) -> dict[str, Any]:
    """Measure a whole call with this share of the default chains, and then a prediction."""
    x, y = _friedman(n, p)
    clock, processor = time.perf_counter(), time.process_time()
    with shortened(share) as chains:
        model = iqbart.iqbart(x, y, seed=0, verbose=False, nthread=threads, **chains)
    found = {"seconds": time.perf_counter() - clock, "processor": time.process_time() - processor}
    peak, clock = _peak(), time.perf_counter()
    model.predict(x[:1000], np.arange(1, 100) / 100)
    return {**found, "peak": peak, "predict": time.perf_counter() - clock, "source": iqbart.__file__}


def iqbart_sweep(n: int, burn: int, timed: int, vector: bool = True, monotone: bool = False) -> float:
    from iqbart import _core
    from iqbart._sampling import schedule

    run_stage, stages = schedule.run_stage, []

    def timed_stage(stage: Any, *arguments: Any, **named: Any) -> Any:
        started, run = time.perf_counter(), run_stage(stage, *arguments, **named)
        stages.append((time.perf_counter() - started) / stage.sweeps)
        return run

    _core.use_vector_path(vector)
    options: dict[str, Any] = {"nchain": 1, "nthread": 1, "keepevery": 1, "seed": 0, "verbose": False}
    with mock.patch.object(schedule, "run_stage", timed_stage):
        iqbart.iqbart(*_friedman(n), ntree=TREES, nskip=burn, ndpost=timed, monotone=monotone, **options)
    return stages[-1]  # the last stage makes the kept draws


def stochtree_sweep(n: int, burn: int, timed: int) -> float:
    """Read the clock as each sweep starts. Only the last is kept, so none pays for a prediction."""
    from stochtree import BARTModel, ForestSampler

    sweep, starts = ForestSampler.sample_one_iteration, []

    def clocked(*arguments: Any, **named: Any) -> None:
        starts.append(time.perf_counter())
        sweep(*arguments, **named)

    settings = {
        "general_params": {"random_seed": 0, "num_threads": 1},
        "mean_forest_params": {"num_trees": TREES},
    }
    with mock.patch.object(ForestSampler, "sample_one_iteration", clocked):
        BARTModel().sample(*_friedman(n), num_gfr=0, num_burnin=burn + timed, num_mcmc=1, **settings)
    return (starts[burn + timed] - starts[burn]) / timed


def dbarts_sweep(n: int, burn: int, timed: int) -> float:
    from dbarts_peer import seconds_per_sweep

    return seconds_per_sweep(*_friedman(n), TREES, burn, timed)


def bartz_sweep(n: int, burn: int, timed: int) -> float:
    """Run bartz's loop again and again on one chain, and time the last run, which compiles nothing."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # one core, however many threads JAX starts
    import jax
    from bartz import Bart, _interface

    loop, seconds = _interface.run_mcmc, []

    def repeated(key: Any, state: Any, *arguments: Any, **named: Any) -> Any:
        for part in jax.random.split(key, 1 + -(-burn // timed)):
            started, result = (
                time.perf_counter(),
                jax.block_until_ready(loop(part, state, *arguments, **named)),
            )
            seconds.append(time.perf_counter() - started)
            state = result.final_state
        return result

    x, y = (values.astype(np.float32) for values in _friedman(n))
    with mock.patch.object(_interface, "run_mcmc", repeated):
        Bart(x.T, y, num_trees=TREES, n_burn=timed - 1, n_save=1, num_chains=None, printevery=None)
    return seconds[-1] / timed


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
