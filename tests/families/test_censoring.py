"""Censored times and delayed entry, against known truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
from r_support import need_r, plain_r
from scipy import stats

from iqbart import iqbart, load
from iqbart._data.sample import Data
from iqbart._data.times import Times
from iqbart._estimation.hazards import cumulative_hazards

SHORT = {"ntree": 30, "nskip": 200, "ndpost": 200, "nchain": 1, "nthread": 1, "seed": 1}
TAU = np.array([0.1, 0.25, 0.5, 0.7])
pytestmark = pytest.mark.filterwarnings("ignore:Follow-up")


def truth(x, tau):
    return np.exp(1 + x + (0.4 + 0.3 * x) * stats.norm.ppf(tau))


def study(n, seed=0):
    """Return times of which about 40% are censored, more often where x is small."""
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    event, end = truth(x, rng.random(n)), rng.exponential(4 + 14 * x)
    return pd.DataFrame({"x": x, "time": np.minimum(event, end), "status": 1 * (event <= end)})


@pytest.mark.slow
@pytest.mark.parametrize("smooth", ["auto", False])
def test_quantiles_match_the_truth(smooth):
    data, x = study(1000), np.linspace(0.05, 0.95, 19)
    assert data.status.mean() == pytest.approx(0.6, abs=0.05)
    fit = iqbart("Surv(time, status) ~ x", data, smooth=smooth, **SHORT)
    errors = np.log(fit.predict({"x": x}, TAU).to_numpy() / truth(x[:, None], TAU))
    assert abs(errors.mean()) < 0.06  # Ignoring the censoring gives -0.5.
    assert np.abs(errors).mean() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("days", [False, True])
def test_without_predictors_it_matches_kaplan_and_meier(days):
    rng = np.random.default_rng(0)
    event, end = (
        np.where(rng.random(600) < 0.4, rng.gamma(3, 2, 600), rng.gamma(20, 2, 600)),
        rng.uniform(0, 90, 600),
    )
    time, seen = np.ceil(np.minimum(event, end)) if days else np.minimum(event, end), event <= end
    fit = iqbart("Surv(time, seen) ~ 1", {"time": time, "seen": seen}, **SHORT)
    at = np.array([3.0, 6, 10, 20, 30, 40, 50])
    expected = stats.ecdf(stats.CensoredData.right_censored(time, ~seen)).cdf.evaluate(at)
    np.testing.assert_allclose(fit.cdf(None, at).iloc[0], expected, atol=0.045)  # two of its standard errors


@pytest.mark.slow
def test_the_check_loss_is_no_worse_than_that_of_crq(tmp_path):
    need_r("quantreg", "survival", rpy2=False)
    new, levels = pd.DataFrame({"x": np.linspace(0, 1, 101)}), (np.arange(1000) + 0.5) / 1000
    y, losses = truth(new.x.to_numpy()[:, None, None], levels), np.zeros(2)
    code = """model <- quantreg::crq(survival::Surv(time, status) ~ x, data = data, method = "Portnoy")
    result <- cbind(1, new$x) %*% coef(model, taus = c(0.1, 0.25, 0.5, 0.7))"""
    for seed in range(4):
        data = study(1000, seed)
        ours = iqbart("Surv(time, status) ~ x", data, **SHORT).predict(new, TAU).to_numpy()
        residuals = y - np.array([ours, plain_r(tmp_path, code, data=data, new=new)])[..., None]
        losses += (residuals * (TAU[:, None] - (residuals < 0))).mean(axis=(1, 2, 3))
    # The ratio varies by about 0.2% between sets of four studies, so an equally good method needs a margin.
    assert losses[0] <= 1.005 * losses[1]


def test_levels_beyond_follow_up_are_flagged_where_they_are(tmp_path):
    rng = np.random.default_rng(0)
    event, group = rng.exponential(10, 400), np.resize(["short", "long"], 400)
    end = np.where(group == "short", 7, 60)  # The short study sees half of its events.
    data = {"g": group, "time": np.minimum(event, end), "status": event <= end}
    iqbart("Surv(time, status) ~ g", data, **SHORT).save(tmp_path / "model")
    fit = load(tmp_path / "model")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        uncensored = [np.quantile(event[group == name], 0.3) for name in ("short", "long")]
        np.testing.assert_allclose(fit.predict({"g": ["short", "long"]}, 0.3), uncensored, rtol=0.15)
        assert fit.predict({"g": ["long"]}, 0.8).item() == pytest.approx(16.1, rel=0.2)
    with pytest.warns(UserWarning, match="too short to identify the 0.8 quantile"):
        assert fit.predict({"g": ["short"]}, 0.8).item() > 9
    assert "right-censored" in fit.summary().facts["Censoring"]


@pytest.mark.parametrize("options", [{"fixed_tau": 0.5}, {"learning_rate": "cv"}], ids=str)
def test_what_cannot_allow_for_censoring_refuses_it(options):
    with pytest.raises(ValueError, match=r"[Cc]ensored"):
        iqbart("Surv(time, status) ~ x", study(50), **options)


X = np.linspace(0.05, 0.95, 19)


def log_errors(fit, tau=TAU):
    return np.log(fit.predict({"x": X}, tau).to_numpy() / truth(X[:, None], tau))


def complete(n):
    rng = np.random.default_rng(0)
    x = rng.random(n)
    return x, truth(x, rng.random(n)), rng


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Left censoring")
@pytest.mark.parametrize("smooth", ["auto", False])
def test_detection_limits(smooth):
    x, y, rng = complete(1000)
    limit = rng.choice([1.5, 3.0, 6.0], len(x))
    data = {"x": x, "y": np.maximum(y, limit), "seen": y > limit}
    fit = iqbart("Surv(y, seen, type='left') ~ x", data, smooth=smooth, **SHORT)
    errors = log_errors(fit, TAU[1:])
    assert abs(errors.mean()) < 0.1  # Complete data give -0.04, and limits taken for values 0.17.
    assert np.abs(errors).mean() < 0.12
    assert fit.predict(tau=1e-4).min() >= 0
    assert stats.kstest(fit.residuals(), "norm").statistic < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("left", "limit"), [("y", 0.0), ("log(z)", 0.05)])
def test_a_left_censored_response_may_be_negative(left, limit):
    """In a Tobit model, or on a log scale, no value on record is negative but the hidden ones are."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 2, 500)
    y = np.maximum(x + rng.normal(0, 0.5, 500), limit)
    fit = iqbart(
        f"Surv({left}, seen, type='left') ~ x", {"x": x, "y": y, "z": np.exp(y), "seen": y > limit}, **SHORT
    )
    with pytest.warns(UserWarning, match="Left censoring hides the 0.5 quantile at 50%"):
        median = fit.predict({"x": [-0.5, 1.6]}, 0.5)
    assert median[0] < -0.15 and median[1] == pytest.approx(1.6, abs=0.15)
    assert (
        "left-censored; overall, the data identify the quantile levels from 0.3"
        in fit.summary().facts["Censoring"]
    )
    with pytest.raises(ValueError, match="left-censored at the lower bound"):
        iqbart("Surv(y, y > 0.1, type='left') ~ x", {"x": x, "y": y}, bounds=(limit, None), **SHORT)


