"""The steps of GMM, for any moments."""

from __future__ import annotations

import dataclasses

from ...errors import (
    DataError,
    IdentificationError,
    SpecificationError,
    check_choice,
    check_count,
    check_flag,
    plural,
    warn,
)
from ...inference.covariance import Covariance
from ...inference.estimate import Criterion, Estimate
from ...inference.validity import too_few_groups
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import Solution
from ...type_names import Array
from .conditions import MomentCriterion, Moments
from .continuous import CUECriterion, GELCriterion, UpdatedCriterion
from .given_weight import default_step, given_criterion, given_step
from .gls import iterate_weight
from .plan import Plan
from .sphere import MANY_ROWS

METHODS = {
    "onestep": "One-step GMM",
    "twostep": "Two-step GMM",
    "iterated": "Iterated GMM",
    "cue": "Continuously updated GMM",
    "el": "Empirical likelihood",
    "et": "Exponential tilting",
}


def fit_gmm(
    moments: Moments,
    start: Array,
    constraints: Constraints,
    covariance: Covariance,
    *,
    method: str,
    weight_matrix: object,
    centered: bool,
    maxiter: int,
    small_sample: bool = False,
    first: Solution | None = None,
    plan: Plan,
    given: Array | None = None,
) -> Estimate:
    """
    Estimate by `method`, with the weight that `covariance` gives.

    The first step uses `weight_matrix`, or else the moments' `default_root`. `first`
    stands in for that step's solution where the moments alone would not lead to it. Each step is searched
    by `plan`. A `given` start takes the place of the two-step estimate where
    the weight moves with the parameters.
    """
    check_choice("method", method, METHODS)
    centered, maxiter = check_flag("centered", centered), check_count("maxiter", maxiter, 1)
    if len(moments.names) + int((~constraints.inequality).sum()) < len(start):
        raise IdentificationError(
            f"There are {plural(len(moments.names), 'moment')} for {plural(len(start), 'parameter')}. GMM needs at "
            "least as many moments as parameters: add instruments, or fix parameters with fit_constrained."
        )
    if method in ("el", "et") and not (covariance.robust and covariance.independent):
        raise SpecificationError(
            f"method={method!r} assumes independent rows of unknown variance, so cov_type={covariance.kind!r} has no "
            "meaning for it. Use cov_type='HC0', or method='cue'."
        )
    if method in ("el", "et") or (method == "cue" and covariance.robust):
        moments.table.require_rows(f"method={method!r}")
    if given is not None and not constraints.is_linear:
        constraints = dataclasses.replace(constraints, start=given)

    def least(criterion: Criterion, start: Array, plan: Plan) -> Solution:
        if moments.is_linear:
            return criterion.minimize(start, constraints)
        return plan.minimize(criterion, start, constraints, maxiter)

    criterion: Criterion
    if first is None and weight_matrix is None and method != "onestep":
        criterion, first = default_step(moments, start, constraints, maxiter, plan)
        criterion.centered = centered
    else:
        criterion = given_criterion(moments.conditioned(start), weight_matrix, start, centered)
        first = first or given_step(criterion, start, constraints, maxiter, plan)
    solution, notes = first, first.notes if method in ("onestep", "twostep") else ()
    moments = moments if method == "onestep" else moments.conditioned(first.params)

    def reweighted(previous: Solution) -> MomentCriterion:
        variance = moments.variance(previous.params, covariance, centered)
        return MomentCriterion.at_variance(moments, variance, covariance, centered)

    if not first.converged and first.notes and not first.definite:
        # The first step has run off to where a parameter has no effect, so no later one can bring it back.
        notes = first.notes
    elif method in ("el", "et") or (method != "onestep" and _has_weight(moments, first, covariance)):
        criterion = reweighted(first)
        notes += _check_groups(moments, covariance, method, first.n_free)
        surplus = len(moments.names) > first.n_free
        # A mention of a lower minimum belongs to the last criterion alone.
        doubtful = first.contested or bool(plan.further)
        second = plan.widened(surplus and doubtful and (method == "twostep" or not plan.keep))
        solution = two_step = least(criterion, first.params, second)
        if method == "iterated":
            criterion, solution = iterate_weight(reweighted, criterion, solution, 5 * maxiter)
            if two_step.contested and solution.converged:
                # The weight has moved, and another minimum may be the lowest under it.
                again = least(criterion, solution.params, second)
                criterion, solution = iterate_weight(reweighted, criterion, again, 5 * maxiter)
                solution = dataclasses.replace(solution, notes=again.notes)
        elif method != "twostep":
            if method == "cue":
                criterion = CUECriterion(moments, covariance, centered)
            else:
                criterion = GELCriterion(moments, covariance, method)
            solution = _updated(criterion, two_step, constraints, maxiter, plan.widened(surplus), given)
        solution = dataclasses.replace(solution, contested=solution.contested or two_step.contested or first.contested)
        notes += first.notes * (not surplus)
    if method == "twostep":
        steps = first.iterations + solution.iterations * (solution is not first)
        solution = dataclasses.replace(solution, converged=solution.converged and first.converged, iterations=steps)
    notes = tuple(dict.fromkeys(notes))
    return Estimate(criterion, solution, inflate=small_sample, first_step=first.params, notes=notes)


def _updated(
    criterion: UpdatedCriterion,
    two_step: Solution,
    constraints: Constraints,
    maxiter: int,
    plan: Plan,
    given: Array | None,
) -> Solution:
    """The minimum of a criterion whose weight moves with the parameters."""
    moments, home = criterion.moments, two_step.params
    starts = list(plan.further) if moments.table.nobs < MANY_ROWS else []
    if plan.wide and two_step.free is not None:
        starts += criterion.starts_within(home, two_step.free)
    if given is not None:
        home, starts = (given, starts) if constraints.hold_at(given) else (home, [given, *starts])

    def credible(params: Array) -> bool:
        return moments.is_normalised and criterion.is_even(params, home)

    plan = dataclasses.replace(plan, further=starts)
    return plan.minimize(criterion, home, constraints, maxiter, None if moments.is_polynomial else credible)


def _check_groups(moments: Moments, covariance: Covariance, method: str, n_free: int) -> tuple[str, ...]:
    """Refuse, or warn of and note, a weight that can be inverted but rests on too few groups."""
    shortage = too_few_groups(len(moments.names), covariance, moments.table.nobs)
    if shortage is None or len(moments.names) <= n_free:
        return ()
    remedy = "Use fewer moments, or an estimator that needs no such weight (2SLS, or method='onestep')."
    if method == "cue" and len(covariance.groups) < 3:
        raise DataError(f"{shortage}: the continuously updated criterion is the same at all parameters. {remedy}")
    note = f"{shortage}, so the weight is mere noise and the standard errors are not reliable. {remedy}"
    warn(note)
    return (note,)


def _has_weight(moments: Moments, first: Solution, covariance: Covariance) -> bool:
    """With as many moments as parameters the weight cannot matter, so it need not be invertible."""
    if len(moments.names) > first.n_free:
        return True
    return moments.is_regular(moments.variance(first.params, covariance))
