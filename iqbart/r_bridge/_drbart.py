"""DR-BART: density regression with trees in the predictors and a latent uniform variable."""

from __future__ import annotations

import tempfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from iqbart._common.arguments import choice, count, number, seed_value
from iqbart._common.arrays import FloatArray

from ._mixture import mixture_quantiles
from ._peer import PeerFit
from ._session import call

_CHUNK = 4_000_000  # Mixture components, over all rows, fetched from R at a time.


def _tree_files(folder: str) -> dict[str, Any]:
    return {name: str(Path(folder, name)) for name in ("mean_file", "prec_file")}


class DRBARTFit(PeerFit):
    _method = "drbart"
    _additive = False

    def __init__(self, formula: str, data: Any, options: dict[str, Any], seed: int) -> None:
        super().__init__(formula, data)
        self._variance = options["variance"]
        # drbart's priors assume a response of unit scale.
        self._centre, self._spread = self._y.mean(), self._y.std(ddof=1)
        x, y = self._columns.indicators(self._x, drop_first=False), (self._y - self._centre) / self._spread
        # drbart keeps its trees in files. The fit holds their contents, and writes them out to predict.
        with tempfile.TemporaryDirectory() as folder:
            reply = call("drbart", "fit_drbart", seed=seed, x=x, y=y, options=options, **_tree_files(folder))
            self._trees = {file.name: zlib.compress(file.read_bytes(), 1) for file in Path(folder).iterdir()}
        self._draws: bytes = reply["draws"]
        self._components = int(reply["components"][0])

    def _quantiles(self, x: FloatArray, tau: FloatArray) -> FloatArray:
        rows, inverse = np.unique(self._columns.indicators(x, drop_first=False), axis=0, return_inverse=True)
        step = max(1, _CHUNK // self._components)
        quantiles = []
        with tempfile.TemporaryDirectory() as folder:
            for name, packed in self._trees.items():
                Path(folder, name).write_bytes(zlib.decompress(packed))
            model = {"draws": self._draws, "variance": self._variance, **_tree_files(folder)}
            for start in range(0, len(rows), step):
                mixture = call("drbart", "drbart_mixture", x=rows[start : start + step], **model)
                for mean, sd in zip(mixture["mean"].T, mixture["sd"].T, strict=True):
                    quantiles.append(mixture_quantiles(mixture["weight"], mean, sd, tau))
        return self._centre + self._spread * np.array(quantiles)[inverse.ravel()]


def drbart(
    formula: str,
    data: Any,
    *,
    nburn: int = 1000,
    nsim: int = 1000,
    nthin: int = 1,
    m_mean: int = 200,
    m_var: int = 100,
    variance: str = "ux",
    alpha: float = 0.95,
    beta: float = 2.0,
    nu: float = 2.0,
    kfac: float = 2.0,
    phi0: float = 1.0,
    seed: int | None = None,
) -> PeerFit:
    """Fit density regression BART (Orlandi, Murray, Linero and Volfovsky) with the R package drbart.

    The response is standardised for the fit. `predict` gives quantiles of the posterior predictive
    distribution on the response's own scale. drbart's sampler does not answer Ctrl-C until it ends.

    Parameters
    ----------
    formula : str
        As for `iqbart`. A factor becomes indicators of its levels.
    data : data frame
    nburn, nsim, nthin : int
        Burn-in sweeps, kept draws, and sweeps per kept draw. The defaults are the IQ-BART paper's.
    m_mean, m_var : int
        Trees for the mean and for the variance.
    variance : {"ux", "x", "const"}
        What the variance depends on: the latent variable and the predictors, the predictors, or nothing.
    alpha, beta, nu, kfac, phi0 : float
        drbart's priors, with its defaults.
    seed : int, optional
        Given to R's ``set.seed``.

    Returns
    -------
    PeerFit
    """
    options = {
        "nburn": count("nburn", nburn, 0),
        "nsim": count("nsim", nsim),
        "nthin": count("nthin", nthin, 1, count("nsim", nsim)),
        "m_mean": count("m_mean", m_mean),
        "m_var": count("m_var", m_var),
        "variance": choice("variance", variance, ("ux", "x", "const")),
        "alpha": number("alpha", alpha, 0, 1),
        "beta": number("beta", beta, 0),
        "nu": number("nu", nu, 0),
        "kfac": number("kfac", kfac, 0),
        "phi0": number("phi0", phi0, 0),
    }
    return DRBARTFit(formula, data, options, seed_value(seed))
