"""The response as the trees see it: less each row's location, over its spread, and standardised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iqbart._centre.likelihood import Estimate
from iqbart._common.arrays import FloatArray, Positions
from iqbart._data.binning import Column
from iqbart._data.intervals import Intervals
from iqbart._data.options import Options
from iqbart._estimation.residual_shape import residual_shape
from iqbart._families.placement import Standard
from iqbart._trees.chain import CENTRED_ROWS, TreeModel

# The centre leaves the trees mostly changes of shape, which draw on only some quantile levels' weight.
CENTRED_RATE = 3.0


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

    def _for_shape(self, options: Options) -> float:
        """Return how far the trees turn to changes of shape, from 0 to 1.

        Few rows cannot show such changes, so a raised rate would only narrow their bands. Options that fix
        the leaves' prior rule it out.
        """
        enough = min(len(self.y) / CENTRED_ROWS, 1)
        return (
            self.share * enough * (options.k is None and options.fixed_tau is None and options.leaf_power > 0)
        )

    def boost(self, options: Options) -> float:
        """Return the multiple of the automatic learning rate."""
        return CENTRED_RATE ** self._for_shape(options)

    def model(self, options: Options, columns: Sequence[Column], tau: FloatArray) -> TreeModel:
        """Return the trees' prior. Under a centre it is centred on the residuals' own shape."""
        model = TreeModel.of(options, columns, tau).stiffened(self._for_shape(options))
        return (
            model.centred(residual_shape(self.y, self.weights, tau), len(self.y), self.share)
            if self.share
            else model
        )
