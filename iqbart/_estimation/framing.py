"""The response as the trees see it: less each row's location, over its spread, and standardised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iqbart._centre.likelihood import Estimate
from iqbart._centre.misfit import missed_inputs
from iqbart._common.arrays import FloatArray, Positions, evenly
from iqbart._data.binning import ByteArray, Column
from iqbart._data.intervals import Intervals
from iqbart._data.options import Options
from iqbart._estimation.residual_shape import residual_shape
from iqbart._families.placement import Standard
from iqbart._trees.chain import TreeModel

# A change of shape draws on only some quantile levels' weight, so it is fitted at a raised rate.
SHAPE_RATE, SHAPE_ROWS = 3.0, 2000  # The second is the number of rows from which it is raised in full.
RAISED_CAP = 0.055  # the multiple of the cap on the leaves' scale, which noise would drag up at that rate
CENTRED_LEAVES = 0.6  # the multiple of the leaves' prior scale, as the centre may leave them nothing to do
STIFFNESS = 2.0, 5.0  # of wide leaves, at the plain rate and at the raised one; see `TreeModel.stiffened`
EXAMINED_ROWS = 20_000
PATTERNS = 4  # of the residuals' ranks: roughly their location, spread, skew and weight in the tails


def _imputed(seen: Intervals, weights: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return a value in each interval, drawn from the fit that ignores x."""
    return Estimate.constant(seen, weights).imputed(seen, rng) if (seen.high > seen.low).any() else seen.low


@dataclass(frozen=True)
class Framed:
    seen: Intervals
    y: FloatArray  # a value in each interval
    weights: FloatArray
    standard: Standard
    location: FloatArray
    spread: FloatArray
    share: float  # of the centre
    varies: bool = False  # whether the distribution of y has been seen to change with the predictors

    @classmethod
    def alone(
        cls, seen: Intervals, weights: FloatArray, limits: tuple[float, float], rng: np.random.Generator
    ) -> Framed:
        """Return the working scale as it is, for trees without a centre."""
        zero = np.zeros(len(weights))
        return cls(
            seen, _imputed(seen, weights, rng), weights, Standard(0.0, 1.0, limits), zero, zero + 1, 0.0
        )

    @classmethod
    def of(
        cls,
        seen: Intervals,
        weights: FloatArray,
        location: FloatArray,
        spread: FloatArray,
        share: float,
        rng: np.random.Generator,
    ) -> Framed:
        seen = seen.standardised(location, spread)
        residuals = _imputed(seen, weights, rng)
        standard = Standard.of(residuals, weights)
        seen = seen.standardised(standard.centre, standard.scale).within(*standard.limits)
        y = np.clip((residuals - standard.centre) / standard.scale, seen.low, seen.high)
        return cls(seen, y, weights, standard, location, spread, share)

    def to_working(self, values: FloatArray, rows: Positions | slice = slice(None)) -> FloatArray:
        """Map values, a row for each row or one vector for all, back to the working scale."""
        residuals = self.standard.centre + self.standard.scale * values
        return self.location[rows, None] + self.spread[rows, None] * residuals

    def examined(self, codes: ByteArray) -> Framed:
        """Test whether the centre has left anything, along any binned predictor or along its own location."""
        if not self.share:
            return self
        rows = evenly(len(self.y), EXAMINED_ROWS)
        ranks = np.argsort(np.argsort(self.y[rows])) / len(rows)
        z = np.column_stack([codes[:, rows].T, self.location[rows]])
        patterns = (np.cos(np.pi * k * ranks) for k in range(1, PATTERNS + 1))
        return replace(self, varies=any(missed_inputs(z, pattern).any() for pattern in patterns))

    def _for_shape(self, options: Options) -> float:
        """Return how far the trees turn to changes of shape, from 0 to 1, unless options fix their prior."""
        return self.share * (options.k is None and options.leaf_power > 0)

    def _raised(self, options: Options) -> float:
        """Return how far the rate is raised, from 0 to 1.

        Where there is no change of shape, or too few rows to fit one, that would only narrow the bands. The
        rate of fixed quantile levels is exact already.
        """
        is_needed = self.varies and options.fixed_tau is None
        return is_needed * self._for_shape(options) * min(len(self.y) / SHAPE_ROWS, 1)

    def boost(self, options: Options) -> float:
        """Return the multiple of the automatic learning rate."""
        return SHAPE_RATE ** self._raised(options)

    def model(self, options: Options, columns: Sequence[Column], tau: FloatArray) -> TreeModel:
        """Return the trees' prior. Under a centre it is centred on the residuals' own shape."""
        model, raised = TreeModel.of(options, columns, tau), self._raised(options)
        if not self.share:
            return model
        power = max(STIFFNESS[0] * self._for_shape(options), STIFFNESS[1] * raised)
        return replace(
            model.stiffened(power),
            normal_score=residual_shape(self.y, self.weights, tau),
            sigma_scale=model.sigma_scale * CENTRED_LEAVES**self.share,
            max_sigma=model.max_sigma * RAISED_CAP**raised,
        )
