"""The largest that each part of a model file can be.

Repetitive content compresses a thousandfold, so a small edited file could otherwise cost minutes or gigabytes
to load. Every limit grows with the model, so that none refuses a real one. Loading applies the limits before
it unpacks any array. Saving applies them too, so it cannot write a file that would be refused.

A new array needs a row in `_shapes` if it can exceed the last row there, or if it costs more than its size to
use. A new list in the JSON needs a row in `_lengths` if its items are costly to build.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from iqbart._common.memory import require_memory
from iqbart._data.binning import MAX_CUTS
from iqbart._data.options import MAX_LEVELS
from iqbart._storage.pandas_codec import expect

Shapes = Mapping[str, tuple[int, ...]]  # of the arrays, by name

ANY = math.inf
MAX_HEADER_BYTES = 2**16
MAX_LANDMARKS = 1000  # Factoring their kernel takes cubic time.
MAX_SURFACES = 64  # for one response
MAX_INPUTS = 4000  # of a surface
MAX_EFFECTS = 1000  # of a group term
MAX_WAVES = MAX_COORDINATES = 64
BYTES_OF_A_VALUE = 100  # in memory, once the JSON is parsed


@dataclass(frozen=True)
class Size:
    """The dimensions of a model, from which its limits follow."""

    rows: int
    responses: int
    predictors: int  # A later response of a joint fit also has the earlier ones.
    draws: int
    arrays: int

    @classmethod
    def of(cls, shapes: Shapes) -> Size:
        (rows, predictors), (_, responses) = shapes["training/x"], shapes["training/y"]
        expect(0 < responses < len(shapes) and rows > 0, "its training data have the wrong shape")
        return cls(rows, responses, predictors + responses, shapes["0/gamma"][0], len(shapes))


def _shapes(size: Size) -> dict[str, Sequence[float]]:
    """Return the longest axes of the arrays whose names match each pattern. The first match counts."""
    longest = 10_000 + 4 * max(size.rows, size.draws, size.predictors)
    return {
        "training/*.categories*": [ANY],  # Categories need not occur in the rows.
        "training/*": [size.rows, size.predictors + 16],
        "*/x_test": [ANY, size.predictors],
        "*/node.*": [ANY],
        "*/cuts": [size.predictors * (size.rows + MAX_CUTS)],
        "*/tau": [MAX_LEVELS],
        "*/centre.inputs": [16, MAX_INPUTS],
        "*/centre.local.places": [longest, MAX_COORDINATES],
        "*landmarks": [MAX_LANDMARKS, MAX_INPUTS],
        "*waves": [MAX_INPUTS, MAX_WAVES],
        "*.group*.table": [16, MAX_EFFECTS],
        "*": [longest] * 4,
    }


def _lengths(size: Size) -> dict[str, float]:
    """Return the most items in the JSON's lists and objects, by path. A * stands for every item."""
    return {
        "components": size.responses,
        "components/*/columns": size.predictors * (3 + size.rows // MAX_CUTS),
        "components/*/rate_path": 16,
        "components/*/rate_path/*": 100,
        "components/*/centre/*/surfaces": MAX_SURFACES,
        "components/*/centre/*/groups": size.arrays,
        "training/responses": size.responses,
        "training/givens": 2,
        "training/predictors": size.predictors,
        "training/columns": size.predictors + size.arrays,
        "training/index/levels": 1000,
    }


def _found(node: Any, path: Sequence[str]) -> Iterator[Any]:
    if not path:
        yield node
    elif path[0] == "*" and isinstance(node, dict | list):
        for item in node.values() if isinstance(node, dict) else node:
            yield from _found(item, path[1:])
    elif isinstance(node, dict) and path[0] in node:
        yield from _found(node[path[0]], path[1:])


def check_shapes(shapes: Shapes) -> None:
    """Refuse arrays that are larger than those of any model with these rows, predictors and draws."""
    size = Size.of(shapes)
    limits = _shapes(size)
    for name, shape in shapes.items():
        most = next(axes for pattern, axes in limits.items() if fnmatchcase(name, pattern))
        fits = len(shape) <= len(most) and all(0 <= n <= limit for n, limit in zip(shape, most, strict=False))
        expect(fits, f"the array {name[:80]!r} has the shape {shape}, larger than this model can have")
    surfaces = sum(name.endswith("landmarks") for name in shapes)
    expect(surfaces <= MAX_SURFACES * size.responses, "its centre has more surfaces than a model can have")


def check_lengths(meta: Any, shapes: Shapes) -> None:
    """Refuse lists in the JSON that are longer than those of any model with these arrays."""
    for path, most in _lengths(Size.of(shapes)).items():
        for node in _found(meta, path.split("/")):
            fits = not isinstance(node, dict | list) or len(node) <= most
            expect(fits, f"{path} has more items than this model can have")


# Labels and formulas can be of any length, whatever the rows. But real ones differ from each other, and so
# take up room in the file. The next two limits therefore also grow with the `packed` bytes of the JSON.


def _count_values(body: bytes) -> int:
    """Count the commas and opening brackets outside strings, without building anything that they describe."""
    text = np.frombuffer(body.replace(b"\\\\", b"").replace(b'\\"', b""), np.uint8)
    count, in_string = 0, False
    for start in range(0, len(text), 2**20):
        block = text[start : start + 2**20]
        inside = np.logical_xor.accumulate(block == ord('"')) ^ in_string
        count += sum(int(np.count_nonzero((block == sign) & ~inside)) for sign in b",[{")
        in_string = bool(inside[-1])
    return count


def check_values(body: bytes, packed: int, shapes: Shapes) -> None:
    """Refuse a JSON text with too many values, before it is parsed."""
    size, values = Size.of(shapes), _count_values(body)
    most = (
        50_000 + 16 * size.rows * (1 + size.predictors) + 32 * size.responses * size.predictors + 8 * packed
    )
    expect(values <= most, f"its JSON has {values:,} values, more than this model can have")
    require_memory(BYTES_OF_A_VALUE * values, "The model", "Load it on a computer with more memory.")


def _expressions(node: Any) -> Iterator[str]:
    """Yield the text of the formula and of every term, wherever they are stored."""
    for key, item in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(item, str) and key in ("formula", "expression"):
            yield item
        elif isinstance(item, dict | list) and key not in ("values", "levels"):
            yield from _expressions(item)


def check_formula(meta: Any, packed: int, shapes: Shapes) -> None:
    """Refuse a formula and terms with too many operators, brackets and commas, before they are parsed."""
    most = 20_000 + 32 * (len(shapes) + Size.of(shapes).predictors) + 2 * packed
    signs = (None for text in _expressions(meta["training"]) for _ in re.finditer(r"[^\w\s.]", text))
    expect(
        all(count < most for count, _ in enumerate(signs)), "its formula is longer than this model can have"
    )
