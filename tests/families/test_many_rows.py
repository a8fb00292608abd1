"""Prediction at many rows: batches, threads, memory, the progress bar and interrupts."""

import _thread
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from iqbart import iqbart, simulate
from iqbart._common import progress
from iqbart._posterior import batches
from iqbart._posterior.posterior import Posterior

TAU = np.array([0.05, 0.5, 0.9])


@pytest.fixture(scope="module")
def posterior():
    data = simulate.mixture(200, seed=0)
    return iqbart("y ~ x", data, ntree=10, nskip=20, ndpost=40, nthread=1, seed=0)._fitted.posterior


def with_options(posterior, **options):
    return replace(posterior, options=replace(posterior.options, **options))


def answers(posterior, x, draw):
    return [
        *(posterior.quantiles(x, TAU, method) for method in ("mean", "plugin", "predictive")),
        *(posterior.moments(x, method) for method in ("mean", "predictive")),
        posterior.cdf(x, 2 * x, "predictive"),
        posterior.paths(x, np.arange(len(x)), draw, x[:, 0]),
    ]


def test_a_row_depends_neither_on_other_rows_nor_on_threads(posterior, monkeypatch):
    rng = np.random.default_rng(0)
    x, draw = rng.choice(rng.random(900), (1500, 1)), rng.integers(40, size=1500)
    together = answers(posterior, x, draw)
    for rows in ([7], slice(100, 113)):
        for part, whole in zip(answers(posterior, x[rows], draw[rows]), together, strict=True):
            np.testing.assert_array_equal(part, whole[rows])
    monkeypatch.setattr(batches, "VALUES_AT_ONCE", 8 * 700)
    monkeypatch.setattr(batches, "COPIES_AT_ONCE", 50)
    monkeypatch.setattr(batches, "PAIRS_AT_ONCE", 170)
    monkeypatch.setattr(batches, "PAIRED_ROWS_AT_ONCE", 400)
    for part, whole in zip(answers(with_options(posterior, nthread=3), x, draw), together, strict=True):
        np.testing.assert_array_equal(part, whole)


@pytest.mark.slow
def test_memory_beyond_the_result_does_not_grow_with_the_rows(posterior, monkeypatch):
    monkeypatch.setattr(batches, "VALUES_AT_ONCE", 8 * 1024)

    def extra_bytes(n):
        x = np.random.default_rng(0).random((n, 1))
        tracemalloc.start()
        result = posterior.quantiles(x, TAU, "predictive")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.nbytes

    assert extra_bytes(20_480) - extra_bytes(2048) < 8 * 18_432  # less than one number for each further row


def test_only_a_slow_prediction_shows_a_bar(posterior, monkeypatch, capsys):
    x = np.linspace(0, 1, 600)[:, None]
    for seconds, verbose, shown in (1e9, True, False), (0, False, False), (0, True, True):
        monkeypatch.setattr(progress, "QUIET_SECONDS", seconds)
        with_options(posterior, verbose=verbose).quantiles(x, TAU, "mean")
        assert ("iqbart, predicting" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("nthread", [1, 2])
def test_an_interrupt_stops_the_prediction_and_its_threads(posterior, monkeypatch, nthread, ctrl_c):
    calls, knots, threads = [], Posterior.knots, set(threading.enumerate())

    def interrupting(*arguments):
        calls.append(arguments)
        if calls[2:3] and calls[2] is arguments:
            _thread.interrupt_main()
        return knots(*arguments)

    monkeypatch.setattr(Posterior, "knots", interrupting)
    with pytest.raises(KeyboardInterrupt):
        with_options(posterior, nthread=nthread).quantiles(np.linspace(0, 1, 20_000)[:, None], TAU, "mean")
    assert len(calls) <= 6
    assert set(threading.enumerate()) <= threads


def test_scores_do_not_depend_on_the_blocks_of_rows(monkeypatch):
    data = {"x": np.linspace(0, 1, 50), "y": np.sin(np.arange(50))}
    small = iqbart("y ~ x", data, ntree=5, nskip=5, ndpost=10, nchain=1, seed=0)
    whole = small.score(average=False)
    monkeypatch.setattr("iqbart._validation.outcomes.SCORED_AT_ONCE", 7)
    np.testing.assert_allclose(small.score(average=False), whole, rtol=1e-12)
