"""The Gaussian likelihoods of a linear system, with an unrestricted error covariance concentrated out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...inference.estimate import Criterion
from ...numerics.blocks import RowFunction
from ...numerics.factor import gram
from ...numerics.linalg import column_norms, qr, solve_upper
from ...numerics.normal import LOG_2PI
from ...numerics.optimization.quadratic import Quadratic, SumOfSquares, preconditioned
from ...numerics.table import Table
from ...type_names import Array
from ..linear.equations import LinearSystem
from ..linear.scouting import constrained_starts, rival_starts, runaway_note
from ..moments.gls import weighted_criterion, weighted_root

_SINGULAR = 3e-7  # Where one residual is the others' to so many digits, the likelihood is 0/0 and mostly rounding.


@dataclass(frozen=True)
class Closure:
    """What completes a system: the table's `endogenous` columns, and its `identities` as rows over all columns."""

    endogenous: list[int]
    identities: Array

    def coefficients(self, system: LinearSystem, params: Array) -> Array:
        """The equations and identities as rows over the table's columns; B is its `endogenous` columns."""
        return np.vstack([system.residual_map(params).T, self.identities])

    def responses(self, system: LinearSystem, params: Array) -> Array:
        """How each of the table's columns responds to each equation's error: inv(B), padded with zeros."""
        structure = self.coefficients(system, params)[:, self.endogenous]
        responses = np.zeros((system.table.width, len(system.equations)))
        responses[self.endogenous] = np.linalg.inv(structure)[:, : len(system.equations)]
        return responses

    def log_jacobian(self, system: LinearSystem, params: Array) -> float:
        """log|det B|."""
        return float(np.linalg.slogdet(self.coefficients(system, params)[:, self.endogenous])[1])

    def free_moves(self, table: Table) -> Array:
        """Rows over the table's columns, whose product with the equations has the determinant of B, up to a factor."""
        moves, known = np.zeros((len(self.endogenous) - len(self.identities), table.width)), len(self.identities)
        # Each move is of one deviation, so that their squares lose no variable to another's unit.
        spread = column_norms(table.factor[1:, self.endogenous])
        free = np.linalg.qr((self.identities[:, self.endogenous] * spread).T, "complete")[0][:, known:]
        moves[:, self.endogenous] = free.T * spread
        return moves

    def predicted(self, system: LinearSystem, params: Array) -> Array:
        """The table's factor, with each endogenous column replaced by its reduced form."""
        coefficients, factor = self.coefficients(system, params), system.table.factor.copy()
        factor[:, self.endogenous] = 0.0
        factor[:, self.endogenous] = -np.linalg.solve(coefficients[:, self.endogenous], coefficients @ factor.T).T
        return factor


class Concentrated:
    """
    ``n/2 log det(U'U / n)`` and its derivatives, for the residuals U of a system at `params`.

    With a `mapping`, the table's columns are first multiplied by it.
    """

    def __init__(self, system: LinearSystem, params: Array, mapping: Array | None = None) -> None:
        self.system, self.count = system, system.table.total_weight
        self._mapping = np.eye(system.table.width) if mapping is None else mapping
        factor = system.table.factor if mapping is None else system.table.factor @ mapping
        self._residual_map = system.residual_map(params)
        basis, upper = qr(factor @ self._residual_map)
        diagonal = np.abs(np.diag(upper))
        regular = (diagonal > _SINGULAR * column_norms(upper)).all()
        self.value = self.count * float(np.log(diagonal / np.sqrt(self.count)).sum()) if regular else np.nan
        if np.isfinite(self.value):
            coordinates = basis.T @ factor
            self.precision = self.count * gram(solve_upper(upper, np.eye(len(upper))).T)
            self.slopes = solve_upper(upper, coordinates).T
            """Each column's coefficients on the residuals."""
            self._purged = factor - basis @ coordinates

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and the Hessian, in the parameters of the system's orthonormal regressors."""
        directions, owner = self.system.orthonormal[0], self.system.owner
        # Entry (j, l) belongs to the regressor of parameter j and the equation of parameter l.
        slopes = (directions.T @ self.slopes)[:, owner]
        products = self.precision[np.ix_(owner, owner)] * gram(self._purged @ directions)
        return -self.count * np.diag(slopes), products - self.count * slopes * slopes.T

    def scores(self) -> RowFunction:
        """Each row's share of minus the gradient, net of its regression on the scores of sigma; without its weight."""
        columns, owner, errors = self.system.columns, self.system.owner, self._mapping @ self._residual_map
        purged, weighted = self._mapping[:, columns] - errors @ self.slopes[columns].T, errors @ self.precision
        offset = self.slopes[columns, owner]
        return lambda block: (block.values @ purged) * (block.values @ weighted)[:, owner] + offset

    def excess(self) -> RowFunction:
        """Half of each row's squared standardised residuals, less its mean."""
        white = self._mapping @ self._residual_map @ np.linalg.cholesky(self.precision)
        return lambda block: (np.sum((block.values @ white) ** 2, axis=1) - white.shape[1]) / 2


