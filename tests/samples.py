"""Small fits of each kind that users save, and what they say.

`python tests/samples.py N` adds the kept files of a new format N to tests/models. It replaces none.
"""

import inspect
import json
import pickle
import sys
from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import iqbart as package
from iqbart import iqbart

RELEASED = Path(__file__).parent / "models"
TINY = {"ntree": 6, "nskip": 20, "ndpost": 6, "nchain": 2, "seed": 0, "smooth": False}


def example_data():
    rng = np.random.default_rng(0)
    x, when = rng.random(120), pd.date_range("2020-01-01", periods=120, tz="UTC")
    columns = {
        "x": x,
        "a b": np.where(rng.random(120) < 0.2, np.nan, rng.random(120)),
        "g": rng.choice(["u", "v", "é"], 120),
        "when": when,
        "grows": np.exp(5 * x + 0.3 * rng.normal(size=120)),
        "count": rng.poisson(20 * x) * (rng.random(120) < 0.6),
        "rating": rng.choice([1.5, 2, 4], 120),
    }
    return pd.DataFrame(columns, index=[f"row {i}" for i in range(120)])


CENTRED = {"smooth": True}
EXAMPLES = {
    "bent": ("grows ~ log(x) + `a b` + g + when", {"x_test": example_data().head(3), "sparse": True}),
    "joint": ("count + rating ~ x + g", {"monotone": True}),
    "centred": ("grows ~ x + `a b` + g", CENTRED),
    "tied": ("count ~ x + g", CENTRED | {"bounds": (0, 99)}),
    "censored": ("Surv(grows, rating > 1.5) ~ x", CENTRED),
    "grouped": ("grows ~ x + (1 | g)", CENTRED),
    "weighted": ("count ~ x + g", CENTRED | {"weights": 1 + np.arange(120) % 3}),
    "entered": ("Surv(x, grows + 1, rating > 1.5) ~ g", CENTRED),
    "slopes": ("rating ~ x + (x | g)", CENTRED),
    "rate": ("count ~ g + offset(log(x + 1))", CENTRED),
    "trials": ("count | trials(count + 2 * floor(rating)) ~ x + (1 | g)", CENTRED),
    "categories": ("grade ~ x", CENTRED),
    "survey": ("grows ~ x + cluster(count)", CENTRED | {"sampling_weights": "rating"}),
    "fixed": (None, {"fixed_tau": 0.3, "learning_rate": "cv"}),
}


@cache
def example_fit(name):
    (formula, options), data = EXAMPLES[name], example_data()
    if formula is None:
        return iqbart(data[["x"]].to_numpy(), data.grows.to_numpy(), **TINY | options)
    return iqbart(formula, data.assign(grade=pd.qcut(data.grows, 3, labels=list("bac"))), **TINY | options)


def local_fit():
    """Return a fit whose centre has a local part, which needs many rows."""
    rng, x = np.random.default_rng(0), np.arange(1200) / 1200
    y = rng.normal(size=1200) * np.exp(1.5 * np.sin(200 * x))
    fit = iqbart("y ~ x", {"x": x, "y": y.round(4)}, **TINY | {"smooth": True})
    assert fit._fitted.posterior.centre.local
    return fit


def numbered(table):
    return table.apply(lambda column: column.cat.codes if column.dtype == "category" else column).to_numpy()


def everything(fit):
    """Return what a fit says, as nested lists."""
    quantiles = fit.predict()
    said = {"repr": repr(fit), "index": list(quantiles.index), "predict": numbered(quantiles)[:8]}
    if fit.formula:
        said["new"] = numbered(fit.interval(example_data().tail(3)))
    for name, part in getattr(fit, "components", {"": fit}).items():
        said |= {
            f"{name} draws": part.draws()[:, 0],
            f"{name} varprob": part.varprob,
            f"{name} rate": part.learning_rate,
        }
    if getattr(fit, "yhat_test", None) is not None:
        said["yhat_test"] = fit.yhat_test
    return {key: np.asarray(value).tolist() for key, value in said.items()}


