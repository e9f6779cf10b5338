"""What constraints leave of a model's constant and of its slopes."""

from __future__ import annotations

import numpy as np

from ..numerics.linalg import column_norms, independent_columns, independent_rows, partial_out
from ..numerics.optimization.constraints import Constraints
from ..type_names import Array
from .parameters import ParameterResults


class SlopeResults(ParameterResults):
    """Results whose constant and slopes are those of the smaller model that their constraints define."""

    def _free_directions(self) -> Array | None:
        """A basis of the moves of the parameters that the binding constraints allow; None if they allow all."""
        return None

    def _index_moves(self) -> Array | None:
        """How the `_free_directions` move the index, in the table's factor; None without constraints or an index."""
        free, exog = self._free_directions(), self.model._sample.parts.get("exog")
        if free is None or exog is None or self.model._names[: len(exog)] != exog.names:
            return None
        return self.model._sample.compressed("exog") @ free[: len(exog)]

    @property
    def k_constant(self) -> int:
        """1 if the model has a constant that the constraints leave free, and otherwise 0."""
        if (moves := self._index_moves()) is None or not self.model.k_constant:
            return self.model.k_constant
        return int(_spans(moves, np.eye(len(moves))[0], 1.0))

    @property
    def df_model(self) -> int:
        """The number of free parameters, less the constant."""
        free = self._free_directions()
        return (len(self.params) if free is None else len(independent_rows(free))) - self.k_constant

    def _can_be_flat(self, at_zero: bool = False) -> bool:
        """Whether the constraints allow an index that is the same in all rows, or is zero in all."""
        if (moves := self._index_moves()) is None:
            return True
        exog = self.model._sample.compressed("exog")
        # The factor's first row is the mean, and the others are the deviations from it.
        rows, params = slice(0 if at_zero else self.model.k_constant, None), self.params[: exog.shape[1]]
        size = float(np.linalg.norm(np.abs(exog[rows]) @ np.abs(params)))
        return _spans(moves[rows], exog[rows] @ params, size, column_norms(moves))

    def _free_slopes(self) -> Constraints:
        """Those of `_no_slopes` that the constraints do not imply; none if they contradict the constraints."""
        slopes, free = self._no_slopes(), self._free_directions()
        if free is None or not slopes:
            return slopes
        if not (free.size and self._can_be_flat()):
            return Constraints()
        return slopes.subset(independent_rows(slopes.evaluate(self.params)[1] @ free))


def _spans(columns: Array, target: Array, size: float, norms: Array | None = None) -> bool:
    """Whether `target`, whose rounding is in proportion to `size`, is a combination of the `columns`."""
    basis = columns[:, independent_columns(columns, norms)] if columns.size else columns
    return bool(np.linalg.norm(partial_out(target, basis)) <= 1e-9 * size)
