"""General-purpose rivals with one signature, each on one thread and tuned on the training rows only.

Each takes ``(x_train, y_train, x_test, tau, seed)``, with numeric predictors, and returns rows × levels.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import make_interp_spline
from scipy.special import logit, ndtr, ndtri

from iqbart import scores

Array = NDArray[np.float64]

_TUNING_LEVELS = (np.arange(20) + 0.5) / 20
_LIGHTGBM_LEVELS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.433, 0.567, 0.7, 0.8, 0.9, 0.95, 0.99])


def _arrays(x_train: ArrayLike, y_train: ArrayLike, x_test: ArrayLike) -> tuple[Array, Array, Array]:
    x, y, new = (np.array(values, dtype=float) for values in (x_train, y_train, x_test))
    return x.reshape(len(x), -1), y, new.reshape(len(new), -1)


def forest(x_train: ArrayLike, y_train: ArrayLike, x_test: ArrayLike, tau: ArrayLike, seed: int) -> Array:
    """Quantile regression forest of 200 trees, its leaf size and feature share chosen by held-out CRPS."""
    from quantile_forest import RandomForestQuantileRegressor
    from sklearn.model_selection import KFold

    x, y, new = _arrays(x_train, y_train, x_test)

    def predict(rows: ArrayLike, at: Array, levels: ArrayLike, trees: int, leaf: int, share: float) -> Array:
        model = RandomForestQuantileRegressor(
            trees, min_samples_leaf=leaf, max_features=share, max_samples_leaf=None, random_state=seed % 2**32
        ).fit(x[np.asarray(rows)], y[np.asarray(rows)])
        return model.predict(at, quantiles=np.ravel(levels).tolist(), weighted_leaves=True).reshape(
            len(at), -1
        )

    # Enough of the five folds to hold out about 1,000 rows.
    folds = list(KFold(5, shuffle=True, random_state=seed % 2**32).split(x))[: -(-5000 // len(y))]
    losses: dict[tuple[int, float], float] = {}

    def loss(leaf: int, share: float) -> float:
        if (leaf, share) not in losses:
            losses[leaf, share] = sum(
                scores.crps(y[out], predict(kept, x[out], _TUNING_LEVELS, 40, leaf, share), _TUNING_LEVELS)
                for kept, out in folds
            )
        return losses[leaf, share]

    sizes = [size for size in (1, 2, 5, 10, 20, 40, 80, 160) if size <= max(1, len(y) // 4)]
    share = min((1.0, 0.6, 0.34), key=lambda share: loss(5, share)) if x.shape[1] > 1 else 1.0
    leaf = min(sizes, key=lambda leaf: loss(leaf, share))
    return predict(np.arange(len(y)), new, tau, 200, leaf, share)


def lightgbm(x_train: ArrayLike, y_train: ArrayLike, x_test: ArrayLike, tau: ArrayLike, seed: int) -> Array:
    """Boosted trees at 12 levels, sorted, then interpolated in logit(τ).

    A fifth of the rows chooses each level's number of rounds; the model is then refitted on all of them.
    """
    import lightgbm as lgb

    x, y, new = _arrays(x_train, y_train, x_test)
    held = np.random.default_rng(seed).permutation(len(y)) < len(y) // 5
    columns = []
    for level in _LIGHTGBM_LEVELS:
        settings = {
            "objective": "quantile",
            "alpha": level,
            "learning_rate": 0.05,
            "min_data_in_leaf": int(np.clip(len(y) // 30, 3, 20)),
            "num_threads": 1,
            "seed": seed % 2**31,
            "verbose": -1,
        }
        trial = lgb.train(
            settings,
            lgb.Dataset(x[~held], y[~held]),
            1000,
            valid_sets=[lgb.Dataset(x[held], y[held])],
            callbacks=[lgb.early_stopping(30, verbose=False)],
        )
        model = lgb.train(settings, lgb.Dataset(x, y), max(trial.best_iteration, 1))
        columns.append(model.predict(new, num_threads=1))
    curve = make_interp_spline(logit(_LIGHTGBM_LEVELS), np.sort(np.array(columns), axis=0), k=1)
    return curve(logit(np.ravel(tau))).T


def two_stage_lightgbm(x: pd.DataFrame, y: Array, new: pd.DataFrame, tau: ArrayLike, seed: int) -> Array:
    """Boosted trees for the mean, and then for 13 quantiles of its five-fold residuals.

    It reads factors as they are. The second stage has the mean as one more predictor.
    """
    import lightgbm as lgb

    common = {"learning_rate": 0.05, "num_threads": 1, "seed": seed % 2**31, "verbose": -1}
    x, new = (rows.set_axis([f"x{j}" for j in range(x.shape[1])], axis=1) for rows in (x, new))
    fold = np.random.default_rng(seed).permutation(len(y)) % 5

    def stopped(rows: pd.DataFrame, target: Array, held: int, **settings: object) -> lgb.Booster:
        kept, out = (lgb.Dataset(rows[own], target[own]) for own in (fold != held, fold == held))
        stop = lgb.early_stopping(30, verbose=False)
        return lgb.train(common | settings, kept, 2000, valid_sets=[out], callbacks=[stop])

    held_out, mean = np.empty(len(y)), np.zeros(len(new))
    for k in range(5):
        model = stopped(x, y, k)
        held_out[fold == k], mean = model.predict(x[fold == k]), mean + np.asarray(model.predict(new)) / 5
    x, new, levels = x.assign(mean=held_out), new.assign(mean=mean), np.sort(np.r_[_LIGHTGBM_LEVELS, 0.5])
    small = {"objective": "quantile", "num_leaves": 15, "min_data_in_leaf": 40}
    columns = [stopped(x, y - held_out, 0, alpha=level, **small).predict(new) for level in levels]
    curve = make_interp_spline(logit(levels), np.sort(np.array(columns), axis=0), k=1)
    return mean[:, None] + curve(logit(np.ravel(tau))).T


def catboost(x_train: ArrayLike, y_train: ArrayLike, x_test: ArrayLike, tau: ArrayLike, seed: int) -> Array:
    """Boosted trees for a normal's mean and variance. A fifth of the rows chooses the rounds."""
    from catboost import CatBoostRegressor

    x, y, new = _arrays(x_train, y_train, x_test)
    held, z = np.random.default_rng(seed).permutation(len(y)) < len(y) // 5, (y - y.mean()) / y.std()
    settings = {
        "loss_function": "RMSEWithUncertainty",
        "learning_rate": 0.03,
        "thread_count": 1,
        "random_seed": seed,
        "verbose": False,
        "allow_writing_files": False,
    }
    trial = CatBoostRegressor(2000, early_stopping_rounds=50, **settings)
    trial.fit(x[~held], z[~held], eval_set=(x[held], z[held]))
    model = CatBoostRegressor(trial.tree_count_, **settings).fit(x, z)
    mean, variance = model.predict(new, prediction_type="RMSEWithUncertainty", thread_count=1).T
    return y.mean() + y.std() * (mean[:, None] + np.sqrt(variance)[:, None] * ndtri(np.ravel(tau)))


