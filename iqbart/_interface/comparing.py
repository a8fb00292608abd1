"""Cross-validation of several models on the same folds."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart._common.arguments import number, seed_value, warn
from iqbart._common.arrays import FloatArray
from iqbart._common.parallel import show_progress
from iqbart._common.seeds import spawn_seeds
from iqbart._common.text import many
from iqbart._formulas.evaluator import variables
from iqbart._formulas.syntax import parse
from iqbart._formulas.training import Training, prepare
from iqbart._inspection.comparison import Comparison, describe_failure, tabulate
from iqbart._inspection.folds import assign_folds
from iqbart._inspection.row_scores import refuse_censored, row_scores, scored_levels
from iqbart._inspection.scales import Scale
from iqbart._interface.caller import callers_names
from iqbart._interface.entry import iqbart
from iqbart._interface.single_fit import IQBARTFit
from iqbart._model.options import check_options, refuse_unknown
from iqbart._tables.frames import as_frame

Rows = NDArray[np.bool_]
# From the rows to fit, the rows to predict and the levels, to quantiles on the scale that is scored.
Predictor = Callable[[Rows, Rows, FloatArray], FloatArray]


def read_one_response(name: str, formula: str, data: Any, weights: Any = None) -> Training:
    """Read a formula and data as `iqbart` does, for a function that takes one uncensored response."""
    if not isinstance(formula, str):
        raise TypeError(f"{name} takes a formula and then data, as in {name}('y ~ x', data).")
    training = prepare(formula, data, weights, env=callers_names())
    if training.y.shape[1] != 1:
        raise ValueError(f"{name} takes one response. Give each its own formula.")
    refuse_censored(name, training.censored)
    return training


def columns_for(training: Training, data: Any) -> pd.DataFrame:
    """Return the training rows to fit again, with a blank for each column that the formula only removes."""
    present = set(as_frame(data).columns)
    named = variables(parse(str(training.design.formula)), present)
    return training.frame.assign(**{n: 0.0 for n in named if n in present and n not in training.frame})


def quantiles_of(fit: Any, rows: pd.DataFrame, tau: FloatArray) -> FloatArray:
    """Return any method's quantiles for a new response, as rows by levels."""
    extra = {"method": "predictive"} if isinstance(fit, IQBARTFit) else {}
    quantiles = np.asarray(fit.predict(rows, tau, **extra), dtype=np.float64)
    if quantiles.shape != (len(rows), tau.size):
        raise ValueError(
            f"predict gave shape {quantiles.shape}, not rows by levels, {(len(rows), tau.size)}."
        )
    return quantiles


@dataclass(frozen=True, eq=False)
class Contest:
    """The outcomes that every method is scored on, and the folds in which they are held out."""

    response: str
    y: FloatArray
    weights: FloatArray
    folds: pd.Series
    level: float
    excused: Rows | bool = False  # rows that a method may leave unpredicted without failing

    def run(self, methods: Mapping[str, Predictor], verbose: bool | None) -> Comparison:
        """Fit one method at a time, so that times compare. One that fails is reported, and the rest go on."""
        from tqdm.auto import tqdm

        fold, labels = pd.factorize(self.folds)
        tau, usable = scored_levels(self.level), np.ones(len(fold), bool)
        predicted: dict[str, FloatArray | Exception] = {}
        seconds: dict[str, list[float]] = {label: [] for label in methods}
        with tqdm(total=len(methods) * len(labels), disable=not show_progress(verbose), leave=False) as bar:
            for label, predict in methods.items():
                bar.set_description(str(label))
                quantiles = np.empty((len(fold), len(tau)))
                try:
                    for k in range(len(labels)):
                        start = time.perf_counter()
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
                "an unseen level."
            )
        scored = {
            label: result if isinstance(result, Exception) else self._score(label, result, usable)
            for label, result in predicted.items()
        }
        weights = self.weights[usable]
        return tabulate(scored, seconds, self.folds, self.level, self.response, weights)

    def _score(self, label: str, quantiles: FloatArray, rows: Rows) -> pd.DataFrame:
        table = row_scores(self.y[rows], quantiles[rows], self.level)
        if (covered := table["coverage"].mean()) < self.level / 4:
            warn(
                f"{label}: its intervals hold only {covered:.1%} of the outcomes. Check that it predicts "
                f"{self.response}, and not a transformation of it."
            )
        return table.set_axis(self.folds.index[rows])


