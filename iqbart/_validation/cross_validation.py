"""Run several methods over the same folds, and score their held-out quantiles."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray
from iqbart._common.parallel import show_progress
from iqbart._common.text import many
from iqbart._data.times import Times
from iqbart._data.units import Units
from iqbart._validation.folds import Folds
from iqbart._validation.ranking import Comparison, describe_failure, tabulate
from iqbart._validation.row_scores import Scoring, scored_levels

Rows = NDArray[np.bool_]
# From the rows to fit, the rows to predict and the levels, to quantiles on the scale that is scored.
Predictor = Callable[[Rows, Rows, FloatArray], FloatArray]

# Warnings that say nothing here: the scores stop at a horizon, and held-out rows may well be of new groups.
EXPECTED = (
    "Follow-up is too short|Left censoring hides|.*Each is predicted as a random member|.* beyond the bound"
)


@dataclass(frozen=True, eq=False)
class Contest:
    """The outcomes that every method is scored on, and the folds in which they are held out."""

    response: str
    y: FloatArray
    times: Times | None
    units: Units
    folds: Folds
    level: float
    horizon: float | None
    excused: Rows | bool = False  # rows that a method may leave unpredicted without failing

    def run(self, methods: Mapping[str, Predictor], verbose: bool | None) -> Comparison:
        """Fit one method at a time, so that times compare. One that fails is reported, and the rest go on."""
        from tqdm.auto import tqdm

        fold, labels = pd.factorize(self.folds.labels)
        tau, usable = scored_levels(self.level), np.ones(len(fold), bool)
        self._scoring(usable)  # A bad horizon is refused before the first fit.
        predicted: dict[str, FloatArray | Exception] = {}
        seconds: dict[str, list[float]] = {label: [] for label in methods}
        with tqdm(total=len(methods) * len(labels), disable=not show_progress(verbose), leave=False) as bar:
            for label, predict in methods.items():
                bar.set_description(str(label))
                quantiles = np.empty((len(fold), len(tau)))
                try:
                    for k in range(len(labels)):
                        start = time.perf_counter()
                        with warnings.catch_warnings():
                            warnings.filterwarnings("ignore", EXPECTED, UserWarning)
                            quantiles[fold == k] = predict(fold != k, fold == k, tau)
                        seconds[label].append(time.perf_counter() - start)
                        bar.update()
                    finite = np.isfinite(quantiles).all(axis=1)
                    if not (finite | self.excused).all() or not (finite & usable).any():
                        raise ValueError(f"Its quantiles are not finite in {(~finite).sum()} rows.")
                except Exception as error:
                    predicted[label] = error.with_traceback(None)
                    warn("{}: {status}. {message}".format(label, **describe_failure(error)))
                    bar.update(len(labels) - len(seconds[label]))
                else:
                    predicted[label], usable = quantiles, usable & finite
        if not usable.all():
            warn(
                f"{many(int((~usable).sum()), 'row')} left out of all scores, for a missing predictor or "
                "an unseen category."
            )
        scoring, clusters = self._scoring(usable), self.folds.clusters
        scored = {
            label: result if isinstance(result, Exception) else self._score(label, scoring, result, usable)
            for label, result in predicted.items()
        }
        folds = replace(self.folds, clusters=None if clusters is None else clusters[usable])
        return tabulate(scored, seconds, folds, self.units[usable], scoring, self.response)

    def _scoring(self, rows: Rows) -> Scoring:
        times, fold = self.times and self.times[rows], pd.factorize(self.folds.labels)[0][rows]
        return Scoring(self.y[rows], times, self.units.weight[rows], self.level, self.horizon, fold)

    def _score(self, label: str, scoring: Scoring, quantiles: FloatArray, rows: Rows) -> pd.DataFrame:
        table = scoring.rows(quantiles[rows])
        if (covered := table["coverage"].mean()) < self.level / 4:
            warn(
                f"{label}: its intervals hold only {covered:.1%} of the outcomes. Check that it predicts "
                f"{self.response}, and not a transformation of it."
            )
        return table.set_axis(self.folds.labels.index[rows])
