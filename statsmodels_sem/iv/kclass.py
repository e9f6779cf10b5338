"""The k-class estimators, of which LIML is the one that maximises a likelihood."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..errors import SpecificationError
from ..estimation.likelihood.reduced_form import SubsystemCriterion
from ..estimation.linear.equations import LinearSystem
from ..estimation.moments.gls import GLSCriterion, fit_unweighted
from ..inference.estimate import Criterion, Estimate
from ..inference.starts import best_of
from ..numerics.blocks import RowFunction
from ..numerics.factor import gram
from ..numerics.linalg import qr, solve_upper
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER, TOLERANCE, Solution
from ..numerics.optimization.quadratic import Quadratic, preconditioned
from ..numerics.optimization.search import minimize_quadratic
from ..saving.state import replaced
from ..type_names import Array


class KClassCriterion(Criterion):
    """
    ``u' (I - kappa M) u`` over twice the error `variance`, where M annihilates the instruments.

    The scores are those of 2SLS, with the projected regressors. With `is_liml` the value is
    instead ``n/2 log(u'u / u'Mu)``, which has the same minimum and makes a difference a likelihood ratio.
    An `estimated` kappa, LIML's or Fuller's, tends to one.
    """

    def __init__(
        self, system: LinearSystem, kappa: float, variance: float, is_liml: bool = False, estimated: bool = False
    ) -> None:
        self.system, self.table, self.kappa, self.variance = system, system.table, kappa, variance
        self.is_liml, self.estimated = is_liml, estimated
        self.efficient = is_liml or kappa == 1
        self._two_stage = GLSCriterion(system, np.full((1, 1), 1 / variance))
        factor, basis = self.table.factor, system.projections[0].basis
        self._residuals = factor - basis @ (basis.T @ factor)

    def _squares(self, params: Array) -> tuple[float, float]:
        """The errors' sum of squares that the instruments explain, and the rest."""
        mapping = self.system.residual_map(params)[:, 0]
        return float(gram(self.system.projections[0].coordinates @ mapping)), float(gram(self._residuals @ mapping))

    def ratio(self, params: Array) -> float:
        """``u'u / u'Mu``, whose least value is LIML's kappa."""
        explained, rest = self._squares(params)
        return 1 + explained / rest if rest else 1.0

    def value(self, params: Array) -> float:
        explained, rest = self._squares(params)
        if self.is_liml:
            return self.table.nobs * float(np.log(self.ratio(params))) / 2
        return (explained + (1 - self.kappa) * rest) / (2 * self.variance)

    def expand(self, params: Array) -> Quadratic:
        system, mapping = self.system, self.system.residual_map(params)[:, 0]
        # In a basis in which the regressors are orthonormal, their own collinearity is not squared.
        upper = qr(self.table.factor[:, system.columns])[1]
        parts = system.projections[0].coordinates, self._residuals
        explained, rest = (solve_upper(upper, part[:, system.columns].T, transpose=True) for part in parts)
        hessian = gram(explained.T) + (1 - self.kappa) * gram(rest.T)
        gradient = -explained @ (parts[0] @ mapping) - (1 - self.kappa) * rest @ (parts[1] @ mapping)
        return preconditioned(self.value(params), gradient / self.variance, hessian / self.variance, upper)

    def scores(self, params: Array) -> RowFunction:
        return self._two_stage.scores(params)

    def influence(self, params: Array, inverse: Array) -> RowFunction:
        return self._two_stage.influence(params, inverse)

    def first_order(self, params: Array) -> Criterion | None:
        return self._two_stage if self.estimated or self.kappa == 1 else None

    def discounted(self, power: float, free: Array | None) -> Criterion:
        return replaced(self, _two_stage=self._two_stage.discounted(power, free))

    def minimize(
        self, start: Array, constraints: Constraints | None = None, maxiter: int = MAXITER, tol: float = TOLERANCE
    ) -> Solution:
        if not self.is_liml:
            return minimize_quadratic(self, self.system.size, constraints)
        return _least_ratio(self.system, constraints or Constraints(), self.variance)[1]


def _least_ratio(system: LinearSystem, constraints: Constraints, variance: float) -> tuple[float, Solution]:
    """LIML's kappa and estimate under constraints, by Dinkelbach's iteration on kappa, safeguarded by bisection."""
    solution = fit_unweighted(system, constraints, False).solution
    measure = KClassCriterion(system, 1.0, variance)
    if constraints.without(constraints.linear_equalities()):
        # Off a flat space each step of that iteration would itself have several minima.
        best, notes = best_of(SubsystemCriterion(system, []), [solution.params], constraints, given=constraints.start)
        multipliers = best.multipliers * system.sigma(best.params)[0, 0] / variance
        return measure.ratio(best.params), dataclasses.replace(best, multipliers=multipliers, notes=notes, value=np.nan)
    low, high = 1.0, measure.ratio(solution.params)
    kappa = high
    for iteration in range(MAXITER):
        if high - low <= 1e-15 * high:
            break
        trial = KClassCriterion(system, kappa, variance).minimize(solution.params, constraints)
        found = measure.ratio(trial.params)
        if trial.definite and abs(found - kappa) <= 1e-14 * kappa:
            return found, dataclasses.replace(trial, iterations=iteration)
        # Above the least ratio the criterion may have no minimum; bisection then brings kappa back.
        low = kappa if trial.definite and found > kappa else low
        high = min(high, found, high if trial.definite else kappa)
        kappa = high if trial.definite else (low + high) / 2
    last = KClassCriterion(system, high, variance).minimize(solution.params, constraints)
    return high, dataclasses.replace(last, converged=high - low <= 1e-12)


def fit_kclass(
    system: LinearSystem, constraints: Constraints, kappa: float | None, liml: float, fuller: float, small_sample: bool
) -> Estimate:
    """The estimate at `kappa`, or else at LIML's less Fuller's term. `liml` is LIML's kappa without constraints."""
    variance = float(system.sigma(fit_unweighted(system, constraints, False).params)[0, 0]) or 1e-200
    estimated, found = kappa is None, Solution(np.zeros(system.size))
    if variance * system.table.nobs <= 1e-26 * gram(system.table.factor[:, system.outcomes[0]]):
        kappa = 1.0 if kappa is None else kappa  # In an exact fit the variance ratio is 0/0, and every kappa agrees.
    if kappa is None:
        if constraints:
            liml, found = _least_ratio(system, constraints, variance)
        kappa = liml - fuller / (system.table.nobs - len(system.projections[0].upper))
    criterion = KClassCriterion(system, kappa, variance)
    if not found.constraints.without(constraints.linear_equalities()):
        solution = criterion.minimize(found.params, constraints)
    elif fuller and found.converged:
        # Above the unconstrained kappa the criterion has no least value, so Fuller's estimate is the one next to LIML.
        solution = dataclasses.replace(criterion.descend(found.params, constraints), notes=found.notes)
    else:
        solution = found
    if not solution.definite and kappa > liml and found.converged:
        raise SpecificationError(
            f"kappa={kappa:g} is so large that X'(I - kappa M)X is not positive definite. LIML's is {liml:.6g}."
        )
    final = float(system.sigma(solution.params, np.array([solution.n_free * small_sample]))[0, 0]) or 1e-200
    solution = dataclasses.replace(
        solution, converged=solution.converged and found.converged, multipliers=solution.multipliers * variance / final
    )
    return Estimate(KClassCriterion(system, kappa, final, estimated and not fuller, estimated), solution)
