import os
import signal

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def quick():
    """Options for a fit of trees alone that is small, but long enough to be about right."""
    return {"ntree": 40, "nskip": 160, "ndpost": 120, "nchain": 2, "nthread": 1, "seed": 1, "smooth": False}


@pytest.fixture
def ctrl_c():
    """Make SIGINT raise KeyboardInterrupt, as at a terminal. A job run in the background ignores it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
