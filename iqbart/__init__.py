"""Implicit quantile BART: the whole conditional distribution of a response, with posterior uncertainty."""

import importlib
from importlib.metadata import version
from typing import Any

try:
    importlib.import_module("._core", __name__)
except ModuleNotFoundError as error:
    if error.name != f"{__name__}._core":
        raise
    raise ImportError(
        "Python found iqbart's source folder, whose sampler is not compiled. Start Python in another folder "
        "to use the installed package, or run `pip install -e .` here."
    ) from None

from . import scores, simulate
from ._api import iqbart
from ._fit import IQBARTFit
from ._mean_quantile import posterior_mean_quantile
from ._model_file import load
from ._multivariate import MultivariateFit

__version__ = version("iqbart")
__all__ = ["IQBARTFit", "MultivariateFit", "iqbart", "load", "posterior_mean_quantile", "scores", "simulate"]


def __getattr__(name: str) -> Any:
    """Import on first use whatever needs an optional package."""
    if name in ("forecast", "multimodality", "plots", "r_bridge"):
        return importlib.import_module(f".{name}", __name__)
    if name == "IQBARTRegressor":
        return importlib.import_module("._sklearn", __name__).IQBARTRegressor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
