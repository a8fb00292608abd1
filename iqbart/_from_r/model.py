"""The calls that the R package makes on a fit."""

from __future__ import annotations

import importlib
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iqbart import multimodality
from iqbart._cautions import warn_if_ruled_out
from iqbart._common.arguments import choice, interval_levels
from iqbart._common.arrays import FloatArray
from iqbart._common.convergence import by_chain
from iqbart._effects.measures import Measures
from iqbart._fitted import Fitted
from iqbart._from_r import series, validation
from iqbart._from_r.responses import times_of
from iqbart._from_r.rows import indexed, prepared, reading_weights
from iqbart._from_r.statistics import read_tau
from iqbart._from_r.variables import with_variables
from iqbart._from_r.wire import decode, encode, listed_values
from iqbart._from_r.words import as_printed, in_r, settings_in_r
from iqbart._interface.entry import iqbart, load
from iqbart._interface.joint_fit import MultivariateFit
from iqbart._interface.single_fit import IQBARTFit
from iqbart._posterior.curves import METHODS
from iqbart._report import slices
from iqbart._report.exceedance import tail_table
from iqbart._report.importance import leading_predictor
from iqbart._report.mixing import spanning_rows
from iqbart._validation import calibration, outcomes

# reticulate calls back into R at each new import, where an interrupt is unsafe. So load these before a fit.
for module in ("joblib", "scipy.linalg", "scipy.optimize", "scipy.special", "threadpoolctl", "tqdm.auto"):
    importlib.import_module(module)

# rpkg/R/python.R has the same two numbers. An installed R package works with any later revision.
PROTOCOL = 1  # Raise it only if a call must change its meaning.
REVISION = 4  # Raise it when R needs a new call or argument.

# What reticulate raises if R takes an interrupt while Python is calling back into it, as to print.
INTERRUPTED_IN_R = "(Unknown exception occurred)"


