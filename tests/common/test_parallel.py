import _thread
import os
import threading

import joblib
import pytest

from iqbart._common.cancelling import CANCEL
from iqbart._common.parallel import cpu_count, in_parallel, in_waves, map_tasks, show_progress
from iqbart._common.seeds import spawn_seeds

PATIENCE = 60  # Seconds before a wait counts as a hang.


def test_results_keep_task_order_when_the_first_finishes_last():
    last_done = threading.Event()

    def task(i):
        if i == 0:
            assert last_done.wait(PATIENCE)
        if i == 4:
            last_done.set()
        return i * i

    assert map_tasks(task, range(5), n_jobs=2) == [0, 1, 4, 9, 16]
    assert map_tasks(task, []) == []


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_failures_are_kept_or_raised(n_jobs):
    first, failure, last = map_tasks(lambda i: 1 / i, [1, 0, 2], n_jobs=n_jobs, keep_failures=True)
    assert (first, type(failure), last) == (1, ZeroDivisionError, 0.5)
    with pytest.raises(ZeroDivisionError):
        map_tasks(lambda i: 1 / i, [1, 0, 2], n_jobs=n_jobs)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interrupt_or_failure_stops_nested_tasks_on_other_threads(ctrl_c, error):
    started, stopped = threading.Event(), threading.Event()

    def poll(_):
        started.set()
        if CANCEL.get().wait(PATIENCE):
            stopped.set()

    def task(i):
        if i == 0:
            return map_tasks(poll, range(3))
        started.wait(PATIENCE)
        return _thread.interrupt_main() if error is KeyboardInterrupt else 1 / 0

    with pytest.raises(error):
        map_tasks(task, range(2), n_jobs=2)
    assert stopped.wait(PATIENCE)
    assert map_tasks(lambda _: CANCEL.get().is_set(), range(2), n_jobs=2) == [False, False]


def test_nested_calls_start_no_threads():
    def task(_):
        return in_parallel(), set(map_tasks(lambda _: threading.get_ident(), range(4), n_jobs=4)) == {
            threading.get_ident()
        }

    assert map_tasks(task, range(2), n_jobs=2) == [(True, True)] * 2
    assert not in_parallel()


def test_waves_use_no_more_threads_than_the_machine_can():
    started = []
    next(in_waves(started.append, range(10_000), 10**9))
    assert len(started) <= max(cpu_count(), 2)


def test_joblib_configuration_is_honoured():
    assert map_tasks(lambda _: os.getpid(), range(2), n_jobs=2) == [os.getpid()] * 2
    with joblib.parallel_config(n_jobs=1):
        assert set(map_tasks(lambda _: threading.get_ident(), range(3))) == {threading.get_ident()}


def test_one_bar_only_when_wanted(capsys):
    map_tasks(abs, range(3), description="Folds")
    assert capsys.readouterr().err == ""
    map_tasks(abs, range(3), description="Folds", verbose=True)
    assert "Folds" in capsys.readouterr().err
    with pytest.raises(TypeError, match="verbose"):
        show_progress("no")
    with pytest.raises(ValueError, match="n_jobs"):
        map_tasks(abs, range(3), n_jobs=0)


def test_seeds_depend_on_seed_and_position_alone():
    assert spawn_seeds(1, 5)[:3] == spawn_seeds(1, 3)
    assert len({*spawn_seeds(1, 50), *spawn_seeds(2, 50), *spawn_seeds(None, 50)}) == 150
