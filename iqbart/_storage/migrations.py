"""Bring the contents of an earlier model file up to the current format, one version at a time."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from iqbart._storage.pandas_codec import Arrays, expect

Contents = tuple[Any, Arrays]  # the JSON document and the arrays


class NewerFormatError(ValueError):
    """The model comes from a later release."""


# The options that format 2 added, at the values that describe an earlier fit.
ADDED_IN_2 = {"smooth": False, "bounds": None, "thin_bins": False}


def _from_1(meta: Any, arrays: Arrays) -> Contents:
    """Format 2 adds the smooth centre, margins at the bounds, and the shape that gamma multiplies."""
    components, shapes = [], {}
    for j, old in enumerate(meta["components"]):
        response = old["response"] | {"margins": [0.0, 0.0]}
        components.append(
            old | {"options": old["options"] | ADDED_IN_2, "response": response, "centre": None}
        )
        shapes[f"{j}/shape"] = scipy.special.ndtri(arrays[f"{j}/tau"])
    return meta | {"options": meta["options"] | ADDED_IN_2, "components": components}, arrays | shapes


def _from_2(meta: Any, arrays: Arrays) -> Contents:
    """Format 3 lets m and log s each be a mixture of surfaces with group effects, in place of one surface."""
    arrays = {
        re.sub(r"/centre\.(location|log_scale)\.", r"\g<0>0.", name): own for name, own in arrays.items()
    }
    components = []
    for j, old in enumerate(meta["components"]):
        centre = old["centre"] and dict(old["centre"])
        for name in ("location", "log_scale") if centre else ():
            centre[name] = {"surfaces": [centre[name]], "groups": []}
            arrays[f"{j}/centre.{name}.member"] = np.zeros(len(arrays[f"{j}/gamma"]), np.int64)
        components.append(old | {"centre": centre})
    return meta | {"components": components}, arrays


def _from_3(meta: Any, arrays: Arrays) -> Contents:
    """Format 4 adds the centre's local part."""
    components = [
        old | {"centre": old["centre"] and old["centre"] | {"local": False}} for old in meta["components"]
    ]
    return meta | {"components": components}, arrays


ADDED_IN_5 = {"copies": "auto", "family": "auto"}


def _from_4(meta: Any, arrays: Arrays) -> Contents:
    """Format 5 adds the units, the family and the tails. Whole weights used to be separate observations."""
    weights = arrays["training/weights"]
    count = weights if (weights == np.rint(weights)).all() else np.ones(len(weights))
    kind = "rows" if (weights == 1).all() else "separate" if count is weights else "duplicates"
    training = meta["training"] | {"units": {"kind": kind, "sampled": False}}
    components = [
        old
        | {"options": old["options"] | ADDED_IN_5, "tails": None, "counts": None}
        | {"family": "binary" if arrays[f"{j}/values"].tolist() == [0, 1] else "continuous"}
        for j, old in enumerate(meta["components"])
    ]
    return (
        meta | {"options": meta["options"] | ADDED_IN_5, "training": training, "components": components},
        arrays | {"training/unit": np.arange(len(weights)), "training/count": count},
    )


# STEPS[i] turns format i + 1 into format i + 2. A released step never changes.
STEPS: list[Callable[[Any, Arrays], Contents]] = [_from_1, _from_2, _from_3, _from_4]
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
