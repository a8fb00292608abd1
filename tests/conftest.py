import os
import signal

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
LIBRARY_PATH = os.environ.get("LD_LIBRARY_PATH")


def pytest_collection_modifyitems(items):
    """Start the longest test first, so that the others run beside it."""
    items.sort(key=lambda item: item.name != "test_r_cmd_check_is_clean")


@pytest.fixture(autouse=True)
def own_libraries():
    """Undo rpy2's library path, with which a child process can load another Python's shared library."""
    if LIBRARY_PATH is None:
        os.environ.pop("LD_LIBRARY_PATH", None)
    else:
        os.environ["LD_LIBRARY_PATH"] = LIBRARY_PATH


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
