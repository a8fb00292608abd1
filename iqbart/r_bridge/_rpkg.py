"""The Python half of the R package in rpkg/. It never imports rpy2, as R is already the host.

Values cross as tagged lists whose data are raw bytes (rpkg/R/wire.R is the other end). reticulate's own
conversion depends on the versions of NumPy and pandas, and turns R's integer NA into a number.
"""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iqbart._formulas.syntax import column_node
from iqbart._inspection.mixing import by_chain, spanning_rows
from iqbart._interface.entry import iqbart, load
from iqbart._interface.joint_fit import MultivariateFit

PROTOCOL = 1  # Raise it, here and in rpkg/R/python.R, when the two halves stop fitting older ones.


def _texts(data: bytes) -> list[str]:
    return bytes(data).decode("utf-8", "backslashreplace").split("\0")[:-1]


def _vector(value: dict[str, Any]) -> Any:
    """Return an R vector as a column. Every kind arrives as doubles, with NaN for NA."""
    kind, numbers = value["kind"], np.frombuffer(bytes(value["data"]), "<f8")
    numbers = np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that makes arithmetic warn.
    if kind == "number":
        return numbers
    if kind == "logical":
        return pd.arrays.BooleanArray(numbers == 1, np.isnan(numbers))
    if kind in ("time", "duration"):
        unit = "datetime64[us]" if kind == "time" else "timedelta64[us]"
        return np.round(numbers * 1e6).astype(unit)
    codes = np.nan_to_num(numbers).astype(np.int64) - 1
    labels = _texts(value["levels"])
    if kind == "text":
        return np.array([*labels, None], dtype=object)[codes]
    return pd.Categorical.from_codes(codes, labels, ordered=kind == "ordered")


def decode(value: dict[str, Any]) -> Any:
    """Read a value that R encoded."""
    kind = value["kind"]
    if kind == "null":
        return None
    if kind == "raw":
        return bytes(value["data"])
    if kind == "list":
        return dict(zip(_texts(value["names"]), map(decode, value["items"]), strict=True))
    if kind == "frame":
        return pd.DataFrame(dict(zip(_texts(value["names"]), map(_vector, value["items"]), strict=True)))
    items = [None if pd.isna(item) else item for item in _vector(value).tolist()]
    return items[0] if len(items) == 1 else items


def _pack(texts: Any) -> bytearray:
    return bytearray("".join(str(text).replace("\0", "") + "\0" for text in texts), "utf-8")


def encode(value: Any) -> dict[str, Any]:
    """Write a value for R to read. Frames lose their index."""
    if value is None:
        return {"kind": "null"}
    if isinstance(value, bytes):
        return {"kind": "raw", "data": bytearray(value)}
    if isinstance(value, dict | pd.DataFrame):
        kind = "list" if isinstance(value, dict) else "frame"
        return {"kind": kind, "names": _pack(value), "items": [encode(item) for _, item in value.items()]}
    array = np.asarray(float(value) if type(value) is int else value)  # A seed may not fit in 64 bits.
    if array.dtype.kind not in "fiub":
        return {"kind": "text", "data": _pack(array.ravel())}
    return {
        "kind": "logical" if array.dtype.kind == "b" else "number",
        "data": bytearray(array.astype("<f8", copy=False).tobytes(order="F")),
        "dim": bytearray(np.array(array.shape, "<f8").tobytes()),
    }


class Model:
    """One fit, live in Python, with the calls that the R package makes on it."""

    fit: Any

    def call(self, name: str, arguments: dict[str, Any]) -> dict[str, Any]:
        """Run a method, and report its value, warnings and error as data for R to signal."""
        reply: dict[str, Any]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                reply = {"value": getattr(self, name)(**decode(arguments))}
            except KeyboardInterrupt:
                reply = {"interrupted": True}
            except Exception as error:
                reply = {"error": str(error) or type(error).__name__}
        if caught:
            reply["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught))
        return encode(reply)

    def load(self, model: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model")
            path.write_bytes(model)
            self.fit = load(path)

    def train(
        self, x: pd.DataFrame, y: pd.DataFrame, x_test: Any, weights: Any, options: dict[str, Any]
    ) -> dict[str, Any]:
        """Fit to columns that R has evaluated, and return the small fields with the model file."""
        formula = " ~ ".join(" + ".join(column_node(name).text for name in table) for table in (y, x))
        self.fit = fit = iqbart(formula, pd.concat([y, x], axis=1), x_test, weights=weights, **options)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model")
            fit.save(path)
            state = path.read_bytes()
        parts = self._parts()
        return {
            "varcount": {name: part.varcount for name, part in parts.items()},
            "varprob": {name: part.varprob for name, part in parts.items()},
            "learning_rate": [part.learning_rate for part in parts.values()],
            "nobs": fit.nobs,
            "options": fit.options,
            "state": state,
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
            options[name] = np.array(options[name], dtype=np.float64, ndmin=1)
        method = {"quantile": "predict", "band": "credible_band", "sd": "std"}.get(what, what)
        result = getattr(self.fit, method)(x, **options)
        return result if what == "band" else np.asarray(result)

    def summary(self) -> dict[str, Any]:
        """Return each response's summary, as its text and its pieces."""
        return {name: _pieces(part.summary()) for name, part in self._parts().items()}

    def dependence(self, response: str, var: str | None, options: dict[str, Any]) -> dict[str, Any]:
        """Return the partial dependence on a predictor, by default the most important one."""
        part = self._parts()[response]
        var = str(part.variable_importance().index[0]) if var is None else var
        table = part.partial_dependence(var, **options)
        values = table.index
        if values.dtype.kind in "mM":
            values = values.to_numpy().astype(f"{values.dtype.kind}8[us]").astype(np.float64) / 1e6
        return {"var": var, "curves": {"value": values.tolist(), **table}}

    def chains(self, x: pd.DataFrame | None, tau: Any) -> dict[str, Any]:
        """Return quantiles as iterations by chains by rows by levels. By default, those `summary` checks."""
        record = self.fit._fitted
        rows = spanning_rows(record)[1] if x is None else x.index
        tau = record.checked_levels(tau)
        draws = self.fit.draws(record.training.frame.loc[rows] if x is None else x, tau)
        # The fit's own rows count only those that it used.
        positions = record.training.index.get_indexer(rows) if x is None else rows
        return {"draws": by_chain(record, draws).swapaxes(0, 1), "rows": positions, "tau": tau}


def _pieces(summary: Any) -> dict[str, Any]:
    return {
        "text": repr(summary),
        "facts": summary.facts,
        "acceptance": summary.acceptance.reset_index(names="rules"),
        "mixing": summary.mixing,
        "advice": summary.advice,
        "calibration": summary.calibration.reset_index(),
        "importance": summary.importance.reset_index(names="predictor"),
    }
