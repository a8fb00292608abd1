"""Learn the map to the working scale, and place each training response on it as an interval."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from iqbart._common.arrays import FloatArray, weighted_quantile
from iqbart._data.intervals import Intervals
from iqbart._data.sample import Data
from iqbart._families.support import Support
from iqbart._families.working_scale import Bend, Response, Warp

# The check loss pulls equally however far off a response is, so pulling a wild one in changes no quantile
# short of it, but removes the prize for a leaf that chases it. The most extreme rows at each end set no
# scale, and are kept near the rest; all rows are kept within what single precision resolves.
WILD_ROWS, WILD_REACH, REACH = 2, 2.0, 1e6
HEAVY_TIES, MAX_HEAVY = 10, 200  # rows that give a value a mass of its own, and the most such values
NEAR_BOUND = 0.1  # the share of the rows whose spread sets a bound's margin


@dataclass(frozen=True)
class Standard:
    """The median and central 95% range of some values, and the limits that wild ones are pulled in to."""

    centre: float
    scale: float
    limits: tuple[float, float]  # after centring and scaling

    @classmethod
    def of(cls, values: FloatArray, weights: FloatArray) -> Standard:
        low, centre, high = weighted_quantile(values, weights, [0.025, 0.5, 0.975])
        skipped = min(WILD_ROWS, (len(values) - 1) // 4)
        least, most = np.sort(values)[[skipped, -1 - skipped]]
        with np.errstate(over="ignore"):
            scale = max(min(high, most) - max(low, least), 0) or most - least or np.ptp(values)
            if not 1e-290 < scale < 1e290:
                raise ValueError(
                    f"The response varies by about {scale:g}, too extreme to compute with. Rescale it."
                )
            below, above = max(centre - least, 0) / scale, max(most - centre, 0) / scale
        return cls(
            float(centre), float(scale), (-min(below + WILD_REACH, REACH), min(above + WILD_REACH, REACH))
        )


def _gap(atom: float, y: FloatArray, bent: FloatArray, weights: FloatArray) -> float:
    """Return a width that gives the atom's rows about the density of the others."""
    here = y == atom
    distance = weighted_quantile(np.abs(bent[~here] - bent[here][0]), weights[~here], [0.5])[0]
    return float(distance * min(2 * weights[here].sum() / weights[~here].sum(), 1))


@dataclass(frozen=True)
class Placed:
    """The map, and the interval of the working scale that each row stands for."""

    response: Response
    seen: Intervals
    standard: Standard

    @classmethod
    def of(cls, data: Data, support: Support, bend: Bend | None = None) -> Placed:
        y, weights = data.y, data.weights
        bent = bend.forward(y) if bend else y
        response = Response(support, bend, np.array([_gap(atom, y, bent, weights) for atom in support.atoms]))
        standard = Standard.of(response.opened(y, "left") / 2 + response.opened(y, "right") / 2, weights)
        response = replace(response, centre=standard.centre, scale=standard.scale)
        return cls(response, _intervals(data, response, standard), standard)

    @property
    def unclipped(self) -> Intervals:
        """The intervals, with each wild response taken as censored at the limit that it was pulled in to."""
        low, high, (least, most) = self.seen.low, self.seen.high, self.standard.limits
        return Intervals(np.where(low == least, -np.inf, low), np.where(high == most, np.inf, high))

    def changed(self, data: Data, **changes: object) -> Placed:
        response = replace(self.response, **changes)  # type: ignore[arg-type]
        return Placed(response, _intervals(data, response, self.standard), self.standard)

    def as_normal_scores(self, data: Data) -> Placed:
        """Warp the scale so that the responses are normal overall, which suits heavy ties of any spacing."""
        places, levels, _ = landmarks(data, self)
        return self.changed(data, warp=Warp(places, scipy.special.ndtri(levels) / 4))

    def with_margins(self, data: Data, rows: Data, medians: FloatArray) -> Placed:
        """Give each bound that holds no mass a margin: the spread of the `rows` whose medians are nearest it.

        Within it, errors are in proportion to the distance from the bound. Rows further off are untouched.
        """
        support, size = self.response.support, max(round(NEAR_BOUND * len(medians)), 10)
        errors, margins = np.abs(rows.y - medians)[np.argsort(medians)], []
        for bound, near in (support.lower, errors[:size]), (support.upper, errors[-size:]):
            is_open = np.isfinite(bound) and not support.is_discrete and bound not in support.atoms
            # A row on the bound that counts for several says that the bound holds mass after all.
            is_open = is_open and data.weights[data.y == bound].sum() < HEAVY_TIES / 2
            room = (
                np.abs(np.r_[support.atoms, (support.lower + support.upper) / 2] - bound).min()
                if is_open
                else 0
            )
            if is_open and (bend := self.response.bend):
                # Past its anchor a bend runs away, so the logarithm must do its work before that.
                room = min(room, max(abs(bound - bend.anchor) / 4, bend.width / 10))
            margins.append(float(min(np.mean(np.minimum(near, 4 * np.median(near))), room)))
        return self.changed(data, margins=tuple(margins))


