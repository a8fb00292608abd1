"""Small, quick fits of trees alone, which guide the choices made before the real one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from iqbart._common.arrays import FloatArray, Positions
from iqbart._model.binning import ByteArray, Column
from iqbart._model.options import Options
from iqbart._sampling.augmentation import choose_levels
from iqbart._sampling.chain import Rows, TreeModel
from iqbart._sampling.schedule import Schedule

FOLDS = 5


def _pilot_options(options: Options) -> Options:
    return replace(
        options,
        ntree=50,
        nchain=1,
        nskip=120,
        ndpost=20,
        keepevery=3,
        base=0.95,
        power=1.0,
        k=None,
        augment="grid",
        fixed_tau=(0.25, 0.5, 0.75),
        monotone=False,
        sparse=False,
        learning_rate="auto",
        rate_scale=1.0,
        centre=True,
        tau_prob=0.1,
        verbose=False,
    )


def pilot_medians(
    codes: ByteArray,
    columns: Sequence[Column],
    y: FloatArray,
    options: Options,
    rng: np.random.Generator,
) -> FloatArray:
    """Return each row's median from a fit to the ranks of y, which is the same on whatever scale."""
    ordered = np.sort(y)
    rank = (np.searchsorted(ordered, y, "left") + np.searchsorted(ordered, y, "right") + 1) / 2
    score, options = scipy.special.ndtri(rank / (len(y) + 1)) / 4, _pilot_options(options)
    levels = choose_levels(options, len(y), rng)
    model = TreeModel.of(options, columns, levels.tau)
    draws, _ = Schedule(Rows.merge(codes, score), np.ones(len(y)), levels, model, options, rng).run()
    return np.interp(draws.forest.knots(codes).mean(axis=(0, 1)), np.sort(score), ordered)


def held_out_quantiles(
    codes: ByteArray, columns: Sequence[Column], y: FloatArray, options: Options, rng: np.random.Generator
) -> Iterator[tuple[Positions, FloatArray, FloatArray]]:
    """Yield a fold at a time: its rows, some levels, and its quantiles from trees fitted to the other rows.

    The rows must be in random order, and y on the working scale.
    """
    options = replace(_pilot_options(options), fixed_tau=None, ntau=8, ntree=80, nskip=160, tau_prob=None)
    levels = choose_levels(options, len(y), rng)
    model = TreeModel.of(options, columns, levels.tau)
    for fold in np.array_split(np.arange(len(y)), FOLDS):
        rows = Rows.merge(np.delete(codes, fold, axis=1), np.delete(y, fold))
        draws, _ = Schedule(rows, np.ones(len(rows.y)), levels, model, options, rng).run()
        yield fold, levels.tau, draws.forest.knots(codes[:, fold]).mean(axis=0, dtype=np.float64).T