def example_objects():
    """Return what only a pickle can keep, beside some plain fits."""
    data, cube_root = example_data(), np.cbrt  # noqa: F841
    options = {name: value for name, value in TINY.items() if name != "seed"}
    seasonal = data.x.cumsum().to_numpy() + 5 * np.sin(np.arange(120) * np.pi / 6)
    series = pd.Series(seasonal, pd.period_range("2010-01", periods=120, freq="M"))
    regressor = package.IQBARTRegressor(random_state=0, **options)
    return {
        **{name: example_fit(name) for name in ("bent", "joint", "centred", "rate", "survey")},
        "own-function": iqbart("grows ~ cube_root(x) + g", data, **TINY),
        "regressor": regressor.fit(data[["x", "g"]], data.grows),
        "forecast": package.forecast.forecast(series, horizon=3, npaths=20, **TINY),
        "backtest": package.forecast.backtest(series, horizon=1, ntest=3, npaths=20, **TINY),
        "summary": example_fit("bent").summary(),
        "comparison": package.compare(["grows ~ x", "grows ~ g"], data, folds=2, **TINY),
    }


def answers(kept):
    """Return what a pickled object says, as nested lists."""
    kind = type(kept).__name__
    if kind == "IQBARTRegressor":
        rows = example_data()[["x", "g"]].head(8)
        return {"mean": kept.predict(rows).tolist(), "quantiles": kept.predict(rows, [0.1, 0.9]).tolist()}
    if kind == "Forecast":
        return {"predict": kept.predict().to_numpy().tolist(), "paths": kept.paths.to_numpy().tolist()}
    if kind == "Backtest":
        return {"interval": kept.interval().to_numpy().tolist()}
    if kind == "Comparison":
        return {"scores": kept.scores.to_numpy(float).tolist()}
    if kind == "Summary":
        return {"calibration": kept.calibration.to_numpy().tolist()}
    return {key: value for key, value in everything(kept).items() if key != "repr"}


def public_surface():
    """Return each public name, with the parameters of those that can be called."""
    modules = ("scores", "simulate", "forecast", "multimodality", "plots", "r_bridge", "stats")
    found = {name: getattr(package, name) for name in [*package.__all__, "IQBARTRegressor"]}
    for module in modules:
        owner = getattr(package, module)
        found |= {f"{module}.{name}": getattr(owner, name) for name in owner.__all__}
    for name, value in list(found.items()):
        if inspect.isclass(value):
            own = [base for base in value.__mro__ if base.__module__.startswith("iqbart")]
            members = {key for base in own for key in [*vars(base), *getattr(base, "__annotations__", ())]}
            found |= {f"{name}.{key}": getattr(value, key, None) for key in members if key[0] != "_"}

    def parameters(name, value):
        if not (inspect.isfunction(value) or name == "IQBARTRegressor"):
            return []
        listed = inspect.signature(value).parameters.values()
        return [[p.name, p.kind.name, p.default is not p.empty] for p in listed]

    return {name: parameters(name, value) for name, value in sorted(found.items())}


def keep(version):
    def write(name, save, said):
        if not (path := RELEASED / f"format{version}-{name}").exists():
            save(path)
            path.with_suffix(".json" if path.suffix == ".iqbart" else f"{path.suffix}.json").write_text(
                json.dumps(said) + "\n"
            )

    pd.set_option("future.infer_string", False)  # A pickle of pandas' own strings would need pyarrow.
    for name, fit in ({name: example_fit(name) for name in EXAMPLES} | {"local": local_fit()}).items():
        write(f"{name}.iqbart", fit.save, everything(fit))
    for name, kept in example_objects().items():
        write(f"{name}.pickle", lambda path, kept=kept: path.write_bytes(pickle.dumps(kept)), answers(kept))
        if name == "regressor":
            write(f"{name}.joblib", lambda path, kept=kept: joblib.dump(kept, path), answers(kept))
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in public_surface().items()]
    if not (path := RELEASED / f"format{version}-names.json").exists():
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    keep(int(sys.argv[1]))