def _labelled(models: Any, options: Any) -> dict[str, tuple[str, Mapping[str, Any]]]:
    """Return each label's formula and options."""
    options = {} if options is None else options
    if not isinstance(options, Mapping) or not all(isinstance(each, Mapping) for each in options.values()):
        raise TypeError(
            "options must map labels to dicts, such as {'small': {'ntree': 50}, 'default': {}}. Give an "
            "option for all models as a keyword."
        )
    if isinstance(models, str):
        models = dict.fromkeys(options or [models], models)
    formulas = list(models.values()) if isinstance(models, Mapping) else models
    if not isinstance(formulas, Sequence) or not formulas or not all(isinstance(f, str) for f in formulas):
        raise TypeError(
            "models must be a formula, a list of formulas, or a dict from labels to formulas, as in "
            "compare(['y ~ x', 'y ~ x + z'], data). For other methods, use iqbart.r_bridge.compare."
        )
    models = models if isinstance(models, Mapping) else dict(zip(formulas, formulas, strict=True))
    if unknown := [label for label in options if label not in models]:
        raise ValueError(f"options names {unknown[0]!r}, which is none of the models {list(models)}.")
    return {label: (formula, options.get(label, {})) for label, formula in models.items()}


def _check(options: Mapping[str, Any]) -> None:
    """Refuse bad options before the first fit, and not after the other models have run."""
    defaults = {
        name: parameter.default
        for name, parameter in inspect.signature(iqbart).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    refuse_unknown(name for name in options if name not in defaults)
    if taken := sorted({"weights", "x_train", "y_train"} & set(options)):
        raise TypeError(f"{taken[0]} cannot be an option of a model. All share compare's data and weights.")
    if check_options({**defaults, **options}).fixed_tau is not None:
        raise ValueError("compare scores whole distributions. Leave out fixed_tau.")


def _common_scale(trainings: Sequence[Training]) -> tuple[Scale, FloatArray]:
    """Return the response that the models share, or else the column that all of theirs are functions of."""
    first = trainings[0]
    scale = Scale.of(first.design)
    for other in trainings[1:]:
        if not other.index.equals(first.index):
            raise ValueError(
                f"{scale.name} and {other.design.responses[0]} are missing in different rows, so they cannot "
                "be scored on the same ones. Keep the rows that have both."
            )
    if all(np.array_equal(other.y, first.y) for other in trainings):
        return scale, first.y[:, 0]
    for other in trainings:
        if not np.array_equal(other.y, first.y):
            scale.require_same_column(Scale.of(other.design))
    return scale.raw(), scale.column(first.frame)


def _predictor(training: Training, data: Any, scale: Scale, options: Mapping[str, Any]) -> Predictor:
    design = training.design
    frame, rescale = columns_for(training, data), Scale.of(design).map_to(scale, training.frame)

    def predict(train: Rows, test: Rows, tau: FloatArray) -> FloatArray:
        weights = training.weights[train] if (training.weights != 1).any() else None
        fit = iqbart(design.formula, frame[train], weights=weights, **options)
        return rescale(quantiles_of(fit, frame[test], tau))

    return predict


def compare(
    models: str | Sequence[str] | Mapping[str, str],
    data: Any,
    *,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    weights: Any = None,
    folds: Any = 5,
    level: float = 0.9,
    seed: Any = None,
    verbose: bool | None = None,
    **shared: Any,
) -> Comparison:
    """Cross-validate several formulas, or sets of options, on the same folds.

    Responses that differ, such as ``y`` and ``log(y)``, are all scored on the scale of the one column that
    they are monotone functions of. If there is no such column they are refused, as censored ones are.

    Parameters
    ----------
    models : str, list of str, or dict
        A formula, several, or a dict from labels to formulas. A formula without a label is its own.
    data : frame or dict
    options : dict, optional
        Options of `iqbart` by label, such as ``{"default": {}, "sparse": {"sparse": True}}``. With a single
        formula, each entry is a model.
    weights : vector or column name, optional
        Case weights, for the fits and the scores.
    folds : int or vector
        The number of random folds, or each row's fold. Keep rows that belong together in one fold.
    level : float
        The coverage of the central intervals that are scored.
    seed : int or numpy Generator, optional
        Fixes the folds and the fits.
    verbose : bool, optional
        Show a progress bar. By default, in a terminal or notebook.
    **shared
        Options of `iqbart` for every model, such as ``ntree=50``.

    Returns
    -------
    Comparison
        It prints each model's scores, and its gap in CRPS from the best with a paired standard error.
    """
    level, (fold_seed, fit_seed) = number("level", level, 0, 1), spawn_seeds(seed_value(seed), 2)
    labelled = _labelled(models, options)
    settings = {
        label: {"seed": fit_seed, "verbose": False, **shared, **own} for label, (_, own) in labelled.items()
    }
    for each in settings.values():
        _check(each)
    formulas = dict.fromkeys(formula for formula, _ in labelled.values())
    trainings = {formula: read_one_response("compare", formula, data, weights) for formula in formulas}
    first, (scale, y) = next(iter(trainings.values())), _common_scale(list(trainings.values()))
    methods = {
        label: _predictor(trainings[formula], data, scale, settings[label])
        for label, (formula, _) in labelled.items()
    }
    assigned = assign_folds(folds, first.index, fold_seed)
    return Contest(scale.name, y, first.weights, assigned, level).run(methods, verbose)
