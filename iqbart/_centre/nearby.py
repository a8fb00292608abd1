"""Learn which rows are near each other, from how well they predict each other's residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from iqbart._centre.laplace import Laplace
from iqbart._centre.likelihood import fit_t, log_mass
from iqbart._centre.prior import LOG_SD
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._data.binning import distinct_rows
from iqbart._data.intervals import Intervals
from iqbart._posterior.inputs import LEVEL, LINEAR, LOG, Inputs
from iqbart._posterior.neighbours import NEIGHBOURS, Kriging, Neighbours

COORDINATES, FOR_A_FACTOR = 16, 3  # at most
BATCH = 1500  # rows in each step, and rows held out
FIRST_STEPS, STEPS = 4, 20  # The search is given up after the first steps if it has found nothing.
QUIET_STEPS = 2  # It ends after this many steps that the noise of one batch would explain.
TYPICAL = (0.3, 0.5, 10.0)  # see `Neighbours.settings`
SHEAR_SD = 0.15  # of the prior on how much one coordinate mixes into another
DF = 6.0  # of the t that scores a row in the search
# One row in APART is scored without its nearest places, as a new row may lie apart from all the others.
APART, SKIP = 4, 3
MAX_REPEATS = 0.25  # the share of rows that may repeat their nearest neighbour's response, beyond chance
MIN_GAIN = 0.01  # in log density for each held-out row. Less than this is better left to the trees.


def first_metric(
    inputs: Inputs, z: FloatArray, relevance: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return inputs by coordinates: one for each number, and a few random ones for each factor.

    The search starts halfway between equal lengths and those of the smooth centre's kernel. The last
    columns of z may be those of `Centre.local_inputs`.
    """
    columns, each = [], np.arange(len(inputs))
    for j in np.unique(inputs.predictor):
        kind = np.where(inputs.predictor == j, inputs.kind, -1)
        size = min(np.sum(kind == LEVEL) - 1, FOR_A_FACTOR)
        columns += [(kind == LEVEL) * rng.normal(size=len(each)) / np.sqrt(2 * size) for _ in range(size)]
        spare = LINEAR if LOG in kind and len(each) > COORDINATES else -1  # Its logarithm serves for both.
        columns += [each == i for i in each[~np.isin(kind, [-1, LEVEL, spare])]]
    metric = np.reshape(columns, (-1, len(each))).T * np.sqrt(relevance)[:, None]
    metric = scipy.linalg.block_diag(metric, np.sqrt(relevance.max()) * np.eye(z.shape[1] - len(each)))
    return metric[:, np.argsort(-(z @ metric).std(axis=0), kind="stable")[:COORDINATES]]


@dataclass(frozen=True)
class Residuals:
    """The smooth centre's residuals at the training rows, in random order."""

    z: FloatArray
    y: FloatArray
    fitted: FloatArray  # from the fit to all rows, which is what a new row's neighbours have
    left_out: FloatArray  # from the fit to the other rows
    spread: FloatArray
    count: FloatArray  # 1, or less for a row of little weight

    def kriged(self, neighbours: Neighbours, rows: Positions, skip: int = 0) -> Kriging:
        raise_if_cancelled()
        return neighbours.at(self.z[rows], np.c_[self.fitted[rows], self.count[rows]], skip)

    def gradients(self, neighbours: Neighbours, rows: Positions, skip: int = 0) -> FloatArray:
        """Return each row's gradient of minus its log density, in the log settings and the log metric.

        Let u be 1 followed by minus the kriging weights, and let a and b be the two solved `values`. A change
        D of the covariance changes the variance by u'Du, the mean by u'Da, and the misfit by -b'Db.
        """
        kriging, spread = self.kriged(neighbours, rows, skip), self.spread[rows]
        signal, _, df = neighbours.settings
        error = (self.left_out[rows] - kriging.mean) / spread
        by_error = (DF + 1) * error / (DF * kriging.variance + error**2)
        by_log_variance = (1 - by_error * error) / 2
        by_misfit = by_log_variance / (df + kriging.misfit)
        u, a, b = np.moveaxis(np.pad(kriging.solved, ((0, 0), (1, 0), (0, 0))), 2, 0)
        u, a = np.c_[np.ones(len(u)), -u[:, 1:]], a * (by_error / spread / 2)[:, None]
        left = np.stack([u * (by_log_variance / kriging.left)[:, None] - a, -u, -b * by_misfit[:, None]], 2)
        pull = (left @ np.stack([u, a, b], axis=1)) * kriging.covariance  # by the log of each covariance
        by_noise = np.einsum("nkk,nk->n", pull, 1 - signal / kriging.covariance.diagonal(0, 1, 2))
        by_df = df * (by_misfit - by_log_variance / (df + kriging.count))
        by_settings = pull.sum(axis=(1, 2)) - by_noise, by_noise, by_df
        pull *= (kriging.distance > 1e-6) / kriging.distance
        offsets, (i, j) = kriging.offsets, np.triu_indices(kriging.offsets.shape[2])
        by_metric = 2 * offsets.swapaxes(1, 2) @ (pull @ offsets - pull.sum(axis=2)[..., None] * offsets)
        return np.column_stack([*by_settings, by_metric[:, i, j]])

    def gains(self, neighbours: Neighbours, rows: Positions) -> FloatArray:
        """Return how far its neighbours raise each row's log density."""
        kriging, count, densities = self.kriged(neighbours, rows), self.count[rows], []
        for mean, size in (0.0, 1.0), (kriging.mean, np.sqrt(kriging.variance)):
            errors = (self.left_out[rows] - mean) / (size * self.spread[rows])
            scale, df = fit_t(seen := Intervals(errors, errors), count)
            densities.append(log_mass(seen.standardised(0, scale), df) - np.log(size * scale))
        return (densities[1] - densities[0]) * count / count.mean()


