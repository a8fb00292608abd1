"""Bring the contents of an earlier model file up to the current format, one version at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from iqbart._storage.pandas_codec import Arrays, expect

Contents = tuple[Any, Arrays]  # the JSON document and the arrays


class NewerFormatError(ValueError):
    """The model comes from a later release."""


# STEPS[i] turns format i + 1 into format i + 2. A released step never changes.
STEPS: list[Callable[[Any, Arrays], Contents]] = []
VERSION = len(STEPS) + 1


def require_known(version: Any) -> None:
    expect(type(version) is int and version >= 1, "its format is unknown")
    if version > VERSION:
        raise NewerFormatError(
            f"The model has format version {version}, newer than the {VERSION} that this release reads. "
            "Upgrade iqbart."
        )


def migrate(version: int, meta: Any, arrays: Arrays) -> Contents:
    require_known(version)
    for step in STEPS[version - 1 :]:
        meta, arrays = step(meta, arrays)
    return meta, arrays
