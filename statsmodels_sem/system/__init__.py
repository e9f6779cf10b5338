"""Linear systems of simultaneous equations."""

from .estimators.distance import IndirectLS, MinimumDistance
from .estimators.gmm import Augmented3SLS, SystemGMM
from .estimators.least_squares import SUR, System2SLS, System3SLS, SystemOLS
from .estimators.likelihood import FIML, SubsystemLIML
from .identification.report import identify

__all__ = [
    "FIML",
    "SUR",
    "Augmented3SLS",
    "IndirectLS",
    "MinimumDistance",
    "SubsystemLIML",
    "System2SLS",
    "System3SLS",
    "SystemGMM",
    "SystemOLS",
    "identify",
]