class Model:
    """One fit, live in Python, with the calls that the R package makes on it."""

    fit: Any

    # Work that needs no fit.
    forecasts = staticmethod(series.forecasts)
    backtested = staticmethod(series.backtested)
    plan = staticmethod(validation.plan)
    compared = staticmethod(validation.compared)

    def call(self, name: str, arguments: dict[str, Any]) -> dict[str, Any]:
        """Run a method, and report its value, warnings and error as data for R to signal."""
        reply: dict[str, Any]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                reply = {"value": self._find(name)(**self._read(arguments))}
            except KeyboardInterrupt:
                reply = {"interrupted": True}
            except Exception as error:
                reply = {"error": in_r(str(error)) or type(error).__name__}
                if isinstance(error, RuntimeError) and str(error) == INTERRUPTED_IN_R:
                    reply = {"interrupted": True}
        if caught:
            reply["warnings"] = list(dict.fromkeys(in_r(str(warning.message)) for warning in caught))
        return encode(reply)

    def _read(self, arguments: dict[str, Any]) -> dict[str, Any]:
        given = decode(arguments)
        for name in ("x", "newdata"):
            if isinstance(given.get(name), pd.DataFrame) and hasattr(self, "fit"):
                given[name] = indexed(self.fit._fitted, given[name])
        for part in (given, given.get("options") or {}):
            if "tau" in part:
                part["tau"] = read_tau(part["tau"])
        return given

    def _find(self, name: str) -> Callable[..., Any]:
        """Return a method, or for "topic.name" that function of the module beside this one, bound to self."""
        topic, _, function = name.rpartition(".")
        if not topic:
            return getattr(self, name)
        return partial(getattr(importlib.import_module(f"{__package__}.{topic}"), function), self)

    def load(self, model: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model")
            path.write_bytes(model)
            self.fit = load(path)

    def train(self, x_test: Any, options: dict[str, Any], **rows: Any) -> dict[str, Any]:
        """Fit to columns that R has evaluated, and return the small fields with the model file."""
        formula, data, weights = prepared(**rows)
        self.fit = fit = iqbart(formula, data, x_test, **weights, **options)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model")
            fit.save(path)
            state = path.read_bytes()
        parts = self._parts()
        return {
            "varcount": {name: part.varcount for name, part in parts.items()},
            "varprob": {name: part.varprob for name, part in parts.items()},
            "learning_rate": [part.learning_rate for part in parts.values()],
            "predictors": fit._fitted.predictors,
            "nobs": fit.nobs,
            "options": fit.options,
            "state": state,
            "kind": None if isinstance(fit, MultivariateFit) else _kind(fit._fitted),
        }

    def field(self, name: str) -> Any:
        return getattr(self.fit, name)

    def _parts(self) -> dict[str, Any]:
        """Return the one-response fits, by response."""
        several = isinstance(self.fit, MultivariateFit)
        return dict(self.fit.components) if several else {self.fit.response: self.fit}

    def predict(self, x: pd.DataFrame, what: str, options: dict[str, Any]) -> Any:
        """Return an array with the responses in its last dimension or outermost in its columns."""
        for name in {"tau", "y"} & set(options):
            values = options[name] if isinstance(options[name], list) else [options[name]]
            options[name] = [np.nan if value is None else value for value in values]
        method = {"quantile": "predict", "band": "credible_band", "sd": "std"}.get(what, what)
        result = getattr(self.fit, method)(x, **options)
        return result if what == "band" else np.asarray(result)

    def probabilities(self, x: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
        table = self.fit.probabilities(x, **options)
        return {"values": table.to_numpy(), "categories": [as_printed(name) for name in table.columns]}

    def grid_draws(self, x: pd.DataFrame, tau: Any) -> FloatArray:
        """Return draws by rows for emmeans: for one trial or one unit of exposure, and without any shift."""
        record = self.fit._fitted
        measures, rows = Measures.read(record, "mean" if tau is None else tau, ()), record.encode(x)[0]
        measures.warn(record, rows)
        draws = np.hstack([block[..., 0] for _, block in measures.blocks(record.posterior, rows)])
        return (draws - record.posterior.family.shift(rows)) / record.posterior.family.exposures(rows)

    def uncertainty(self, x: pd.DataFrame, tau: Any, level: float) -> dict[str, Any]:
        """Return `lower`, `upper` and `se` as rows by tau, or without levels those of the mean."""
        record = self.fit._fitted
        if tau is None:
            draws = record.whole("The mean").mean_draws(record.encode(x)[0])[:, :, None]
        else:
            draws = self.fit.draws(x, tau)
        lower, upper = np.quantile(draws, interval_levels(level), axis=0)
        return {"lower": lower, "upper": upper, "se": draws.std(axis=0)}

    def summary(self, view: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return each response's summary, as its text and its pieces."""
        return {name: _pieces(self._part(name, view).summary()) for name in self._parts()}

    def importance(self, view: dict[str, Any] | None = None) -> dict[str, Any]:
        return {name: self._part(name, view).variable_importance().reset_index() for name in self._parts()}

    def _part(self, response: str, view: dict[str, Any] | None) -> IQBARTFit:
        part = self._parts()[response]
        return part if view is None else IQBARTFit(reading_weights(with_variables(part._fitted, **view)))

    def leading(self, response: str, view: dict[str, Any], but: str | None) -> str:
        return leading_predictor(self._part(response, view)._fitted, but)

    def dependence(
        self, response: str, var: str | None, options: dict[str, Any], view: dict[str, Any] | None = None
    ) -> dict[str, Any]:
        """Return the partial dependence on a predictor, by default the most important one."""
        part = self._part(response, view)
        var = leading_predictor(part._fitted) if var is None else var
        table = part.partial_dependence(var, **listed_values(options))
        return {
            "var": var,
            "curves": {"value": table.index, **table},
            **_axis(part._fitted, options.get("tau")),
        }

    def curves(
        self, response: str, view: dict[str, Any], at: dict[str, Any], options: dict[str, Any]
    ) -> dict[str, Any]:
        held = {name: values[0] if len(values) == 1 else values for name, values in listed_values(at).items()}
        record = self._part(response, view)._fitted
        return asdict(slices.quantile_curves(record, at=held, **options)) | _axis(record, options.get("tau"))

    def comparisons(
        self, response: str, view: dict[str, Any], newdata: pd.DataFrame | None, options: dict[str, Any]
    ) -> pd.DataFrame:
        return self._part(response, view).comparisons(newdata=newdata, **listed_values(options))

    def _outcomes(
        self, x: pd.DataFrame | None, y: pd.DataFrame | None, averaged: bool = True
    ) -> outcomes.Outcomes:
        """Return the training rows, or new ones whose response `y` and `event` R has evaluated."""
        record = reading_weights(self.fit._fitted)
        if x is None or y is None:
            return outcomes.read(record, None)
        if len(x) != len(y):
            raise ValueError(f"y has {len(y)} values, but newdata has {len(x)} rows. Give one for each row.")
        times = times_of(y)
        values = y["y"].to_numpy() if times is None else times.y
        if times is None:
            warn_if_ruled_out(record, values)
        encoded = record.encode(x)[0]
        places = record.own_rows(encoded, x.index)
        in_sample = places is not None and np.array_equal(record.training.y[places, 0], values)
        weights = record.weights_of(x, encoded, x.index) if averaged else np.ones(len(x))
        return outcomes.Outcomes(encoded, values, weights, x.index, times, in_sample)

    def score(
        self, x: Any, y: Any, level: float, average: bool, horizon: float | None = None
    ) -> dict[str, Any]:
        return dict(
            outcomes.score(self.fit._fitted, self._outcomes(x, y, average), level, average, horizon).items()
        )

    def residuals(self, x: Any, y: Any, seed: Any, in_sample: bool, method: str | None = None) -> pd.Series:
        rows = self._outcomes(x, y, averaged=False)
        rows = replace(rows, in_sample=in_sample or rows.in_sample)
        return outcomes.residuals(self.fit._fitted, rows, "quantile", method or "predictive", seed)

    def pit(self, x: pd.DataFrame, y: pd.DataFrame, method: str | None = None) -> FloatArray:
        """Return each training row's cdf at its response, or NaN where that is missing."""
        record, values = self.fit._fitted, y.to_numpy(float)
        method = choice("method", method or "mean", METHODS)
        found = record.whole("cdf").leaving_out().cdf(record.encode(x)[0], np.nan_to_num(values), method)
        return np.where(np.isnan(values), np.nan, found)[:, 0]

    def calibration(self, x: Any, y: Any, kind: str, options: dict[str, Any]) -> dict[str, Any]:
        table = getattr(calibration, f"{kind}_table")(self.fit._fitted, self._outcomes(x, y), **options)
        return {"table": table, "note": table.attrs["note"]}

    def tail(self, x: Any, y: Any, side: str, level: float) -> dict[str, Any]:
        fitted, seen = tail_table(self.fit._fitted, self._outcomes(x, y), side, level)
        return {"table": fitted, "observed": seen, **fitted.attrs}

    def modes(self, x: pd.DataFrame, options: dict[str, Any]) -> pd.DataFrame:
        return multimodality.modes(self.fit, x, **options).reset_index(names="row")

    def chains(self, x: pd.DataFrame | None, tau: Any) -> dict[str, Any]:
        """Return quantiles as iterations by chains by rows by tau. By default, those `summary` checks."""
        record = self.fit._fitted
        rows = spanning_rows(record)[1] if x is None else x.index
        tau = record.checked_levels(tau)
        draws = self.fit.draws(record.training.frame.loc[rows] if x is None else x, tau)
        # The fit's own rows count only those that it used.
        positions = record.training.index.get_indexer(rows) if x is None else rows
        return {
            "draws": by_chain(record.options.chain_sizes, draws).swapaxes(0, 1),
            "rows": positions,
            "tau": tau,
        }


def _kind(fit: Fitted) -> dict[str, Any]:
    """Return the family, any categories, and the statistics that stand in for the default quantile levels."""
    family, usual = fit.posterior.family, Measures.read(fit, None, (0.5,))
    return {
        "family": family.name,
        "categories": [str(label) for label in family.labels] or None,
        "statistics": usual.labels if usual.levels is None else None,
    }


def _axis(fit: Fitted, tau: Any) -> dict[str, Any]:
    """Return the name of what is plotted, unless it is the response's quantiles, and if the data suit it."""
    measures = Measures.read(fit, tau, (0.5,))
    return {
        "measure": measures.describe(fit) if measures.levels is None else None,
        "like_y": measures.is_like_y,
    }


def _pieces(summary: Any) -> dict[str, Any]:
    return {
        "text": settings_in_r(repr(summary)),
        "facts": summary.facts,
        "acceptance": summary.acceptance.reset_index(names="rules"),
        "mixing": summary.mixing,
        "advice": summary.advice,
        "calibration": summary.calibration.reset_index(),
        "importance": summary.importance.reset_index(names="predictor"),
    }
