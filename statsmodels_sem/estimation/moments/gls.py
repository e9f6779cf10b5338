"""Least squares on a linear system's projected equations: OLS, SUR, 2SLS and 3SLS."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from ...errors import DataError, SpecificationError
from ...inference.estimate import Criterion, Estimate, lost_by_equation
from ...numerics.blocks import Mapped, RowFunction
from ...numerics.factor import gram
from ...numerics.linalg import covariance_root, is_well_conditioned, solve_upper
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import MAXITER, TOLERANCE, Solution
from ...numerics.optimization.quadratic import Quadratic, SumOfSquares
from ...numerics.optimization.search import minimize_quadratic
from ...saving.state import replaced
from ...type_names import Array
from ..linear.equations import LinearSystem
from .conditions import LinearMoments, MomentCriterion

ITERATION_LIMIT = 1000
ITERATION_TOLERANCE = 1e-18
"""The squared change, in standard errors, at which an iterated weight has settled."""


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Arrange `blocks` along a diagonal."""
    return blocks[0] if len(blocks) == 1 else linalg.block_diag(*blocks)


def weighted_root(regressors: Sequence[tuple[Array, Array]], precision: Array) -> tuple[Array, Array]:
    """
    A root of the matrix with blocks ``precision[i, j] X_i' X_j``, from the QR factors of each X.

    Only the products of the orthonormal factors are formed, so collinearity within an
    equation is not squared. Returns the root and the Cholesky factor of those products.
    """
    owner = np.repeat(np.arange(len(regressors)), [basis.shape[1] for basis, _ in regressors])
    products = gram(np.hstack([basis for basis, _ in regressors])) * precision[np.ix_(owner, owner)]
    middle = np.linalg.cholesky(products).T
    return middle @ block_diagonal([upper for _, upper in regressors]), middle


