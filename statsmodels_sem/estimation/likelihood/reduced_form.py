"""Estimators that measure a system's structure against its unrestricted reduced form, and need no complete system."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...errors import DataError
from ...inference.estimate import Criterion
from ...numerics.blocks import RowFunction
from ...numerics.factor import gram, upper_factor
from ...numerics.linalg import column_norms, independent_columns, solve_upper
from ...numerics.normal import LOG_2PI
from ...numerics.optimization.quadratic import Quadratic, preconditioned
from ...type_names import Array
from ..linear.equations import LinearSystem
from ..linear.scouting import rival_starts
from ..moments.gls import weighted_criterion
from .fiml import Closure, Concentrated, SystemCriterion, gls_information


class ReducedFormCriterion(SystemCriterion):
    """What the criteria share: the table's columns net of the common instruments."""

    def __init__(self, system: LinearSystem) -> None:
        super().__init__(system)
        self.projection = system.projections[0]
        if self.table.nobs < len(self.projection.upper) + len(system.equations):
            raise DataError(
                f"The unrestricted reduced form needs at least {len(self.projection.upper) + len(system.equations)} "
                f"rows, one for each instrument and equation, and the sample has {self.table.nobs}. Use System2SLS."
            )
        self._fitted = self.projection.fitted_map(range(self.table.width))
        self._net = np.eye(self.table.width) - self._fitted

    def other_starts(self, params: Array) -> Iterable[Array]:
        return rival_starts(self.system, params, self.table.factor @ self._net)

    def first_order(self, params: Array) -> Criterion:
        return weighted_criterion(self.system, self.system.sigma_root(params))

    def _unexplained(self, params: Array) -> Concentrated:
        return Concentrated(self.system, params, self._net)

    def _restricted_map(self, params: Array, unexplained: Concentrated) -> Array:
        """The matrix that takes a row to the nearest reduced form that satisfies the structure."""
        return self._fitted - self._fitted @ self.system.residual_map(params) @ unexplained.slopes.T


def unrestricted_loglike(system: LinearSystem, closure: Closure, params: Array) -> float:
    """The log-likelihood of a complete system's unrestricted reduced form, through its errors at any `params`."""
    width = system.table.width
    unexplained = Concentrated(system, params, np.eye(width) - system.projections[0].fitted_map(range(width)))
    level = closure.log_jacobian(system, params) - len(system.equations) * (LOG_2PI + 1) / 2
    return unexplained.count * level - unexplained.value


class DistanceCriterion(ReducedFormCriterion):
    """
    Half the distance from the unrestricted reduced form to the nearest that the structure allows.

    In the metric of its covariance that is ``n/2 tr(inv(U'MU) U'PU)``, where P projects on the
    instruments and M annihilates them.
    """

    exact_hessian = False

    def expand(self, params: Array) -> Quadratic:
        system, unexplained = self.system, self._unexplained(params)
        if not np.isfinite(unexplained.value):
            return Quadratic.undefined(len(params))
        explained = self.projection.coordinates @ system.residual_map(params)
        predicted = self.projection.coordinates @ self._restricted_map(params, unexplained)
        weighted = explained @ unexplained.precision
        (directions, transform), owner = system.orthonormal, system.owner
        gradient = -np.einsum("ij,ij->j", predicted @ directions, weighted[:, owner])
        hessian = unexplained.precision[np.ix_(owner, owner)] * gram(predicted @ directions)
        return preconditioned(np.sum(weighted * explained) / 2, gradient, hessian, transform)

    def scores(self, params: Array) -> RowFunction:
        system, unexplained = self.system, self._unexplained(params)
        predicted, owner = self._restricted_map(params, unexplained)[:, system.columns], system.owner
        weighted = system.residual_map(params) @ unexplained.precision
        return lambda block: block.weighted((block.values @ predicted) * (block.values @ weighted)[:, owner])


class SubsystemCriterion(ReducedFormCriterion):
    """
    Minus the joint Gaussian log-likelihood of the `endogenous` columns, restricted by some equations only.

    It is the unrestricted reduced form's, plus ``n/2 log(det(U'U) / det(U'MU))``.
    """

    def __init__(self, system: LinearSystem, endogenous: list[int]) -> None:
        super().__init__(system)
        factor, count = self.table.factor, self.table.total_weight
        # Identities tie some endogenous variables to the rest, and the density is that of the rest.
        kept = independent_columns(factor @ self._net[:, endogenous], column_norms(factor[1:, endogenous]), 1e-7)
        errors = self._net[:, [endogenous[j] for j in kept]]
        root = upper_factor(factor @ errors) / np.sqrt(count)
        self._white = solve_upper(root, errors.T, transpose=True).T
        self._level = count * (len(root) * (LOG_2PI + 1) / 2 + float(np.log(np.abs(np.diag(root))).sum()))

    @property
    def n_concentrated(self) -> int:
        """The parameters beside the equations' own: the other variables' reduced forms, and the covariances."""
        count = self._white.shape[1]
        return (count - len(self.system.equations)) * len(self.projection.upper) + count * (count + 1) // 2

    @property
    def unrestricted(self) -> float:
        """The log-likelihood of the unrestricted reduced form."""
        return -self._level

    def expand(self, params: Array) -> Quadratic:
        errors, unexplained = Concentrated(self.system, params), self._unexplained(params)
        if not np.isfinite(value := self._level + errors.value - unexplained.value):
            return Quadratic.undefined(len(params))
        gradient, hessian = (a - b for a, b in zip(errors.derivatives(), unexplained.derivatives(), strict=True))
        return preconditioned(value, gradient, hessian, self.system.orthonormal[1])

    def information(self, params: Array) -> Quadratic:
        predicted = self.projection.coordinates @ self._restricted_map(params, self._unexplained(params))
        return gls_information(self.system, predicted, Concentrated(self.system, params).precision)

    def scores(self, params: Array) -> RowFunction:
        errors, unexplained = Concentrated(self.system, params).scores(), self._unexplained(params).scores()
        return lambda block: block.weighted(errors(block) - unexplained(block))

    def loglikeobs(self, params: Array) -> RowFunction:
        """Each row's log-likelihood, times its weight."""
        errors, unexplained = Concentrated(self.system, params).excess(), self._unexplained(params).excess()
        white, mean = self._white, -self.value(params) / self.table.total_weight + self._white.shape[1] / 2
        return lambda block: block.weighted(
            mean - np.sum((block.values @ white) ** 2, axis=1) / 2 - errors(block) + unexplained(block)
        )
