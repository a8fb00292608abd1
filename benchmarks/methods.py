"""The methods that are compared. Each maps (x, y, new x, levels, seed) to quantiles, on one thread."""

from __future__ import annotations

import importlib.util
import shutil
import subprocess
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import pandas as pd
import paper_peers
import peers
import smooth_peers
from _chains import shortened

from iqbart import IQBARTFit, iqbart
from iqbart._common.arrays import FloatArray

DRBART_OPTIONS: dict[str, Any] = {"nburn": 500, "nsim": 100, "nthin": 5}  # a tenth of its default sweeps
OURS: dict[str, dict[str, Any]] = {
    "iqbart": {},
    "iqbart, smooth=False": {"smooth": False},
    "iqbart, monotone": {"monotone": True},
}


def affordable(method: str, rows: int, predictors: int, repeats: int) -> int:
    """Return how many of the repeats a method gets: one where a fit takes minutes, and none beyond that."""
    if (method == "GAMLSS" and predictors > 1) or (method == "particle Gibbs" and rows > 500):
        return 0
    slow = method in ("DR-BART", "particle Gibbs") or (
        rows >= 5000 and method.startswith(("stochtree", "dbarts"))
    )
    return 1 if slow else repeats


def fit_ours(name: str, x: Any, y: FloatArray, seed: int, share: float = 1.0) -> IQBARTFit:
    with shortened(share) as chains:
        return iqbart(x, y, seed=seed, nthread=1, verbose=False, **chains, **OURS[name])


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


PEERS: dict[str, tuple[str, Callable[..., FloatArray]]] = {  # what each needs, and its function
    "ridge": ("sklearn", smooth_peers.ridge),
    "Gaussian process": ("sklearn", smooth_peers.gaussian_process),
    "CatBoost": ("catboost", peers.catboost),
    "forest": ("quantile_forest", peers.forest),
    "LightGBM": ("lightgbm", peers.lightgbm),
    "LightGBM, two stages": ("lightgbm", peers.two_stage_lightgbm),
    "stochtree": ("stochtree", peers.bart),
    "stochtree, het.": ("stochtree", peers.heteroscedastic_bart),
    "dbarts": ("R dbarts", partial(_in_r, "dbarts")),
    "GAMLSS": ("R gamlss", partial(_in_r, "gamlss")),
    "DR-BART": ("R drbart", partial(_in_r, "drbart")),
    "IQN": ("torch", paper_peers.network),
    "IQF": ("numpy", paper_peers.forest),
    "particle Gibbs": ("pymc_bart", paper_peers.particle_gibbs),
}
READ_FACTORS = {"LightGBM, two stages"}  # The other peers get indicators.


@cache
def has(package: str) -> bool:
    """Say whether a Python module, or "R name", can be used."""
    if not package.startswith("R "):
        return importlib.util.find_spec(package) is not None
    check = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{package[2:]}')))"]
    return (
        has("rpy2") and bool(shutil.which("Rscript")) and subprocess.run(check, check=False).returncode == 0
    )


def installed(method: str) -> bool:
    return method not in PEERS or has(PEERS[method][0])
