"""Right-censored times."""

import warnings

import numpy as np
import pandas as pd
import pytest
from r_support import need_r, plain_r
from scipy import stats

from iqbart import iqbart, load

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


@pytest.mark.parametrize("smooth", ["auto", False])
def test_quantiles_match_the_truth(smooth):
    data, x = study(1000), np.linspace(0.05, 0.95, 19)
    assert data.status.mean() == pytest.approx(0.6, abs=0.05)
    fit = iqbart("Surv(time, status) ~ x", data, smooth=smooth, **SHORT)
    errors = np.log(fit.predict({"x": x}, TAU).to_numpy() / truth(x[:, None], TAU))
    assert abs(errors.mean()) < 0.06  # Ignoring the censoring gives -0.5.
    assert np.abs(errors).mean() < 0.1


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
    assert losses[0] <= losses[1]


def test_levels_beyond_follow_up_are_flagged_where_they_are(tmp_path):
    rng = np.random.default_rng(0)
    event, group = rng.exponential(10, 400), np.resize(["short", "long"], 400)
    end = np.where(group == "short", 7, 60)  # The short study sees half of its events.
    data = {"g": group, "time": np.minimum(event, end), "status": event <= end}
    iqbart("Surv(time, status) ~ g", data, **SHORT).save(tmp_path / "model")
    fit = load(tmp_path / "model")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_allclose(fit.predict({"g": ["short", "long"]}, 0.3), 3.57, rtol=0.25)
        assert fit.predict({"g": ["long"]}, 0.8).item() == pytest.approx(16.1, rel=0.2)
    with pytest.warns(UserWarning, match="too short to identify the level 0.8"):
        assert fit.predict({"g": ["short"]}, 0.8).item() > 9
    assert "right-censored" in fit.summary().facts["Censoring"]


@pytest.mark.parametrize("options", [{"fixed_tau": 0.5}, {"learning_rate": "cv"}], ids=str)
def test_what_cannot_allow_for_censoring_refuses_it(options):
    with pytest.raises(ValueError, match=r"[Cc]ensored"):
        iqbart("Surv(time, status) ~ x", study(50), **options)
