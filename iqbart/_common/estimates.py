"""A table of estimates that says, when printed, what its intervals are."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd


class Estimates(pd.DataFrame):
    """A DataFrame that prints `attrs["note"]` below itself for as long as it has its intervals."""

    @property
    def _constructor(self) -> type[Estimates]:
        return Estimates

    def _note(self) -> str:
        return str(self.attrs.get("note", "")) if {"lower", "upper"} & set(self.columns) else ""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *textwrap.wrap(self._note(), 100)])

    def _repr_html_(self) -> str | None:
        table, note = super()._repr_html_(), self._note()
        return f"{table}<p>{html.escape(note)}</p>" if table and note else table

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as a plain DataFrame, which opens without this package."""
        return pd.DataFrame, (), pd.DataFrame(self).__finalize__(self).__getstate__()


def described(
    table: pd.DataFrame, level: float, simultaneous: bool, notes: Sequence[str] = ()
) -> pd.DataFrame:
    """Return the table with a note of its credible probability, followed by any other sentences."""
    kind = "a simultaneous {:g}% credible band" if simultaneous else "pointwise {:g}% credible intervals"
    table = Estimates(table)
    note = " ".join([f"lower and upper are {kind.format(100 * level)}.", *notes])
    table.attrs.update(level=level, simultaneous=simultaneous, note=note)
    return table