def _end(response: Response, y: FloatArray) -> FloatArray:
    """Return the place that parts the responses up to y from those above it."""
    top = response.support.top(np.clip(y, -1e300, 1e300))
    with np.errstate(over="ignore", invalid="ignore"):
        place = np.clip(response.to_working(top, "right"), -REACH, REACH)
    return np.where(np.isinf(y), y, np.where(np.isinf(top), top, place))


def _intervals(data: Data, response: Response, standard: Standard) -> Intervals:
    y, support = data.y, response.support
    for bound, margin in zip((support.lower, support.upper), response.margins, strict=True):
        if margin and (y == bound).any():  # The logarithm would send these rows to infinity.
            nearest = y[y != bound][np.abs(y[y != bound] - bound).argmin()]
            halfway = bound + np.clip(nearest - bound, -margin, margin) / 2
            y = np.where(y == bound, halfway if halfway != bound else nearest, y)
    bottom, top = support.cell(y)
    with np.errstate(over="ignore"):
        low, high = (
            np.clip(response.to_working(*end), -REACH, REACH) for end in ((bottom, "left"), (top, "right"))
        )
    has_mass = high > low
    low[has_mass & (y <= support.lower)], high[has_mass & (y >= support.upper)] = -np.inf, np.inf
    if data.censored is not None:
        # A censored response lies above the lesser of its ends, and at or below the greater.
        other = np.inf if data.other_end is None else data.other_end
        start, stop = (_end(response, end) for end in (np.minimum(y, other), np.maximum(y, other)))
        low, high = np.where(data.censored, start, low), np.where(data.censored, stop, high)
    return Intervals(low, high) if response.warp else Intervals(low, high).within(*standard.limits)


def landmarks(data: Data, placed: Placed) -> tuple[FloatArray, FloatArray, NDArray[np.bool_]]:
    """Return places on the working scale, the share of the weight below each, and which bound a heavy value.

    They are the ends of the commonest values' intervals, and some quantiles, finer in the tails, of the rest.
    """
    if len(unseen := np.setdiff1d(placed.response.support.values, data.y)):  # Each counts as half a row.
        half = np.full(len(unseen), data.weights.mean() / data.surplus / 2)
        data = replace(data, y=np.r_[data.y, unseen], weights=np.r_[data.weights, half])
        placed = placed.changed(data)
    values, first, which, ties = np.unique(data.y, return_index=True, return_inverse=True, return_counts=True)
    share = np.bincount(which, data.weights) / data.weights.sum()
    low, high, above = placed.seen.low[first], placed.seen.high[first], np.cumsum(share)
    support, commonest = placed.response.support, np.argsort(-ties, kind="stable")[:MAX_HEAVY]
    heavy = np.isin(values, values[commonest]) & (ties >= HEAVY_TIES) & (high > low)
    heavy |= np.isin(values, np.r_[support.values, support.atoms])
    rest = np.flatnonzero(~heavy)
    tails = 0.2 * 0.5 ** np.arange(20)
    wanted = np.r_[tails[:3], 0.4, 0.6, 1 - tails, 0, 1] * share[rest].sum()
    rest = (
        rest[np.minimum(np.searchsorted(np.cumsum(share[rest]), wanted), len(rest) - 1)]
        if len(rest)
        else rest
    )
    middle = np.where(np.isinf(low), high - 1, np.where(np.isinf(high), low + 1, low / 2 + high / 2))
    # A lone threshold needs a second place, so an unbounded interval at the top has one in its middle.
    rest = np.r_[rest, len(values) - 1] if len(values) == 2 else rest
    places = np.r_[low[heavy], high[heavy], middle[rest]]
    levels = np.r_[(above - share)[heavy], above[heavy], (above - share / 2)[rest]]
    order = np.lexsort((levels, places))
    order = order[np.isfinite(places[order]) & (levels[order] > 1e-12) & (levels[order] < 1 - 1e-12)]
    order = order[np.r_[True, np.diff(places[order]) > 1e-13]]
    # Between two heavy values with nothing in between, a sliver of the weight keeps the map increasing.
    sliver = np.linspace(1, 2, len(order)) * 1e-4 * min(levels[order[0]], 1 - levels[order[-1]])
    return places[order], levels[order] + sliver, order < 2 * heavy.sum()
