"""Cross-validated comparison of methods that predict conditional quantiles."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from iqbart._common.arguments import choice, number, seed_value
from iqbart._common.arrays import FloatArray
from iqbart._common.seeds import spawn_seeds
from iqbart._data.formulas.training import Training
from iqbart._interface.compare_models import columns_for, quantiles_of, read_folds, read_one_response
from iqbart._interface.entry import iqbart
from iqbart._interface.single_fit import IQBARTFit
from iqbart._validation.cross_validation import Contest, Rows
from iqbart._validation.ranking import Comparison
from iqbart._validation.scales import Scale

from ._drbart import drbart
from ._gamlss import gamlss
from ._peer import PeerFit
from ._rq import rq

_NAMES = ("iqbart", "gamlss", "drbart", "rq")


def _fitters(methods: Any, options: Any, seed: int) -> dict[str, Callable[[str, Any], Any]]:
    """Return, for each label, a function of formula and data."""
    if not isinstance(methods, Mapping):
        names = [methods] if isinstance(methods, str) else list(methods)
        if not all(isinstance(name, str) for name in names):
            raise TypeError(
                "To compare a function of your own, label it: methods={'mine': function, 'rq': 'rq'}."
            )
        methods = {name: name for name in names}
    if not methods:
        raise ValueError(f"methods is empty. Name some of {', '.join(_NAMES)}.")
    options = {} if options is None else options
    for label, given in options.items():
        if label not in methods or not isinstance(given, Mapping):
            raise ValueError(
                f"options must map some of the methods {list(methods)} to dicts, such as "
                f"{{'iqbart': {{'ntree': 50}}}}, but it maps {label!r} to {given!r}."
            )
    known: dict[str, Callable[..., Any]] = {
        "iqbart": partial(iqbart, seed=seed, verbose=False),
        "gamlss": gamlss,
        "drbart": partial(drbart, seed=seed),
        "rq": rq,
    }
    return {
        label: partial(
            m if callable(m) else known[choice("Each method", m, _NAMES)], **options.get(label, {})
        )
        for label, m in methods.items()
    }


def _held_out(
    fitter: Callable[[pd.DataFrame], Any],
    training: Training,
    frame: pd.DataFrame,
    train: Rows,
    test: Rows,
    tau: FloatArray,
) -> FloatArray:
    """Return quantiles of the response compared, though a user's function may have fitted another."""
    fit = fitter(frame[train])
    quantiles = quantiles_of(fit, frame[test], tau)
    if isinstance(fit, IQBARTFit):
        design, y = fit._fitted.training.design, fit._fitted.training.y
    elif isinstance(fit, PeerFit):
        design, y = fit._design, fit._y
    else:
        return quantiles
    if design.formula is None or np.isin(y, training.y).all():
        return quantiles
    return Scale.of(design).map_to(Scale.of(training.design), training.frame)(quantiles)


def _incomplete(x: FloatArray, is_factor: list[bool], fold: Any) -> Any:
    """Mark the rows that lack a predictor, or whose category is in no complete row of the other folds."""
    complete = np.isfinite(x).all(axis=1)
    marked = np.array(~complete)
    for k in np.unique(fold):
        for column in x.T[is_factor]:
            marked[fold == k] |= ~np.isin(column[fold == k], column[complete & (fold != k)])
    return marked


def compare(
    formula: str,
    data: Any,
    methods: Sequence[str] | Mapping[str, str | Callable[..., Any]] = ("iqbart", "gamlss", "rq"),
    *,
    folds: Any = 5,
    level: float = 0.9,
    horizon: float | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    verbose: bool | None = None,
) -> Comparison:
    """Cross-validate several methods on the same folds.

    A method that fails, or is not installed, is reported as such, and the others go on. Fits run one at a
    time, so that their times can be compared. R is needed only for the methods that use it. A function that
    fits a monotone transformation of the response, such as ``log(y)``, is scored on the scale of `formula`.

    Parameters
    ----------
    formula : str
        As for `iqbart`, with one response. Of the named methods, only "iqbart" can fit censored times.
    data : data frame
    methods : list of str, or dict
        Any of "iqbart", "gamlss", "drbart" and "rq". A dict maps labels to such names, or to functions
        ``f(formula, data)`` whose result has ``predict(newdata, tau)``.
    folds : int, column name or vector
        The number of random folds, or a label for each row, as in `iqbart.compare`.
    level : float
        The coverage of the central intervals that are scored.
    horizon : float, optional
        For censored times, where scoring stops. See `IQBARTFit.score`.
    options : dict, optional
        Keyword arguments by method, such as ``{"gamlss": {"family": "TF"}}``.
    seed : int, optional
        Fixes the folds and the named methods' samplers.
    verbose : bool, optional
        Show a progress bar. By default, in a terminal or notebook.

    Returns
    -------
    Comparison
        If a method can't predict rows with a missing predictor or an unseen level, those rows are left out of
        every method's scores, with a warning.
    """
    level = number("level", level, 0, 1)
    fold_seed, fit_seed = spawn_seeds(seed_value(seed), 2)
    fitters = _fitters(methods, options, fit_seed)
    training = read_one_response("compare", formula, data, censoring=True)
    assigned, frame = read_folds(folds, [training], data, None, fold_seed), columns_for(training, data)
    is_factor = [predictor.kind != "numeric" for predictor in training.design.predictors]
    excused = _incomplete(training.x, is_factor, pd.factorize(assigned.labels)[0])
    predictors = {
        label: partial(_held_out, partial(fitter, formula), training, frame)
        for label, fitter in fitters.items()
    }
    response, y = training.design.responses[0], training.y[:, 0]
    contest = Contest(response, y, training.times, training.units, assigned, level, horizon, excused)
    return contest.run(predictors, verbose)