@pytest.mark.slow
@pytest.mark.parametrize("visits", [1, 4])
def test_times_seen_only_between_visits(visits):
    """Visits fall on whole numbers, which the times do not. One visit gives current-status data."""
    x, y, rng = complete(1200)
    at = np.cumsum(rng.integers(1, 11 if visits == 1 else 6, (len(x), visits)), axis=1).astype(float)
    low, high = (
        np.where(at < y[:, None], at, 0).max(axis=1),
        np.where(at >= y[:, None], at, np.inf).min(axis=1),
    )
    fit = iqbart("Surv(low, high, type='interval2') ~ x", {"x": x, "low": low, "high": high}, **SHORT)
    errors = log_errors(fit, TAU[1:])
    assert abs(errors.mean()) < 0.07 and np.abs(errors).mean() < 0.12
    summary = fit.summary()
    assert summary.facts["Response"].startswith("continuous")
    np.testing.assert_allclose((y[:, None] < fit.predict(tau=TAU)).mean(), TAU, atol=0.04)
    # From one visit, Turnbull's estimate of these shares has a standard error of about 0.05.
    shares = summary.calibration["below"][[0.25, 0.5]]
    np.testing.assert_allclose(shares, [0.25, 0.5], atol=0.12 if visits == 1 else 0.08)
    assert not summary.alerts
    assert stats.kstest(fit.residuals(), "norm").statistic < 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Few subjects")
def test_delayed_entry(tmp_path):
    """The effect of x is a wave, which a Cox model with a linear term cannot supply the ghosts for."""

    def cohort(n, seed):
        rng = np.random.default_rng(seed)
        x, entry = rng.random(n), np.maximum(rng.uniform(-1, 8, n), 0)
        event = np.exp(1.3 + 0.6 * np.cos(2 * np.pi * x) + 0.5 * rng.normal(size=n))
        end = entry + rng.exponential(10, n)
        data = pd.DataFrame({"x": x, "entry": entry, "time": np.minimum(event, end), "status": event <= end})
        return data[event > entry], event

    data, everyone = cohort(1600, 0)
    iqbart("Surv(entry, time, status) ~ x", data, **SHORT).save(tmp_path / "model")
    fit = load(tmp_path / "model")
    expected = 1.3 + 0.6 * np.cos(2 * np.pi * X[:, None]) + 0.5 * stats.norm.ppf(TAU)
    band = np.log(fit.credible_band({"x": X}, TAU)[["mean", "lower", "upper"]]).sub(expected.ravel(), axis=0)
    assert abs(band["mean"].mean()) < 0.07  # Ignoring the entry gives 0.2.
    assert band["mean"].abs().mean() < 0.09
    assert ((band["lower"] < 0) & (band["upper"] > 0)).mean() > 0.65
    assert (band["upper"] - band["lower"]).mean() < 0.4
    assert stats.kstest(fit.residuals(cohort(3000, 1)[0]), "norm").statistic < 0.05
    average = fit.survival(times=4, average=True)["mean"].item()
    assert average == pytest.approx((everyone > 4).mean(), abs=0.05)
    assert "survive to the earliest entry, at 0" in fit.summary().facts["Censoring"]
    assert fit.options["bounds"] is None


