"""Cross-validation of several models on the same folds."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import number, seed_value
from iqbart._common.arrays import FloatArray
from iqbart._common.seeds import spawn_seeds
from iqbart._data.formulas.evaluator import variables
from iqbart._data.formulas.syntax import parse
from iqbart._data.formulas.training import Training, prepare
from iqbart._data.options import check_options, refuse_unknown
from iqbart._data.tables.frames import as_frame
from iqbart._data.tables.labels import match
from iqbart._data.tables.weights import SurveyDesign
from iqbart._data.times import Times
from iqbart._data.units import Units
from iqbart._effects.dependence import require_name
from iqbart._interface.caller import callers_names
from iqbart._interface.entry import iqbart
from iqbart._interface.single_fit import IQBARTFit
from iqbart._validation.cross_validation import Contest, Predictor, Rows
from iqbart._validation.folds import Folds, assign_folds
from iqbart._validation.ranking import Comparison
from iqbart._validation.row_scores import refuse_censored
from iqbart._validation.scales import Scale


def read_one_response(
    name: str, formula: str, data: Any, weights: Any = None, *, censoring: bool = False, **design: Any
) -> Training:
    """Read a formula and data as `iqbart` does, for a function that takes one response."""
    if not isinstance(formula, str):
        raise TypeError(f"{name} takes a formula and then data, as in {name}('y ~ x', data).")
    training = prepare(formula, data, weights, env=callers_names(), **design)
    if training.y.shape[1] != 1:
        raise ValueError(f"{name} takes one response. Give each its own formula.")
    if not censoring and training.times is not None:
        refuse_censored(name, training.censored)
        if training.times.entry is not None:
            raise ValueError(f"{name} cannot allow for delayed entry. Fit this formula with iqbart.")
    return training


def columns_for(training: Training, data: Any) -> pd.DataFrame:
    """Return the training rows to fit again, with a blank for each column that the formula only removes."""
    present = set(as_frame(data).columns)
    named = variables(parse(str(training.design.formula)), present)
    return training.frame.assign(**{n: 0.0 for n in named if n in present and n not in training.frame})


def quantiles_of(fit: Any, rows: pd.DataFrame, tau: FloatArray) -> FloatArray:
    """Return any method's quantiles for a new response, as rows by tau."""
    extra = {"method": "predictive"} if isinstance(fit, IQBARTFit) else {}
    quantiles = np.asarray(fit.predict(rows, tau, **extra), dtype=np.float64)
    if quantiles.shape != (len(rows), tau.size):
        raise ValueError(f"predict gave shape {quantiles.shape}, not rows by tau, {(len(rows), tau.size)}.")
    return quantiles


def _common_units(trainings: Sequence[Training]) -> Units:
    """Return the coarsest units of any model, which must stay whole in the folds of all."""
    return min((training.units for training in trainings), key=lambda units: units.size)


def read_folds(
    folds: Any,
    trainings: Sequence[Training],
    data: Any,
    weights: Any,
    seed: int,
    sampling_weights: Any = None,
) -> Folds:
    """Return the folds of the rows that the models keep."""
    first, units = trainings[0], _common_units(trainings)
    groupings = {term.name: each.x[:, term.column] for each in trainings for term in each.design.groups}
    if not isinstance(folds, str):
        return assign_folds(folds, first.index, seed, groupings, units=units)
    frame = as_frame(data).reset_index(drop=True)
    require_name("folds", folds, list(frame.columns), "the data do not have")
    labels = frame[folds]
    if len(frame) > len(first.index):  # The data's own index may repeat, so find the kept rows by position.
        weights, sampling = (
            np.asarray(w) if isinstance(w, pd.Series) else w for w in (weights, sampling_weights)
        )
        formula, functions = first.design.formula, first.design.functions
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            labels = labels[prepare(formula, frame, weights, sampling_weights=sampling, env=functions).index]
    return assign_folds(labels.to_numpy(), first.index, seed, groupings, folds, units)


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
    if taken := sorted({"weights", "sampling_weights", "x_train", "y_train"} & set(options)):
        raise TypeError(f"{taken[0]} cannot be an option of a model. All share compare's data and weights.")
    if check_options({**defaults, **options}).fixed_tau is not None:
        raise ValueError("compare scores whole distributions. Leave out fixed_tau.")


