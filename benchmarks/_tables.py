"""Write results as Markdown."""

from __future__ import annotations

import math
import re
from pathlib import Path

import pandas as pd


def _cell(value: object, style: str) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return "–"
        text = format(value, style).rstrip(".")
        return f"{float(text):,.0f}" if "e+" in text else text
    return str(value)


def markdown(table: pd.DataFrame, digits: int = 2, significant: bool = False) -> str:
    """Return a frame and its index, with `digits` decimals or significant figures."""
    cells = table.reset_index().map(_cell, style=f"#.{digits}g" if significant else f".{digits}f")
    rule = ["---"] * table.index.nlevels + ["---:"] * table.shape[1]
    return "\n".join(f"| {' | '.join(row)} |" for row in (cells.columns, rule, *cells.to_numpy()))


def print_table(title: str, table: pd.DataFrame, digits: int = 2, significant: bool = False) -> None:
    print(f"\n{title}\n\n{markdown(table, digits, significant)}", flush=True)


def _fill(page: Path, name: str, text: str) -> None:
    """Replace what a page has between ``<!-- name -->`` and the next ``<!-- end -->``."""
    block = re.compile(rf"(?<=<!-- {re.escape(name)} -->)\n.*?(?=<!-- end -->)", re.DOTALL)
    filled, count = block.subn(lambda _: f"\n\n{text}\n\n", page.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{page} must have one block that starts with <!-- {name} -->; it has {count}.")
    page.write_text(filled, encoding="utf-8")


def publish(tables: dict[str, str], page: Path | None) -> None:
    """Print named tables, and put each in its place on a page if there is one."""
    for name, text in tables.items():
        print(f"\n{name}\n\n{text}", flush=True)
        if page:
            _fill(page, name, text)
