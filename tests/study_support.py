"""What the tests of whole studies share."""

import warnings

import numpy as np
import pandas as pd

DEFAULT = dict(nthread=1, seed=1, verbose=False)
SHORT = dict(DEFAULT, nchain=2, ndpost=300)
TINY = dict(DEFAULT, ntree=20, nskip=20, ndpost=40, nchain=1)


def line(r, n):
    d = pd.DataFrame({"x": r.normal(size=n), "t": r.integers(2, size=n)})
    return d.assign(y=d.x + d.t + r.normal(size=n))


def coverage(fit, new):
    i = fit.interval(new)
    return new.y.between(i.lower, i.upper).mean()


def width_of(table):
    return (table.upper - table.lower).iloc[0]


def with_warnings(call, *arguments, **options):
    """The call's result, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    return result, " ".join(str(w.message) for w in said)


def six_groups():
    """Normal noise, random intercepts, and a slope of 1. The responses run from -1.3 to 4.7."""
    r, i = np.random.default_rng(0), np.arange(48)
    d = pd.DataFrame(
        {"x": r.normal(size=48), "z": r.normal(size=48), "g": [f"g{k % 6}" for k in i], "t": i // 3 % 2}
    )
    return d.assign(y=2 + d.x + 0.5 * r.normal(size=48) + 0.5 * r.normal(size=6)[i % 6])
