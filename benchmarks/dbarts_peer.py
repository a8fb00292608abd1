"""dbarts, the R package, as a yardstick: BART for the mean with normal errors. Needs R and rpy2."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iqbart._common.arguments import levels
from iqbart._common.arrays import FloatArray
from iqbart.r_bridge._mixture import mixture_quantiles
from iqbart.r_bridge._session import _from_r, _start, _to_r

_FIT = """
function(x, y, x_test, seed) {
  set.seed(seed)
  fit <- dbarts::bart(x, y, x_test, ntree = 200L, nskip = 500L, ndpost = 1000L, nchain = 1L, nthread = 1L,
                      keeptrainfits = FALSE, verbose = FALSE)
  list(mean = matrix(fit$yhat.test, ncol = nrow(x_test)), sd = as.double(fit$sigma))
}
"""
_TIME = """
function(x, y, ntree, nskip, nsweep) {
  set.seed(1)
  control <- dbarts::dbartsControl(n.trees = as.integer(ntree), n.chains = 1L, n.threads = 1L,
                                   keepTrainingFits = FALSE, updateState = FALSE)
  sampler <- dbarts::dbarts(x, y, control = control)
  sampler$run(as.integer(nskip), 1L)
  system.time(sampler$run(0L, as.integer(nsweep)))[["elapsed"]] / nsweep
}
"""


def _run(code: str, *arguments: Any) -> Any:
    r, _ = _start()
    return _from_r(r, r.evalr(code)(*(_to_r(r, value) for value in arguments)))


def _matrix(x: ArrayLike) -> FloatArray:
    values = np.asarray(x, dtype=np.float64)
    if not np.isfinite(values).all():
        raise ValueError("dbarts takes only finite predictors: drop or fill in the other rows.")
    return values.reshape(len(values), -1)


def dbarts(
    x_train: ArrayLike, y_train: ArrayLike, x_test: ArrayLike, tau: ArrayLike, seed: int
) -> FloatArray:
    """Return predictive quantiles, rows by levels: 200 trees, 1,000 draws after 500 burn-in sweeps."""
    draws = _run(_FIT, _matrix(x_train), np.asarray(y_train), _matrix(x_test), seed)
    weight = np.full(draws["sd"].size, 1 / draws["sd"].size)
    return np.array([mixture_quantiles(weight, mean, draws["sd"], levels(tau)) for mean in draws["mean"].T])


def seconds_per_sweep(x: ArrayLike, y: ArrayLike, ntree: int, nskip: int, nsweep: int) -> float:
    """Return the mean time of `nsweep` sweeps after `nskip` untimed ones: one chain, one thread."""
    return float(_run(_TIME, _matrix(x), np.asarray(y), ntree, nskip, nsweep)[0])
