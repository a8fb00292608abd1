"""Keep old pickles loading. They name each object's class by its module, and hold its attributes.

A stand-in for each module that has moved serves the present class, or one that turns into it on loading.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

MOVED = {
    "_api": "_interface.entry",
    "_autoregression": "forecast._autoregression",
    "_binning": "_data.binning",
    "_design": "_data.formulas.design",
    "_fit": "_interface.single_fit",
    "_forecast_results": "forecast._results",
    "_forest": "_posterior.forest",
    "_inspection.summary": "_report.summary",
    "_mean_quantile": "_interface.mean_quantile",
    "_model_file": "_interface.entry",
    "_multivariate": "_interface.joint_fit",
    "_options": "_data.options",
    "_plot_checks": "plots",
    "_plot_curves": "plots",
    "_posterior": "_posterior.posterior",
    "_response": "_families.working_scale",
    "_sampler": "_posterior.forest",
    "_series": "forecast._series",
    "_sklearn": "_interface.regressor",
    "_summary": "_report.summary",
    "_support": "_families.support",
    "_syntax": "_data.formulas.syntax",
    "_training": "_data.formulas.training",
}
_Attributes = dict[str, Any]


def _single(old: _Attributes) -> _Attributes:
    from iqbart._fitted import Fitted

    return {"_fitted": Fitted(old["_training"], old["_posterior"], old["_rate_path"], old["_x_test"])}


def _joint(old: _Attributes) -> _Attributes:
    from iqbart._fitted import JointFitted

    components = tuple(fit._fitted for fit in old["_components"])
    return {"_fitted": JointFitted(old["_training"], old["_options"], components)}


def _options(old: _Attributes) -> _Attributes:
    from iqbart._storage.migrations import ADDED_IN_2, ADDED_IN_5

    return ADDED_IN_2 | ADDED_IN_5 | old


def _training(old: _Attributes) -> _Attributes:
    from iqbart._data.units import Units

    return {name: value for name, value in old.items() if name != "weights"} | {
        "units": Units.of(old["weights"])
    }


def _design(old: _Attributes) -> _Attributes:
    return {"givens": {}} | old


# By class, from the attributes of format 1 to the present ones. A new field with a default needs no entry.
UPGRADES: dict[str, Callable[[_Attributes], _Attributes]] = {
    "IQBARTFit": _single,
    "MultivariateFit": _joint,
    "Options": _options,
    "Training": _training,
    "Design": _design,
    "IQBARTRegressor": _options,
}


def _upgrading(present: type, upgrade: Callable[[_Attributes], _Attributes]) -> type:
    def take_state(self: Any, state: _Attributes) -> None:
        object.__setattr__(self, "__class__", present)
        vars(self).update(upgrade(state))

    return type(present.__name__, (present,), {"__setstate__": take_state})


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Tools that scan sys.modules must not set off imports.
            raise AttributeError(name)
        present = getattr(importlib.import_module(f"iqbart.{MOVED[self.__name__.partition('.')[2]]}"), name)
        return _upgrading(present, UPGRADES[name]) if name in UPGRADES else present


def install() -> None:
    sys.modules.update({f"iqbart.{old}": _StandIn(f"iqbart.{old}") for old in MOVED})
