"""The first step of GMM, whose weight is given and may suit the moments' sizes very badly."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...errors import SpecificationError
from ...inference.covariance import Covariance
from ...inference.estimate import Criterion
from ...numerics.derivatives import condition
from ...numerics.linalg import dependencies, diagonal_scale
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import MAXITER, Solution, solution_at
from ...type_names import Array
from .conditions import MomentCriterion, Moments
from .gls import iterate_weight
from .plan import Plan

_ROBUST = Covariance("HC0")
_SAFETY = 100.0  # A criterion that is within this factor of flat already has too few digits.
_HOPELESS = 1e10  # The condition number past which Newton's method is not worth trying.
_REPLACED = (
    "The moments are too collinear, or too unequal in size, for equal weights. The first step weighted them by the "
    "inverse of their cross-products, as 2SLS does."
)


def given_criterion(moments: Moments, weight_matrix: object, start: Array, centered: bool = False) -> MomentCriterion:
    """The criterion under the user's `weight_matrix`, or else the moments' default."""
    white = moments.default_root() if weight_matrix is None else _weight_root(weight_matrix, moments)
    return _weighted_by(moments, white, start, centered)


def default_step(
    moments: Moments, start: Array, constraints: Constraints, maxiter: int, plan: Plan
) -> tuple[MomentCriterion, Solution]:
    """A consistent estimate under the default weight or, with a note, under a better one where that gives none."""
    conditioned, failed = moments.conditioned(start), None
    exact = len(moments.names) == len(start)
    criterion = given_criterion(conditioned, None, start)
    if conditioned.basis is moments.basis or not (exact or _is_hopeless(criterion, start)):
        criterion = criterion if conditioned.basis is moments.basis else given_criterion(moments, None, start)
        failed = criterion, _eased(criterion, start, constraints, maxiter, plan)
        if failed[1].converged or maxiter < MAXITER or moments.is_linear:
            return failed
    criterion = _weighted_by(conditioned, conditioned.plain_root(start), start)
    solution = plan.minimize(criterion, start, constraints, maxiter)
    if failed and not solution.converged:
        return failed
    return criterion, solution if exact else dataclasses.replace(solution, notes=(*solution.notes, _REPLACED))


def given_step(
    criterion: MomentCriterion, start: Array, constraints: Constraints, maxiter: int, plan: Plan
) -> Solution:
    """The minimum under the criterion's very weight."""
    can_balance = constraints.is_linear and not constraints.inequality.any()
    if can_balance and _is_swamped(criterion, start):
        return _balanced(criterion, start, constraints, maxiter)
    solution = _eased(criterion, start, constraints, maxiter, plan)
    if solution.converged or maxiter < MAXITER or not can_balance:
        return solution
    return found if (found := _balanced(criterion, start, constraints, maxiter)).converged else solution


def _eased(criterion: MomentCriterion, start: Array, constraints: Constraints, maxiter: int, plan: Plan) -> Solution:
    """Minimise; if moments of very unequal size make that fail, go by way of standardised ones."""
    if (moments := criterion.moments).is_linear:
        return criterion.minimize(start, constraints)
    solution = plan.minimize(criterion, start, constraints, maxiter)
    if solution.converged or maxiter < MAXITER:
        return solution
    scale = diagonal_scale(moments.variance(start, _ROBUST))
    eased = plan.widened(False).minimize(MomentCriterion(moments, np.diag(1 / scale)), start, constraints, maxiter)
    # With as many moments as parameters, every weight has the same minimum.
    if len(scale) == eased.n_free:
        return eased
    return plan.minimize(criterion, eased.params, constraints, maxiter) if eased.converged else solution


def _is_hopeless(criterion: MomentCriterion, start: Array) -> bool:
    return condition(criterion.white @ criterion.moments.jacobian(start)) > _HOPELESS


def _is_swamped(criterion: MomentCriterion, start: Array) -> bool:
    """Whether the weight hides, to working precision, parameters that the moments do determine."""
    moments, white = criterion.moments, criterion.white
    if moments.basis is None or len(white) < len(start):
        return False
    jacobian = moments.jacobian(start)
    if not np.isfinite(jacobian).all() or dependencies(jacobian, tolerance=moments.accuracy):
        return False
    return bool(dependencies(white @ jacobian, tolerance=_SAFETY * moments.accuracy))


def _balanced(criterion: MomentCriterion, start: Array, constraints: Constraints, maxiter: int) -> Solution:
    """Minimise by setting to zero the combinations of moments that `criterion` does, each in a unit of its own."""
    moments = criterion.moments

    def balanced(previous: Solution) -> Criterion:
        return _weighted_by(moments, criterion.balanced(previous.params, previous.free).white, start)

    plain = _weighted_by(moments, moments.plain_root(start), start)
    if not (solution := _eased(plain, start, constraints, maxiter, Plan())).converged:
        return solution
    if moments.is_linear:
        solution = balanced(solution).minimize(start, constraints)
    elif len(moments.names) > solution.n_free:
        solution = iterate_weight(balanced, plain, solution, maxiter)[1]
    found = solution_at(solution.params, criterion.expand(solution.params), constraints, solution.active)
    return dataclasses.replace(solution, multipliers=found.multipliers, value=np.nan)


def _weighted_by(moments: Moments, white: Array, start: Array, centered: bool = False) -> MomentCriterion:
    """The criterion whose weight on the working moments has the root `white`, and is not efficient."""
    # The user's moments are means, and the criterion is n times their quadratic form.
    criterion = MomentCriterion(moments, white / np.sqrt(moments.table.total_weight), None, centered)
    if not moments.is_linear:
        # The moments vary more at the start than they will at the estimate.
        criterion.unit = 1e-2 * criterion.least_variance(moments.variance(start, _ROBUST, True))
    return criterion


def _weight_root(weight_matrix: object, moments: Moments) -> Array:
    """R such that R'R is the user's weight, with a column for each working moment."""
    weight, mapping = moments.read(weight_matrix, "weight_matrix")
    scale = diagonal_scale(weight)
    scaled = weight / np.outer(scale, scale)
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    if not (np.allclose(scaled, scaled.T, atol=1e-6) and values[0] > -1e-10 * values[-1] and values[-1] > 0):
        raise SpecificationError(
            "weight_matrix must be symmetric and positive semi-definite, as the inverse of a covariance is."
        )
    return (vectors * np.sqrt(np.maximum(values, 0))).T * scale @ mapping @ moments.user_basis()
