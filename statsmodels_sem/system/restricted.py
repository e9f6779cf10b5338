"""First steps and tests for a system with restrictions on its errors' covariance."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..errors import DataError, NotApplicableError
from ..estimation.diagnostics.moment_tests import subset_statistic
from ..estimation.likelihood.sigma import SigmaPattern
from ..estimation.linear.equations import LinearSystem
from ..estimation.linear.instruments import unexplained
from ..estimation.linear.scouting import least_squares_start, scattered_starts
from ..estimation.moments.conditions import MomentCriterion
from ..estimation.moments.gls import fit_unweighted
from ..estimation.moments.products import LinearizedMoments, ProductMoments
from ..inference.covariance import Covariance
from ..inference.starts import best_of
from ..inference.validity import too_few_groups
from ..numerics.factor import upper_factor
from ..numerics.linalg import solve_upper
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import Solution
from ..type_names import Array
from .model import SystemModel

_STRONG = 100.0  # Anderson's statistic of the rank condition.


@dataclasses.dataclass(frozen=True)
class FirstStep:
    """The product moments and a consistent estimate; `classical` if that is 2SLS, which needs no products."""

    moments: ProductMoments
    solution: Solution
    classical: bool
    notes: tuple[str, ...] = ()


def product_moments(model: SystemModel, pattern: SigmaPattern, normal: bool = False) -> ProductMoments:
    """The moments of the instruments and of `pattern`, in units of the OLS residuals, which must be independent."""
    system, frequencies = model._system, not model._sample.inverse_variances
    system.sigma_root(ordinary := least_squares_start(system))
    return ProductMoments(system, pattern.pairs, np.sqrt(np.diag(system.sigma(ordinary))), normal, frequencies)


def first_step(
    model: SystemModel,
    pattern: SigmaPattern,
    constraints: Constraints,
    normal: bool = False,
    given: Array | None = None,
) -> FirstStep:
    """2SLS if the system is identified without `pattern`; else GMM that uses it, from `given` or several starts."""
    system, classical = model._system, model._identified_without_sigma(constraints)
    if given is not None and not constraints.is_linear:
        constraints = dataclasses.replace(constraints, start=given)
    moments = product_moments(model, pattern, normal)
    if classical and (constraints or not any(unexplained(system, i) for i in range(len(system.equations)))):
        return FirstStep(moments, fit_unweighted(system, constraints, False).solution, True)
    criterion = MomentCriterion(moments, np.eye(len(moments.names)))
    solution, notes = best_of(criterion, scattered_starts(system), constraints, given=given, names=model._names)
    return FirstStep(moments, solution, False, notes)


def is_strong(system: LinearSystem) -> bool:
    """Whether the instruments alone pin every equation down so firmly that the products can add no other minimum."""
    for equation, (_, projected) in zip(system.equations, system.regressors, strict=True):
        whole = upper_factor(system.table.factor[:, equation.regressors])
        correlations = np.linalg.svd(solve_upper(whole, projected.T, transpose=True), compute_uv=False)
        if len(correlations) < len(whole) or system.table.nobs * correlations[-1] ** 2 < _STRONG:
            return False
    return True


def products_statistic(step: FirstStep, covariance: Covariance) -> float:
    """The optimal statistic for the products alone: how much they add to augmented 3SLS's criterion."""
    if not step.classical:
        raise NotApplicableError(
            "The system is not identified without its covariance restrictions, so they cannot be tested by "
            "themselves. Use overid_test."
        )
    moments = LinearizedMoments(step.moments, step.solution.params)
    if shortage := too_few_groups(len(moments.names), covariance, moments.table.nobs):
        raise NotApplicableError(f"The covariance restrictions cannot be tested: {shortage}.")
    try:
        variance = moments.variance(step.solution.params, covariance)
        moments.whitener(variance, covariance)
    except DataError as error:
        raise NotApplicableError(f"The covariance restrictions cannot be tested. {error}") from None
    return subset_statistic(moments, variance, step.solution, step.moments.products)
