"""Print results as Markdown."""

from __future__ import annotations

import math

import pandas as pd


def _cell(value: object, style: str) -> str:
    if isinstance(value, float):
        return "–" if math.isnan(value) else format(value, style).rstrip(".")
    return str(value)


def print_table(title: str, table: pd.DataFrame, digits: int = 2, significant: bool = False) -> None:
    """Print a frame and its index, with `digits` decimals or significant figures."""
    cells = table.reset_index().map(_cell, style=f"#.{digits}g" if significant else f".{digits}f")
    rule = ["---"] * table.index.nlevels + ["---:"] * table.shape[1]
    print(f"\n{title}\n")
    for row in (cells.columns, rule, *cells.to_numpy()):
        print(f"| {' | '.join(row)} |", flush=True)
