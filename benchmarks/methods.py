"""The methods that are compared. Each maps (x, y, new x, levels, seed) to quantiles, on one thread."""

from __future__ import annotations

import importlib.util
import shutil
import subprocess
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd
import peers

from iqbart import IQBARTFit, iqbart
from iqbart._common.arrays import FloatArray

DRBART_OPTIONS: dict[str, Any] = {"nburn": 500, "nsim": 100, "nthin": 5}  # half its default sweeps


def affordable(method: str, predictors: int, quick: bool, simulated: bool = False) -> bool:
    """Leave out the fits that take many minutes each."""
    if method == "DR-BART":
        return simulated and not quick
    return method != "GAMLSS" or predictors == 1


def is_slow(method: str, n: int) -> bool:
    """Say whether a simulation of this size gets one seed only."""
    return method == "DR-BART" or (n >= 5000 and method.startswith(("stochtree", "dbarts")))


def fit_ours(name: str, x: FloatArray, y: FloatArray, seed: int) -> IQBARTFit:
    return iqbart(x, y, seed=seed, nthread=1, verbose=False, monotone=name == "iqbart, monotone")


def _in_r(name: str, x: FloatArray, y: FloatArray, new: FloatArray, tau: FloatArray, seed: int) -> FloatArray:
    from iqbart import r_bridge

    if name == "dbarts":
        from dbarts_peer import dbarts

        return dbarts(x, y, new, tau, seed)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    options = {**DRBART_OPTIONS, "seed": seed} if name == "drbart" else {}
    return (
        getattr(r_bridge, name)("y ~ .", data, **options)
        .predict(pd.DataFrame(new).add_prefix("x"), tau)
        .to_numpy()
    )


OURS = ("iqbart", "iqbart, monotone")
PEERS: dict[str, tuple[str, Callable[..., FloatArray]]] = {  # what each needs, and its function
    "forest": ("quantile_forest", peers.forest),
    "LightGBM": ("lightgbm", peers.lightgbm),
    "stochtree": ("stochtree", peers.bart),
    "stochtree, het.": ("stochtree", peers.heteroscedastic_bart),
    "dbarts": ("R dbarts", partial(_in_r, "dbarts")),
    "GAMLSS": ("R gamlss", partial(_in_r, "gamlss")),
    "DR-BART": ("R drbart", partial(_in_r, "drbart")),
}


def has(package: str) -> bool:
    """Say whether a Python module, or "R name", can be used."""
    if not package.startswith("R "):
        return importlib.util.find_spec(package) is not None
    check = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{package[2:]}')))"]
    return (
        has("rpy2") and bool(shutil.which("Rscript")) and subprocess.run(check, check=False).returncode == 0
    )


def installed(wanted: Sequence[str] | None) -> list[str]:
    """Return the wanted methods that can run here, and say which cannot."""
    known = [*OURS, *PEERS]
    if unknown := set(wanted or ()) - set(known):
        raise SystemExit(f"Unknown methods {sorted(unknown)}. Choose from {known}.")
    usable = [name for name in wanted or known if name in OURS or has(PEERS[name][0])]
    if absent := [name for name in wanted or known if name not in usable]:
        print(f"\nNot installed, and left out: {'; '.join(absent)}.")
    return usable
