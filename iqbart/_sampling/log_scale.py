"""Choose whether to fit the response on a log-like scale.

Given each row's median from a pilot fit, each candidate bend is
scored as Box and Cox score a power: by the likelihood of y, were the bent residuals all of one spread.
"""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._model.working_scale import Bend

MIN_ROWS = 30
NOISE_DF = 4  # residuals are scored as Student's t, so that heavy tails alone ask for no bend
# The gain in log likelihood that a bend needs, for each row and in all. Spread that grows away from a floor
# is common. Spread that shrinks towards a ceiling is not, and beside an atom a bend widens the jump.
USUAL_GAIN, STRONG_GAIN, MIN_GAIN = 0.05, 0.4, 5.0
PROMISING_GAIN = 0.02  # for each row, with credit for a more symmetric shape


def _log_likelihood(residual: FloatArray, slope: FloatArray) -> float:
    """Return the mean log likelihood of t residuals at their best scale, with the bend's Jacobian."""
    squares = residual**2
    variance = np.median(squares) or squares.mean()
    for _ in range(20):
        variance = np.mean((NOISE_DF + 1) * squares / (NOISE_DF + squares / variance))
    fit = np.log1p(squares / (NOISE_DF * variance)).mean()
    return float(np.log(slope).mean() - np.log(variance) / 2 - (NOISE_DF + 1) / 2 * fit)


def choose_bend(y: FloatArray, median: FloatArray, has_atoms: bool) -> tuple[Bend | None, bool]:
    """Return the best bend if it is worth trying, and whether it clearly evens out the spread."""
    first, middle, last = np.quantile(y, [0.01, 0.5, 0.99], method="inverted_cdf")
    if len(y) < MIN_ROWS or not 1e-290 < min(middle - first, last - middle) < 1e290:
        return None, False
    unit = last - first

    def fits(bend: Bend) -> float:
        return _log_likelihood(bend.forward(y) - bend.forward(median), unit * bend.slope(y))

    def evens_out(bend: Bend) -> float:
        """Score the change of spread alone, giving no credit for a more symmetric shape."""
        return _log_likelihood((y - median) * bend.slope(median), unit * bend.slope(median))

    offsets = 10 ** np.arange(-2.5, 1.6, 0.25)
    from_floor = [Bend(float(first - c), float(c / 4)) for c in (middle - first) * offsets]
    from_ceiling = [Bend(float(last + c), float(c / 4)) for c in (last - middle) * offsets]
    usual = STRONG_GAIN if has_atoms else USUAL_GAIN
    with np.errstate(all="ignore"):
        unbent = _log_likelihood(np.clip((y - median) / unit, -1e100, 1e100), np.ones(1))
        best = [
            bends[np.argmax(np.nan_to_num([fits(b) for b in bends], nan=-np.inf, posinf=-np.inf))]
            for bends in (from_floor, from_ceiling)
        ]
        for bend, needed in zip(best, (usual, STRONG_GAIN), strict=True):
            if evens_out(bend) - unbent > max(needed, MIN_GAIN / len(y)):
                return bend, True
        return best[0] if fits(best[0]) - unbent > PROMISING_GAIN else None, False
