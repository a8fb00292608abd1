import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def quick():
    """Options for a fit that is small, but long enough to be about right."""
    return {"ntree": 40, "nskip": 160, "ndpost": 120, "nchain": 2, "nthread": 1, "seed": 1}
