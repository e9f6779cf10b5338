"""Moment estimators whose weight moves with the parameters: CUE, empirical likelihood and exponential tilting."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import special

from ...errors import DataError
from ...inference.covariance import Covariance
from ...inference.estimate import Criterion
from ...numerics.blocks import RowFunction
from ...numerics.derivatives import numerical_jacobian
from ...numerics.factor import gram
from ...numerics.linalg import whitener
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import MAXITER, TOLERANCE, Differenced, Solution, minimize
from ...numerics.optimization.quadratic import Quadratic
from ...saving.state import replaced
from ...type_names import Array
from .conditions import MomentCriterion, Moments
from .sphere import Sphere, weak_starts

_QUICK_STEPS = 6
_HOPEFUL = 10.0


class UpdatedCriterion(Criterion):
    """A criterion that is, to first order, efficient GMM with the weight taken at the same parameters."""

    exact_hessian = False
    difference_name = "GMM distance test"

    def __init__(self, moments: Moments, weighting: Covariance, centered: bool = False) -> None:
        self.moments, self.table, self.weighting, self.centered = moments, moments.table, weighting, centered
        self._scored = moments

    def fixed_at(self, params: Array) -> MomentCriterion:
        """The GMM criterion with the weight of `params`."""
        variance = self.moments.variance(params, self.weighting, self.centered)
        return MomentCriterion.at_variance(self._scored, variance, self.weighting, self.centered)

    def other_starts(self, params: Array) -> list[Array]:
        far = self.moments.scattered(self.value, params)
        # A descent is dear here. One from far above seldom ends below, and one from blown-up moments ends nowhere.
        bar = 2 * self.value(params) + _HOPEFUL if far else 0.0
        far = [start for start in far if self.value(start) < bar and self.is_even(start, params)]
        return self.starts_within(params, None) + far

    def limit(self, params: Array) -> str:
        return self.moments.runaway(params)

    def starts_within(self, params: Array, free: Array | None) -> list[Array]:
        """Starts along those of the `free` directions in which the moments are weak."""
        return weak_starts(self.moments, self.value, params, free, self.weighting)

    def descend(
        self, start: Array, constraints: Constraints | None = None, maxiter: int = MAXITER, tol: float = TOLERANCE
    ) -> Solution:
        """Gauss-Newton steps, which ignore that the weight moves; where those crawl, steps on the `Sphere`."""
        if not self.moments.is_polynomial or (constraints and not constraints.is_linear):
            return super().descend(start, constraints, maxiter, tol)
        quick = minimize(self, start, constraints, min(maxiter, _QUICK_STEPS), tol)
        if quick.converged or maxiter <= _QUICK_STEPS:
            return quick
        params, iterations = quick.params, quick.iterations
        with np.errstate(all="ignore"):
            if sphere := Sphere.around(self.moments, params, quick.free):
                ahead, count = sphere.descend(self, (maxiter - iterations) // 2, tol)
                if not constraints or constraints.hold_at(ahead):
                    params, iterations = ahead, iterations + count
        rest = minimize(Differenced(self), params, constraints, maxiter - iterations, tol)
        return dataclasses.replace(rest, iterations=iterations + rest.iterations)

    def thinned(self) -> Criterion | None:
        if (moments := self.moments.thinned()) is None:
            return None
        weighting = Covariance("HC0") if self.weighting.robust else self.weighting
        return replaced(self, moments=moments, _scored=moments, table=moments.table, weighting=weighting)

    def is_even(self, params: Array, home: Array) -> bool:
        """
        Whether the moments at `params` are spread over the rows about as evenly as at `home`.

        Nonlinear moments can be blown up in a row or two. That swells their variance, and makes any criterion small.
        """

        def effective_rows(point: Array) -> float:
            squares = np.sum((self.table.collect(self.moments.rows(point)) @ white.T) ** 2, axis=1)
            return float(squares.sum() ** 2 / (squares @ squares))

        white = whitener(self.moments.variance(home, Covariance("HC0")))
        return effective_rows(params) > effective_rows(home) / 3

    def first_order(self, params: Array) -> Criterion:
        return self.fixed_at(params)

    def bread(self, params: Array) -> Quadratic:
        return self.fixed_at(params).expand(params)

    def scores(self, params: Array) -> RowFunction:
        return self.fixed_at(params).scores(params)

    def score_root(self, params: Array) -> Array | None:
        return self.fixed_at(params).score_root(params)

    def pinned(self, params: Array) -> Criterion:
        moments = self.moments.pinned(params)
        return replaced(self, moments=moments, _scored=moments)

    def discounted(self, power: float, free: Array | None) -> Criterion:
        return replaced(self, _scored=self.moments.discounted(power, free))

    def is_efficient(self, covariance: Covariance) -> bool:
        return self.weighting.same_sums(covariance)

    @staticmethod
    def _white(variance: Array) -> Array | None:
        white = whitener(variance) if np.isfinite(variance).all() else variance[:0]
        return white if len(white) == len(variance) else None


class CUECriterion(UpdatedCriterion):
    """Half of ``g' inv(S) g``, with both the moments g and their variance S at the same parameters."""

    def value(self, params: Array) -> float:
        white = self._white(self.moments.variance(params, self.weighting, self.centered))
        return np.inf if white is None else float(gram(white @ self.moments.total(params))) / 2

    def expand(self, params: Array) -> Quadratic:
        moments = self.moments
        if (white := self._white(moments.variance(params, self.weighting, self.centered))) is None:
            return Quadratic.undefined(len(params))
        residual, jacobian = white @ moments.total(params), moments.jacobian(params)
        direction, hessian = white.T @ residual, gram(white @ jacobian)
        slope = direction @ jacobian
        gradient = slope - self._variance_slope(params, direction, slope, np.diag(hessian))
        return Quadratic(residual @ residual / 2, gradient, hessian)

    def _variance_slope(self, params: Array, direction: Array, slope: Array, curvature: Array) -> Array:
        """Half the derivative of ``direction' S direction``."""
        moments, table = self.moments, self.table
        if not self.weighting.robust:
            scale = np.sqrt(table.nobs / np.where(curvature > 0, curvature, 1.0))
            return numerical_jacobian(lambda p: direction @ moments.model_variance(p) @ direction / 2, params, scale)
        rows = moments.centered_rows(params) if self.centered else moments.rows(params)
        smoothed = self.weighting.smooth(table.collect(lambda block: rows(block) @ direction)[:, None])[:, 0]
        gradients = moments.row_gradients(params, direction)
        total = table.reduce(lambda block: smoothed[block.rows] @ gradients(block))
        return total - self.centered * slope * table.whole().weighted(smoothed).sum() / table.total_weight


