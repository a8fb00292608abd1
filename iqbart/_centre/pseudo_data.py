"""Pseudo-responses, from which the variance components are estimated.

The sites of `Estimate` weight each row by its own residual. That suits the fit of m and s, but a mixed model
takes its weights as given, so its variance components would be biased unless the noise were normal. A
pseudo-response is instead the leave-one-out fit plus the row's influence function. To first order, it is the
true value plus independent noise, whatever the shape of that noise.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iqbart._centre.likelihood import Estimate, trust_in
from iqbart._centre.sites import Sites
from iqbart._common.arrays import FloatArray
from iqbart._data.intervals import FAR, Intervals

LEAST_SLOPE = 0.25  # A fitted t cannot give less.


def of_location(estimate: Estimate, seen: Intervals, weights: FloatArray) -> Sites:
    """Return m plus the t's score over its expected slope, with the noise relative to a typical row's."""
    (mean, variance, _), total, df = estimate.residuals(seen).moments(), estimate.total, estimate.df
    known, in_noise = np.maximum(1 - variance, 1e-4), np.exp(2 * estimate.log_scale) / total**2
    trust = trust_in(np.sqrt(in_noise) * mean, 1 - known * in_noise, df)
    # The score flattens only over the noise's share of a residual.
    flattening = 1 - trust + 2 * in_noise * (mean * trust) ** 2 / (df + 1)
    slope = 1 - known * in_noise * (weights @ flattening) / (weights @ (known * in_noise))
    return Sites(
        estimate.location + total * mean / known * trust / np.maximum(slope, LEAST_SLOPE),
        np.exp(2 * (estimate.log_scale - estimate.log_scale.mean())),
        total**2 * variance / known,
    )


def of_log_scale(estimate: Estimate, seen: Intervals, weights: FloatArray) -> Sites:
    """Return log s less its mean, plus the t's loss over its expected slope.

    A group's effects minimise this loss, so their errors hardly move it. Under skewed noise they do move any
    other measure of a residual's size, which would pass for a difference in spread.
    """
    (mean, variance, _), df = estimate.residuals(seen).moments(), estimate.df
    square = np.minimum(mean**2 + variance, FAR**2)
    loss = (df + 1) / 2 * np.log1p(square / df)
    slope = max(np.average(square * (df + 1) / (df + square), weights=weights), LEAST_SLOPE)
    step = (loss - np.average(loss, weights=weights)) / slope
    target = estimate.log_scale - estimate.log_scale.mean() + step
    return replace(estimate.scale_sites(seen, weights), target=target)
