"""A result depends on the data alone: not on the order of rows, names, units, or how copies are written.

Rows are fitted in an order of their own, so most of these hold exactly.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from iqbart import iqbart, load, stats

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OPTIONS = {"ntree": 10, "nskip": 20, "ndpost": 24, "nchain": 2, "nthread": 1, "seed": 1, "smooth": True}
KINDS = {
    "normal": "normal ~ x + t",
    "skewed": "skewed ~ x + t",
    "amounts with zeros": "amount ~ x + t",
    "counts": "count ~ x + t",
    "rates": "count ~ x + t + offset(log(n))",
    "shifted": "normal ~ x + t + offset(n)",
    "binary": "yes ~ x + t",
    "ordered": "rating ~ x + t",
    "successes": "k | trials(n) ~ x + t",
    "censored": "Surv(skewed, seen) ~ x + t",
    "clusters": "normal ~ x + t + cluster(g)",
    "groups": "k | trials(n) ~ x + t + (1 | g)",
}
every_kind = pytest.mark.parametrize(
    "kind",
    [pytest.param(k, marks=[pytest.mark.slow] * (k not in ("normal", "rates", "binary"))) for k in KINDS],
)


@cache
def rows():
    rng, n = np.random.default_rng(0), 80
    d = pd.DataFrame({"x": rng.normal(size=n), "t": rng.choice(["a", "b"], n), "n": rng.integers(1, 9, n)})
    eta = 0.7 * d.x + 0.5 * (d.t == "b")
    noisy = eta + rng.normal(size=n)
    return d.assign(
        normal=noisy,
        skewed=np.exp(noisy),
        amount=np.maximum(noisy, 0),
        count=rng.poisson(d.n * np.exp(eta - 1)),
        yes=np.where(noisy > 0.3, "yes", "no"),
        rating=pd.cut(noisy, [-9, -0.5, 0.8, 9], labels=["low", "middle", "high"]),
        k=rng.binomial(d.n, 1 / (1 + np.exp(-eta))),
        seen=rng.random(n) < 0.7,
        g=np.arange(n) % 16,
        w=rng.integers(1, 4, n),
    )


def numbers(result):
    if isinstance(result, np.ndarray):
        result = pd.DataFrame(result.reshape(len(result), -1)).infer_objects()
    table = pd.DataFrame(result).drop(
        columns=["tau", "term", "contrast", "part", "t", "time"], errors="ignore"
    )
    return table.apply(lambda c: c if c.dtype.kind in "fiub" else c.astype("category").cat.codes).to_numpy(
        float
    )


def answers(fit, new, x="x", given=None):
    """Return what every public method says. Those that average over rows may be `given` some."""
    value = "middle" if fit.response == "rating" else "no" if fit.response == "yes" else 1
    said = {
        "predict": fit.predict(new),
        "draws": fit.draws(new, 0.5),
        "interval": fit.interval(new),
        "credible_band": fit.credible_band(new, ["mean", "sd", stats.above(value), stats.shortfall(0.9)]),
        "cdf": fit.cdf(new, value),
        "density": fit.density(new, value),
        "mean": fit.mean(new),
        "std": fit.std(new),
        "sample": fit.sample(new, 3, seed=1),
        "score": fit.score(given),
        "survival": fit.survival(given, 0.9, average=True),
        "restricted_mean": fit.restricted_mean(new, 2),
        "partial_dependence": fit.partial_dependence("t"),
        "averages": fit.averages("t", "mean", newdata=given),
        "comparisons": fit.comparisons("t", stats.above(value), newdata=given),
        "effects": fit.effects("mean", x, newdata=given),
    }
    return {name: numbers(result) for name, result in said.items()}


def assert_same(found, expected, exact=True):
    for name, values in expected.items():
        if name in ("averages", "comparisons", "effects") and not exact:  # Their multipliers go by row.
            width = np.ptp(values[:, -2:], axis=1, keepdims=True)
            assert (abs(found[name] - values) <= 0.1 * width).all(), name
        else:
            np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


@cache
def weighted(kind):
    fit = iqbart(KINDS[kind], rows(), weights="w", **OPTIONS)
    return fit, answers(fit, rows()[:4])


@every_kind
def test_whole_weights_are_copies_in_any_order_under_any_name(kind):
    copies = (
        rows()
        .loc[rows().index.repeat(rows().w)]
        .sample(frac=1, random_state=0)
        .rename(columns={"x": "log_z"})
    )
    fit = iqbart(KINDS[kind].replace(" x ", " log_z "), copies, **OPTIONS)
    assert_same(
        answers(fit, rows()[:4].rename(columns={"x": "log_z"}), "log_z"), weighted(kind)[1], exact=False
    )


@every_kind
def test_the_training_rows_as_newdata_equal_none_also_after_saving(kind, tmp_path):
    fit, expected = weighted(kind)
    fit.save(tmp_path / "fit.iqbart")
    assert_same(answers(load(tmp_path / "fit.iqbart"), rows()[:4], given=rows()), expected)


@pytest.mark.slow
@every_kind
def test_the_unit_of_a_predictor_and_the_scale_of_sampling_weights_do_not_matter(kind):
    other = rows().assign(x=1024 * rows().x, w=rows().w / 64)
    first, second = (iqbart(KINDS[kind], d, sampling_weights="w", **OPTIONS) for d in (rows(), other))
    found = answers(second, other[:4])
    assert_same(found | {"effects": 1024 * found["effects"]}, answers(first, rows()[:4]))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["normal", "skewed", "amounts with zeros", "censored"])
def test_the_unit_of_the_response_does_not_matter(kind):
    fit = weighted(kind)[0]
    other = iqbart(
        KINDS[kind], rows().assign(**{fit.response: 1024 * rows()[fit.response]}), weights="w", **OPTIONS
    )
    tau = [0.01, 0.5, 0.99]
    np.testing.assert_allclose(other.predict(tau=tau), 1024 * fit.predict(tau=tau), rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(
        numbers(other.comparisons("t", 0.5)), 1024 * numbers(fit.comparisons("t", 0.5)), 1e-2
    )


@every_kind
def test_every_kind_has_a_summary_and_plots(kind):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    from iqbart import plots

    fit = weighted(kind)[0]
    assert set(fit.summary().importance.index) >= {"x", "t"}
    for ax in fit.plot("x"), plots.credible_band(fit, "t"), plots.tail(fit), plots.forest(fit, "t", "mean"):
        assert ax.lines or ax.collections
    assert len(plots.decomposition(fit, "t", "mean").get_yticks()) == 3
    pyplot.close("all")
