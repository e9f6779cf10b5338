"""A covariance matrix kept as a product, so that nearly collinear estimates lose no digits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..type_names import Array
from .linalg import diagonal_scale, independent_columns, qr, solve_upper, whitener


@dataclass(frozen=True)
class Factored:
    """The covariance ``outer @ inner @ outer.T``, where `inner` is a correlation matrix that is singular or benign."""

    outer: Array
    inner: Array

    @classmethod
    def of(cls, inner: Array, outer: Array | None = None) -> Factored:
        """The covariance `inner`, of any scale, or else of `outer` times a vector that has it."""
        scale = diagonal_scale(inner)
        outer = np.diag(scale) if outer is None else outer * scale
        return cls(outer * (np.diag(inner) != 0), inner / np.outer(scale, scale))

    def times(self, jacobian: Array) -> Factored:
        """The covariance of `jacobian` times the vector."""
        return Factored(jacobian @ self.outer, self.inner)

    def part(self, rows: slice | list[int]) -> Factored:
        """The covariance of some entries."""
        return Factored(self.outer[rows], self.inner)

    @property
    def matrix(self) -> Array:
        """The covariance itself."""
        product = self.outer @ self.inner @ self.outer.T
        return (product + product.T) / 2

    @property
    def variances(self) -> Array:
        """Its diagonal, with zero for what rounding takes below."""
        return np.maximum(np.einsum("ij,ij->i", self.outer @ self.inner, self.outer), 0)

    def quadratic_form(self, vector: Array) -> tuple[float, int]:
        """``v' inv(V) v`` with a generalised inverse, and the rank of V."""
        rows = independent_columns(self.outer.T, tolerance=1e-11)
        basis, upper = qr(self.outer[rows].T)
        white = whitener(basis.T @ self.inner @ basis, np.ones(len(rows))) @ solve_upper(upper, vector[rows], True)
        return float(white @ white), len(white)
