"""Detecting a pile of outcomes just inside a limit, which a rounded or mistaken limit leaves uncensored."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..inputs.rows.sample import Sample
from ..numerics.blocks import Block
from ..type_names import Array

_SHARES = 10.0 ** np.arange(-5, 1)
"""Distances from a limit, as shares of ten times what rounding it to three digits could explain."""
_LEAST_PILE = 5


def near_limit(gaps: Array, limit: float | Array, spread: float) -> Array:
    """How many positive `gaps` between `limit` and an outcome with that `spread` are within each of `_SHARES`."""
    window = 10 * (np.minimum(5e-3 * np.abs(limit), 0.02 * spread) + 1e-9 * spread)
    shares = (gaps / window)[(gaps > 0) & (gaps <= window)]
    return np.cumsum(np.bincount(np.searchsorted(_SHARES, shares), minlength=len(_SHARES)))


def rounding_pile(counts: Array) -> int:
    """The rows, of those that `near_limit` counts, that are far more crowded than any smooth density makes them."""
    close, shares = counts[:-1], _SHARES[:-1]
    chances = special.betainc(np.maximum(close, 1), counts[-1] - close + 1, shares)
    crowded = (close > 1) & (close > 4 * shares * counts[-1]) & (chances < 1e-6)
    return int(close[crowded].max(initial=0))


def extreme_pile(sample: Sample, column: int, sign: int) -> tuple[float, int]:
    """The least value of a `column`, or with `sign` -1 its greatest, and the rows at it if they are a pile; else 0."""

    def two_least(block: Block) -> dict[float, int]:
        found: dict[float, int] = {}
        values = sign * block.values[:, column]
        while len(found) < 2 and values.size:
            at_least = values == (least := values.min())
            found[float(least)], values = int(at_least.sum()), values[~at_least]
        return found

    def merged(left: dict[float, int], right: dict[float, int]) -> dict[float, int]:
        return {value: left.get(value, 0) + right.get(value, 0) for value in sorted(left | right)[:2]}

    (value, count), *rest = sample.table.reduce(two_least, merged).items()
    return sign * value, count if rest and count >= _LEAST_PILE * rest[0][1] else 0
