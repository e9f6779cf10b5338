"""The rows of a sample, visited in blocks that fit the cache."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..errors import DataError
from ..saving.row_removal import HoldsRows
from ..saving.state import HasCaches
from ..type_names import Array
from .blocks import Block, RowFunction, add
from .factor import triangular_factor

T = TypeVar("T")

_BLOCK_VALUES = 1 << 17
_LEAST_BLOCK_ROWS = 2048


class Table(HoldsRows, HasCaches):
    """
    A column-major float matrix of distinct columns, with optional row weights.

    Estimators reach the rows through `reduce`, `sum_by` and `collect`, so that a
    table that is spread over partitions can stand in for this one.
    """

    in_memory = True

    def __init__(self, values: Array, weights: Array | None = None) -> None:
        self._values = np.asfortranarray(values)
        self._values.flags.writeable = False
        self._weights = weights
        self.nobs, self.width = values.shape
        self.is_weighted = weights is not None
        self.total_weight = float(self.nobs if weights is None else weights.sum())

    def require_rows(self, purpose: str = "This") -> None:
        """Refuse `purpose` unless all rows are at hand, as they are here."""

    @property
    def values(self) -> Array:
        """All rows at once, read-only."""
        self.require_rows()
        return self._values

    @property
    def weights(self) -> Array | None:
        """The weight of each row, or None."""
        self.require_rows()
        return self._weights

    @functools.cached_property
    def factor(self) -> Array:
        """The ``(width + 1, width)`` stand-in for the weighted rows; see `triangular_factor`."""
        return triangular_factor(self.reduce, self.head(), self.nobs)

    @property
    def means(self) -> Array:
        """The weighted mean of each column."""
        return self.factor[0] / np.sqrt(self.total_weight)

    @property
    def varies(self) -> Array:
        """Whether each column varies by more than the rounding of its `factor`."""
        return np.linalg.norm(self.factor[1:], axis=0) > 1e-14 * np.abs(self.factor[0])

    def whole(self) -> Block:
        """All rows as one block."""
        return Block(self.values, self.weights, slice(0, self.nobs))

    def head(self) -> Array:
        """The values of the first block."""
        return next(self.blocks()).values

    def blocks(self) -> Iterator[Block]:
        """Yield the rows in order, as views."""
        values, weights = self.values, self.weights
        size = max(_LEAST_BLOCK_ROWS, _BLOCK_VALUES // max(self.width, 1))
        for start in range(0, self.nobs, size):
            rows = slice(start, min(start + size, self.nobs))
            yield Block(values[rows], None if weights is None else weights[rows], rows)

    def reduce(self, function: Callable[[Block], T], merge: Callable[[T, T], T] = add) -> T:
        """Apply `function` to each block and `merge` the results, in one pass."""
        return functools.reduce(merge, map(function, self.blocks()))

    def collect(self, function: RowFunction) -> Array:
        """Stack the rows that `function` gives, into an array as long as the table."""
        stacked = np.empty(0)
        for block in self.blocks():
            part = function(block)
            if block.rows.start == 0:
                stacked = np.empty((self.nobs, *part.shape[1:]), dtype=part.dtype)
            stacked[block.rows] = part
        return stacked

    def sum_by(self, function: RowFunction, codes: Any, count: int) -> Array:
        """Sum the rows that `function` gives within each of `count` groups, numbered by `codes`."""
        sums = np.empty(0)
        for block in self.blocks():
            part = function(block)
            if block.rows.start == 0:
                sums = np.zeros((count, part.shape[1]))
            present: slice | Array = slice(None)
            local, size = codes[block.rows], count
            if count > len(part):
                # Touch only the groups in this block, or many groups would cost a pass each.
                present, local = np.unique(local, return_inverse=True)
                size = len(present)
            ones = np.ones(len(part))
            members = sparse.csc_array((ones, local, np.arange(len(part) + 1)), shape=(size, len(part)))
            sums[present] += members @ part
        return sums

    def take(self, rows: Array) -> Table:
        """A table of the given rows, repeats allowed."""
        weights = None if self.weights is None else self.weights[rows]
        return Table(self.values.T.take(rows, axis=1).T, weights)

    def with_combinations(self, mapping: Array) -> Table:
        """The table with the further columns ``values @ mapping``."""
        return Table(np.vstack([self.values.T, mapping.T @ self.values.T]).T, self.weights)

    def without_data(self) -> Table:
        return RemovedTable(self)

    def with_weights_times(self, factor: float) -> Table:
        """The same weighted rows, with every weight multiplied by `factor`."""
        return Table(self.values, self.whole().weighted(np.full(self.nobs, factor)))


class RemovedTable(Table):
    """What is left of a table without its rows: its size and its factor."""

    in_memory = False

    def __init__(self, table: Table) -> None:
        self.nobs, self.width = table.nobs, table.width
        self.is_weighted, self.total_weight = table.is_weighted, table.total_weight
        self.factor = table.factor

    def require_rows(self, purpose: str = "This") -> None:
        raise DataError(f"{purpose} needs the data, which remove_data() took out, or Dask kept. Fit the model again.")
