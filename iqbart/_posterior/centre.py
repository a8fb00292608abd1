"""The smooth centre: on the working scale, Q(tau | x) = m(x) + s(x) * (shift + trees(x, tau))."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.blas import one_blas_thread
from iqbart._common.cancelling import raise_if_cancelled
from iqbart._posterior.function import Function
from iqbart._posterior.inputs import Inputs
from iqbart._posterior.neighbours import Local

BLOCK = 64  # Products of one shape round alike, so no row's result depends on the rows beside it.
CHUNK = 8 * BLOCK
SCATTER = np.sqrt([2, 3, 5])  # frequencies with no common period

Frame = tuple[FloatArray, FloatArray]  # location and scale, each as draws by rows or by rows alone


def with_level(z: FloatArray, location: FloatArray, level: FloatArray) -> FloatArray:
    """Add the location to the inputs, as s reads them. `level` is its range and its mean and sd."""
    low, high, mean, sd = level
    return np.column_stack([z, (np.clip(location, low, high) - mean) / sd])


@dataclass(frozen=True)
class Centre:
    """Draws of m and s. Draw i goes with draw i of the trees."""

    inputs: Inputs
    location: Function
    log_scale: Function
    level: FloatArray  # see `with_level`
    limits: FloatArray  # the least and greatest m, and then log s
    share: float  # of m's smooth part that is used
    shift: float
    local: Local | None = None

    def __getitem__(self, draws: Positions) -> Centre:
        local = self.local and self.local[draws]
        return replace(self, location=self.location[draws], log_scale=self.log_scale[draws], local=local)

    def at_mean(self) -> Centre:
        """Return the centre with every draw at the posterior mean."""
        location, log_scale = self.location.at_mean(), self.log_scale.at_mean()
        local = self.local and replace(self.local, heights=0 * self.local.heights)
        return replace(self, location=location, log_scale=log_scale, local=local)

    def for_residuals(self, shift: float, stretch: float) -> Centre:
        """Return the centre for trees that were fitted to (standardised residuals - shift) / stretch."""
        return replace(
            self,
            log_scale=self.log_scale.scaled(np.log(stretch), 1),
            limits=self.limits + np.log([1, 1, stretch, stretch]),
            shift=shift / stretch,
        )

    def local_inputs(self, x: FloatArray) -> FloatArray:
        """Return the inputs, and then a scattered point for each row's group. New groups lie beyond all."""
        codes = (x[:, [term.column]] for term in self.location.groups)
        return np.hstack(
            [self.inputs.of(x), *(np.where(c >= 0, np.sin((1 + c) * SCATTER), 3) for c in codes)]
        )

    def _nearby(self, z: FloatArray) -> FloatArray:
        """Return the local part's share of m and of log s, and the multiples of m's two kinds of error."""
        assert self.local
        mean, log_size, uncertain = self.share * self.local.parts(z)
        size = np.exp(log_size)
        return np.array([mean, log_size + np.log1p(-uncertain) / 2, size, size * np.sqrt(uncertain)])

    def _frame(self, location: FloatArray, log_scale: FloatArray) -> Frame:
        scale = np.exp(np.clip(log_scale, *self.limits[2:]))
        return np.clip(location, *self.limits[:2]) + self.shift * scale, scale

    def expected(self, x: FloatArray) -> Frame:
        """Return the location and scale of each row, at the posterior mean."""
        location, log_scale = np.empty((2, len(x)))
        with one_blas_thread():
            for at in range(0, len(x), CHUNK):
                raise_if_cancelled()
                rows = slice(at, at + CHUNK)
                z, in_groups = self.inputs.of(x[rows]), self.location.in_groups(x[rows])
                smooth = self.location.expected(z)
                location[rows] = self.share * smooth + in_groups
                log_scale[rows] = self.log_scale.expected(with_level(z, smooth + in_groups, self.level))
                log_scale[rows] += self.log_scale.in_groups(x[rows])
                if self.local:
                    mean, log_size, *_ = self._nearby(self.local_inputs(x[rows]))
                    location[rows] += mean
                    log_scale[rows] += log_size
        return self._frame(location, log_scale)

    def _draws(self, x: FloatArray) -> FloatArray:
        out, in_groups = np.empty((2, len(self.location.member), len(x))), self.location.in_groups(x)
        # The smooth part's error is tied to that of any group effects, so beside them all of it is kept.
        spread, kept = 1 if self.location.groups else self.share, np.ones((2, len(x)))
        for at in range(0, len(x), BLOCK):
            size, rows = min(BLOCK, len(x) - at), np.minimum(at + np.arange(BLOCK), len(x) - 1)
            z = self.inputs.of(x[rows])
            location, away = self.location.draws(z)
            log_scale, scale_away = self.log_scale.draws(
                with_level(z, location + in_groups[rows], self.level)
            )
            location, away = self.share * location, spread * away
            if self.local:
                z = self.local_inputs(x[rows])
                mean, log_size, of_smooth, of_local = self._nearby(z)
                away = away * of_smooth + self.local.errors(z, of_local * np.exp(log_scale))
                location, log_scale, kept[0, rows] = location + mean, log_scale + log_size, of_smooth
            out[0, :, at : at + size] = (location + away)[:, :size]
            out[1, :, at : at + size] = (log_scale + scale_away)[:, :size]
        for part, multiple, function in zip(out, kept, (self.location, self.log_scale), strict=True):
            for term in function.groups:
                part += term.expected(x) + multiple * term.away(x)
        return out

    def draws(self, x: FloatArray) -> Frame:
        """Return the location and scale as draws by rows."""
        with one_blas_thread():
            return self._frame(*self._draws(x))

    def paired(self, x: FloatArray, row: Positions, draw: Positions) -> Frame:
        """Return the location and scale of row[i] under draw[i]."""
        out = np.empty((2, len(row)))
        if len(row) == len(x):  # With one draw to a row, skip the other draws.
            order = np.argsort(self.location.member[draw], kind="stable")
            for pairs in np.split(order, range(BLOCK, len(row), BLOCK)):
                raise_if_cancelled()
                out[:, pairs] = [part.diagonal() for part in self[draw[pairs]].draws(x[row[pairs]])]
            return out[0], out[1]
        order = np.argsort(row, kind="stable")
        edges = np.searchsorted(row[order], np.arange(0, len(x) + CHUNK, CHUNK))
        for first, start, stop in zip(range(0, len(x), CHUNK), edges, edges[1:], strict=False):
            raise_if_cancelled()
            pairs = order[start:stop]
            out[:, pairs] = [
                part[draw[pairs], row[pairs] - first] for part in self.draws(x[first : first + CHUNK])
            ]
        return out[0], out[1]
