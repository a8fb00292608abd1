"""Functions of the predictors, on which the two sides of a comparison are made to balance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, weighted_quantile
from iqbart._data.formulas.training import Training
from iqbart._data.units import numbered

KNOTS = (0.05, 0.23, 0.41, 0.59, 0.77, 0.95)  # of a natural cubic spline, as shares of the rows
MAX_CATEGORIES = 200  # The commonest categories of a factor get an indicator each.
MAX_PRODUCTS, MAX_CURVED = 120, 24  # Those that go most closely with the response are kept.

# Each column of an expansion has a number for its name, and each function of a basis is a product of two.
Products = NDArray[np.int64]
ONE, HALF = 0, 32  # the constant's name, and a name's bits
SLOTS = MAX_CATEGORIES + 1  # the names that a predictor may use


def owners(names: Products) -> Products:
    """Return the position of each column's predictor, or -1 for the constant."""
    return names // SLOTS - 1


def times(first: Products, second: Products) -> Products:
    """Return the products of single columns."""
    return first << HALF | second


def factors(basis: Products) -> Products:
    """Return the two columns of each function. A single column is a product with the constant."""
    return np.array(np.divmod(basis, 1 << HALF))


@dataclass(frozen=True)
class Expansion:
    """One predictor as standardised columns: its linear terms, and then the curves of a spline."""

    position: int
    categories: FloatArray  # empty for a number
    knots: FloatArray
    limits: tuple[float, float]
    fill: float
    marks_missing: bool
    mean: FloatArray
    rotation: FloatArray
    linear: int  # the number of linear terms
    strength: FloatArray  # how closely each column goes with the ranks of the response

    @classmethod
    def learn(cls, training: Training, position: int) -> Expansion:
        column, none = training.x[:, position], np.empty(0)
        shares, is_seen = training.weights / training.weights.sum(), np.isfinite(column)
        values, which = np.unique(column[is_seen], return_inverse=True)
        counts = np.bincount(which, training.weights[is_seen]).astype(np.float64)
        categories, knots, limits, fill = none, none, (0.0, 0.0), 0.0
        if training.design.predictors[position].kind != "numeric":
            categories = values[np.argsort(-counts, kind="stable")[:MAX_CATEGORIES]]
        elif len(values):
            limits, fill = (values[0], values[-1]), float(weighted_quantile(values, counts, [0.5])[0])
            knots = (
                values if len(values) <= len(KNOTS) else np.unique(weighted_quantile(values, counts, KNOTS))
            )
        missing, curves = bool(np.isnan(column).any()), max(len(knots) - 2, 0)
        raw = _raw(column, categories, knots, limits, fill, missing)
        mean, linear = shares @ raw, raw.shape[1] - curves
        rotation = _rotation(np.sqrt(shares)[:, None] * (raw - mean), linear)
        ranks = numbered(training.y[:, 0]).astype(np.float64)
        strength = np.abs(shares * ranks @ (raw - mean) @ rotation)
        return cls(position, categories, knots, limits, fill, missing, mean, rotation, linear, strength)

    @cached_property
    def names(self) -> Products:
        return (self.position + 1) * SLOTS + np.arange(len(self.strength), dtype=np.int64)

    def __call__(self, x: FloatArray) -> FloatArray:
        """Return rows by columns."""
        column = x[:, self.position]
        raw = _raw(column, self.categories, self.knots, self.limits, self.fill, self.marks_missing)
        return (raw - self.mean) @ self.rotation


def _raw(
    column: FloatArray,
    categories: FloatArray,
    knots: FloatArray,
    limits: tuple[float, float],
    fill: float,
    marks_missing: bool,
) -> FloatArray:
    parts = [np.isnan(column)] if marks_missing else []
    if len(categories):
        return np.column_stack([*parts, column[:, None] == categories]).astype(np.float64)
    low, high = limits
    unit = high - low or 1.0
    t = (np.nan_to_num(column, nan=fill, neginf=low, posinf=high) - low) / unit
    parts.append(t)
    if len(knots) > 2:
        at = (knots - low) / unit
        cubes = np.maximum(t[:, None] - at, 0)
        cubes *= np.square(cubes)
        steps = (cubes[:, :-1] - cubes[:, -1:]) / (at[-1] - at[:-1])
        parts.extend((steps[:, :-1] - steps[:, -1:]).T)
    return np.column_stack(parts)


def _rotation(centred: FloatArray, linear: int) -> FloatArray:
    """Return the matrix that scales the linear columns, and makes the rest orthonormal to all before them."""
    rotation, sd = np.eye(centred.shape[1]), np.linalg.norm(centred, axis=0)
    rotation[:, :linear] /= np.where(sd[:linear] > 1e-12, sd[:linear], np.inf)
    for j in range(linear, len(rotation)):
        before = centred @ rotation[:, :j]
        rotation[:, j] -= rotation[:, :j] @ np.linalg.lstsq(before, centred[:, j], rcond=None)[0]
        left = np.linalg.norm(centred @ rotation[:, j])
        rotation[:, j] /= left if left > 1e-6 * sd[j] else np.inf
    return rotation


def terms(expansions: Sequence[Expansion]) -> tuple[Products, Products, Products]:
    """Return the linear terms, curves and pairwise products of some predictors."""
    none = np.empty(0, np.int64)
    linear = np.concatenate([none, *(each.names[: each.linear] for each in expansions)])
    strength = np.concatenate([none, *(each.strength[: each.linear] for each in expansions)])
    pairs = np.argwhere(owners(linear)[:, None] < owners(linear))
    pairs = pairs[np.argsort(-strength[pairs].prod(axis=1), kind="stable")[:MAX_PRODUCTS]]
    curved = [each for each in expansions if len(each.strength) > each.linear]
    curved = sorted(curved, key=lambda each: -each.strength @ each.strength)[:MAX_CURVED]
    curves = np.concatenate([none, *(each.names[each.linear :] for each in curved)])
    return linear, curves, times(*linear[pairs.T])
