"""The two ways to a fit: `iqbart` and `load`."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from iqbart._common.arrays import FloatArray
from iqbart._common.memory import TooLargeError
from iqbart._common.seeds import spawn_seeds
from iqbart._data.formulas.training import Training, prepare
from iqbart._data.options import Options, check_options, refuse_unknown
from iqbart._estimation.from_training import estimate_from
from iqbart._fitted import Fitted, JointFitted
from iqbart._interface.caller import callers_names
from iqbart._interface.joint_fit import MultivariateFit
from iqbart._interface.single_fit import IQBARTFit
from iqbart._storage import archive
from iqbart._storage.migrations import NewerFormatError
from iqbart._storage.model_codec import unpack


def iqbart(
    formula: Any = None,
    data: Any = None,
    x_test: Any = None,
    *,
    x_train: Any = None,
    y_train: Any = None,
    weights: Any = None,
    sampling_weights: Any = None,
    copies: str = "auto",
    family: str = "auto",
    ntree: int | None = None,
    base: float = 0.95,
    power: float = 1.0,
    k: float | None = None,
    numcut: int = 254,
    sparse: bool = False,
    ndpost: int = 1000,
    nskip: int | None = None,
    keepevery: int | None = None,
    nchain: int = 4,
    nthread: int | None = None,
    seed: Any = None,
    verbose: bool | None = None,
    monotone: bool = False,
    learning_rate: float | str = "auto",
    rate_scale: float = 1.0,
    cv_folds: int = 5,
    cv_ordered: bool = False,
    nboot: int = 20,
    band_level: float = 0.9,
    augment: str = "grid",
    nrep: int = 10,
    ntau: int = 32,
    fixed_tau: ArrayLike | None = None,
    local_rate: bool = True,
    transform: bool = True,
    discrete: bool = True,
    centre: bool = True,
    tau_prob: float | None = None,
    leaf_power: float = 2.5,
    smooth: bool | str = "auto",
    bounds: tuple[float | None, float | None] | None = None,
    thin_bins: bool | str = "auto",
    **unknown: Any,
) -> Any:
    """Learn the conditional distribution of y with implicit quantile BART.

    Call it as ``iqbart("y ~ x1 + x2", data)``, or as in R's BART, ``iqbart(x_train, y_train, x_test)``.

    Parameters
    ----------
    formula, data : str, and a frame or dict
        An R formula, and the table that holds its columns. Special forms are:

        - ``"y ~ x + (1 + x | g)"`` for random intercepts and slopes, as in lme4;
        - ``"y ~ x + cluster(id)"`` for rows that are dependent, with no random effect;
        - ``"claims ~ x + offset(log(years))"`` for a rate, and ``"k | trials(n) ~ x"`` for successes;
        - ``"y1 + y2 ~ x"`` for several responses, fitted jointly;
        - ``"Surv(time, status) ~ x"`` for right-censored times;
        - ``Surv(y, seen, type="left")`` and ``Surv(low, high, type="interval2")`` for left and interval
          censoring, and ``Surv(entry, time, status)`` for delayed entry.
    x_train, y_train : array or frame, and vector
        Predictors and response, in place of `formula` and `data`.
    x_test : array or frame, optional
        Rows for `yhat_test`. `predict` takes new rows at any time.
    weights : vector or column name, optional
        Frequency weights. A weight of 2 is the same as two copies of the row, and 0 drops it.
    sampling_weights : vector or column name, optional
        Inverse probabilities of inclusion, on any scale. Estimates then describe the population, and their
        uncertainty includes the design effect.
    copies : {"auto", "separate", "duplicates"}
        Whether equal rows, and so `weights`, are separate observations or duplicates that add no precision.
        "auto" takes them as separate where chance could have made them equal, as in a table of counts.
    family : {"auto", "continuous", "count", "binary", "ordinal", "binomial"}
        The kind of response. By default it is read from the response and the formula, and `summary` states
        it. An offset is a log exposure for "count", and a known shift for "continuous".
    ntree : int, optional
        The number of trees. By default it falls from 200 to 50 as the smooth centre's share goes from 0 to 1.
    base, power : float
        A node at depth d splits with prior probability ``base * (1 + d) ** -power``.
    k : float, optional
        Fixes the leaves' prior standard deviation at ``0.5 / (k * sqrt(ntree))`` times the response's central
        95% range. By default it is learnt from the data.
    numcut : int
        The most cutpoints for a predictor, up to 254.
    sparse : bool
        Learn which predictors to split on, with Linero's Dirichlet prior.
    ndpost : int
        The number of posterior draws kept, over all chains together.
    nskip, keepevery : int, optional
        The burn-in sweeps of each chain, and the sweeps for each kept draw. By default they fall from 500 to
        150, and from 2 to 1, as that share goes from 0 to 1. If chains of that length disagree, with a median
        R-hat above 1.15, they are run once more at three times the length.
    nchain, nthread : int
        The number of chains, and of threads to run them on. By default all cores are used.
    seed : int or numpy Generator, optional
        The same seed gives the same fit, on any number of threads.
    verbose : bool, optional
        Show a progress bar. By default it shows in a terminal or a notebook.
    monotone : bool
        Make every tree non-decreasing in the quantile level, instead of sorting each draw afterwards.
    learning_rate : "auto", "cv", "bootstrap" or float
        The weight of the check loss in the posterior. A higher rate follows the data more closely. "auto"
        sets it during burn-in. "cv" tunes a multiple of that rate for held-out CRPS, and "bootstrap" tunes it
        for the coverage of credible bands. A number is the paper's rate, in units of 1/y, and turns off
        `local_rate` and `transform`.
    rate_scale : float
        A multiplier of the automatic learning rate.
    cv_folds, cv_ordered : int, bool
        For "cv": the number of folds, and whether each is predicted only from the rows before it.
    nboot, band_level : int, float
        For "bootstrap": the number of resamples in each round, and the credible probability to calibrate.
    augment : {"grid", "integrated", "independent", "shared", "refresh"}
        How rows are paired with quantile levels.

        - "grid" pairs every row with each of `ntau` bins, and weights the bins equally.
        - "integrated" does the same, but weights each bin by its width.
        - "independent" draws `nrep` quantile levels at random for each row.
        - "shared" draws one set of `nrep` for all rows.
        - "refresh" draws `nrep` for each row, and draws them again at every sweep.
    nrep, ntau : int
        The number of random quantile levels for a row, and the number of bins of the quantile level.
    fixed_tau : float or list of floats, optional
        Fit only these quantile levels, instead of the whole distribution.
    local_rate : bool
        Adapt each row's automatic learning rate to the spread and shape of its fitted distribution.
    transform : bool
        Work on a log-like scale if the data favour it. Results are always on the scale of y.
    discrete : bool
        Respect tied values, such as counts, ratings and exact zeros.
    centre : bool
        Centre the trees' prior on a quantile function, rather than on a constant. This is separate from
        `smooth`.
    tau_prob : float, optional
        The prior probability that a split is on the quantile level rather than on one of the p predictors.
        By default it is ``max(1 / (p + 1), 1 / 4)``.
    leaf_power : float
        How much wider the prior is for a leaf that covers a narrow range of quantile levels. Such leaves
        change the shape of the distribution. 0 gives all leaves the same prior, as in BART.
    smooth : "auto" or bool
        Centre the trees on a smooth regression for location and scale. "auto" uses a share of that centre,
        from 0 to 1, which it finds by stacking the centre with trees alone on held-out rows. True uses all of
        it, and False none. With a numeric `learning_rate`, "auto" means none.
    bounds : (low, high), optional
        The least and greatest possible response. None or an infinity leaves an end open. By default they are
        read from the data. A response that is never negative stays so, and one within [0, 1] stays within
        it. A smallest or largest value that is tied several times is also a bound.
    thin_bins : "auto" or bool
        Give each row only every fourth bin of the quantile level, at four times the weight, which is faster.
        "auto" does so when there are many distinct rows.

    Returns
    -------
    IQBARTFit or MultivariateFit
        The second is for several responses.

    References
    ----------
    O'Hagan, S. and Ročková, V. Generative Regression with IQ-BART.
    """
    given = dict(locals())
    refuse_unknown(unknown)
    options = check_options(given)
    if (formula is None) == (x_train is None) or (data is None) == (y_train is None):
        raise TypeError(
            "Give a formula and data, as in iqbart('y ~ x', data), or predictors and a response, as in "
            "iqbart(x_train, y_train)."
        )
    training = prepare(
        x_train if formula is None else formula,
        y_train if data is None else data,
        weights,
        sampling_weights=sampling_weights,
        copies="separate" if options.copies == "auto" and not options.adapts_rate else options.copies,
        env=callers_names(),
    )
    if len(training.design.responses) > 1:
        return MultivariateFit(_fit_several(training, options, x_test))
    encoded = None if x_test is None else training.design.encode(x_test)[0]
    fitted = _fit_one(training, options, encoded)
    if encoded is not None:
        fitted.warn_if_far(encoded)
    return IQBARTFit(fitted)


def _fit_one(training: Training, options: Options, x_test: FloatArray | None = None) -> Fitted:
    return Fitted(training, *estimate_from(training, options), x_test)


def _fit_several(training: Training, options: Options, x_test: Any) -> JointFitted:
    if options.fixed_tau is not None:
        raise ValueError("A joint fit needs each response's whole distribution. Leave out fixed_tau.")
    if x_test is not None:
        raise ValueError(
            "A joint fit has no yhat_test. Leave out x_test, and pass it to predict, mean or sample."
        )
    seeds = spawn_seeds(options.seed, len(training.design.responses))
    components = [
        _fit_one(training.component(j), replace(options, seed=seed)) for j, seed in enumerate(seeds)
    ]
    ntree = max(component.options.trees() for component in components)
    return JointFitted(
        training, options if options.ntree else replace(options, ntree=ntree), tuple(components)
    )


def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that `save` wrote, in this or any earlier release. No code from the file is run.

    Returns
    -------
    IQBARTFit or MultivariateFit

    Raises
    ------
    ValueError
        If the file is not a model file, is damaged, or comes from a newer release.
    """
    with open(Path(path).expanduser(), "rb") as file:
        try:
            fitted = unpack(*archive.read(file))
        except (NewerFormatError, TooLargeError):
            raise
        except Exception as error:  # zipfile, json and NumPy each reject nonsense in many ways.
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise ValueError(
                f"{path} is damaged, or is not an iqbart model file ({cause}). Restore it from a copy, "
                "or fit and save again."
            ) from error
    return IQBARTFit(fitted) if isinstance(fitted, Fitted) else MultivariateFit(fitted)
