import psutil
import pytest

from iqbart._common.memory import TooLargeError, require_memory


@pytest.mark.parametrize("error", [OSError, RuntimeError])
def test_memory_is_checked_where_swap_cannot_be_read(monkeypatch, error):
    def fail():
        raise error("Performance counters may be disabled.")

    monkeypatch.setattr(psutil, "swap_memory", fail)
    require_memory(2**27, "A small table", "")
    with pytest.raises(TooLargeError, match="A huge table"):
        require_memory(2**60, "A huge table", "")
