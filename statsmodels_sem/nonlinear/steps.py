"""The unweighted and the weighted step of nonlinear least squares, with or without instruments."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csgraph

from ..estimation.moments.conditions import MomentCriterion
from ..estimation.moments.gls import iterate_weight
from ..estimation.moments.plan import Plan
from ..inference.covariance import Covariance
from ..inference.estimate import Criterion, Estimate, free_counts, lost_by_equation
from ..numerics.linalg import whitener
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER, Solution, solution_at
from ..numerics.table import Table
from ..saving.state import replaced
from ..type_names import Array
from .consistency import check_not_collapsed
from .criteria import InstrumentMoments, LeastSquaresCriterion, check_residuals, residual_covariance
from .equations import Equations, nudged

_FEW_ROWS = 50
_FIRST_STEPS = 25
_MOST_ROUNDS = 6
_ROUNDING = 1e-8  # The tolerance, a millionth of a standard error, must stay above the rounding of an exact fit.


@dataclass(frozen=True)
class Steps:
    """Fits `equations`, on their `moments` if there are any. `members` tells which parameters each holds."""

    equations: Equations
    table: Table
    members: Array
    moments: InstrumentMoments | None
    small_sample: bool
    maxiter: int
    plan: Plan = field(default_factory=Plan)

    def _counts(self, solution: Solution) -> Array:
        return free_counts(self.members, solution.free)

    def _estimate(self, criterion: Criterion, solution: Solution, first: Array | None = None) -> Estimate:
        return Estimate(criterion, solution, lost_by_equation(self.members, solution), first_step=first)

    def _by_equation(self, deviations: Array, sigma: Array | None = None, lost: Array | float = 0.0) -> Criterion:
        """The criterion that divides each equation by its entry of `deviations`. `sigma` is the errors' covariance."""
        single = len(self.members) == 1
        if self.moments is None:
            return LeastSquaresCriterion(self.equations, self.table, np.diag(1 / deviations), None if single else sigma)
        white = np.diag(np.repeat(1 / deviations, len(self.moments.names) // len(deviations)))
        return MomentCriterion(replaced(self.moments, lost=lost), white, Covariance() if single else None)

    def _linked(self, params: Array, constraints: Constraints) -> Array:
        """Which pairs of equations are tied together by a chain of shared parameters and constraints."""
        involved = constraints.evaluate(nudged(params))[1] != 0
        through = self.members @ np.vstack([self.members, involved]).T
        groups = csgraph.connected_components(through @ through.T)[1]
        return np.equal.outer(groups, groups)

    def unweighted(self, start: Array, constraints: Constraints) -> Estimate:
        """Nonlinear least squares or 2SLS."""
        count = len(self.members)
        linked = np.ones((1, 1), dtype=bool) if count == 1 else self._linked(start, constraints)

        def deviations(params: Array) -> Array:
            # Equations that are not linked have the same minimum under any weights, so each can have its own unit.
            variances = np.diag(residual_covariance(self.equations, self.table, params))
            variances = np.fmax(variances, (_ROUNDING * self._sizes(params)) ** 2)
            return np.sqrt(np.maximum(np.where(linked, variances, np.inf).min(axis=1), 1e-200))

        solution = self._least_at_own_scale(deviations, start, constraints)
        params = solution.params
        lost = self._counts(solution) * self.small_sample
        sigma = residual_covariance(self.equations, self.table, params, lost)
        is_exact = (np.sqrt(np.diag(sigma)) < _ROUNDING * (sizes := self._sizes(params))).any()
        # Huge terms that cancel look the same, but only a parameter on an endogenous variable can shrink it.
        if is_exact and not self.equations.is_normalised(start, self.table):
            check_not_collapsed(self.equations, self.table.values, params, sizes)
        criterion = self._by_equation(np.full(count, np.sqrt(max(np.trace(sigma) / count, 1e-200))), sigma, lost)
        if constraints and (local := criterion.expand(params)).is_finite and len(solution.active):
            multipliers = solution_at(params, local, constraints, solution.active).multipliers
            solution = dataclasses.replace(solution, multipliers=multipliers)
        return self._estimate(criterion, dataclasses.replace(solution, value=np.nan))

    def _least_at_own_scale(
        self, deviations: Callable[[Array], Array], start: Array, constraints: Constraints
    ) -> Solution:
        """Minimise to a tolerance in units of the errors' `deviations`, which are known only as the fit improves."""
        local, scale = self.plan.widened(False), deviations(start)
        solution = local.minimize(self._by_equation(scale), start, constraints, min(self.maxiter, _FIRST_STEPS))
        if not solution.converged and self.maxiter <= _FIRST_STEPS:
            return solution
        plan, iterations = self.plan, solution.iterations
        for _ in range(_MOST_ROUNDS):
            before, scale = scale, np.fmin(deviations(solution.params), scale)
            if solution.converged and not plan.wide and (scale >= before / 2).all():
                break
            # A run-off shows only to a descent that travels, so one that failed is made again.
            origin = solution.params if solution.converged else start
            budget = self.maxiter - iterations * (solution.converged and self.maxiter < MAXITER)
            found = plan.minimize(self._by_equation(scale), origin, constraints, budget)
            iterations = iterations * solution.converged + found.iterations
            notes = found.notes or solution.notes * solution.converged
            solution = dataclasses.replace(found, notes=notes, contested=found.contested or solution.contested)
            if not solution.converged:
                break
            plan = local
        return dataclasses.replace(solution, iterations=iterations)

    def _sizes(self, params: Array) -> Array:
        """How large the terms of each equation are, in a few rows: their rounding is the least that it can miss by."""
        terms = self.equations.gradients(params, self.table.values[:_FEW_ROWS]) * params
        return np.nan_to_num(np.abs(terms).max(axis=2).mean(axis=0), posinf=0.0)

    def efficient(self, previous: Solution) -> Criterion:
        """The criterion weighted by the inverse of the residuals' covariance at `previous`."""
        check_residuals(self.equations, self.table, previous.params)
        lost = self._counts(previous) * self.small_sample
        if self.moments is None:
            white = whitener(residual_covariance(self.equations, self.table, previous.params, lost), tolerance=0.0)
            return LeastSquaresCriterion(self.equations, self.table, white)
        moments = replaced(self.moments, lost=lost)
        return MomentCriterion.at_variance(moments, moments.model_variance(previous.params))

    def weighted(self, start: Array, constraints: Constraints, iterate: bool = False) -> Estimate:
        """Nonlinear SUR or 3SLS."""
        first = self.unweighted(start, constraints)
        if len(self.members) == 1 or not first.solution.converged:
            return first
        criterion = self.efficient(first.solution)
        plan = self.plan.widened(first.solution.contested)
        solution = plan.minimize(criterion, first.params, constraints, self.maxiter)
        notes = solution.notes or first.solution.notes
        if iterated := iterate and solution.converged:
            criterion, solution = iterate_weight(self.efficient, criterion, solution, 5 * self.maxiter)
        else:
            solution = dataclasses.replace(solution, iterations=first.solution.iterations + solution.iterations)
        solution = dataclasses.replace(solution, notes=notes, contested=first.solution.contested)
        return self._estimate(criterion, solution, None if iterated else first.params)