class _Tilt:
    """The dual problem: the multipliers that reweight `rows` to have mean zero."""

    def __init__(self, rows: Array, kind: str) -> None:
        self.rows, self.kind = rows, kind

    def shares(self, multipliers: Array) -> Array:
        """N times the implied probabilities."""
        index = self.rows @ multipliers
        return 1 / (1 + index) if self.kind == "el" else len(index) * special.softmax(-index)

    def value(self, multipliers: Array) -> float:
        index = self.rows @ multipliers
        if self.kind == "el":
            return -float(np.log1p(index).sum())
        return len(index) * float(np.log1p(np.expm1(-index).mean()))

    def expand(self, multipliers: Array) -> Quadratic:
        shares = self.shares(multipliers)
        total = shares @ self.rows
        if self.kind == "el":
            return Quadratic(self.value(multipliers), -total, gram(self.rows * shares[:, None]))
        hessian = gram(self.rows * np.sqrt(shares)[:, None]) - np.outer(total, total) / len(shares)
        return Quadratic(self.value(multipliers), -total, hessian)


class GELCriterion(UpdatedCriterion):
    """
    Empirical likelihood (``"el"``) or exponential tilting (``"et"``).

    Twice the value is the empirical likelihood ratio, or the statistic of Kitamura and Stutzer
    (1997). It is infinite where no probabilities give the moments mean zero.
    """

    def __init__(self, moments: Moments, weighting: Covariance, kind: str) -> None:
        super().__init__(moments, weighting)
        self.kind = kind

    def tilt(self, params: Array) -> tuple[float, Array, Array, Array] | None:
        """The value, n times the implied probabilities, the multipliers and the moments' whitener; None if infinite."""
        rows = self.table.collect(self.moments.rows(params))
        if (white := self._white(gram(rows))) is None:
            return None
        dual = _Tilt(rows @ white.T, self.kind)
        found = minimize(dual, np.zeros(len(white)), maxiter=60, tol=1e-14)
        # Multipliers that put every row on one side separate zero from the moments' convex hull.
        if not found.converged or (dual.rows @ found.params).min() > 1e-9:
            return None
        return -dual.value(found.params), dual.shares(found.params), white.T @ found.params, white

    def value(self, params: Array) -> float:
        found = self.tilt(params)
        return np.inf if found is None else found[0]

    def expand(self, params: Array) -> Quadratic:
        if (found := self.tilt(params)) is None:
            return Quadratic.undefined(len(params))
        value, shares, multipliers, white = found
        gradients = self.moments.row_gradients(params, multipliers)
        gradient = self.table.reduce(lambda block: shares[block.rows] @ gradients(block))
        return Quadratic(value, gradient, gram(white @ self.moments.jacobian(params)))

    def minimize(
        self, start: Array, constraints: Constraints | None = None, maxiter: int = MAXITER, tol: float = TOLERANCE
    ) -> Solution:
        if constraints and not constraints.hold_at(start):
            start = self.fixed_at(start).minimize(start, constraints).params
        with np.errstate(all="ignore"):
            if self.tilt(start) is None:
                raise DataError(
                    "Zero lies outside the convex hull of the moments at the two-step estimate, so no probabilities on "
                    "the rows give them mean zero. The moment conditions are badly violated, or the rows too few for "
                    "so many moments. Remove moments, or use method='twostep' and its overid_test."
                )
        return super().minimize(start, constraints, maxiter, tol)
