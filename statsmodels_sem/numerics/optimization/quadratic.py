"""Quadratic approximations of a criterion, and their minima under linearised constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from ...type_names import Array
from ..factor import upper_factor
from ..linalg import COLLINEAR, column_norms, dependencies, diagonal_scale, solve_upper
from .constraints import eliminate

_LEAST_CURVATURE = 1e-14


@dataclass(frozen=True)
class Reduced:
    """A quadratic as ``|upper @ z - target|^2 / 2``; not `definite` if it had to be mended for that."""

    upper: Array
    target: Array
    definite: bool


class Quadratic:
    """The function ``value + gradient @ d + d @ hessian @ d / 2`` of a step d."""

    def __init__(self, value: float, gradient: Array, hessian: Array) -> None:
        self.value, self.gradient, self._hessian = float(value), gradient, hessian

    @staticmethod
    def undefined(size: int) -> Quadratic:
        """The expansion at a point outside the function's domain."""
        return Quadratic(np.inf, np.full(size, np.nan), np.eye(size))

    @property
    def hessian(self) -> Array:
        """The matrix of second derivatives."""
        return self._hessian

    @property
    def scale(self) -> Array:
        """How much the function responds to each coordinate: the roots of the Hessian's diagonal."""
        return diagonal_scale(self.hessian)

    @property
    def is_finite(self) -> bool:
        """Whether the value and its derivatives are all finite."""
        return bool(np.isfinite(self.value + self.gradient.sum() + self.scale.sum()))

    def damped(self, damping: float) -> Quadratic:
        """Add `damping` times its own diagonal to the Hessian, as Marquardt does."""
        return Quadratic(self.value, self.gradient, self.hessian + damping * np.diag(self.scale**2))

    def reduce(self, offset: Array | None = None, basis: Array | None = None) -> Reduced:
        """Restrict the step to ``offset + basis @ z``."""
        hessian = self.hessian
        gradient = self.gradient if offset is None else self.gradient + hessian @ offset
        if basis is not None:
            gradient, hessian = basis.T @ gradient, basis.T @ hessian @ basis
        if not len(gradient):
            return Reduced(hessian, gradient, True)
        scale = diagonal_scale(hessian)
        scaled = hessian / np.outer(scale, scale)
        upper, failed = lapack.dpotrf(scaled)
        definite = not failed and lapack.dpocon(upper, 1.0)[0] > _LEAST_CURVATURE
        if not definite:
            values, vectors = np.linalg.eigh(scaled)
            upper = upper_factor((vectors * np.sqrt(np.maximum(np.abs(values), 1e-10))).T)
        upper = upper * scale
        return Reduced(upper, -solve_upper(upper, gradient, transpose=True), definite)

    def inverse_root(self, basis: Array | None = None) -> tuple[Array, bool]:
        """L with LL' the inverse of the Hessian within the span of `basis`, and whether it is definite."""
        reduced = self.reduce(None, basis)
        root = solve_upper(reduced.upper, np.eye(len(reduced.upper)))
        return (root if basis is None else basis @ root), reduced.definite


class SumOfSquares(Quadratic):
    """
    The function ``|residual + design @ d|^2 / 2``, solved without squaring its condition.

    `tolerance` is the relative accuracy of the design, below which its columns count as dependent.
    """

    def __init__(self, residual: Array, design: Array, tolerance: float = COLLINEAR) -> None:
        self.residual, self.design, self.tolerance = residual, design, tolerance
        self.value = float(residual @ residual) / 2
        self.gradient = design.T @ residual

    @property
    def hessian(self) -> Array:
        return self.design.T @ self.design

    @property
    def scale(self) -> Array:
        return column_norms(self.design)

    def reduce(self, offset: Array | None = None, basis: Array | None = None) -> Reduced:
        residual = self.residual if offset is None else self.residual + self.design @ offset
        design = self.design if basis is None else self.design @ basis
        both = upper_factor(np.column_stack([design, -residual])[pivots_first(design)])
        definite = not dependencies(both[:-1, :-1], tolerance=self.tolerance)
        if not definite:
            ridge = np.diag(np.append(np.sqrt(self.tolerance) * column_norms(design), 0.0))
            both = upper_factor(np.vstack([both, ridge]))
        return Reduced(both[:-1, :-1], both[:-1, -1], definite)


