"""What every estimator hands over: a criterion, and the point at which it is least."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import SpecificationError
from ..numerics.blocks import Block, RowFunction
from ..numerics.factor import merge_factors, upper_factor
from ..numerics.linalg import independent_rows
from ..numerics.optimization.branches import branch_starts
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER, TOLERANCE, Differenced, Solution, minimize
from ..numerics.optimization.quadratic import Quadratic, SumOfSquares
from ..numerics.optimization.search import Search
from ..numerics.table import Table
from ..type_names import Array
from .covariance import Covariance

_GAUSS_NEWTON_STEPS = 25
_MANY_ROWS = 10_000
_MODEL_ERROR = 6.0  # Standard errors by which a quadratic model may misjudge which branch of a constraint is nearest.


class Criterion(ABC):
    """
    A function that an estimator minimises, on the scale of minus a log-likelihood.

    A subclass gives `expand` and `scores`; covariances, constraints, tests and the
    bootstrap follow. It reaches the rows through `table` and keeps no array as long as
    the data, so that removing the table removes the data.
    """

    table: Table
    efficient = True
    """Whether twice a difference in the criterion is chi-squared, if the model's own variance is right."""
    difference_name = "Criterion difference test"
    """What the test of such a difference is called."""
    unit = 1.0
    """The size of one row's share in the criterion, which scales the tolerance of `minimize`."""
    exact_hessian = True
    """Whether `expand` gives the true Hessian, and not a Gauss-Newton approximation."""
    has_full_scores = False
    """Whether the scores are those of a likelihood in all its parameters, with none concentrated out."""
    combines_moments = False
    """Whether the scores are fixed combinations of moments that other estimators of the model share."""

    @abstractmethod
    def expand(self, params: Array) -> Quadratic:
        """The value, the gradient, and the Hessian or the approximation of it that drives the iterations."""

    @abstractmethod
    def scores(self, params: Array) -> RowFunction:
        """Each row's estimating functions, times its weight. They add up to minus the gradient."""

    def value(self, params: Array) -> float:
        """The value alone; infinite or NaN outside the criterion's domain."""
        return self.expand(params).value

    def bread(self, params: Array) -> Quadratic:
        """A quadratic whose Hessian is the bread of the sandwich."""
        return self.expand(params)

    def information(self, params: Array) -> Quadratic:
        """A quadratic whose Hessian is the bread of the ``"nonrobust"`` covariance."""
        return self.bread(params)

    def score_root(self, params: Array) -> Array | None:
        """C such that C'C is the model's own variance of the summed scores; None if that is the information."""
        return None

    def influence(self, params: Array, inverse: Array) -> RowFunction:
        """Each row's `scores` times the matrix `inverse`; with the bread's inverse, its effect on the estimate."""
        scores = self.scores(params)
        return lambda block: scores(block) @ inverse

    def outer_product(self, params: Array) -> Quadratic:
        """A quadratic whose Hessian is the weighted sum of the outer products of the rows' scores."""
        scores = self.scores(params)

        def factor(block: Block) -> Array:
            rows = scores(block)
            return upper_factor(rows if block.weights is None else rows / np.sqrt(block.weights)[:, None])

        return SumOfSquares(np.zeros(len(params)), self.table.reduce(factor, merge_factors))

    def discounted(self, power: float, free: Array | None) -> Criterion:
        """The criterion whose `scores` have each residual over ``(1 - leverage) ** power``, along `free`."""
        raise SpecificationError("HC2 and HC3 need leverages, which only linear models have. Use HC0 or HC1.")

    def first_order(self, params: Array) -> Criterion | None:
        """A fixed combination of moments whose minimum agrees with this one's, at `params`, to first order; if any."""
        return None

    def pinned(self, params: Array) -> Criterion:
        """The criterion for use at `params` alone, whose bread and scores share their derivatives. Never store it."""
        return self

    def balanced(self, params: Array, free: Array | None) -> Criterion:
        """A criterion whose minimum along `free` has the same covariance, and loses fewer of its digits."""
        return self

    def with_errors(self, errors: Array) -> Criterion | None:
        """
        The criterion whose `scores` have `errors` in place of each row's residuals, weighted to have their variance.

        Summed over the rows of a root of sigma, their squares are the homoskedastic variance. None
        unless the scores are linear in the residuals.
        """
        return None

    def error_root(self, params: Array) -> Array | None:
        """A root of the residuals' covariance, for `with_errors`."""
        return None

    def is_efficient(self, covariance: Covariance) -> bool:
        """Whether twice a difference in the criterion is chi-squared under the assumptions of `covariance`."""
        return self.efficient and not covariance.robust

    def other_starts(self, params: Array) -> Iterable[Array]:
        """Points that may lead to a lower minimum than the one at `params`; none if there can be no other."""
        return ()

    def bound_starts(self, params: Array) -> Iterable[Array]:
        """Further points to try where constraints bind at `params`, and so may add minima of their own."""
        return ()

    def limit(self, params: Array) -> str:
        """A sentence with the cause and the remedy, if `params` have run to a bound or an infinity of the model."""
        return ""

    def thinned(self) -> Criterion | None:
        """The same criterion on a small part of many rows, to try starts on; None if that would save nothing."""
        return None

    def minimize(
        self, start: Array, constraints: Constraints | None = None, maxiter: int = MAXITER, tol: float = TOLERANCE
    ) -> Solution:
        """
        Minimise this very criterion, with any weight in it held fixed.

        A `start` that breaks a nonlinear constraint says nothing about which branch is best, so each is tried.
        """
        if not constraints or constraints.is_linear or constraints.picks_branch(start):
            return self.descend(start, constraints, maxiter, tol)
        search = Search(
            self,
            lambda point, most, near: self.descend(point, constraints, most, max(tol, near)),
            constraints,
            maxiter,
            self.unit,
            limit=self.limit,
        )
        search.visit(self.branches(start, constraints, maxiter), cross=False)
        if not any(end.is_minimum for end in search.ends):
            search.visit([start], cross=False)
        return search.verdict()

    def branches(self, start: Array, constraints: Constraints, maxiter: int = MAXITER) -> list[Array]:
        """Starts on the promising branches of nonlinear `constraints`, as seen from the minimum without them."""
        with np.errstate(all="ignore"):
            relaxed = self.descend(start, constraints.linear_equalities(), min(maxiter, 50), 1e-4)
            trusted = relaxed.converged and relaxed.iterations < _GAUSS_NEWTON_STEPS
            centre = relaxed.params if trusted else self.descend(start, constraints.linear_equalities(), 0).params
            local = self.expand(centre)
        if not local.is_finite:
            return []
        starts = branch_starts(centre, local, constraints, self.unit, _MODEL_ERROR if trusted else np.inf)
        if len(starts) < 2 or self.table.nobs < _MANY_ROWS or not trusted:
            return starts
        # One pass spares a whole descent on a branch that fits far worse.
        rises = np.nan_to_num([self.value(point) - local.value for point in starts], nan=np.inf)
        return [starts[k] for k in np.argsort(rises) if rises[k] <= 1.5 * rises.min() + _MODEL_ERROR**2 * self.unit]

    def descend(
        self, start: Array, constraints: Constraints | None = None, maxiter: int = MAXITER, tol: float = TOLERANCE
    ) -> Solution:
        """The minimum that Newton's method reaches from `start`."""
        budget = maxiter if self.exact_hessian else min(maxiter, _GAUSS_NEWTON_STEPS)
        solution = minimize(self, start, constraints, budget, tol * self.unit)
        if solution.converged or budget == maxiter:
            return solution
        # Gauss-Newton crawls where the residuals are large, so the true curvature is worth its cost from here.
        rest = minimize(Differenced(self), solution.params, constraints, maxiter - solution.iterations, tol * self.unit)
        return dataclasses.replace(rest, iterations=solution.iterations + rest.iterations)


