"""Awkward data, bad arguments, seeds, interrupts and memory."""

import signal
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iqbart import iqbart
from iqbart._trees import chain

TINY = {"ntree": 5, "nskip": 8, "ndpost": 6, "nchain": 2, "seed": 0, "smooth": False}
NEW = pd.DataFrame({"x": [0.2, 0.8]})


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.random(600)
    return pd.DataFrame({"x": x, "y": 1 + (x > 0.5) + 0.1 * rng.normal(size=600)})


def assert_step(quantiles):
    assert np.asarray(quantiles) == pytest.approx(np.array([[0.872, 1, 1.128], [1.872, 2, 2.128]]), abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-9), (0, -1e200), (-5, 1e-3)])
@pytest.mark.parametrize("smooth", [False, "auto"])
def test_units_do_not_matter(data, quick, shift, scale, smooth):
    fit = iqbart("y ~ x", data.assign(y=shift + scale * data.y), **quick | {"smooth": smooth})
    assert_step(np.sort((fit.predict(NEW, [0.1, 0.5, 0.9]) - shift) / scale))
    assert (fit.std(NEW) / abs(scale)).tolist() == pytest.approx([0.1, 0.1], abs=0.035)


@pytest.mark.slow
@pytest.mark.parametrize("wild", [1e9, -1e9, 1e300])
@pytest.mark.parametrize("smooth", [False, "auto"])
def test_one_wild_response(data, quick, wild, smooth):
    quick = quick | {"smooth": smooth}
    fit = iqbart("y ~ x", data.assign(y=data.y.mask(data.index == 3, wild)), **quick)
    assert_step(fit.predict(NEW, [0.1, 0.5, 0.9]))
    few = data.iloc[:25].assign(y=lambda d: d.y.mask(d.index == 3, wild))
    assert iqbart("y ~ x", few, **quick).predict(NEW, 0.5).tolist() == pytest.approx([1, 2], abs=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("wild_rows", [1, 4])
def test_leaves_do_not_chase_wild_responses_at_extreme_x(wild_rows):
    rng = np.random.default_rng(0)
    x, y = rng.random((60, 4)), rng.normal(size=60)
    x[:wild_rows], y[:wild_rows] = 2, 1e9
    medians = iqbart(x, y, ntree=20, nskip=2000, seed=0).predict(tau=0.5)
    assert medians[wild_rows:].abs().max() < 4


@pytest.mark.slow
def test_useless_predictors_do_no_harm(data, quick):
    odd = data.assign(
        flat=3.0, absent=np.nan, level="a", copy=data.x, far=np.where(data.index % 2, np.inf, -1e308)
    )
    new = odd.iloc[:2].assign(x=NEW.x, copy=NEW.x)
    fit = iqbart("y ~ .", odd, **quick)
    assert_step(fit.predict(new, [0.1, 0.5, 0.9]))
    assert fit.varcount.sum(axis=0)[1:4].tolist() == [0, 0, 0]


def test_more_predictors_than_rows(quick):
    rng = np.random.default_rng(0)
    x = rng.random((260, 100))
    y = 5 * (x[:, 0] > 0.5) + 0.3 * rng.normal(size=260)
    fit = iqbart(x[:60], y[:60], x[60:], **{**quick, "nskip": 600}, sparse=True)
    assert np.abs(fit.yhat_test_mean - y[60:]).mean() < 0.8


@pytest.mark.slow
def test_a_response_without_noise(data, quick):
    fit = iqbart("y ~ x", data.assign(y=3 * data.x), **quick)
    assert fit.predict(NEW, [0.1, 0.9]).to_numpy() == pytest.approx(
        np.array([[0.6, 0.6], [2.4, 2.4]]), abs=0.12
    )


def test_missingness_can_be_the_signal(quick):
    rng = np.random.default_rng(0)
    x = np.where(rng.random(600) < 0.3, np.nan, rng.random(600))
    fit = iqbart("y ~ x", {"x": x, "y": np.where(np.isnan(x), 5, x) + 0.1 * rng.normal(size=600)}, **quick)
    assert fit.predict({"x": [0.05, np.nan, 0.95]}, 0.5).tolist() == pytest.approx([0.05, 5, 0.95], abs=0.08)


def test_factors_of_any_size(quick):
    rng = np.random.default_rng(0)
    level = np.r_[np.repeat(np.arange(300), 2), np.repeat([7, 280], 100)]
    y = 3.0 * (level == 7) - 3 * (level == 280) + 0.3 * rng.normal(size=800)
    fit = iqbart("y ~ factor(g)", {"g": level, "y": y}, **{**quick, "nskip": 500})
    assert fit.varprob.shape == (120, 1)
    with pytest.warns(UserWarning, match="unseen"):
        found = fit.predict({"g": [7, 8, 157, 130, 280, 999]}, 0.5)
    assert found.tolist() == pytest.approx([3, 0, 0, 0, -3, 0], abs=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("smooth", ["auto", False])
def test_a_weight_of_two_counts_a_row_twice(quick, smooth):
    y = np.random.default_rng(0).normal(size=300)
    twice, options = y > 0, quick | {"smooth": smooth}
    weighted = iqbart("y ~ 1", {"y": y, "w": 1 + twice}, weights="w", **options)
    copied = iqbart("y ~ 1", {"y": np.r_[y, y[twice]]}, **options)
    one, other = (fit.draws({"y": [0]}, [0.25, 0.5, 0.9]) for fit in (weighted, copied))
    np.testing.assert_allclose(one, other, rtol=1e-6)
    assert one.mean(axis=0)[0, 1] == pytest.approx(0.319, abs=0.12)  # Without the weights it is 0.


@pytest.mark.slow
def test_a_weight_of_zero_drops_a_row(data):
    kept = (data.index % 3 > 0) * 1
    weighted, dropped = iqbart("y ~ x", data, weights=kept, **TINY), iqbart("y ~ x", data[kept > 0], **TINY)
    np.testing.assert_array_equal(weighted.draws(NEW), dropped.draws(NEW))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"sparse": True, "augment": "refresh"}])
