"""The moments as the user listed them, where some of the instruments were redundant and left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...inputs.rows.sample import Sample
from ...numerics.linalg import least_squares
from ...type_names import Array


@dataclass(frozen=True)
class Listed:
    """The `names` of all listed moments, which are ``mapping @ g`` for the moments g that were kept."""

    names: list[str]
    mapping: Array

    @classmethod
    def of(
        cls,
        sample: Sample,
        equations: Sequence[str],
        listed: Sequence[Sequence[int]],
        kept: Sequence[Sequence[int]],
        further: Sequence[str] = (),
    ) -> Listed | None:
        """Those of each equation's `listed` instruments, and then `further` moments; None if all were `kept`."""
        if sum(map(len, listed)) == sum(map(len, kept)):
            return None
        blocks = [_restated(sample.table.factor, own, usable) for own, usable in zip(listed, kept, strict=True)]
        names = instrument_names(equations, [sample.names(own) for own in listed])
        return cls([*names, *further], linalg.block_diag(*blocks, np.eye(len(further))))


def instrument_names(equations: Sequence[str], instruments: Sequence[Sequence[str]]) -> list[str]:
    """The names of the moments of each equation's `instruments`; with several equations, ``<equation>_<name>``."""
    return [
        f"{equation}_{name}" if len(equations) > 1 else name
        for equation, names in zip(equations, instruments, strict=True)
        for name in names
    ]


def _restated(factor: Array, listed: Sequence[int], kept: Sequence[int]) -> Array:
    """Each of the columns `listed` as a combination of those `kept`, which is exact for one that is among them."""
    mapping = np.equal.outer(listed, kept).astype(float)
    dropped = ~mapping.any(axis=1)
    mapping[dropped] = least_squares(factor[:, list(kept)], factor[:, np.asarray(listed)[dropped]]).T
    return mapping