@dataclass(frozen=True)
class Estimate:
    """
    A criterion at its minimum.

    Attributes
    ----------
    lost : ndarray, optional
        For each parameter, the k of the factor n/(n-k). By default the number of free parameters.
    inflate : bool
        Whether a ``"nonrobust"`` covariance is still to be multiplied by n/(n-k).
    first_step : ndarray, optional
        The parameters at which the criterion's weight was estimated, if not these.
    change : callable, optional
        Where the criterion takes better-conditioned parameters than are reported, the function
        that gives the reported ones and their Jacobian. The solution's constraints are on the reported ones.
    notes : tuple of str
        What the summary should say about how the estimate was reached.
    details : dict
        Whatever else the family's results need.
    """

    criterion: Criterion
    solution: Solution
    lost: Array | None = None
    inflate: bool = False
    first_step: Array | None = None
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    change: Callable[[Array], tuple[Array, Array]] | None = None

    def __post_init__(self) -> None:
        added = tuple(note for note in self.solution.notes if note not in self.notes)
        object.__setattr__(self, "notes", (*self.notes, *added))

    def reported(self, params: Array) -> Array:
        """The criterion's `params` as they are reported."""
        return params if self.change is None else self.change(params)[0]

    def working(self, constraints: Constraints) -> Constraints:
        """Constraints on the reported parameters, as constraints on the criterion's."""
        return constraints if self.change is None else constraints.composed(self.change)

    @property
    def params(self) -> Array:
        """The minimising parameters."""
        return self.solution.params


def free_counts(members: Array, free: Array | None) -> Array:
    """How many free parameters each equation has. `members` marks each one's parameters in a row."""
    return members.sum(axis=1) if free is None else np.array([len(independent_rows(free[own])) for own in members])


def lost_by_equation(members: Array, solution: Solution) -> Array:
    """The k of each parameter's small-sample factor: the `free_counts` of its own equation."""
    counts = free_counts(members, solution.free)
    # Factors that differ between equations would break a restriction across them, or a shared parameter.
    return counts @ members if counts.sum() == solution.n_free else np.full(members.shape[1], counts.mean())