def gls_information(system: LinearSystem, predicted: Array, precision: Array) -> Quadratic:
    """The information of 3SLS, with the `predicted` columns of the factor in place of the regressors."""
    root = weighted_root([qr(predicted[:, equation.regressors]) for equation in system.equations], precision)[0]
    return SumOfSquares(np.zeros(len(root)), root)


class SystemCriterion(Criterion):
    """A criterion of a linear system that does not depend on which variable each equation is solved for."""

    def __init__(self, system: LinearSystem) -> None:
        self.system, self.table = system, system.table
        self.unit = self.table.total_weight / self.table.nobs

    def bound_starts(self, params: Array) -> Iterable[Array]:
        return constrained_starts(self.system)

    def limit(self, params: Array) -> str:
        return runaway_note(self.system, params)


class FIMLCriterion(SystemCriterion):
    """
    Minus ``n log|det B| - n/2 (G log 2 pi + G + log det(U'U / n))``, for a complete system.

    Everything but the rows' scores comes from the factor, so an iteration costs nothing in n.
    """

    def __init__(self, system: LinearSystem, closure: Closure) -> None:
        super().__init__(system)
        self.closure = closure

    def _value(self, params: Array, errors: Concentrated) -> float:
        level = len(self.system.equations) * (LOG_2PI + 1) / 2 - self.closure.log_jacobian(self.system, params)
        return errors.value + errors.count * level

    def value(self, params: Array) -> float:
        return self._value(params, Concentrated(self.system, params))

    def expand(self, params: Array) -> Quadratic:
        system, errors = self.system, Concentrated(self.system, params)
        if not np.isfinite(value := self._value(params, errors)):
            return Quadratic.undefined(len(params))
        gradient, hessian = errors.derivatives()
        directions, transform = system.orthonormal
        responses = (directions.T @ self.closure.responses(system, params))[:, system.owner]
        gradient += errors.count * np.diag(responses)
        return preconditioned(value, gradient, hessian + errors.count * responses * responses.T, transform)

    def other_starts(self, params: Array) -> Iterable[Array]:
        return rival_starts(self.system, params, self.closure.free_moves(self.table))

    def first_order(self, params: Array) -> Criterion:
        return weighted_criterion(self.system, self.system.sigma_root(params))

    def information(self, params: Array) -> Quadratic:
        """The expected information, in which the fitted reduced form predicts the regressors."""
        precision = Concentrated(self.system, params).precision
        return gls_information(self.system, self.closure.predicted(self.system, params), precision)

    def scores(self, params: Array) -> RowFunction:
        system, scores = self.system, Concentrated(self.system, params).scores()
        responses = self.closure.responses(system, params)[system.columns, system.owner]
        return lambda block: block.weighted(scores(block) - responses)

    def loglikeobs(self, params: Array) -> RowFunction:
        """Each row's log-likelihood, times its weight."""
        excess, mean = Concentrated(self.system, params).excess(), -self.value(params) / self.table.total_weight
        return lambda block: block.weighted(mean - excess(block))


class DeterminantCriterion(Criterion):
    """``n/2 log det(U'U / n)``, which iterated SUR minimises."""

    def __init__(self, system: LinearSystem) -> None:
        self.system, self.table = system, system.table

    def expand(self, params: Array) -> Quadratic:
        if not np.isfinite((errors := Concentrated(self.system, params)).value):
            return Quadratic.undefined(len(params))
        return preconditioned(errors.value, *errors.derivatives(), self.system.orthonormal[1])

    def scores(self, params: Array) -> RowFunction:
        scores = Concentrated(self.system, params).scores()
        return lambda block: block.weighted(scores(block))

    def bound_starts(self, params: Array) -> Iterable[Array]:
        return constrained_starts(self.system)

    def other_starts(self, params: Array) -> Iterable[Array]:
        return rival_starts(self.system, params, None)