def test_a_seed_gives_one_result_wherever_the_chains_run(data, options):
    def draws(**more):
        return iqbart("y ~ x + I(x^2)", data, **{**TINY, "nchain": 3, **options, **more}).draws(NEW)

    first = draws(nthread=1)
    np.testing.assert_array_equal(first, draws(nthread=3.0))
    with joblib.parallel_config(backend="loky"):
        np.testing.assert_array_equal(first, draws(nthread=2))
    assert not np.array_equal(first, draws(seed=1))
    assert not np.array_equal(first[:2], first[2:4])


@pytest.mark.slow
def test_the_options_repeat_an_unseeded_fit(data):
    fit = iqbart("y ~ x", data, ntree=5.0, nskip=0, ndpost=7)
    assert len(fit.draws(NEW)) == 7
    np.testing.assert_array_equal(
        fit.draws(NEW), iqbart(x_train=data[["x"]], y_train=data.y, **fit.options).draws(NEW)
    )


@pytest.mark.slow
def test_one_progress_bar_counts_all_chains(data, capsys):
    iqbart("y ~ x", data, **TINY)
    assert capsys.readouterr() == ("", "")
    iqbart("y ~ x", data, **TINY, verbose=True)
    shown = capsys.readouterr().err
    assert shown.count("iqbart:   0%") == 1
    assert "finishing: 100%" in shown


@pytest.mark.slow
@pytest.mark.parametrize("nthread", [1, 2])
def test_an_interrupt_stops_every_chain_and_the_next_fit_works(data, monkeypatch, ctrl_c, nthread):
    polls, poll, before = [], chain.raise_if_cancelled, set(threading.enumerate())

    def interrupting():
        polls.append(threading.current_thread())
        if len(polls) == 20:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        poll()

    monkeypatch.setattr(chain, "raise_if_cancelled", interrupting)
    with pytest.raises(KeyboardInterrupt):
        iqbart("y ~ x", data, nskip=10**9, nthread=nthread, transform=False)
    for thread in set(polls) - before:
        thread.join(60)
        assert not thread.is_alive()
    assert iqbart("y ~ x", data, **TINY).predict(NEW).notna().all(axis=None)


