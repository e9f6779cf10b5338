"""The covariance of any estimate, from its bread and its rows' scores."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import CollinearityWarning, IdentificationError, listing, warn
from ..numerics.blocks import RowFunction
from ..numerics.factor import gram
from ..numerics.factored import Factored
from ..numerics.linalg import column_norms, covariance_root, flat_directions
from ..numerics.optimization.constraints import Constraint, Constraints, LinearRestriction, eliminate
from ..numerics.optimization.newton import lagrangian
from ..numerics.optimization.quadratic import Quadratic
from ..type_names import Array
from .covariance import Covariance
from .estimate import Estimate


@dataclass(frozen=True)
class Sandwich:
    """A covariance, the `bread` behind it and a `root` of its inverse; not `definite` if that had to be mended."""

    covariance: Factored
    bread: Quadratic
    root: Array
    definite: bool


def sandwich(estimate: Estimate, covariance: Covariance, free: Array | None) -> Sandwich:
    """The covariance of `estimate` when the parameters move within the span of `free`."""
    criterion, params = estimate.criterion, estimate.params
    curvature = {"nonrobust": criterion.information, "opg": criterion.outer_product}
    bread = curvature.get(covariance.kind, criterion.bread)(params)
    if free is not None and covariance.kind != "opg":
        bread = _curved(bread, estimate, free, covariance.robust and free is estimate.solution.free)
    root, definite = bread.inverse_root(free)
    nobs, lost = criterion.table.nobs, estimate.solution.n_free if estimate.lost is None else estimate.lost
    if covariance.robust:
        criterion = criterion.discounted(covariance.leverage_power, free) if covariance.leverage_power else criterion
        # Standardising each row's scores before squaring them keeps the digits that the reverse order loses.
        meat = covariance.meat(criterion.table, criterion.influence(params, root), corrected=True)
        factor = covariance.factor(nobs, lost)
    else:
        scores = criterion.score_root(params) if covariance.kind == "nonrobust" else None
        meat = np.eye(root.shape[1]) if scores is None else gram(scores @ root)
        factor = nobs / (nobs - lost) if estimate.inflate else 1.0
    return Sandwich(Factored.of(meat, np.reshape(np.sqrt(factor), (-1, 1)) * root), bread, root, definite)


def _curved(bread: Quadratic, estimate: Estimate, free: Array, even_if_false: bool) -> Quadratic:
    """
    `bread` with the curvature of the constraints that hold along `free`.

    Their own curvature matters to a covariance that must hold `even_if_false`. That which they get
    from the criterion's working parameters is part of the Hessian in the reported ones, and always counts.
    """
    held, params = estimate.solution.constraints, estimate.params
    if estimate.change is None and (held.is_linear or not even_if_false):
        return bread
    if not even_if_false:
        tangents = held.evaluate(estimate.reported(params))[1]
        held = Constraints(tuple(Constraint("", LinearRestriction(row)) for row in tangents))
    held = estimate.working(held)
    jacobian = held.evaluate(params)[1]
    kept = (np.abs(jacobian @ free) <= 1e-8 * (np.abs(jacobian) @ np.abs(free))).all(axis=1)
    return lagrangian(bread, params, held, estimate.solution.multipliers * kept)


def parameter_covariance(estimate: Estimate, covariance: Covariance, names: Sequence[str]) -> Factored:
    """The covariance to report. Refuses an estimate around which the criterion is flat."""
    if estimate.solution.converged:
        return _checked_covariance(estimate, covariance, names)
    # A fit that ran off may end where there is no curvature to invert. Its summary must still print, and say so.
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        found = _checked_covariance(estimate, covariance, names)
        if np.isfinite(found.matrix).all():
            return found
    return Factored(np.full((len(names), 1), np.nan), np.ones((1, 1)))


def _checked_covariance(estimate: Estimate, covariance: Covariance, names: Sequence[str]) -> Factored:
    free, criterion = estimate.solution.free, estimate.criterion.pinned(estimate.params)
    if estimate.solution.constraints.is_linear:
        criterion = criterion.balanced(estimate.params, free)
    found = sandwich(dataclasses.replace(estimate, criterion=criterion), covariance, free)
    if not found.definite and estimate.solution.converged:
        basis = np.eye(len(names)) if free is None else free
        flat = basis[:, flat_directions(basis.T @ found.bread.hessian @ basis)].any(axis=1)
        cause = "too few rows for cov_type='opg', or " if covariance.kind == "opg" else ""
        raise IdentificationError(
            f"The data do not determine {listing(np.asarray(names)[flat])}: at the estimate the criterion is flat in "
            f"a combination of them. The cause is {cause}a redundant parameter or a poor start. Remove or fix a "
            "parameter, or start elsewhere."
        )
    reported = _reported(found.covariance, estimate)
    matrix = reported.matrix
    if len(covariance.groups) == 3 and (np.diag(matrix) < 0).any():
        warn(
            f"The covariance ({covariance.description}) had a negative variance, so its negative eigenvalues were "
            "set to zero. The errors then depend on the regressors' origins, and joint tests, the summary's among "
            "them, mean nothing. Few clusters do this; consider clustering one way.",
            CollinearityWarning,
        )
        return Factored.of(gram(covariance_root(matrix)))
    return reported


def _reported(covariance: Factored, estimate: Estimate) -> Factored:
    """The covariance of the reported parameters, exactly zero for one that the constraints fix."""
    if estimate.change is None:
        return covariance
    (params, jacobian), solution = estimate.change(estimate.params), estimate.solution
    binding = solution.constraints.subset(np.flatnonzero(solution.active))
    varies = eliminate(*binding.evaluate(params), 1 / column_norms(jacobian.T))[1].any(axis=1)
    return covariance.times(jacobian * np.reshape(varies, (-1, 1)))


def influence(estimate: Estimate) -> RowFunction:
    """Each row's first-order effect on the estimate."""
    root = estimate.criterion.bread(estimate.params).inverse_root(estimate.solution.free)[0]
    return estimate.criterion.influence(estimate.params, root @ root.T)
