"""A block of a table's rows, and the functions that are applied to one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..type_names import Array


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a table: their values, their weights (or None) and their positions."""

    values: Array
    weights: Array | None
    rows: slice

    def weighted(self, contributions: Array) -> Array:
        """Multiply each row of a vector or matrix by its weight."""
        if self.weights is None:
            return contributions
        return (contributions.T * self.weights).T


RowFunction = Callable[[Block], Array]
"""Maps a block to an array with one row for each of the block's rows."""


@dataclass(frozen=True)
class Mapped:
    """The row function ``rows(block) @ matrix``. A sum of products of such rows can apply `matrix` once, at the end."""

    rows: RowFunction
    matrix: Array

    def __call__(self, block: Block) -> Array:
        return self.rows(block) @ self.matrix


def add(left: Any, right: Any) -> Any:
    """Add two arrays, or two tuples of arrays item by item."""
    if isinstance(left, tuple):
        return tuple(a + b for a, b in zip(left, right, strict=True))
    return left + right
