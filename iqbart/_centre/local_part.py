"""Add a local part to the smooth centre, where near neighbours are informative."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iqbart._centre.centred import Centred, limits
from iqbart._centre.nearby import Residuals, first_metric, fit_neighbours
from iqbart._centre.smoother import WAVES
from iqbart._common.blas import one_blas_thread
from iqbart._common.parallel import in_waves
from iqbart._data.sample import Data
from iqbart._families.placement import Placed
from iqbart._posterior.centre import CHUNK
from iqbart._posterior.neighbours import Local, Neighbours

# With fewer rows, the inducing points resolve nearly all of them. The greatest number bounds the model file.
MIN_ROWS, MAX_ROWS, MAX_VALUES = 1000, 100_000, 2**24
WAVE_SD = 0.235  # over the residuals' 95% range: a normal with their 90% range, if they are a t with 7 df
PULL = 2 / 3  # of a row's pull on the smooth fit, that reaches neighbours which explain it wholly
WILD = 4.0  # spreads, at which a neighbour's residual is winsorised


def _local(neighbours: Neighbours, ndraw: int, rng: np.random.Generator) -> Local:
    heights = rng.standard_normal((ndraw, 2 * WAVES)) * WAVE_SD / np.sqrt(WAVES)
    waves = WAVES * neighbours.metric @ rng.standard_normal((neighbours.metric.shape[1], WAVES))
    return Local(neighbours, waves, (heights - heights.mean(axis=0)).astype(np.float32))


def with_local_part(
    centred: Centred, data: Data, placed: Placed, threads: int, rng: np.random.Generator
) -> Centred:
    """Return the centre with a local part, or as it is if held-out rows support none.

    Group terms and clusters already say which rows belong together, so they get no local part.
    """
    centre, n = centred.centre, len(data.y)
    if n < MIN_ROWS or data.groups or data.unit is not None or not len(centre.inputs):
        return centred
    rows = rng.permutation(n)[: min(MAX_ROWS, MAX_VALUES // len(centre.inputs))]
    location, spread, z = centred.location[rows], centred.spread[rows], centre.local_inputs(data.x[rows])
    seen = placed.seen[rows].standardised(location, spread)
    left_out = np.clip(seen.sample(rng), seen.low, seen.high) * spread
    fitted = np.clip(left_out + location - centred.fitted[rows], -WILD * spread, WILD * spread)
    count = np.clip(data.weights[rows] / data.weights.mean(), 1e-12, 1)
    metric = first_metric(centre.inputs, z, centre.location.surfaces[0].basis.kernel.relevance[1], rng)
    if (
        neighbours := fit_neighbours(Residuals(z, data.y[rows], fitted, left_out, spread, count), metric, rng)
    ) is None:
        return centred

    own, (mean, size) = np.zeros((n, 2)), np.empty((2, n))
    own[rows] = np.c_[fitted, count]

    def leave_out(first: int) -> None:
        part = slice(first, first + CHUNK)
        with one_blas_thread():
            kriging = neighbours.at(centre.local_inputs(data.x[part]), own[part])
        # A row has pulled the smooth fit towards itself, at its neighbours too. That pull is given back.
        pull = PULL * (centred.fitted - centred.location)[part] * kriging.explained
        mean[part], size[part] = kriging.mean + pull, np.sqrt(kriging.variance)

    list(in_waves(leave_out, range(0, n, CHUNK), threads))
    local = _local(neighbours, len(centre.location.member), rng)
    location, spread = centred.location + mean, centred.spread * size
    # A new row may have no near neighbour, and so keep the whole of its spread.
    centre = replace(centre, local=local, limits=limits(placed, location, np.r_[spread, centred.spread]))
    return Centred(centre, location, spread, centred.smooth + mean, centred.fitted)
