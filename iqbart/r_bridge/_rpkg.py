"""Where every released R package looks for its Python half, which is in `iqbart._from_r`."""

from iqbart._from_r.model import PROTOCOL, REVISION, Model

__all__ = ["PROTOCOL", "REVISION", "Model"]
