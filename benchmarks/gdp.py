"""Forecast US GDP growth one quarter ahead from growth and the NFCI, holding out the last 50 quarters."""

from __future__ import annotations

import numpy as np
import pandas as pd
import peers
from _applications import QUICK_FIT, arguments, us_macro
from _tables import print_table
from peers import Array
from scipy import special, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from iqbart import scores
from iqbart.forecast import backtest

NTEST = 50
CRPS_LEVELS = (np.arange(100) + 0.5) / 100
TAU = np.r_[CRPS_LEVELS, 0.1, 0.9]


def linear(x: Array, y: Array, new: Array, tau: Array, seed: int) -> Array:
    """Least squares, with its exact t predictive distribution."""
    x, new = np.c_[np.ones(len(x)), x], np.c_[np.ones(len(new)), new]
    slopes, (squares,), rank, _ = np.linalg.lstsq(x, y, rcond=None)
    leverage = np.sum(new @ np.linalg.inv(x.T @ x) * new, axis=1)
    sd = np.sqrt(squares / (len(y) - rank) * (1 + leverage))
    return stats.t.ppf(tau, len(y) - rank, (new @ slopes)[:, None], sd[:, None])


def kernel(x: Array, y: Array, new: Array, tau: Array, seed: int) -> Array:
    """Kernel conditional density, its bandwidths for x and y chosen by leave-one-out likelihood."""

    def log_kernel(at: Array, width: float) -> Array:
        return -0.5 * np.sum(((at[:, None] - x) / (width * x.std(axis=0))) ** 2, axis=2)

    def likelihood(widths: tuple[float, float]) -> float:
        weights = special.log_softmax(log_kernel(x, widths[0]) - np.diag(np.full(len(y), np.inf)), axis=1)
        return special.logsumexp(
            weights + stats.norm.logpdf(y[:, None], y, widths[1] * y.std()), axis=1
        ).sum()

    sizes = np.geomspace(0.1, 3, 15)
    x_width, y_width = max(((a, b) for a in sizes for b in sizes), key=likelihood)
    weights = special.softmax(log_kernel(new, x_width), axis=1)
    return peers.normal_mixture_quantiles(np.tile(y, (len(new), 1)), y_width * y.std(), tau, weights)


def gaussian_process(x: Array, y: Array, new: Array, tau: Array, seed: int) -> Array:
    """Squared-exponential kernel plus noise, fitted by marginal likelihood."""
    covariance = kernels.ConstantKernel() * kernels.RBF(np.ones(x.shape[1])) + kernels.WhiteKernel()
    model = GaussianProcessRegressor(covariance, normalize_y=True, n_restarts_optimizer=3, random_state=seed)
    mean, sd = model.fit(x / x.std(axis=0), y).predict(new / x.std(axis=0), return_std=True)
    return stats.norm.ppf(tau, mean[:, None], sd[:, None])


PEERS = {
    "AR(1)": linear,
    "Kernel autoregression": kernel,
    "BART": peers.bart,
    "Quantile forest": peers.forest,
    "Gaussian process": gaussian_process,
}


def losses(y: pd.Series, quantiles: Array) -> pd.DataFrame:
    """Score each quarter, from quantiles at TAU."""
    lower, upper = quantiles[:, -2:].T
    return pd.DataFrame(
        {
            "crps": scores.crps(y, quantiles[:, :-2], CRPS_LEVELS, average=False),
            "interval": scores.interval_score(y, lower, upper, level=0.8, average=False),
            "covered": scores.coverage(y, lower, upper, average=False),
        }
    )


def main() -> None:
    args = arguments(__doc__, "us_macro.csv")
    data = us_macro(args.data)
    seeds, options = (range(1), QUICK_FIT) if args.quick else (range(3), {})
    x, y = data.filter(like="_lag1").to_numpy(), data["gdp_growth"].to_numpy()
    setup = {"response": "gdp_growth", "covariates": "nfci", "difference": 0, **options}

    runs = {
        "IQ-BART": [
            backtest(data, ntest=NTEST, refit=None, tau=TAU, seed=s, **setup).quantiles for s in seeds
        ]
    }
    for name, peer in PEERS.items():
        runs[name] = [peer(x[1:-NTEST], y[1:-NTEST], x[-NTEST:], TAU, seed) for seed in seeds]

    observed = data["gdp_growth"].iloc[-NTEST:]
    scored = {
        name: pd.concat(losses(observed, np.asarray(q)) for q in tables).groupby(level=0).mean()
        for name, tables in runs.items()
    }
    baseline = scored["AR(1)"]["crps"]
    rows = {
        name: {
            "CRPS": loss["crps"].mean(),
            "against AR(1)": f"{loss['crps'].mean() / baseline.mean() - 1:+.1%}",
            "standard error": f"{(loss['crps'] - baseline).sem() / baseline.mean():.1%}",
            "CRPS without 2020": loss["crps"][loss.index.year != 2020].mean(),
            "80% interval score": loss["interval"].mean(),
            "80% coverage": f"{loss['covered'].mean():.0%}",
        }
        for name, loss in scored.items()
    }
    title = f"GDP growth, {observed.index[0]} to {observed.index[-1]} (seeds: {len(seeds)})"
    print_table(title, pd.DataFrame.from_dict(rows, orient="index").rename_axis("method"))


if __name__ == "__main__":
    main()
