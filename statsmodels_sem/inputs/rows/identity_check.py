"""Checking an identity against the data."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...errors import DataError
from ...numerics.blocks import Block
from ...type_names import Array
from .sample import Sample

_SINGLE_PRECISION = 2e-7
_MOST_ROUNDING = 0.005  # As a share of the identity's largest term.


def check_exact(text: str, sample: Sample, relation: Callable[[Array], tuple[Array, Array]]) -> None:
    """
    Refuse an identity that the data break by more than the rounding of their last decimal.

    `relation` takes rows of the table to the left side less the right, and its slope in each column.
    """
    table, head = sample.table, sample.table.head()
    slopes = np.abs(np.broadcast_to(relation(head)[1], head.shape))
    units = np.array([_half_unit(head[:, j]) if used else 0.0 for j, used in enumerate(slopes.any(axis=0))])
    most = _MOST_ROUNDING * (np.abs(head) * slopes).mean(axis=0).max()

    def worst(block: Block) -> tuple[float, float, int]:
        gaps, slopes = relation(block.values)
        sizes = np.abs(block.values * slopes).sum(axis=1)
        allowed = np.minimum(np.abs(slopes) @ units, most) + _SINGLE_PRECISION * sizes
        excess = np.nan_to_num(np.abs(gaps) - allowed, nan=np.inf)
        row = int(np.argmax(excess))
        return excess[row], gaps[row], block.rows.start + row

    excess, gap, row = table.reduce(worst, max)
    if excess > 0:
        where = f"row {sample.rows.labels[row]}" if table.in_memory else "one row"
        raise DataError(
            f"The data break the identity {text!r}: at worst, in {where}, the left side exceeds the right by "
            f"{gap:.6g}. Correct the identity or the data, or compute the left side from the right."
        )


def _half_unit(values: Array) -> float:
    """Half a unit in the last decimal that the values use; zero for a constant or for unrounded values."""
    for decimals in range(7 if np.ptp(values) else 0):
        if np.allclose(values, values.round(decimals), rtol=_SINGLE_PRECISION, atol=0):
            return 0.5 * 10.0**-decimals
    return 0.0
