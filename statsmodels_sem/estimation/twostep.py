"""Estimators that are computed in steps, and so minimise no criterion of their own."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..errors import DataError
from ..inference.estimate import Criterion
from ..numerics.blocks import Block, RowFunction
from ..numerics.factor import upper_factor
from ..numerics.linalg import dependencies, solve_upper
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER, TOLERANCE, Solution
from ..numerics.optimization.quadratic import Quadratic, SumOfSquares
from ..numerics.optimization.search import minimize_quadratic
from ..numerics.table import Table
from ..type_names import Array


class Effects(Protocol):
    """Gives each row's first-order effect on an estimate. It is pickled, so it cannot be a closure."""

    def effects(self) -> RowFunction:
        """The effects, with a column for each parameter."""


class TwoStepCriterion(Criterion):
    """
    Half the squared distance from an `estimate`, in the metric of its model-based covariance ``root.T @ root``.

    Constraints are thereby imposed by minimum distance, and the three classical tests agree.
    """

    difference_name = "Minimum distance test"

    def __init__(self, table: Table, estimate: Array, root: Array, source: Effects) -> None:
        self.table, self.estimate, self.source = table, estimate, source
        self.unit = table.total_weight / table.nobs
        if not np.isfinite(root).all() or dependencies(root):
            raise DataError(
                "The covariance of the two-step estimate is singular: a generated regressor is collinear with the "
                "others. Add a variable that enters only the first step."
            )
        self._white = solve_upper(upper_factor(root), np.eye(len(estimate)), transpose=True)

    def expand(self, params: Array) -> Quadratic:
        return SumOfSquares(self._white @ (params - self.estimate), self._white)

    def scores(self, params: Array) -> RowFunction:
        return self.influence(params, np.eye(len(params)))

    def influence(self, params: Array, inverse: Array) -> RowFunction:
        effects, white = self.source.effects(), self._white
        shift = (self.estimate - params) / self.table.total_weight

        def rows(block: Block) -> Array:
            # The distance to the estimate is shared among the rows by weight, as it would be among their copies.
            shares = block.weighted(np.ones(len(block.values)))
            return (effects(block) + np.outer(shares, shift)) @ white.T @ (white @ inverse)

        return rows

    def minimize(
        self, start: Array, constraints: Constraints | None = None, maxiter: int = MAXITER, tol: float = TOLERANCE
    ) -> Solution:
        return minimize_quadratic(self, len(start), constraints, self.unit) if constraints else Solution(self.estimate)
