"""One equation with instruments."""

from .model import IV2SLS, IVGMM, IVLIML

__all__ = ["IV2SLS", "IVGMM", "IVLIML"]