def test_the_first_count_of_ghosts_follows_a_strong_effect():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.random(8000), rng.integers(3, size=8000)])
    rate, entry = np.exp(2 * x[:, 0] - (x[:, 1] == 1) - 1), np.maximum(rng.uniform(-0.3, 2, 8000), 0)
    event = rng.exponential(1 / rate)
    seen = event > entry
    data = Data(x, [False, True], event, np.ones(8000), Times(event, event, entry))
    found = cumulative_hazards(data[np.flatnonzero(seen)])[0]
    np.testing.assert_allclose(found, (rate * entry)[seen], rtol=0.2, atol=0.05)


@pytest.mark.slow
def test_weighted_rows_with_ghosts_are_not_taken_for_a_table():
    data = study(100).assign(entry=lambda rows: rows.time * np.linspace(0, 0.7, 100))
    tiny = SHORT | {"ntree": 2, "nskip": 5, "ndpost": 5, "smooth": False}
    fit = iqbart("Surv(entry, time, status) ~ x", data, weights=np.full(100, 6), **tiny)
    assert "point mass" not in fit.summary().facts["Response"]


@pytest.mark.slow
def test_late_entry_describes_those_who_reach_the_first_entry():
    rng = np.random.default_rng(0)
    entry, age = 60 + np.maximum(rng.uniform(-3, 15, 1500), 0), 40 + 35 * rng.weibull(3, 1500)
    data = pd.DataFrame({"entry": entry, "age": age, "died": True})[age > entry]
    fitted = iqbart("Surv(entry, age, died) ~ 1", data, **SHORT).predict(data[:1], [0.001, *TAU]).iloc[0]
    assert fitted.min() >= 60
    np.testing.assert_allclose(fitted.iloc[1:], np.quantile(age[age > 60], TAU), atol=1.2)
    early = pd.concat([pd.DataFrame({"entry": [50.0], "age": 55.0, "died": True}), data[:100]])
    with pytest.warns(UserWarning, match="Few subjects had entered.*too narrow"):
        iqbart("Surv(entry, age, died) ~ 1", early, **SHORT | {"nskip": 5, "ndpost": 5, "ntree": 2})


@pytest.mark.slow
def test_copies_are_merged_under_delayed_entry_unless_their_entries_differ():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=150), "entry": rng.uniform(0, 0.1, 150), "status": 1})
    data["time"] = data.entry + np.exp(data.x + 0.5 * rng.normal(size=150))
    formula, new = "Surv(entry, time, status) ~ x", {"x": [-1.0, 0.0, 1.0]}
    options = {"ntree": 20, "nchain": 1, "nskip": 50, "ndpost": 100, "seed": 1, "verbose": False}
    once = iqbart(formula, data, **options).credible_band(new, 0.5)
    with pytest.warns(UserWarning, match="450 of the 600 rows are exact copies"):
        copied = iqbart(formula, pd.concat([data] * 4, ignore_index=True), **options).credible_band(new, 0.5)
    assert (copied.upper - copied.lower).sum() == pytest.approx((once.upper - once.lower).sum(), rel=0.2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        iqbart(formula, pd.concat([data, data.assign(entry=data.entry / 2)], ignore_index=True), **options)
    assert not any("exact copies" in str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Few subjects")
def test_late_entry_leaves_the_low_quantiles_accurate():
    """Most subjects enter after the 0.1 quantile, so what is known of it must not be lost to noise."""
    new, errors = pd.DataFrame({"x": np.linspace(0.1, 0.9, 5)}), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, entry = rng.random(3200), np.maximum(rng.uniform(-1, 8, 3200), 0)
        event, end = np.exp(rng.normal(0.2 + 2 * x, 0.6)), entry + rng.exponential(10, 3200)
        d = pd.DataFrame({"x": x, "entry": entry, "time": np.minimum(event, end), "status": event <= end})
        fit = iqbart("Surv(entry, time, status) ~ x", d[event > entry][:400], nchain=1, ndpost=100, seed=seed)
        errors.append(np.log(fit.predict(new, 0.1)) - 0.2 - 2 * new.x - 0.6 * stats.norm.ppf(0.1))
    assert np.sqrt(np.mean(np.square(errors))) < 0.18