@pytest.mark.slow
def test_what_cannot_fit_in_memory_is_refused(data):
    with pytest.raises(MemoryError, match=r"about [\d,.]+ GB.*Lower ndpost or ntree"):
        iqbart("y ~ x", data, ndpost=10**9)
    fit = iqbart("y ~ x", data, **{**TINY, "ndpost": 2000})
    with pytest.raises(MemoryError, match=r"2,000 draws by 600,000 rows.*GB.*fewer rows"):
        fit.draws(pd.concat([data] * 1000), np.linspace(0.01, 0.99, 999))
    with pytest.raises(MemoryError, match="Lower size"):
        fit.sample(data, 10**9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ntrees": 5}, "no argument 'ntrees'. Did you mean 'ntree'"),
        ({"tau": 0.5}, "Choose quantile levels in predict"),
        ({"ntree": 2.5}, "ntree must be a whole number"),
        ({"ntree": True}, "ntree must be a whole number"),
        ({"numcut": 255}, "numcut must be a whole number from 1 to 254"),
        ({"base": 1}, "base must lie strictly between"),
        ({"power": -1}, "power must be from 0"),
        ({"monotone": "no"}, "monotone must be True or False"),
        ({"learning_rate": 0}, "learning_rate must lie"),
        ({"learning_rate": "fast"}, "'auto', 'cv', 'bootstrap'"),
        ({"learning_rate": 1e30}, "lower learning_rate"),
        ({"learning_rate": 1, "rate_scale": 2}, "rate_scale multiplies"),
        ({"weights": np.full(600, 1e20), "learning_rate": 1}, "divide them by their mean"),
        ({"augment": "shared", "nrep": 1}, "nrep, with augment='shared'"),
        ({"augment": "shared", "fixed_tau": 0.5}, "fixed_tau and augment both"),
        ({"fixed_tau": [0.5, 95]}, "fixed_tau must lie strictly between 0 and 1"),
        ({"seed": -1}, "seed must be"),
        ({"x_train": [1]}, "Give a formula and data"),
    ],
)
def test_bad_options_name_the_cause(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        iqbart("y ~ x", data, **{**TINY, **options})


def test_bad_requests_name_the_cause(data):
    fit = iqbart("y ~ x", data, **TINY)
    for tau in (0, 1, 50, np.nan, [], [0.5, -1], "0.5"):
        with pytest.raises((ValueError, TypeError), match="tau must"):
            fit.predict(NEW, tau)
    with pytest.raises(ValueError, match="level must"):
        fit.interval(NEW, 90)
    with pytest.raises(ValueError, match="method must be one of"):
        fit.predict(NEW, method="median")


VALUES = st.one_of(st.floats(-1e12, 1e12), st.integers(0, 3).map(float), st.just(0.0), st.floats(0, 1e-9))


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    pairs=st.lists(st.tuples(st.floats(), VALUES), min_size=2, max_size=25),
    copies=st.sampled_from([1, 1, 6]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "smooth": st.sampled_from(["auto", True]),
            "monotone": st.just(True),
            "sparse": st.just(True),
            "ntau": st.sampled_from([2, 9]),
            "numcut": st.sampled_from([1, 2]),
            "augment": st.sampled_from(["shared", "independent"]),
        },
    ),
)
@pytest.mark.slow
def test_any_small_table_gives_ordered_finite_results_or_a_clear_error(pairs, copies, options):
    data = pd.DataFrame(pairs * copies, columns=["x", "y"])
    try:
        fit = iqbart("y ~ x", data, **TINY | options, nthread=1)
    except ValueError as error:
        assert "is constant" in str(error) or "Rescale it" in str(error)
        return
    for method in ("mean", "predictive"):
        quantiles, cdf = fit.predict(method=method), fit.cdf(None, np.sort(data.y), method)
        for ordered in (quantiles.to_numpy(), cdf.to_numpy()):
            assert np.isfinite(ordered).all()
            assert (np.diff(ordered) >= 0).all()
        assert (fit.density(None, data.y, method) >= 0).all()
        assert np.isfinite(fit.std(method=method)).all()
