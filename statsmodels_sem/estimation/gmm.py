"""The steps of GMM, for any moments."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..errors import (
    DataError,
    IdentificationError,
    SpecificationError,
    check_choice,
    check_count,
    check_flag,
    plural,
    warn,
)
from ..inference.covariance import Covariance
from ..inference.estimate import Criterion, Estimate
from ..numerics.arrays import Array
from ..numerics.constraints import Constraints
from ..numerics.linalg import diagonal_scale
from ..numerics.newton import MAXITER, Solution
from .continuous import CUECriterion, GELCriterion
from .gls import iterate_weight
from .moments import MomentCriterion, Moments, too_few_groups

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
    weight_matrix: Any,
    centered: bool,
    maxiter: int,
    small_sample: bool = False,
    first: Solution | None = None,
) -> Estimate:
    """
    Estimate by `method`, with the weight that `covariance` gives.

    The first step uses `weight_matrix`, or else the identity on the working moments. `first`
    stands in for that step's solution where the moments alone would not lead to it.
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
    criterion: Any = _first_criterion(moments, weight_matrix, start, centered)
    notes: tuple[str, ...] = ()
    solution = first = first or _first_step(criterion, start, constraints, maxiter)

    def reweighted(previous: Solution) -> Criterion:
        variance = moments.variance(previous.params, covariance, centered)
        return MomentCriterion.at_variance(moments, variance, covariance, centered)

    # With as many moments as parameters the weight cannot matter, so it need not be invertible.
    if method in ("el", "et") or (method != "onestep" and _has_weight(moments, first, covariance)):
        criterion = reweighted(first)
        notes += _check_groups(moments, covariance, method, first.n_free)
        solution = criterion.minimize(first.params, constraints, maxiter)
        if method == "iterated":
            criterion, solution = iterate_weight(reweighted, criterion, solution, 5 * maxiter)
        elif method != "twostep":
            criterion = (
                CUECriterion(moments, covariance, centered)
                if method == "cue"
                else GELCriterion(moments, covariance, method)
            )
            solution = criterion.minimize(solution.params, constraints, maxiter)
    if method == "twostep":
        steps = first.iterations + solution.iterations * (solution is not first)
        solution = dataclasses.replace(solution, converged=solution.converged and first.converged, iterations=steps)
    return Estimate(criterion, solution, inflate=small_sample, first_step=first.params, notes=notes)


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


def _first_step(criterion: MomentCriterion, start: Array, constraints: Constraints, maxiter: int) -> Solution:
    """Minimise; if moments of very unequal size make that fail, go by way of standardised ones."""
    moments, solution = criterion.moments, criterion.minimize(start, constraints, maxiter)
    if solution.converged or maxiter < MAXITER:
        return solution
    scale = diagonal_scale(moments.variance(start, Covariance("HC0")))
    eased = MomentCriterion(moments, np.diag(1 / scale)).minimize(start, constraints, maxiter)
    # With as many moments as parameters, every weight has the same minimum.
    return eased if len(scale) == eased.n_free else criterion.minimize(eased.params, constraints, maxiter)


def _has_weight(moments: Moments, first: Solution, covariance: Covariance) -> bool:
    if len(moments.names) > first.n_free:
        return True
    return moments.is_regular(moments.variance(first.params, covariance))


def _first_criterion(moments: Moments, weight_matrix: Any, start: Array, centered: bool) -> MomentCriterion:
    count = len(moments.names)
    white = np.eye(count)
    if weight_matrix is not None:
        white = _weight_root(weight_matrix, moments) @ moments.user_basis()
    # The user's moments are means, and the criterion is n times their quadratic form.
    criterion = MomentCriterion(moments, white / np.sqrt(moments.table.total_weight), None, centered)
    if not moments.is_linear:
        # This weight has no natural unit, so take the one in which the least variable moment is standardised.
        spread = np.diag(criterion.white @ moments.variance(start, Covariance("HC0"), True) @ criterion.white.T)
        criterion.unit = 1e-2 * float(spread[spread > 0].min(initial=np.inf)) if spread.any() else 1.0
    return criterion


def _weight_root(weight_matrix: Any, moments: Moments) -> Array:
    """R such that R'R is the user's weight, with a column for each of the moments' names."""
    weight, mapping = moments.read(weight_matrix, "weight_matrix")
    scale = diagonal_scale(weight)
    scaled = weight / np.outer(scale, scale)
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    if not (np.allclose(scaled, scaled.T, atol=1e-6) and values[0] > -1e-10 * values[-1] and values[-1] > 0):
        raise SpecificationError(
            "weight_matrix must be symmetric and positive semi-definite, as the inverse of a covariance is."
        )
    return (vectors * np.sqrt(np.maximum(values, 0))).T * scale @ mapping
