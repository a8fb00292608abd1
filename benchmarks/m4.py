"""Score one-step 95% intervals on daily and weekly series of the M4 competition."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd
from _applications import QUICK_FIT, arguments
from _tables import print_table
from peers import Array
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.stattools import kpss

from iqbart import scores
from iqbart._common.parallel import map_tasks
from iqbart.forecast import backtest

LEVEL = 0.95
TAU = [0.025, 0.975]
Z = stats.norm.ppf(TAU)

# Each peer is fitted to y[:n], and returns a row (lower, upper) for each later value given all before it.


def naive(y: Array, n: int) -> Array:
    """A random walk with normal steps."""
    return y[n - 1 : -1, None] + np.sqrt(np.mean(np.diff(y[:n]) ** 2)) * Z


def ets(y: Array, n: int) -> Array:
    """Exponential smoothing by AICc: additive or multiplicative errors, with or without a damped trend."""
    forms = [
        {"error": error, **trend}
        for error in (["add", "mul"] if y[:n].min() > 0 else ["add"])
        for trend in ({}, {"trend": "add", "damped_trend": True})
    ]
    unit = np.abs(y[:n]).mean()
    fits = [(form, ETSModel(y[:n] / unit, **form).fit(disp=False)) for form in forms]
    form, best = min(fits, key=lambda pair: np.nan_to_num(pair[1].aicc, nan=np.inf))
    centre = ETSModel(y / unit, **form).smooth(best.params).fittedvalues[n:, None]
    return unit * (centre + np.sqrt(np.mean(best.resid**2)) * Z * (centre if form["error"] == "mul" else 1))


def arima(y: Array, n: int) -> Array:
    """ARIMA(p, d, q): d by the KPSS test; p + q ≤ 2 and a constant or none by AICc."""
    d = next((d for d in (0, 1) if kpss(np.diff(y[:n], d), "c", nlags="auto")[1] > 0.05), 2)
    unit = np.diff(y[:n], d).std()
    changes = np.diff(y, d) / unit

    def fit(p: int, q: int, trend: str) -> Any:
        model = ARIMA(changes[: n - d], order=(p, 0, q), trend=trend)
        return model.fit(cov_type="none", low_memory=True)

    fits = [fit(p, q, "c") for p in range(3) for q in range(3 - p)]
    best = min(fits, key=lambda result: result.aicc)
    if d:
        best = min(best, fit(best.model.order[0], best.model.order[2], "n"), key=lambda result: result.aicc)
    model = ARIMA(changes, order=best.model.order, trend=best.model.trend)
    ends = model.filter(best.params).get_prediction(n - d).conf_int(alpha=1 - LEVEL)
    # y[t] minus its own difference is a sum of earlier values alone.
    return unit * ends + (y[n:] - unit * changes[n - d :])[:, None]


PEERS = {"Naive": naive, "ETS": ets, "ARIMA": arima}


def score_series(options: dict[str, Any], peers: list[str], rows: pd.DataFrame) -> pd.DataFrame:
    """Return the MSIS and coverage of every method at every held-out value of one series."""
    y, n = rows.sort_values("t")["value"].to_numpy(float), int((rows["split"] == "train").sum())
    ours = backtest(y, ntest=len(y) - n, refit=None, tau=TAU, seed=0, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Candidates that do not converge lose on AICc.
        intervals = {"IQ-BART": ours.quantiles.to_numpy(), **{name: PEERS[name](y, n) for name in peers}}
    tables = {
        name: pd.DataFrame(
            {
                "msis": scores.msis(y[n:], lower, upper, y[:n], level=LEVEL, average=False),
                "covered": scores.coverage(y[n:], lower, upper, average=False),
            }
        )
        for name, (lower, upper) in zip(intervals, map(np.transpose, intervals.values()), strict=True)
    }
    return pd.concat(tables, names=["method", "position"])


def summarise(scored: pd.DataFrame) -> pd.DataFrame:
    """Average within each series, then compare across them."""
    msis = scored["msis"].groupby(["series", "method"]).mean().unstack()
    table = pd.DataFrame(
        {
            "mean MSIS": msis.mean(),
            "median MSIS": msis.median(),
            "coverage": scored["covered"].groupby("method").mean().map("{:.1%}".format),
        }
    )
    return table.loc[scored.index.unique("method")]


def main() -> None:
    files = {"Daily": "m4_daily.csv.gz", "Weekly": "m4_weekly.csv.gz"}
    args = arguments(
        __doc__,
        *files.values(),
        alone="leave out the peers",
        seasonless="let IQ-BART look for no season, as the peers do not",
    )
    options = {**(QUICK_FIT if args.quick else {}), "period": 1 if args.seasonless else "auto"}
    task = partial(score_series, options, [] if args.alone else list(PEERS))
    for label, file in files.items():
        series = dict(
            list(pd.read_csv(args.data / file).groupby("id", sort=False))[: 3 if args.quick else None]
        )
        # statsmodels holds the GIL.
        with joblib.parallel_config(backend="loky", n_jobs=1 if args.quick else -1):
            results = dict(
                zip(
                    series,
                    map_tasks(task, series.values(), description=label, keep_failures=True),
                    strict=True,
                )
            )
        for name in series:
            if isinstance(results[name], Exception):
                print(f"\n{name} is left out for every method: {results.pop(name)!r}")
        scored = pd.concat(results, names=["series"])
        title = f"{label}, {len(results)} series"
        print_table(f"{title}: the first held-out value", summarise(scored.xs(0, level="position")))
        print_table(f"{title}: every held-out value, each one step ahead", summarise(scored))


if __name__ == "__main__":
    main()