def normal_mixture_quantiles(means: Array, sds: Array, tau: ArrayLike, weights: Array | None = None) -> Array:
    """Return the quantiles of each row's mixture of normals. All but tau are rows × components."""
    levels = np.ravel(tau)
    result = np.empty((len(means), len(levels)))
    for row, (mean, sd) in enumerate(zip(means, np.broadcast_to(sds, means.shape), strict=True)):
        reach = 4 + np.abs(ndtri(levels)).max()
        # Spread over the components' own ranges, the points are dense wherever the mass is.
        points = np.quantile(mean + np.linspace(-reach, reach, 17)[:, None] * sd, np.linspace(0, 1, 300))
        cdf = np.average(ndtr((points[:, None] - mean) / sd), 1, None if weights is None else weights[row])
        result[row] = np.interp(ndtri(levels), ndtri(np.clip(cdf, 1e-15, 1 - 1e-15)), points)
    return result


def _stochtree(x: Array, y: Array, new: Array, tau: ArrayLike, seed: int, variance_trees: int) -> Array:
    from stochtree import BARTModel

    model = BARTModel()
    model.sample(
        x,
        y,
        X_test=new,
        num_gfr=10,
        num_burnin=100,
        num_mcmc=400,
        general_params={
            "random_seed": seed % 2**31,
            "num_threads": 1,
            "sample_sigma2_global": not variance_trees,
        },
        variance_forest_params={"num_trees": variance_trees},
    )
    variance = model.sigma2_x_test if variance_trees else model.global_var_samples
    return normal_mixture_quantiles(model.y_hat_test, np.sqrt(variance), tau)


def bart(x_train: ArrayLike, y_train: ArrayLike, x_test: ArrayLike, tau: ArrayLike, seed: int) -> Array:
    """Predictive quantiles of stochtree's BART: 200 trees, a warm start, 100 sweeps dropped and 400 kept."""
    return _stochtree(*_arrays(x_train, y_train, x_test), tau, seed, 0)


def heteroscedastic_bart(
    x_train: ArrayLike, y_train: ArrayLike, x_test: ArrayLike, tau: ArrayLike, seed: int
) -> Array:
    """As `bart`, with 50 more trees for the variance."""
    return _stochtree(*_arrays(x_train, y_train, x_test), tau, seed, 50)
