import numpy as np
import pandas as pd
import pytest
from study_support import TINY, coverage, line, with_warnings

from iqbart import compare, iqbart
from iqbart._centre.dependence import Dependence
from iqbart._data.formulas.training import prepare
from iqbart._data.tables.weights import SurveyDesign
from iqbart._data.units import Units

RNG = np.random.default_rng(0)
PLAIN = line(RNG, 200)
CELLS = pd.DataFrame(
    {"a": RNG.choice(list("uvw"), 600), "t": RNG.integers(2, size=600), "y": RNG.poisson(2, 600)}
)
AMOUNTS = CELLS.assign(y=np.maximum(RNG.normal(size=600), 0))


@pytest.mark.parametrize(
    ("formula", "data", "options", "kind", "observations", "says"),
    [
        ("y ~ x + t", PLAIN, {}, "rows", 200, ""),
        ("y ~ x + t", PLAIN, {"weights": np.full(200, 4)}, "duplicates", 200, ""),
        ("y ~ x + t", pd.concat([PLAIN] * 3), {}, "duplicates", 200, "exact copies"),
        ("I(y > 0) ~ x", pd.concat([PLAIN] * 3), {}, "duplicates", 200, "exact copies"),
        ("y ~ x + t", pd.concat([PLAIN] * 3), {"copies": "separate"}, "separate", 600, ""),
        ("y ~ a + t", CELLS, {}, "separate", 600, ""),
        ("y ~ a + t", CELLS.value_counts().reset_index(), {"weights": "count"}, "separate", 600, ""),
        ("y ~ 1", AMOUNTS, {}, "separate", 600, ""),
        ("round(y, 1) ~ t", PLAIN[:50], {}, "separate", 50, ""),
        ("round(y, 1) ~ t", PLAIN[:50], {"weights": np.full(50, 4)}, "duplicates", 50, ""),
        ("y ~ a + t", pd.concat([AMOUNTS] * 3), {}, "duplicates", 600, "exact copies"),
        ("y ~ x + t", PLAIN, {"weights": RNG.lognormal(size=200)}, "duplicates", 200, "sampling_weights"),
        ("y ~ x + t", PLAIN, {"sampling_weights": RNG.lognormal(size=200)}, "rows", 200, ""),
        ("y ~ .", pd.concat([PLAIN] * 2).assign(item=RNG.random(400)), {}, "joined", 200, "cluster(id)"),
        (
            "I(y > 0) ~ .",
            pd.concat([PLAIN] * 2).assign(item=RNG.random(400)),
            {},
            "joined",
            200,
            "cluster(id)",
        ),
        ("y ~ . + cluster(id)", PLAIN.assign(id=np.arange(200) // 5), {}, "cluster", 40, ""),
    ],
)
def test_what_the_rows_are_taken_for(formula, data, options, kind, observations, says):
    training, said = with_warnings(prepare, formula, data, **options)
    assert (training.units.kind, round(training.units.observations)) == (kind, observations)
    assert says in said and bool(said) == bool(says)
    assert "id" not in [term.name for term in training.design.predictors]


def test_the_variance_of_a_stratified_cluster_sample_is_the_textbooks():
    unit, values = np.arange(24) // 2, RNG.normal(size=24)
    totals = values.reshape(3, 4, 2).sum(axis=2)
    units = Units(unit, np.ones(24), np.ones(24), unit // 4)
    assert units.variance(values) == pytest.approx((4 * totals.var(axis=1, ddof=1)).sum())
    assert units.degrees == 9


@pytest.mark.parametrize("size", [2, 10])
def test_leaving_a_unit_out_equals_fitting_without_it(size):
    x, y, precision, unit = (
        RNG.normal(size=(40, 4)),
        RNG.normal(size=40),
        RNG.random(40) + 0.5,
        np.arange(40) // size,
    )

    def fit(rows):
        covariance = np.linalg.inv(np.eye(4) + (x[rows].T * precision[rows]) @ x[rows])
        return covariance @ (x[rows].T * precision[rows]) @ y[rows], covariance

    mean, covariance = fit(unit >= 0)
    spread = x @ np.linalg.cholesky(covariance)
    left, variance = Dependence(Units.of(precision, unit), 0.5).left_out(spread, y - x @ mean, precision)
    mean, covariance = fit(unit != 1)
    own = x[unit == 1]
    np.testing.assert_allclose(left[unit == 1], y[unit == 1] - own @ mean, rtol=1e-6)
    np.testing.assert_allclose(variance[unit == 1], np.diag(own @ covariance @ own.T), rtol=1e-6)


@pytest.mark.slow
def test_clusters_widen_bands_and_effects_as_a_sandwich_does():
    rng, g = np.random.default_rng(1), np.repeat(np.arange(40), 12)
    d = pd.DataFrame({"g": g, "t": g % 2, "x": rng.normal(size=480)})
    d["y"] = d.t + d.x + rng.normal(size=40)[g] + rng.normal(size=480)
    fit = iqbart("y ~ t + x + cluster(g)", d, **TINY | {"ndpost": 200})
    means = (d.y - d.x).groupby(g).mean()
    error = np.sqrt(means.groupby(means.index % 2).var().sum() / 20)
    assert fit.effects("mean", "t")["sd"].item() == pytest.approx(error, rel=0.15)
    # Not assuming a line widens the band a little. Ignoring the clusters would give less than half.
    assert 0.9 < fit.draws({"t": [0], "x": [0]}, 0.5).std() / (error / np.sqrt(2)) < 1.5
    assert "40 clusters" in fit.summary().facts["Observations"]


@pytest.mark.slow
@pytest.mark.parametrize(("cluster", "blur"), [("", 0), (" + cluster(id)", 0), (" + cluster(id)", 0.03)])
def test_rows_that_share_a_response_do_not_teach_the_centre_their_noise(cluster, blur):
    rng = np.random.default_rng(1)
    once, new = (line(rng, n).assign(id=range(n), z=rng.normal(size=n), item=0.5) for n in (300, 2000))
    d = pd.concat([once] * 2).assign(item=rng.random(600))
    d["y"] += blur * rng.normal(size=600)
    fit = with_warnings(iqbart, f"y ~ x + t + z + item{cluster}", d, **TINY)[0]
    assert 0.86 < coverage(fit, new) < 0.95  # From 300 units, a right answer has a standard error of 0.02.
    assert np.abs(fit.mean(new) - new.x - new.t).mean() < 0.2


@pytest.mark.slow
def test_weights_that_follow_a_rare_response_do_not_inflate_its_effects():
    """Every heavy row is a zero, so the heavy rows have no residual to speak of."""
    rng = np.random.default_rng(5)
    d = pd.DataFrame({"t": np.arange(1500) % 2, "x": rng.normal(size=1500)})
    d["y"] = rng.poisson(np.exp(0.5 * d.x + 0.4 * d.t - 2))
    d["w"] = np.where(d.y > 0, 1, 4)
    d = d[rng.random(1500) * d.w < 1]
    shares = d.w / d.groupby("t").w.transform("sum")
    error = np.linalg.norm(shares * (d.y - (shares * d.y).groupby(d.t).transform("sum")))
    effect = iqbart("y ~ t + x", d, sampling_weights="w", **TINY).effects("mean", "t")
    assert effect["sd"].item() == pytest.approx(error, rel=0.2)


def test_informative_sampling_weights_give_the_populations_mean():
    rng = np.random.default_rng(2)
    population, new = line(rng, 2000), line(rng, 500)
    chance = np.where(population.y > population.x + population.t, 0.45, 0.1)
    sample = population.assign(w=1 / chance)[rng.random(2000) < chance]
    fit = iqbart("y ~ x + t", sample, sampling_weights="w", **TINY)
    assert abs(np.mean(fit.mean(new) - new.x - new.t)) < 0.15  # Without the weights it is 0.5.


def test_periods_of_one_subject_are_the_subject():
    rng = np.random.default_rng(3)
    d = pd.DataFrame({"id": range(100), "x": rng.normal(size=100), "start": 0.0, "status": 1})
    d["stop"] = rng.exponential(4 * np.exp(0.5 * d.x))
    split = pd.concat(
        [d.assign(stop=d.stop.clip(upper=1), status=1 * (d.stop <= 1)), d[d.stop > 1].assign(start=1.0)]
    )
    formula = "Surv(start, stop, status == 1) ~ x + cluster(id)"
    whole, parts = (
        iqbart(formula, e, **TINY | {"ndpost": 200}).survival(times=3, average=True) for e in (d, split)
    )
    np.testing.assert_allclose(parts, whole, atol=0.03)


@pytest.mark.slow
def test_a_predictor_that_changes_over_time_sets_the_hazard_from_then_on():
    """The hazard is 0.5 untreated and 0.125 treated, and treatment starts at a random time."""
    rng, n = np.random.default_rng(4), 700
    switch, first = rng.exponential(1, n) * (rng.random(n) < 0.7), rng.exponential(2, n)
    before = pd.DataFrame(
        {"id": range(n), "start": 0.0, "stop": np.minimum(first, switch), "died": first < switch, "t": 0}
    )
    after = before.assign(start=switch, stop=switch + rng.exponential(8, n), died=True, t=1)[first >= switch]
    d = pd.concat([before[switch > 0], after])
    fit = iqbart("Surv(start, stop, died) ~ t + cluster(id)", d, seed=1, nchain=2, ndpost=200, nthread=1)
    np.testing.assert_allclose(fit.survival({"t": [0, 1]}, 1.5)["mean"], np.exp([-0.75, -0.1875]), atol=0.07)


@pytest.mark.slow
def test_compare_keeps_clusters_whole_and_counts_them():
    d = pd.concat([PLAIN[:60].assign(id=range(60))] * 4, ignore_index=True)
    found, once = (compare("y ~ x + cluster(id)", e, folds=2, **TINY) for e in (d, d[:60]))
    assert found.folds.groupby(d.id).nunique().max() == 1
    assert found.table["crps_se"].item() == pytest.approx(once.table["crps_se"].item(), rel=0.25)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + cluster(one)", {}, "one cluster"),
        ("y ~ x + cluster(gap)", {}, "missing in 1 row"),
        ("y ~ x * cluster(t)", {}, "interaction"),
        (
            "y ~ x + cluster(t)",
            {"sampling_weights": SurveyDesign(np.ones(200), np.arange(200) // 2)},
            "of its own",
        ),
        ("y ~ x", {"sampling_weights": -np.ones(200)}, "sampling_weights must be finite"),
    ],
)
def test_a_design_that_cannot_be_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        prepare(formula, PLAIN.assign(one=1, gap=np.r_[np.nan, np.arange(199) // 2]), **options)
