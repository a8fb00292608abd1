"""The checked options of a fit."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np

from ._binning import MAX_CUTS
from ._checks import choice, count, flag, levels, number, seed_value
from ._parallel import in_parallel

MAX_LEVELS = 255
SCHEMES = ("grid", "integrated", "independent", "shared", "refresh")
RATES = ("auto", "cv", "bootstrap")
_INSTEAD = {
    "tau": "Levels are chosen in predict(newdata, tau); fixed_tau= fits given levels only.",
    "quantiles": "Levels are chosen in predict(newdata, tau); fixed_tau= fits given levels only.",
    "random_state": "Use seed=.",
    "n_jobs": "Use nthread=.",
    "w": "Use weights=, which are case weights.",
}


@dataclass(frozen=True)
class Options:
    """See `iqbart` for the meanings and defaults."""

    ntree: int
    base: float
    power: float
    k: float | None
    numcut: int
    sparse: bool
    ndpost: int
    nskip: int
    keepevery: int
    nchain: int
    nthread: int | None
    seed: int
    verbose: bool | None
    monotone: bool
    learning_rate: float | str
    rate_scale: float
    local_rate: bool
    cv_folds: int
    cv_ordered: bool
    nboot: int
    band_level: float
    augment: str
    nrep: int
    ntau: int
    fixed_tau: tuple[float, ...] | None
    transform: bool
    discrete: bool
    centre: bool
    tau_prob: float | None
    leaf_power: float

    @property
    def threads(self) -> int:
        """The threads to use here and now, which for a loaded fit may be on another machine."""
        return 1 if in_parallel() else self.nthread or joblib.cpu_count()

    @property
    def adapts_rate(self) -> bool:
        return isinstance(self.learning_rate, str)

    @property
    def chain_sizes(self) -> list[int]:
        """The draws that each chain keeps."""
        return [(self.ndpost + self.nchain - 1 - chain) // self.nchain for chain in range(self.nchain)]


def refuse_unknown(names: Iterable[str]) -> None:
    for name in names:
        known = [*Options.__annotations__, "weights", "formula", "data", "x_train", "y_train", "x_test"]
        near = difflib.get_close_matches(name.replace(".", "_"), known, 1)
        hint = _INSTEAD.get(name) or (f"Did you mean {near[0]!r}?" if near else "See help(iqbart).")
        raise TypeError(f"iqbart() has no argument {name!r}. {hint}")


def _not_negative(name: str, value: Any, high: float) -> float:
    if not 0 <= (checked := number(name, value)) <= high:
        raise ValueError(f"{name} must be from 0 to {high:g}, not {value!r}.")
    return checked


def _fixed_levels(given: Any) -> tuple[float, ...]:
    tau = np.unique(levels(given, "fixed_tau"))
    if len(tau) > MAX_LEVELS:
        raise ValueError(f"fixed_tau has {len(tau)} levels. Give at most {MAX_LEVELS}, or leave it out.")
    return tuple(tau.tolist())


def check_options(given: dict[str, Any]) -> Options:
    """Check every option, alone and together."""
    out = dict(given)
    for name in ("ntree", "ndpost", "keepevery", "nchain", "nrep"):
        out[name] = count(name, given[name])
    for name in ("sparse", "monotone", "local_rate", "cv_ordered", "transform", "discrete", "centre"):
        out[name] = flag(name, given[name])
    for name in ("base", "band_level"):
        out[name] = number(name, given[name], 0, 1)
    optional = {
        "k": lambda k: number("k", k, 1e-6, 1e6),
        "nthread": lambda n: count("nthread", n),
        "verbose": lambda verbose: flag("verbose", verbose),
        "tau_prob": lambda share: number("tau_prob", share, 0, 1),
        "fixed_tau": _fixed_levels,
    }
    out.update({name: check(given[name]) for name, check in optional.items() if given[name] is not None})
    rate = given["learning_rate"]
    out.update(
        power=_not_negative("power", given["power"], 100),
        leaf_power=_not_negative("leaf_power", given["leaf_power"], 4),
        numcut=count("numcut", given["numcut"], 1, MAX_CUTS),
        nskip=count("nskip", given["nskip"], 0),
        ntau=count("ntau", given["ntau"], 2, MAX_LEVELS),
        cv_folds=count("cv_folds", given["cv_folds"], 2),
        nboot=count("nboot", given["nboot"], 2),
        nchain=min(out["nchain"], out["ndpost"]),
        seed=seed_value(given["seed"]),
        augment=choice("augment", given["augment"], SCHEMES),
        rate_scale=number("rate_scale", given["rate_scale"], 1e-6, 1e6),
        learning_rate=choice("learning_rate, unless a positive number,", rate, RATES)
        if isinstance(rate, str)
        else number("learning_rate", rate, 0),
    )
    options = Options(**out)
    if options.fixed_tau is not None and options.augment != "grid":
        raise ValueError("fixed_tau sets the levels itself. Leave out either fixed_tau or augment.")
    if options.augment == "shared":
        count("nrep, with augment='shared',", options.nrep, 2, MAX_LEVELS - 2)
    if options.rate_scale != 1 and not options.adapts_rate:
        raise ValueError("rate_scale multiplies the automatic rate. Leave out either it or learning_rate.")
    return options
