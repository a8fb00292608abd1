"""The real data sets, read from a folder of CSV files whose last column is the response."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from iqbart._common.arrays import FloatArray

NAMES = (
    *("mcycle", "engel", "geyser", "yacht", "energy", "concrete", "wine_quality_red"),
    *("melbourne_temp", "dbbmi", "kin8nm", "power_plant"),
)


def read(folder: Path, name: str) -> tuple[FloatArray, FloatArray]:
    """Return the predictors and the response. A dated series is predicted from its last value."""
    path = folder / f"{name}.csv"
    if not path.is_file():
        raise SystemExit(f"{folder} has no {path.name}; docs/benchmarks.md describes the file.")
    table = pd.read_csv(path)
    y = table.iloc[:, -1].to_numpy(float)
    return (y[:-1, None], y[1:]) if "date" in table else (table.iloc[:, :-1].to_numpy(float), y)
