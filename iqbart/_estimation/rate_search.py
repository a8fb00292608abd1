"""Search for a multiple of the automatic learning rate: by cross-validation, or by the bootstrap."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.parallel import map_tasks, show_progress
from iqbart._common.progress import Progress
from iqbart._common.seeds import spawn_seeds
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._data.units import Units, numbered
from iqbart._estimation.problem import Problem
from iqbart._families.family import Family
from iqbart._posterior.posterior import Posterior

FIRST_SCALES = (0.5, 1.0, 2.0)
SCALE_LIMIT = 32  # the search stays within this factor of the automatic rate
SCORED_LEVELS = (np.arange(100) + 0.5) / 100
BAND_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
BAND_ROWS = 200
MAX_ROUNDS = 6
TOLERANCE = 0.015  # in coverage


def _trial(options: Options, **changes: object) -> Options:
    """Return options for one of many fits, which keeps fewer draws from fewer chains."""
    shorter = {"nchain": min(options.nchain, 2), "ndpost": min(options.ndpost, 300), "verbose": False}
    return replace(options, **shorter, **changes)  # type: ignore[arg-type]


def _fit(data: Data, family: Family, options: Options) -> Posterior:
    with Progress(show_progress(options.verbose)) as progress:
        progress.stage("choosing the scale and the centre")
        return Problem.of(data, family, options).posterior(options, progress=progress)


def cv_splits(units: Units, options: Options) -> list[tuple[Positions, Positions]]:
    """Return (training rows, held-out rows). Ordered folds train only on the units before them."""
    n, number = units.size, options.cv_folds
    if n < 2 * (number + 1):
        what = "rows" if units.are_rows else "clusters"
        raise ValueError(f"{n} {what} are too few for {number} folds. Lower cv_folds, or use 'auto'.")
    if options.cv_ordered:
        blocks = np.array_split(np.arange(n), number + 1)
        fold = np.repeat(np.arange(number + 1), list(map(len, blocks)))[numbered(units.first)[units.unit]]
        return [(np.flatnonzero(fold < k), np.flatnonzero(fold == k)) for k in range(1, number + 1)]
    fold = units.folds(number, np.random.default_rng([2, options.seed]))
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(number)]


def _held_out_crps(data: Data, family: Family, task: tuple[Options, Positions, Positions]) -> float:
    options, train, test = task[0], data[task[1]], data[task[2]]
    if np.ptp(train.y) == 0:
        raise ValueError("The response is constant in a training fold. Change cv_folds, or use 'auto'.")
    posterior = Problem.of(train, family, options).posterior(options)
    tau = np.array(options.fixed_tau) if options.fixed_tau else SCORED_LEVELS
    method = "mean" if options.fixed_tau else "predictive"
    residual = (test.y + family.shift(test.x))[:, None] - posterior.quantiles(test.x, tau, method)
    return float(np.average(2 * (residual * (tau - (residual < 0))).mean(axis=1), weights=test.weights))


def cross_validate(data: Data, family: Family, options: Options) -> tuple[Posterior, pd.DataFrame]:
    """Double or halve the rate for as long as the held-out CRPS falls, then fit at the best."""
    splits, seeds = cv_splits(data.units, options), spawn_seeds(options.seed, options.cv_folds)
    scores: dict[float, FloatArray] = {}
    # Far above the automatic rate the CRPS is flat and noisy, so a search from there could wander off.
    automatic = 2.0 ** -round(np.log2(options.rate_scale))
    scales = sorted({*FIRST_SCALES, automatic})
    while scales:
        tasks = [
            (_trial(options, seed=seed, rate_scale=options.rate_scale * scale), *split)
            for scale in scales
            for seed, split in zip(seeds, splits, strict=True)
        ]
        found = map_tasks(
            partial(_held_out_crps, data, family),
            tasks,
            n_jobs=options.nthread,
            verbose=options.verbose,
            description="folds",
        )
        scores.update(zip(scales, np.reshape(found, (len(scales), -1)), strict=True))
        best = min(scores, key=lambda scale: scores[scale].mean())
        allowed = [s for s in (best / 2, best * 2) if 1 / SCALE_LIMIT <= s / automatic <= SCALE_LIMIT]
        scales = [s for s in allowed if s not in scores]
    tried = sorted(scores)
    path = pd.DataFrame(
        {
            "rate_scale": np.multiply(tried, options.rate_scale),
            "crps": [scores[scale].mean() for scale in tried],
            "se": [(scores[scale] - scores[best]).std(ddof=1) / np.sqrt(len(splits)) for scale in tried],
            "chosen": np.equal(tried, best),
        }
    )
    posterior = _fit(data, family, replace(options, rate_scale=options.rate_scale * best))
    return replace(posterior, options=replace(posterior.options, rate_scale=options.rate_scale)), path


def _bootstrap_bands(
    problem: Problem, weights: FloatArray, rates: FloatArray, x: FloatArray, tau: FloatArray, options: Options
) -> FloatArray:
    multiples = problem.data.units.multipliers(1, np.random.default_rng([3, options.seed]))[0]
    posterior, _ = problem.solve(multiples * weights, options, rates)
    # The rate governs the trees alone, and the centre is not refitted, so its own spread stays out of this.
    return replace(posterior, centre=posterior.centre and posterior.centre.at_mean()).bands(
        x, tau, options.band_level
    )


def _next_scale(coverage: dict[float, float], last: float, level: float) -> float:
    """Bisect once the target is bracketed. Until then, take a band's width as one over the rate's root."""
    too_wide = [scale for scale, found in coverage.items() if found > level]
    too_narrow = [scale for scale, found in coverage.items() if found < level]
    if too_wide and too_narrow:
        return float(np.sqrt(max(too_wide) * min(too_narrow)))
    reached, wanted = scipy.special.ndtri((1 + np.clip([coverage[last], level], 0.01, 0.9999)) / 2)
    return float(np.clip(last * (reached / wanted) ** 2, 1 / SCALE_LIMIT, SCALE_LIMIT))


def calibrate(data: Data, family: Family, options: Options) -> tuple[Posterior, pd.DataFrame]:
    """Find the rate at which resamples' bands cover the estimate as they claim (Syring and Martin)."""
    x, weights = data.x, data.weights
    problem = Problem.of(data, family, options)
    _, automatic = problem.solve(weights, _trial(options))
    points = x[np.random.default_rng([4, options.seed]).permutation(len(x))[:BAND_ROWS]]
    tau = np.array(options.fixed_tau or BAND_LEVELS)
    trials = [_trial(options, seed=seed) for seed in spawn_seeds(options.seed, options.nboot)]
    scale, coverage = 1.0, dict[float, float]()
    while scale not in coverage and len(coverage) < MAX_ROUNDS:
        rates = scale * automatic
        estimate = problem.solve(weights, _trial(options), rates)[0].quantiles(points, tau, "mean")
        resample = partial(_bootstrap_bands, problem, weights, rates, points, tau)
        found = map_tasks(
            resample, trials, n_jobs=options.nthread, verbose=options.verbose, description="resamples"
        )
        bands = np.array(found)
        coverage[scale] = float(np.mean((bands[..., 1] <= estimate) & (estimate <= bands[..., 2])))
        if abs(coverage[scale] - options.band_level) > TOLERANCE:
            scale = _next_scale(coverage, scale, options.band_level)
    best = min(coverage, key=lambda scale: abs(coverage[scale] - options.band_level))
    if abs(coverage[best] - options.band_level) > 2 * TOLERANCE:
        warn(
            f"No rate gave bootstrap coverage near {options.band_level:g}; the closest, "
            f"{coverage[best]:.2f}, is used. See rate_path, and raise nboot if it is erratic."
        )
    path = pd.DataFrame(
        {
            "rate_scale": np.multiply(list(coverage), options.rate_scale),
            "coverage": list(coverage.values()),
            "chosen": np.equal(list(coverage), best),
        }
    )
    with Progress(show_progress(options.verbose)) as progress:
        return problem.posterior(options, best * automatic, progress), path


def estimate(data: Data, family: Family, options: Options) -> tuple[Posterior, pd.DataFrame | None]:
    """Return the posterior, and the path of the search for its rate if there was one."""
    if options.learning_rate == "cv":
        if data.censored is not None:
            raise ValueError("learning_rate='cv' cannot score censored times. Use 'auto' or 'bootstrap'.")
        return cross_validate(data, family, options)
    if options.learning_rate == "bootstrap":
        return calibrate(data, family, options)
    return _fit(data, family, options), None
