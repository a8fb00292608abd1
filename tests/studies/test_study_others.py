"""Awkward input is read rightly, or remarked on."""

import warnings

import numpy as np
import pandas as pd
import pytest
from study_support import SHORT, TINY, six_groups, with_warnings

from iqbart import IQBARTRegressor, iqbart, plots


def test_a_predictor_missing_only_in_new_data():
    """No training age is missing."""
    r = np.random.default_rng(0)
    d = pd.DataFrame({"age": r.uniform(1, 18, 300)})
    d["height"] = 75 + 6 * d.age + r.normal(0, 5, 300)
    fit = iqbart("height ~ age", d, **SHORT)
    q, said = with_warnings(lambda: fit.predict(d.assign(age=np.nan), [0.05, 0.95]))
    held = d.height.between(q[0.05], q[0.95]).mean()
    assert said or q.isna().all(axis=None) or held > 0.8, (held, q.iloc[0].tolist())


@pytest.mark.slow
def test_a_newly_missing_number_is_warned_of_or_follows_the_other_predictors():
    """Given z = 1.5 alone, the median is 4.05."""
    r = np.random.default_rng(1)
    z = r.normal(size=400)
    x = 0.9 * z + 0.19**0.5 * r.normal(size=400)
    fit = iqbart("y ~ x + z", pd.DataFrame({"x": x, "z": z, "y": 3 * x + r.normal(size=400)}), **SHORT)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        median = fit.predict({"x": [np.nan], "z": [1.5]}, tau=0.5).item()
    assert any("missing" in str(w.message) for w in said) or abs(median - 4.05) < 1


def test_a_row_of_totals_is_noticed():
    """The last row of a spreadsheet holds each column's sum."""
    r = np.random.default_rng(0)
    d = pd.DataFrame({"city": ["N", "S"] * 20, "dose": r.uniform(1, 9, 40)})
    d["price"] = 1000 + 200 * d.dose + r.normal(0, 90, 40)
    d.loc[40] = ["Total", d.dose.sum(), d.price.sum()]
    fit, said = with_warnings(lambda: iqbart("price ~ .", d, **TINY))
    assert "total" in (said + " ".join(fit.summary().alerts)).lower()


def test_a_category_that_starts_with_an_underscore_is_in_the_legend():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    d = six_groups().assign(k=pd.Categorical(["a", "b", "_other"] * 16, ["a", "b", "_other"]))
    ax = plots.comparisons(iqbart("y ~ k", d, smooth=False, **TINY), "k", [0.2, 0.8], debias=False)
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    pyplot.close(ax.figure)
    assert any("_other" in text for text in texts), texts


@pytest.mark.slow
@pytest.mark.parametrize("term", ["diag(x | g)", "us(x | g)", "frailty(g)", "strata(g)"])
def test_other_packages_terms_are_fitted_or_explained(term):
    try:
        iqbart(f"Surv(exp(y), t) ~ x + {term}", six_groups(), **TINY)
    except ValueError as error:
        assert "|" in str(error).partition(": ")[2], error


def test_one_number_as_sample_weight():
    """scikit-learn's own estimators take one."""
    d = six_groups()
    assert (
        len(
            IQBARTRegressor(ntree=5, nskip=20, ndpost=20)
            .fit(d[["x"]], d.y, sample_weight=2.0)
            .predict(d[["x"]])
        )
        == 48
    )
