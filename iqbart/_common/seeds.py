"""Independent seeds for tasks that may run in any order."""

from __future__ import annotations

from typing import Any

import numpy as np

from iqbart._common.arguments import seed_value


def spawn_seeds(seed: Any, n: int) -> list[int]:
    """Return n independent seeds. The i-th depends on `seed` and i alone."""
    children = np.random.SeedSequence(seed_value(seed)).spawn(n)
    # 53 bits survive a trip through a double, as in JSON and R.
    return [int(child.generate_state(1, np.uint64)[0]) >> 11 for child in children]
