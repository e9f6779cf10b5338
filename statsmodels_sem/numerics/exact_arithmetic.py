"""
Two arithmetics in which a matrix's zeros are known, so that its rank needs no tolerance.

A singular value cannot tell a coefficient of 1e-9, or an effect that has faded along a hundred
equations, from rounding. Elimination can, if each subtraction knows whether it cancelled.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np

from ..type_names import Array, ArrayLike

_PRIME = 2147483629  # A product of two residues fits in 64 bits.
_NOISE = 1e-10


class Arithmetic(ABC):
    """Operations on arrays, whose entries are exactly zero wherever the true result is."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    @abstractmethod
    def of(self, values: ArrayLike) -> Array:
        """Floats as numbers of this arithmetic."""

    @abstractmethod
    def random(self, *shape: int) -> Array:
        """Numbers in no special relation to each other."""

    @abstractmethod
    def product(self, left: Array, right: Array) -> Array:
        """``left @ right``."""

    @abstractmethod
    def less(self, start: Array | float, left: Array, right: Array | float = 1) -> Array:
        """``start - left * right``, entry by entry."""

    @abstractmethod
    def over(self, row: Array, divisor: Array) -> Array:
        """``row / divisor``, for one divisor."""

    def _pivot(self, matrix: Array, rows: Array, column: int) -> int:
        """The one of `rows`, none of which is zero in `column`, by which to eliminate."""
        return int(rows[0])

    def echelon(self, matrix: Array, columns: int | None = None) -> tuple[Array, list[int]]:
        """The reduced row echelon form in the first `columns`, and the column of each leading row's pivot."""
        matrix = matrix.copy()
        pivots: list[int] = []
        for column in range(matrix.shape[1] if columns is None else columns):
            done, rows = len(pivots), matrix[:, column].nonzero()[0]
            if not rows.size or rows[-1] < done:
                continue
            chosen = self._pivot(matrix, rows[rows >= done], column)
            leading = self.over(matrix[chosen], matrix[chosen, column])
            if rows.size > 1:
                rows, used = rows[:, None], leading.nonzero()[0]
                matrix[rows, used] = self.less(matrix[rows, used], matrix[rows, column], leading[used])
                matrix[rows, column] = 0
            matrix[chosen] = matrix[done]
            matrix[done] = leading
            pivots.append(column)
        return matrix, pivots

    def rank(self, matrix: Array) -> int:
        """The number of linearly independent columns."""
        return len(self.echelon(matrix)[1])

    def null_space(self, matrix: Array) -> Array:
        """A basis of the vectors that `matrix` takes to zero, each with a 1 where the others have 0."""
        reduced, pivots = self.echelon(matrix)
        free = sorted(set(range(matrix.shape[1])).difference(pivots))
        basis = np.zeros((matrix.shape[1], len(free)), matrix.dtype)
        if free:
            basis[free, range(len(free))] = 1
            basis[pivots] = self.less(0, reduced[: len(pivots), free])
        return basis


class Modular(Arithmetic):
    """
    Exact arithmetic on fractions, as residues modulo a prime.

    A minor of degree d in random residues vanishes by accident with a chance below d in two billion.
    """

    @staticmethod
    def holds(values: ArrayLike) -> bool:
        """Whether all `values` are decimals or fractions such as one types, and not rounded results."""
        return all(_residue(value) is not None for value in np.unique(values).tolist())

    def of(self, values: ArrayLike) -> Array:
        values = np.asarray(values, dtype=float)
        residues, used = np.zeros(values.shape, np.int64), values != 0
        residues[used] = np.array([_residue(value) for value in values[used].tolist()], np.int64)
        return residues

    def random(self, *shape: int) -> Array:
        return self.rng.integers(1, _PRIME, shape)

    def product(self, left: Array, right: Array) -> Array:
        # Products of 16-bit halves add up exactly in floats, where BLAS does the work.
        total = np.zeros(left.shape[:-1] + right.shape[1:], np.int64)
        if total.size:
            (a, b), (c, d) = ((m >> 16, m & 65535) for m in (left, right))
            a, b, c, d = (half.astype(float) for half in (a, b, c, d))
            for part in (a @ c, a @ d + b @ c, b @ d):
                total = ((total << 16) + part.astype(np.int64)) % _PRIME
        return total

    def less(self, start: Array | float, left: Array, right: Array | float = 1) -> Array:
        return (start - left * right) % _PRIME

    def over(self, row: Array, divisor: Array) -> Array:
        return row * pow(int(divisor), -1, _PRIME) % _PRIME


@functools.lru_cache(maxsize=4096)
def _residue(value: float) -> int | None:
    """That of the short decimal or fraction which `value` is but for rounding; None if there is none."""
    if math.isfinite(value):
        for fraction in (Fraction(f"{value:.11e}"), Fraction(value).limit_denominator(10_000)):
            if math.isclose(fraction, value, rel_tol=4e-15):
                return fraction.numerator * pow(fraction.denominator, -1, _PRIME) % _PRIME
    return None


class Perturbed(Arithmetic):
    """
    Floating point, for numbers that are no fractions.

    Every operation disturbs its operands in the tenth digit, and an imaginary part carries the effect
    of all disturbances so far. A result that is no larger than that effect is zero, whatever its units.
    """

    def _noise(self, shape: tuple[int, ...]) -> Array:
        return 1j * _NOISE * self.rng.normal(size=shape)

    def cleaned(self, values: Array, sizes: Array | float = 0.0) -> Array:
        """`values`, which are sums of terms with the total `sizes`, disturbed and with their zeros restored."""
        values = values + sizes * self._noise(np.shape(values))
        return np.where(np.abs(values.real) > np.abs(values.imag) + _NOISE * sizes, values, 0)

    def of(self, values: ArrayLike) -> Array:
        return np.asarray(values) * (1 + self._noise(np.shape(values)))

    def random(self, *shape: int) -> Array:
        return self.of(self.rng.uniform(0.5, 1.0, shape) * self.rng.choice([-1, 1], shape))

    def product(self, left: Array, right: Array) -> Array:
        return self.cleaned(left @ right, np.abs(left) @ np.abs(right))

    def less(self, start: Array | float, left: Array, right: Array | float = 1) -> Array:
        return self.cleaned(start - left * right, np.abs(start) + np.abs(left * right))

    def over(self, row: Array, divisor: Array) -> Array:
        return row / divisor

    def _pivot(self, matrix: Array, rows: Array, column: int) -> int:
        return int(rows[np.argmax(np.abs(matrix[rows, column]) / np.abs(matrix[rows]).max(axis=1))])
