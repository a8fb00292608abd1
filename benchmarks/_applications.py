"""What the time-series applications share: their command line, data and tables."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

QUICK_FIT: dict[str, Any] = {"ntree": 30, "nskip": 100, "ndpost": 100, "nchain": 2, "nthread": 1}


def arguments(description: str | None, *files: str, **switches: str) -> argparse.Namespace:
    """Parse the command line, and check that the data folder has these files."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help=f"folder with {' and '.join(files)}")
    parser.add_argument("--quick", action="store_true", help="small fits, only to check that the script runs")
    for switch, meaning in switches.items():
        parser.add_argument(f"--{switch}", action="store_true", help=meaning)
    parsed = parser.parse_args()
    for name in files:
        if not (parsed.data / name).is_file():
            parser.error(f"{parsed.data} has no {name}; docs/applications.md describes the file.")
    return parsed


def us_macro(folder: Path) -> pd.DataFrame:
    """Return GDP growth and the NFCI over the paper's quarters, each beside its previous value."""
    data = pd.read_csv(folder / "us_macro.csv", index_col="quarter")[["gdp_growth", "nfci"]]
    data.index = pd.PeriodIndex(data.index, freq="Q")
    data = data.reindex(pd.period_range("1972Q4", "2024Q2", freq="Q", name="quarter"))
    if data.isna().any(axis=None):
        raise SystemExit("us_macro.csv must have both series for every quarter from 1972Q4 to 2024Q2.")
    return data.join(data.shift().add_suffix("_lag1"))