def fit_neighbours(rows: Residuals, metric: FloatArray, rng: np.random.Generator) -> Neighbours | None:
    """Return the neighbours, if they predict held-out rows better than the smooth centre alone.

    The metric and the settings maximise the leave-one-out density of the other rows, by Fisher scoring on
    random batches. Each step multiplies the metric by a matrix exponential, and finds the neighbours anew.
    """
    first, place = distinct_rows(np.einsum("ni,ic->nc", rows.z, metric))
    if len(first) <= 10 * NEIGHBOURS:
        return None
    count, z = np.bincount(place, rows.count), rows.z[first]
    means = (np.bincount(place, rows.count * own) / count for own in (rows.fitted, rows.spread))
    table = np.column_stack([*means, count]).astype(np.float32)

    def built(metric: FloatArray, logs: FloatArray) -> Neighbours:
        return Neighbours(metric, (z @ metric).astype(np.float32), table, np.exp(logs[:3]) * TYPICAL)

    held, rest = np.split(np.arange(len(place)), [min(BATCH, len(place) // 3)])
    (i, j), change = np.triu_indices(metric.shape[1]), np.zeros((metric.shape[1],) * 2)
    sd = np.r_[[LOG_SD] * 3, np.where(i == j, LOG_SD, SHEAR_SD)]
    logs = np.zeros(len(sd))
    metric = metric / rows.kriged(built(metric, logs), held[:200]).distance[:, 0].mean()
    neighbours, quiet = built(metric, logs), 0
    for taken in range(1, STEPS + 1):
        batch = rng.permutation(rest)[:BATCH]
        apart, usual = np.split(batch, [len(batch) // APART])
        each = np.vstack([rows.gradients(neighbours, apart, SKIP), rows.gradients(neighbours, usual)])
        each *= sd * rows.count[batch, None]
        around, gradient = Laplace.of(logs, each), each.sum(axis=0) + logs / sd * len(batch) / len(rest)
        step = around.power(-1, gradient)
        quiet += bool(step @ gradient < around.determined)
        is_last = taken == STEPS or (taken >= FIRST_STEPS and quiet >= QUIET_STEPS)
        step *= -sd
        step /= max(np.abs(step).max(), 1)
        change[i, j], logs = step[3:], logs + step
        neighbours = built(neighbours.metric @ scipy.linalg.expm((change + change.T) / 2), logs)
        if is_last or taken == FIRST_STEPS:
            gains = rows.gains(neighbours, held)
            if not gains.mean() > MIN_GAIN + is_last * gains.std() / np.sqrt(len(gains)):
                return None
        if is_last:
            break
    # Rows that repeat a neighbour's very response are near copies, and say nothing of the error at new rows.
    repeats = np.mean(rows.y[first][rows.kriged(neighbours, held, 0).found] == rows.y[held, None], axis=0)
    return neighbours if repeats[1] - repeats[-1] < MAX_REPEATS else None