class GLSCriterion(Criterion):
    """
    Half the sum of ``precision[i, j] u_i' P u_j``, where P projects on the instruments.

    With `sigma`, the errors' covariance, `precision` must be a multiple of the identity and
    the equations may have instruments of their own. Without it `precision` is the inverse
    of that covariance, and they must share them.
    """

    combines_moments = True
    difference_name = "GMM distance test"

    def __init__(self, system: LinearSystem, precision: Array, sigma: Array | None = None) -> None:
        self.system, self.table, self.precision, self.sigma = system, system.table, precision, sigma
        self.efficient = sigma is None or len(sigma) == 1
        outcomes = [p.coordinates[:, j] for p, j in zip(system.projections, system.outcomes, strict=True)]
        bases = [basis for basis, _ in system.regressors]
        if sigma is None:
            self._root, middle = weighted_root(system.regressors, precision)
            mixed = precision @ np.array(outcomes)
            self._target = solve_upper(middle, np.concatenate([y @ b for y, b in zip(mixed, bases, strict=True)]), True)
        else:
            scale = np.sqrt(precision[0, 0])
            self._root = scale * block_diagonal([upper for _, upper in system.regressors])
            self._target = scale * np.concatenate([y @ b for y, b in zip(outcomes, bases, strict=True)])

    def value(self, params: Array) -> float:
        system, mapping = self.system, self.system.residual_map(params)
        if system.shares_instruments:
            return float(np.sum(gram(system.projections[0].coordinates @ mapping) * self.precision)) / 2
        squares = [gram(p.coordinates @ column) for p, column in zip(system.projections, mapping.T, strict=True)]
        return float(np.diag(self.precision) @ squares) / 2

    def expand(self, params: Array) -> Quadratic:
        local = SumOfSquares(self._root @ params - self._target, self._root)
        local.value = self.value(params)
        return local

    def score_root(self, params: Array) -> Array | None:
        if self.sigma is None or self.efficient:
            return None
        system = self.system
        bases = [p.basis @ basis for p, (basis, _) in zip(system.projections, system.regressors, strict=True)]
        owner = np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases])
        products = gram(np.hstack(bases)) * self.sigma[np.ix_(owner, owner)]
        return covariance_root(products) @ self._root * np.sqrt(self.precision[0, 0])

    def scores(self, params: Array) -> RowFunction:
        residuals, precision, owner = self.system.residual_rows(params), self.precision, self.system.owner
        fitted = self.system.fitted_map()
        return lambda block: (block.values @ fitted) * (residuals(block) @ precision)[:, owner]

    def influence(self, params: Array, inverse: Array) -> RowFunction:
        if len(self.precision) > 1:
            return super().influence(params, inverse)
        # With one residual in a row, the projection and the inverse fold into one product.
        residuals, mapping = (self.system.residual_rows(params), self.system.fitted_map() @ inverse * self.precision)
        used = np.flatnonzero(mapping.any(axis=1))
        span = slice(used.min(initial=len(mapping)), used.max(initial=0) + 1)
        if not is_well_conditioned(self.table.factor[:, used]):
            return lambda block: block.values @ mapping * residuals(block)
        return Mapped(lambda block: block.values[:, span] * residuals(block), mapping[span])

    def as_moments(self) -> MomentCriterion | None:
        """The same criterion as one of the instruments' moments; None if an equation has no instruments."""
        if any(projection.instruments is None for projection in self.system.projections):
            return None
        moments = LinearMoments(self.system)
        white, count = np.linalg.cholesky(self.precision).T, len(moments.owner)
        if self.sigma is not None:
            return MomentCriterion(moments, white[0, 0] * np.eye(count))
        return MomentCriterion(moments, np.kron(white, np.eye(count // len(white))))

    def discounted(self, power: float, free: Array | None) -> Criterion:
        return replaced(self, system=self.system.discounted(power, free))

    def with_errors(self, errors: Array) -> Criterion | None:
        return replaced(self, system=self.system.with_errors(errors))

    def error_root(self, params: Array) -> Array | None:
        return covariance_root(self.system.sigma(params))

    def minimize(
        self, start: Array, constraints: Constraints | None = None, maxiter: int = MAXITER, tol: float = TOLERANCE
    ) -> Solution:
        return minimize_quadratic(self, self.system.size, constraints)


def fit_unweighted(system: LinearSystem, constraints: Constraints | None, small_sample: bool) -> Estimate:
    """OLS or 2SLS: every equation has the same weight."""
    identity, start = np.eye(len(system.equations)), np.zeros(system.size)
    size = float(np.mean(system.table.factor[:, system.outcomes] ** 2)) or 1.0

    def scaled(sigma: Array) -> GLSCriterion:
        # An exact fit has no error variance, so a floor at rounding level keeps the criterion finite.
        return GLSCriterion(system, identity / max(np.trace(sigma) / len(sigma), 1e-40 * size), sigma)

    criterion = scaled(identity * size / system.table.nobs)
    if constraints and not constraints.is_linear:
        criterion = scaled(system.sigma(criterion.minimize(start).params))
    solution = criterion.minimize(start, constraints)
    final = scaled(system.sigma(solution.params, system.free_counts(solution.free) if small_sample else None))
    rescaled = solution.multipliers * final.precision[0, 0] / criterion.precision[0, 0]
    solution = dataclasses.replace(solution, multipliers=rescaled)
    return Estimate(final, solution, lost_by_equation(system.members, solution))


def weighted_criterion(system: LinearSystem, sigma_root: Array) -> Criterion:
    """The criterion of SUR or 3SLS at the covariance ``sigma_root.T @ sigma_root``."""
    if system.shares_instruments:
        return GLSCriterion(system, gram(solve_upper(sigma_root, np.eye(len(sigma_root))).T))
    moments = LinearMoments(system)
    return MomentCriterion.at_variance(moments, moments.homoskedastic_variance(gram(sigma_root)))


def fit_weighted(
    system: LinearSystem,
    constraints: Constraints | None,
    small_sample: bool = False,
    maxiter: int | None = None,
    sigma: Array | None = None,
    start: Array | None = None,
) -> Estimate:
    """SUR or 3SLS: in two steps, at a given `sigma`, or iterated up to `maxiter` times, from `start` if it is given."""

    def reweighted(previous: Solution) -> Criterion:
        lost = system.free_counts(previous.free) if small_sample else None
        return weighted_criterion(system, system.sigma_root(previous.params, lost))

    if start is not None:
        first = Solution(start)
        criterion = reweighted(first)
    elif sigma is None:
        first = fit_unweighted(system, constraints, small_sample).solution
        criterion = reweighted(first)
    else:
        criterion = weighted_criterion(system, _given_root(sigma, len(system.equations)))
    solution = criterion.minimize(np.zeros(system.size), constraints)
    if maxiter is not None:
        criterion, solution = iterate_weight(reweighted, criterion, solution, maxiter)
    first_step = first.params if sigma is None and maxiter is None else None
    return Estimate(criterion, solution, lost_by_equation(system.members, solution), first_step=first_step)


def iterate_weight(
    reweighted: Callable[[Solution], Criterion], criterion: Criterion, solution: Solution, maxiter: int
) -> tuple[Criterion, Solution]:
    """Re-estimate the weight and the parameters in turn, until the parameters settle."""
    last = np.inf
    for iteration in range(1, maxiter + 1):
        try:
            previous, criterion = solution.params, reweighted(solution)
        except (DataError, np.linalg.LinAlgError):
            if iteration == 1:
                raise
            note = (
                "The iterations run off towards a singular covariance, as when the rows are too few for so many "
                "parameters, or the outcomes are shares that add up. Use two steps, or leave an equation out."
            )
            return criterion, dataclasses.replace(solution, converged=False, iterations=iteration - 1, notes=(note,))
        constraints = solution.constraints
        solution = (criterion.minimize if constraints.is_linear else criterion.descend)(previous, constraints)
        change = solution.params - previous
        moved = abs(change @ criterion.bread(solution.params).hessian @ change)
        # Once the change is tiny and has stopped shrinking, only rounding is left.
        if moved < ITERATION_TOLERANCE or last <= moved < 1e-11:
            # The steps stayed on one branch of a nonlinear constraint, and the last weight may favour another.
            best = solution if constraints.is_linear else criterion.minimize(solution.params, constraints)
            if best is solution or criterion.value(best.params) > criterion.value(solution.params) - 1e-6:
                return criterion, dataclasses.replace(
                    solution, iterations=iteration, contested=best.contested, notes=best.notes
                )
            solution, moved = best, np.inf
        last = moved
    return criterion, dataclasses.replace(solution, converged=False, iterations=maxiter)


def _given_root(sigma: Array, size: int) -> Array:
    try:
        if sigma.shape == (size, size) and np.allclose(sigma, sigma.T, rtol=1e-8, atol=0):
            return np.linalg.cholesky(sigma).T
    except np.linalg.LinAlgError:
        pass
    raise SpecificationError(f"sigma must be a symmetric, positive definite {size} by {size} matrix.")
