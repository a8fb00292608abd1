"""A fit in a pickle: the contents of its model file, with what such a file cannot hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from iqbart._data.formulas.evaluator import Functions
from iqbart._fitted import Fitted, JointFitted
from iqbart._storage.migrations import VERSION, migrate
from iqbart._storage.model_codec import pack, unpack
from iqbart._storage.pandas_codec import Arrays


@dataclass
class Pickled:
    """Stands for a record on its way into a pickle, from which the record itself comes out."""

    record: Fitted | JointFitted

    def __reduce__(self) -> tuple[Any, ...]:
        training = self.record.training
        # A file keeps row labels of other types as their text.
        index = training.index if training.index.dtype == object else None
        return restore, (VERSION, *pack(self.record, pickling=True), dict(training.design.functions), index)


def restore(
    version: int, meta: Any, arrays: Arrays, functions: Functions, index: pd.Index | None
) -> Fitted | JointFitted:
    """Rebuild a record. Pickles name this function, so it keeps its place and its parameters."""
    return unpack(*migrate(version, meta, arrays), functions, index)