class _Triangular(SumOfSquares):
    """A sum of squares whose square design needs no factoring if it is upper triangular and clearly regular."""

    def reduce(self, offset: Array | None = None, basis: Array | None = None) -> Reduced:
        design = self.design
        if offset is None and basis is None and len(design) and not np.tril(design, -1).any():
            inverse, failed = lapack.dtrtri(design / self.scale)
            if not failed and np.abs(inverse).max() * self.tolerance < 1:
                return Reduced(design, -self.residual, True)
        return super().reduce(offset, basis)


def pivots_first(design: Array) -> Array:
    """
    The order of the rows in which each column's pivot is a row where that column is large.

    QR otherwise mixes rows that have nothing in common, and an equation in large units drowns the next in its rounding.
    """
    order = np.arange(len(design), dtype=float)[:, None]
    if design.size and not design.all():
        order = lapack.dlaswp(order, lapack.dgetrf(design)[1])
    return order[:, 0].astype(int)


def preconditioned(value: float, gradient: Array, hessian: Array, transform: Array) -> Quadratic:
    """The quadratic in d whose derivatives in the better-conditioned ``transform @ d`` are given."""
    inner = Quadratic(value, gradient, hessian)
    reduced = inner.reduce() if inner.is_finite else None
    if reduced is None or not reduced.definite:
        return Quadratic(value, gradient @ transform, transform.T @ hessian @ transform)
    outer = _Triangular(-reduced.target, reduced.upper @ transform)
    outer.value = float(value)
    return outer


@dataclass(frozen=True)
class Step:
    """
    The minimum of a quadratic under linearised constraints.

    `decrement` is twice the fall that the step predicts from a feasible point. It does
    not depend on the parameters' units. `active` marks the constraints that bind, and
    `definite` says whether the minimum is unique.
    """

    direction: Array
    decrement: float
    active: Array
    definite: bool


class InfeasibleError(Exception):
    """No step satisfies the linearised inequalities."""


def constrained_step(quadratic: Quadratic, slack: Array, jacobian: Array, inequality: Array) -> Step:
    """Minimise subject to ``slack + jacobian @ d``, zero or, where `inequality`, non-negative."""
    active = ~inequality
    if not len(slack):
        reduced = quadratic.reduce()
        decrement = float(reduced.target @ reduced.target)
        return Step(solve_upper(reduced.upper, reduced.target), decrement, active, reduced.definite)
    direction, reduced, basis = _equality_step(quadratic, slack[active], jacobian[active])
    margin = (slack + jacobian @ direction)[inequality]
    if (margin < 0).any():
        normals = jacobian[inequality] if basis is None else jacobian[inequality] @ basis
        rounding = 1e-12 * (np.abs(slack) + np.abs(jacobian) @ np.abs(direction))[inequality]
        active[inequality] = binding(solve_upper(reduced.upper, normals.T, transpose=True).T, margin + rounding)
        direction, reduced, basis = _equality_step(quadratic, slack[active], jacobian[active])
    decrement = float(reduced.target @ reduced.target)
    if basis is not None:
        decrement = max(decrement, abs(float(direction @ quadratic.hessian @ direction)))
    return Step(direction, decrement, active, reduced.definite)


def _equality_step(quadratic: Quadratic, slack: Array, jacobian: Array) -> tuple[Array, Reduced, Array | None]:
    if not len(slack):
        reduced = quadratic.reduce()
        return solve_upper(reduced.upper, reduced.target), reduced, None
    offset, basis = eliminate(slack, jacobian, quadratic.scale)
    reduced = quadratic.reduce(offset, basis)
    return offset + basis @ solve_upper(reduced.upper, reduced.target), reduced, basis


def binding(normals: Array, margin: Array) -> Array:
    """
    Which constraints bind at the shortest v with ``margin + normals @ v >= 0``.

    The dual of this least-distance problem is non-negative least squares.
    """
    lengths = column_norms(normals.T)
    normals, margin = normals / lengths[:, None], margin / lengths
    if (margin >= 0).all():
        return np.zeros(len(margin), dtype=bool)
    dual = np.vstack([normals.T, margin / margin.min()])
    multipliers, distance = optimize.nnls(dual, np.eye(len(dual))[-1], maxiter=50 * len(margin))
    if distance < 1e-9:
        raise InfeasibleError
    return multipliers > 0
