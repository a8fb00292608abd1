"""Forecast US GDP growth one quarter ahead from growth and the NFCI, holding out the last 50 quarters."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import methods
import numpy as np
import pandas as pd
import peers
from _applications import us_macro
from _chains import shortened
from _runner import Row, Runner, effort
from _tables import print_table
from held_out import CRPS_LEVELS
from peers import Array
from scipy import special, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from iqbart import scores
from iqbart.forecast import backtest

NTEST = 50
INTERVAL = (0.1, 0.9)
TAU = np.sort(np.r_[CRPS_LEVELS, INTERVAL])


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
    "Gaussian process": gaussian_process,
    **{name: methods.PEERS[name][1] for name in ("stochtree", "forest", "GAMLSS", "IQN")},
}
NAMES = {"iqbart": "IQ-BART", "stochtree": "BART", "forest": "Quantile forest"}  # as in the paper


def losses(y: pd.Series, quantiles: Array) -> pd.DataFrame:
    """Score each quarter, from quantiles at TAU."""
    ends = np.isin(TAU, INTERVAL)
    lower, upper = quantiles[:, ends].T
    return pd.DataFrame(
        {
            "crps": scores.crps(y, quantiles[:, ~ends], CRPS_LEVELS, average=False),
            "interval": scores.interval_score(y, lower, upper, level=0.8, average=False),
            "covered": scores.coverage(y, lower, upper, average=False),
        }
    )


def _forecast(data: pd.DataFrame, study: str, method: str, repeat: int, share: float = 1.0) -> Row:
    if method in PEERS:
        x, y = data.filter(like="_lag1").to_numpy(), data["gdp_growth"].to_numpy()
        return {"quantiles": PEERS[method](x[1:-NTEST], y[1:-NTEST], x[-NTEST:], TAU, repeat).tolist()}
    setup: dict[str, Any] = {"response": "gdp_growth", "covariates": "nfci", "difference": 0}
    with shortened(share) as chains:
        found = backtest(data, ntest=NTEST, refit=None, tau=TAU, seed=repeat, **setup, **chains)
    return {"quantiles": np.asarray(found.quantiles).tolist()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder with us_macro.csv")
    parser.add_argument("--quick", action="store_true", help="short chains and one seed, only as a check")
    parser.add_argument("--share", type=float, default=1.0, help="share of iqbart's default chain length")
    parser.add_argument("--log", type=Path, help="folder that keeps forecasts, to use them again")
    args = parser.parse_args()
    if not (args.data / "us_macro.csv").is_file():
        parser.error(f"{args.data} has no us_macro.csv; docs/applications.md describes the file.")
    data, (seeds, share) = us_macro(args.data), (1, 0.1) if args.quick else (3, args.share)
    cases = [
        {"study": "gdp", "method": name, "repeat": k} for name in ("iqbart", *PEERS) for k in range(seeds)
    ]
    found = Runner(log=args.log, share=share)(partial(_forecast, data), cases)

    observed = data["gdp_growth"].iloc[-NTEST:]
    scored = {
        name: pd.concat(losses(observed, np.asarray(q)) for q in tables).groupby(level=0).mean()
        for name, tables in found.groupby("method", sort=False).quantiles
    }
    baseline = scored["AR(1)"]["crps"]
    rows = {
        NAMES.get(name, name): {
            "CRPS": loss["crps"].mean(),
            "against AR(1)": f"{loss['crps'].mean() / baseline.mean() - 1:+.1%}",
            "standard error": f"{(loss['crps'] - baseline).sem() / baseline.mean():.1%}",
            "CRPS without 2020": loss["crps"][loss.index.year != 2020].mean(),
            "80% interval score": loss["interval"].mean(),
            "80% coverage": f"{loss['covered'].mean():.0%}",
        }
        for name, loss in scored.items()
    }
    title = f"GDP growth, {observed.index[0]} to {observed.index[-1]} (seeds: {found.repeat.nunique()})"
    print_table(title, pd.DataFrame.from_dict(rows, orient="index").rename_axis("method"))
    print(f"\n{effort(found)}")


if __name__ == "__main__":
    main()
