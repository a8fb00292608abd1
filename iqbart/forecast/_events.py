"""Find events: days that stand out whenever the calendar returns to them, such as paydays and Christmas.

They are too brief for a season's waves, and too rare for the trees to learn their size.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaincinv, stdtr

from iqbart._common.arrays import FloatArray
from iqbart._common.cancelling import raise_if_cancelled
from iqbart.forecast._calendar import MOVES, Days, Event, local_dates, starts
from iqbart.forecast._dates import whole_days
from iqbart.forecast._scale import NOISE_DF
from iqbart.forecast._seasons import Season, regular_part, waves
from iqbart.forecast._shocks import UNUSUAL

# For each cycle: the offsets to try, the ways in which a date may move, and how often an event must be seen.
CYCLES = {
    "month": (np.arange(-7, 30), list(MOVES), 4),
    "quarter": (np.arange(-14, 31), ["", *list(MOVES)[-2:]], 3),
    "year": (np.arange(365), list(MOVES), 2),
    "Easter": (np.arange(-49, 62), [""], 2),
}
LONGEST, REACH = 14, 21  # in days: of an event, and on each side of the running median beneath it
CHANCE = 1e-7  # for each of about 100,000 candidates
TOP_RANKS = 3
MAX_EVENTS = 30


def _residuals(daily: pd.Series) -> FloatArray:
    """Return the values less a running median, and less the usual remainder on their day of the week."""
    weekday, rest = np.arange(len(daily)) % 7, daily
    for _ in range(2):
        level = rest.rolling(2 * REACH + 1, min_periods=1, center=True).median()
        rest = daily - (daily - level).groupby(weekday).transform("median")
    return (rest - level).to_numpy()


def _shares_above(spells: FloatArray) -> FloatArray:
    """Return each spell's rank as a share. A peak ranks among peaks, as another's flanks are no rivals."""
    values = pd.Series(spells)
    peaks = values.where(values == values.rolling(2 * LONGEST + 1, min_periods=1, center=True).max())
    among_peaks, among_all = (each.rank(method="max", ascending=False) for each in (peaks, values))
    return among_peaks.fillna(among_all).to_numpy() / values.count()


def _recurs(tails: FloatArray, rows: int, least: int, critical: FloatArray) -> NDArray[np.bool_]:
    """Say of each candidate whether most occurrences, and `least` or more, are too extreme to be chance.

    `tails` is 2 × candidates × cycles. It holds each occurrence's tail probability under Student's t, and
    among all the spells of the series. The latter guards against a series that is full of spikes. Its first
    `TOP_RANKS` are free, or no event could be found from two occurrences.
    """
    seen = np.sum(~np.isnan(tails[0]), axis=1)
    ordered = np.sort(np.maximum(tails[0], tails[1] - TOP_RANKS / rows), axis=1)
    return (ordered < critical[seen, : ordered.shape[1]])[:, least - 1 :].sum(axis=1) > 0


def _strongest(
    residuals: FloatArray, places: dict[tuple[str, str], NDArray[np.int64]], step: int, critical: FloatArray
) -> Event | None:
    """Return the event that explains most, among those that recur. `places` holds the days of `starts`."""
    best, most, rows = None, 0.0, int(np.sum(~np.isnan(residuals)))
    for length in range(step, LONGEST + 1, step):
        # The spell that starts on each day, and last an empty one for the days beyond the series.
        sums, counts = (
            np.r_[np.convolve(values, np.ones(length))[length - 1 :], 0]
            for values in (np.nan_to_num(residuals), ~np.isnan(residuals))
        )
        spells = sums / np.sqrt(np.where(counts > 0, counts, np.nan))
        sd = max(np.nanquantile(np.abs(spells), 0.75) / 1.15, 1e-9)
        scores = {
            rule: sums[at].sum(axis=1) / np.sqrt(np.maximum(counts[at].sum(axis=1), 1))
            for rule, at in places.items()
        }
        for sign in (1, -1):
            tails = np.array([stdtr(NOISE_DF, -sign * spells / sd), _shares_above(sign * spells)])
            for (cycle, move), at in places.items():
                offsets, _, least = CYCLES[cycle]
                gains = sign * scores[cycle, move]
                # A tie goes to the shorter spell and the simpler rule.
                rivals = np.flatnonzero(gains > max(most * (1 + 1e-9), UNUSUAL * sd))
                rivals = rivals[_recurs(tails[:, at[rivals]], rows, least, critical)]
                if len(rivals):
                    # Several dates may have given the same days so far. The middle one is the safest.
                    tied = rivals[gains[rivals] == gains[rivals].max()]
                    winner = tied[len(tied) // 2]
                    best, most = Event(cycle, int(offsets[winner]), move, length), gains[winner]
    return best


def _places(grid: Days) -> dict[tuple[str, str], NDArray[np.int64]]:
    places = {}
    for move, (cycle, (offsets, moves, least)) in product(MOVES, CYCLES.items()):
        if move in moves:
            at = (starts(cycle, offsets, move, grid) - grid[0]).astype(np.int64)
            inside = (at >= 0) & (at < len(grid))
            if inside.sum(axis=1).max() >= least:
                places[cycle, move] = np.where(inside, at, -1)[:, inside.any(axis=0)]
    return places


def find_events(
    z: FloatArray, times: pd.Index, ticks: FloatArray, seasons: Sequence[Season], known: FloatArray
) -> tuple[Event, ...]:
    """Return the events of a series, the strongest first."""
    if (dates := local_dates(times)) is None or (span := np.nanmax(z) - np.nanmin(z)) == 0:
        return ()
    days = whole_days(dates)
    if not (places := _places(grid := np.arange(days[0], days[-1] + 1))):
        return ()
    # The waves of a year would bend towards an event, so the running median stands in for them.
    brief = [season for season in seasons if season.period * len(grid) / len(z) < REACH]
    rest = (z - regular_part(z, np.hstack([waves(brief, ticks), known]))) / span
    daily = pd.Series(rest).groupby((days - days[0]).astype(int)).mean().reindex(range(len(grid)))
    step = int(np.median(np.diff(np.unique(days)).astype(int)))

    # The kth smallest of m uniform numbers has a beta distribution. Only a majority counts.
    most = max(at.shape[1] for at in places.values())
    m, k = np.ogrid[: most + 1, 1 : most + 1]
    critical = np.where(2 * k > m, betaincinv(k, m - k + 1, CHANCE), 0)

    events: list[Event] = []
    while len(events) < MAX_EVENTS:
        raise_if_cancelled()
        event = _strongest(residuals := _residuals(daily), places, step, critical)
        if event is None or event in events:
            break
        events.append(event)
        covered = event.covers(grid)
        daily -= covered * np.nanmean(residuals[covered])
    return tuple(events)
