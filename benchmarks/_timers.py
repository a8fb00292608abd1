"""Take one measurement of time or memory in a process of its own: ``python _timers.py NAME ARGUMENTS``.

ARGUMENTS and the answer are JSON. `fit` also works with an earlier release.
"""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from _chains import shortened

import iqbart

TREES = 200


def _friedman(n: int, p: int = 10, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    data = iqbart.simulate.friedman(n, p, seed=seed)
    return data.drop(columns="y").to_numpy(), data.y.to_numpy()


def _peak() -> float:
    """Return the most memory that this process has held, in MB. getrusage would count its parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _timed(call: Callable[[], Any], clock: Callable[[], float] = time.process_time) -> tuple[float, Any]:
    started, result = clock(), call()
    return clock() - started, result


def _default_fit(x: np.ndarray, y: np.ndarray, share: float, threads: int | None) -> Any:
    """Fit at the defaults. A share below 1 shortens the chains, to check quickly that the script runs."""
    with shortened(share) as chains:
        return iqbart.iqbart(x, y, seed=0, verbose=False, nthread=threads, **chains)


def fit(n: int, share: float) -> dict[str, Any]:
    """Measure the processor time of a whole default fit on one thread."""
    x, y = _friedman(n)
    return {"fit": _timed(lambda: _default_fit(x, y, share, 1))[0], "source": iqbart.__file__}


def large_fit(n: int, share: float) -> dict[str, float]:
    """Measure a whole default fit on all cores, and then intervals for as many new rows."""
    x, y = _friedman(n, 20)
    seconds, model = _timed(lambda: _default_fit(x, y, share, None), time.perf_counter)
    found = {"fit, s": seconds, "peak memory, MB": _peak()}
    new = _friedman(n, 20, seed=1)[0]
    found["`interval`, s"] = _timed(lambda: model.interval(new), time.perf_counter)[0]
    return found | {"peak after it, MB": _peak()}


def iqbart_prediction(n: int, share: float, vector: bool = True) -> dict[str, float]:
    """Like the peers' timers below, return the processor time of a fit, and of predictions at n new rows."""
    from iqbart import _core

    _core.use_vector_path(vector)
    (x, y), (new, new_y) = _friedman(n), _friedman(n, seed=1)
    seconds, model = _timed(lambda: _default_fit(x, y, share, 1))
    calls = {
        "`predict`": lambda: model.predict(new),
        "`mean`": lambda: model.mean(new),
        "`interval`": lambda: model.interval(new),
        "`score`": lambda: model.score(new, y=new_y),
        "`residuals`": lambda: model.residuals(new, y=new_y),
    }
    return {"fit": seconds} | {name: _timed(call)[0] for name, call in calls.items()}


def forest_prediction(n: int, share: float) -> dict[str, float]:
    """Use one setting of those among which `peers.forest` chooses, and leave out the time of choosing."""
    from quantile_forest import RandomForestQuantileRegressor

    (x, y), new = _friedman(n), _friedman(n, seed=1)[0]
    model = RandomForestQuantileRegressor(
        max(round(share * TREES), 1), min_samples_leaf=5, max_samples_leaf=None, random_state=0
    )
    return {
        "fit": _timed(lambda: model.fit(x, y))[0],
        "90% interval": _timed(lambda: model.predict(new, quantiles=[0.05, 0.95], weighted_leaves=True))[0],
    }


def stochtree_prediction(n: int, share: float) -> dict[str, float]:
    """Use the chains of `peers.bart`, which keep 400 draws where iqbart keeps 1,000."""
    from stochtree import BARTModel

    (x, y), new, model = _friedman(n), _friedman(n, seed=1)[0], BARTModel()
    chains = {"num_gfr": 10, "num_burnin": round(share * 100), "num_mcmc": round(share * 400)}
    general = {"random_seed": 0, "num_threads": 1}
    return {
        "fit": _timed(lambda: model.sample(x, y, general_params=general, **chains))[0],
        "draws of the mean": _timed(lambda: model.predict(new, terms="y_hat"))[0],
    }


def iqbart_sweep(n: int, burn: int, timed: int, vector: bool = True, monotone: bool = False) -> float:
    from iqbart import _core
    from iqbart._trees import schedule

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
