"""Random numbers from a user's seed."""

from __future__ import annotations

import numpy as np

from ..errors import SpecificationError
from ..type_names import Seed


def generator(seed: Seed) -> np.random.Generator:
    """The generator that `seed` gives."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SpecificationError(
            f"seed must be a whole number of at least 0, a Generator or None, not {seed!r}."
        ) from None
