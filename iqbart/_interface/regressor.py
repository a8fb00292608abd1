"""IQ-BART as a scikit-learn regressor."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iqbart._common.arguments import optional
from iqbart._common.arrays import FloatArray
from iqbart._data.tables.frames import as_frame, is_table
from iqbart._interface.entry import iqbart

optional("sklearn", "IQBARTRegressor")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils import check_consistent_length, check_random_state  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data  # noqa: E402


class IQBARTRegressor(RegressorMixin, BaseEstimator):
    """A regressor that predicts the conditional mean, and on request any quantiles.

    A pandas, polars or Arrow table may hold text, categories and dates. Any predictor may be missing.

    Parameters
    ----------
    random_state : int, RandomState or Generator, optional
        `iqbart`'s `seed`.
    transform_y : bool
        `iqbart`'s `transform`, a name that scikit-learn reserves.
    ntree, base, power, ...
        All other parameters are those of `iqbart`, with the same defaults.

    Attributes
    ----------
    fit_ : IQBARTFit
        The whole fit, for intervals, bands, summaries and plots.
    feature_importances_ : ndarray
        The `importance` of `IQBARTFit.variable_importance` for each column, scaled to sum to one.
    n_features_in_, feature_names_in_
        As in scikit-learn.
    """

    copies = family = "auto"  # for a regressor that was pickled before it had these

    def __init__(
        self,
        *,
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
        random_state: Any = None,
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
        transform_y: bool = True,
        discrete: bool = True,
        centre: bool = True,
        tau_prob: float | None = None,
        leaf_power: float = 2.5,
        smooth: bool | str = "auto",
        bounds: tuple[float | None, float | None] | None = None,
        thin_bins: bool | str = "auto",
    ) -> None:
        given = dict(locals())
        for name in self._get_param_names():
            setattr(self, name, given[name])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _features(self, X: Any, reset: bool) -> Any:
        """Check X as scikit-learn does, but leave a frame's columns for `iqbart` to read."""
        if is_table(X) and not isinstance(X, pd.DataFrame | dict):  # One kind of sparse matrix is a dict.
            X = as_frame(X, "X")  # As an array, it would lose its categories.
        if not isinstance(X, pd.DataFrame):
            least = 2 if reset else 1
            X = validate_data(self, X, reset=reset, ensure_all_finite="allow-nan", ensure_min_samples=least)
            X = pd.DataFrame(X)
        else:
            validate_data(self, X, reset=reset, skip_check_array=True)
        # scikit-learn pairs rows, and columns without names, by position.
        names = getattr(self, "feature_names_in_", range(X.shape[1]))
        return X.set_axis(names, axis=1).reset_index(drop=True)

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> IQBARTRegressor:
        """Fit the model. `sample_weight` counts rows: 2 is a row seen twice."""
        if y is None:
            raise ValueError("IQBARTRegressor requires y to be passed, but the target y is None.")
        features = self._features(X, reset=True)
        target = column_or_1d(check_array(y, ensure_2d=False, dtype=np.float64, input_name="y"), warn=True)
        check_consistent_length(features, target)
        options = self.get_params()
        seed, options["transform"] = options.pop("random_state"), options.pop("transform_y")
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = int(check_random_state(seed).randint(2**31 - 1))
        weights = None if sample_weight is None else np.asarray(sample_weight)
        weights = np.full(len(target), weights) if weights is not None and not weights.ndim else weights
        self.fit_ = iqbart(features, target, weights=weights, seed=seed, **options)
        return self

    def predict(self, X: Any, quantiles: ArrayLike | None = None) -> FloatArray:
        """Return the conditional mean, or the quantiles asked for.

        Parameters
        ----------
        X : array or frame
        quantiles : float or list of floats, optional
            Levels between 0 and 1. With `fixed_tau` there is no mean, and the default is the fixed level
            nearest to the median.

        Returns
        -------
        A vector; for a list of levels, an array of rows by tau.
        """
        check_is_fitted(self)
        features, fixed = self._features(X, reset=False), self.fit_.options["fixed_tau"]
        if quantiles is None and fixed:
            quantiles = min(fixed, key=lambda tau: abs(tau - 0.5))
        values = self.fit_.mean(features) if quantiles is None else self.fit_.predict(features, quantiles)
        return values.to_numpy(copy=True)

    @property
    def feature_importances_(self) -> FloatArray:
        check_is_fitted(self)
        values = self.fit_.variable_importance()["importance"][self.fit_.predictors].to_numpy()
        return values / (values.sum() or 1)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")
