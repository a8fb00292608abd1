"""Linear algebra keeps to one thread in every thread that asks, and the user's setting comes back."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from forecast_support import TINY
from threadpoolctl import threadpool_info, threadpool_limits

from iqbart._common import blas
from iqbart._common.blas import one_blas_thread
from iqbart._common.parallel import in_waves, map_tasks
from iqbart.forecast import forecast
from iqbart.forecast._baseline import Filter


def limits(_=None):
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def users_limit():
    """Set a limit of two from the main thread, which then owns it."""
    with one_blas_thread():  # This loads SciPy's library.
        pass
    with threadpool_limits(2, "blas"):
        if limits() != {2}:
            pytest.skip("needs a linear algebra library with threads")
        yield
        assert limits() == {2}


def test_workers_are_limited_while_another_thread_owns_the_limit(users_limit):
    assert map_tasks(limits, range(3), n_jobs=2) == map_tasks(limits, range(3), n_jobs=1) == [{1}] * 3
    assert list(in_waves(limits, range(3), 2)) == [{1}] * 3


def test_the_user_can_set_a_limit_after_a_worker_that_lives_on(users_limit):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(one_blas_thread()(limits)).result() == {1}
        with threadpool_limits(1, "blas"):
            assert limits() == {1}


def test_a_forecast_is_limited(users_limit, monkeypatch):
    seen, whiten = set(), Filter.whiten
    read = blas._libraries()[0].get_num_threads
    monkeypatch.setattr(Filter, "whiten", lambda *given: seen.add(read()) or whiten(*given))
    forecast(np.random.default_rng(0).normal(1, 1, 40).cumsum(), 2, **TINY).predict()
    assert seen == {1}


class Shared:
    """A library with one limit for the process."""

    threads = 4

    def get_num_threads(self):
        return self.threads

    def set_num_threads(self, threads):
        self.threads = threads


class PerThread(Shared, threading.local):
    """A library with a limit for each thread."""


@pytest.mark.parametrize("kind", [Shared, PerThread])
def test_blocks_may_overlap_in_two_threads(monkeypatch, kind):
    library, first, second = kind(), one_blas_thread(), one_blas_thread()
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    with ThreadPoolExecutor(1) as pool:

        def there(function, *given):
            return pool.submit(function, *given).result()

        with first:
            there(second.__enter__)
            with pytest.raises(ZeroDivisionError), one_blas_thread():
                raise ZeroDivisionError
            assert library.threads == there(library.get_num_threads) == 1
        assert there(library.get_num_threads) == 1
        there(second.__exit__, None, None, None)
        assert library.threads == there(library.get_num_threads) == 4


def libraries_on_a_mac(monkeypatch, **functions):
    blas._libraries()  # The real ones load first.
    monkeypatch.setattr(blas, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(blas, "ctypes", SimpleNamespace(CDLL=lambda _: SimpleNamespace(**functions)))
    return blas._libraries.__wrapped__()


@pytest.mark.parametrize("before", [0, 1])
def test_accelerate_is_switched_to_one_thread_and_back(monkeypatch, before):
    state = threading.local()
    state.model = before
    found = libraries_on_a_mac(
        monkeypatch,
        BLASGetThreading=lambda: state.model,
        BLASSetThreading=lambda model: setattr(state, "model", model),
    )
    monkeypatch.setattr(blas, "_libraries", lambda: found)
    with one_blas_thread():
        assert state.model == 1
    assert state.model == before


def test_an_accelerate_without_the_switch_is_left_alone(monkeypatch):
    assert not any(isinstance(each, blas._Accelerate) for each in libraries_on_a_mac(monkeypatch))
