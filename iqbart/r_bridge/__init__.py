"""GAMLSS, DR-BART and linear quantile regression from R, and a cross-validated comparison with IQ-BART.

R starts at the first fit that needs it, not on import.
"""

from ._compare import Comparison, compare
from ._drbart import drbart
from ._gamlss import gamlss
from ._peer import PeerFit
from ._rq import rq

__all__ = ["Comparison", "PeerFit", "compare", "drbart", "gamlss", "rq"]