def _common_scale(trainings: Sequence[Training]) -> tuple[Scale, FloatArray, Times | None]:
    """Return the response that the models share, or else the column that all of theirs are functions of."""
    first = trainings[0]
    scale = Scale.of(first.design)
    for other in trainings[1:]:
        if not other.index.equals(first.index):
            raise ValueError(
                f"{scale.name} and {other.design.responses[0]} are missing in different rows, so they cannot "
                "be scored on the same ones. Keep the rows that have both."
            )
    y = first.y[:, 0]
    if others := [other for other in trainings if not np.array_equal(other.y, first.y)]:
        for other in others:
            scale.require_same_column(Scale.of(other.design))
        scale, y = scale.raw(), scale.column(first.frame)
    every = [_times_on(y, training) for training in trainings]
    if not all(times.equals(every[0]) for times in every):
        raise ValueError(
            "The models' responses are censored or truncated differently, so they cannot be scored together. "
            "Give all of them the same Surv()."
        )
    return scale, y, every[0] if any(training.times for training in trainings) else None


def _times_on(y: FloatArray, training: Training) -> Times:
    """Return a model's censored responses on the common scale, whose values are `y`."""
    times, own = training.times, training.y[:, 0]
    if times is None:
        return Times(y, y)
    if np.array_equal(y, own):
        return times
    if times.kind == "interval" or times.entry is not None or own[y.argmax()] < own[y.argmin()]:
        raise ValueError(
            f"The censored response {training.design.responses[0]} cannot be carried to the scale of the "
            "other models. Give all of them the same Surv()."
        )
    return Times(np.where(times.is_left, -np.inf, y), np.where(times.is_right, np.inf, y))


def _predictor(training: Training, data: Any, scale: Scale, options: Mapping[str, Any]) -> Predictor:
    design = training.design
    frame, rescale = columns_for(training, data), Scale.of(design).map_to(scale, training.frame)

    def predict(train: Rows, test: Rows, tau: FloatArray) -> FloatArray:
        given = training.given
        assert given
        parts = (
            None if part is None else part[train] for part in (given.sampling, given.cluster, given.strata)
        )
        weights = given.frequency[train] if (given.frequency != 1).any() else None
        fit = iqbart(
            design.formula, frame[train], weights=weights, sampling_weights=SurveyDesign(*parts), **options
        )
        # A fold may lack a category, and so code the rest differently.
        if labels := design.outcomes[0].levels:
            found = fit.predict(frame[test], tau, method="predictive").to_numpy(object)
            return match(found.ravel().tolist(), labels).reshape(found.shape).astype(np.float64)
        return rescale(quantiles_of(fit, frame[test], tau))

    return predict


def compare(
    models: str | Sequence[str] | Mapping[str, str],
    data: Any,
    *,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    weights: Any = None,
    sampling_weights: Any = None,
    folds: Any = 5,
    level: float = 0.9,
    horizon: float | None = None,
    seed: Any = None,
    verbose: bool | None = None,
    **shared: Any,
) -> Comparison:
    """Cross-validate several formulas, or sets of options, on the same folds.

    Responses that differ, such as ``y`` and ``log(y)``, are all scored on the scale of the one column that
    they are monotone functions of. If there is no such column they are refused. Censored times are scored
    as by `IQBARTFit.score`.

    Parameters
    ----------
    models : str, list of str, or dict
        A formula, several, or a dict from labels to formulas. A formula without a label is its own.
    data : frame or dict
    options : dict, optional
        Options of `iqbart` by label, such as ``{"default": {}, "sparse": {"sparse": True}}``. With a single
        formula, each entry is a model.
    weights, sampling_weights : vector or column name, optional
        As in `iqbart`, for the fits and the scores. Random folds keep clusters and duplicates together.
    folds : int, column name or vector
        The number of random folds, or a label for each row. Rows with one label are held out together. A
        named column with more than 50 labels is dealt at random into 10 folds. If the groups of a grouped
        term are held out whole, or the named column has more than 10 labels, standard errors are clustered.
    level : float
        The coverage of the central intervals that are scored.
    horizon : float, optional
        For censored times, where scoring stops. See `IQBARTFit.score`.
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
    design = {"sampling_weights": sampling_weights, "copies": shared.get("copies", "auto")}
    trainings = {
        formula: read_one_response("compare", formula, data, weights, censoring=True, **design)
        for formula in formulas
    }
    scale, y, times = _common_scale(list(trainings.values()))
    methods = {
        label: _predictor(trainings[formula], data, scale, settings[label])
        for label, (formula, _) in labelled.items()
    }
    assigned = read_folds(folds, list(trainings.values()), data, weights, fold_seed, sampling_weights)
    units = _common_units(list(trainings.values()))
    return Contest(scale.name, y, times, units, assigned, level, horizon).run(methods, verbose)
