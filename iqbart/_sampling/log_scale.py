"""Choose whether to fit the response on a log-like scale.

A quick pilot fit to the ranks of y gives each row's median, on whatever scale. Each candidate bend is then
scored as Box and Cox score a power: by the likelihood of y, were the bent residuals all of one spread.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from iqbart._common.arrays import FloatArray, weighted_quantile
from iqbart._model.binning import ByteArray, Column
from iqbart._model.options import Options
from iqbart._model.support import Support
from iqbart._model.working_scale import Bend
from iqbart._sampling.augmentation import choose_levels
from iqbart._sampling.chain import Rows
from iqbart._sampling.schedule import sample_posterior

MIN_ROWS, MAX_ROWS = 30, 4000
NOISE_DF = 4  # residuals are scored as Student's t, so that heavy tails alone ask for no bend
# The gain in log likelihood that a bend needs, for each row and in all. Spread that grows away from a floor
# is common. Spread that shrinks towards a ceiling is not, and beside an atom a bend widens the jump.
USUAL_GAIN, STRONG_GAIN, MIN_GAIN = 0.05, 0.4, 5.0
PILOT = {
    **{"ntree": 50, "nchain": 1, "nskip": 120, "ndpost": 20, "keepevery": 3, "base": 0.95, "power": 1.0},
    **{"augment": "grid", "fixed_tau": (0.25, 0.5, 0.75), "monotone": False, "sparse": False, "k": None},
    **{"rate_scale": 1.0, "centre": True, "tau_prob": 0.1, "verbose": False},
}


def _pilot_medians(
    codes: ByteArray, columns: Sequence[Column], y: FloatArray, options: Options, rng: np.random.Generator
) -> FloatArray:
    score = ndtri(rankdata(y) / (len(y) + 1)) / 4
    options = replace(options, **PILOT)  # type: ignore[arg-type]
    levels = choose_levels(options, len(y), rng)
    draws, _ = sample_posterior(
        Rows.merge(codes, score), np.ones(len(y)), columns, levels, options, None, rng
    )
    return np.interp(draws.forest.knots(codes).mean(axis=(0, 1)), np.sort(score), np.sort(y))


def _log_likelihood(residual: FloatArray, slope: FloatArray) -> float:
    """Return the mean log likelihood of t residuals at their best scale, with the bend's Jacobian."""
    squares = residual**2
    variance = np.median(squares) or squares.mean()
    for _ in range(20):
        variance = np.mean((NOISE_DF + 1) * squares / (NOISE_DF + squares / variance))
    fit = np.log1p(squares / (NOISE_DF * variance)).mean()
    return float(np.log(slope).mean() - np.log(variance) / 2 - (NOISE_DF + 1) / 2 * fit)


def choose_bend(
    codes: ByteArray,
    columns: Sequence[Column],
    y: FloatArray,
    weights: FloatArray,
    support: Support,
    options: Options,
    rng: np.random.Generator,
) -> Bend | None:
    """Return the bend that evens out the spread best, or None unless it does so clearly."""
    rows = np.flatnonzero(~np.isin(y, support.atoms))
    if len(rows) < MIN_ROWS or len(support.values):
        return None
    if len(rows) > MAX_ROWS:
        rows = rng.choice(rows, MAX_ROWS, replace=False)
    low, high = support.cell(y[rows])
    y = low + (high - low) * rng.random(len(rows))
    first, middle, last = weighted_quantile(y, weights[rows], [0.01, 0.5, 0.99])
    if not 1e-290 < min(middle - first, last - middle) < 1e290:
        return None
    median = _pilot_medians(codes[:, rows], columns, y, options, rng)

    unit = last - first

    def fits(bend: Bend) -> float:
        return _log_likelihood(bend.forward(y) - bend.forward(median), unit * bend.slope(y))

    def evens_out(bend: Bend) -> float:
        """Score the change of spread alone, giving no credit for a more symmetric shape."""
        return _log_likelihood((y - median) * bend.slope(median), unit * bend.slope(median))

    offsets = 10 ** np.arange(-2.5, 1.6, 0.25)
    from_floor = [Bend(float(first - c), float(c / 4)) for c in (middle - first) * offsets]
    from_ceiling = [Bend(float(last + c), float(c / 4)) for c in (last - middle) * offsets]
    usual = STRONG_GAIN if len(support.atoms) else USUAL_GAIN
    with np.errstate(all="ignore"):
        unbent = _log_likelihood(np.clip((y - median) / unit, -1e100, 1e100), np.ones(1))
        for bends, needed in (from_floor, usual), (from_ceiling, STRONG_GAIN):
            bend = bends[np.argmax(np.nan_to_num([fits(b) for b in bends], nan=-np.inf, posinf=-np.inf))]
            if evens_out(bend) - unbent > max(needed, MIN_GAIN / len(y)):
                return bend
    return None
