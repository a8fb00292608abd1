"""Implicit quantile BART: the whole conditional distribution of a response, with posterior uncertainty."""

import importlib
from importlib.metadata import version
from typing import Any

from iqbart import _old_pickles, scores, stats
from iqbart._interface.compare_models import compare
from iqbart._interface.entry import iqbart, load
from iqbart._interface.joint_fit import MultivariateFit
from iqbart._interface.mean_quantile import posterior_mean_quantile
from iqbart._interface.single_fit import IQBARTFit
from iqbart._validation.ranking import Comparison

_old_pickles.install()

__version__ = version("iqbart")
__all__ = [
    "Comparison",
    "IQBARTFit",
    "MultivariateFit",
    "compare",
    "iqbart",
    "load",
    "posterior_mean_quantile",
    "scores",
    "simulate",
    "stats",
]
_ON_FIRST_USE = ("forecast", "multimodality", "plots", "r_bridge", "simulate")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    """Import on first use whatever is slow to import, or needs an optional package."""
    if name in _ON_FIRST_USE:
        return importlib.import_module(f".{name}", __name__)
    if name == "IQBARTRegressor":
        return importlib.import_module("._interface.regressor", __name__).IQBARTRegressor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
