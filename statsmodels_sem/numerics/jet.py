"""Arrays that carry their exact first and second derivatives through arithmetic."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ..type_names import Array
from . import normal

Value = Array | float


class Jet:
    """
    A value with its derivatives in a few numbered inputs.

    `first` maps an input to a derivative, and `second` a pair (a, b) with a <= b; a missing
    entry is zero. A likelihood written in jets is its own score and Hessian.
    """

    __slots__ = ("first", "second", "value")
    __array_ufunc__ = None  # So that an array on the left defers to the methods here.

    def __init__(
        self, value: Any, first: dict[int, Any] | None = None, second: dict[tuple[int, int], Any] | None = None
    ) -> None:
        self.value, self.first, self.second = value, first or {}, second or {}

    def map(self, linear: Callable[[Any], Any]) -> Jet:
        """Apply a `linear` operation to the value and to every derivative."""
        first = {a: linear(part) for a, part in self.first.items()}
        return Jet(linear(self.value), first, {pair: linear(part) for pair, part in self.second.items()})

    def chain(self, value: Value, slope: Value, bend: Value) -> Jet:
        """The function of this jet that has the given value, first and second derivative."""
        second = {pair: slope * part for pair, part in self.second.items()}
        for a, part in self.first.items():
            scaled = _times(bend, part)
            second = _added(second, {(a, b): _times(scaled, other) for b, other in self.first.items() if a <= b})
        return Jet(value, {a: _times(slope, part) for a, part in self.first.items()}, second)

    def __add__(self, other: Jet | Value) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second)
        return Jet(self.value + other.value, _added(self.first, other.first), _added(self.second, other.second))

    def __mul__(self, other: Jet | Value) -> Jet:
        if not isinstance(other, Jet):
            return self.map(lambda part: _times(part, other))
        ours, theirs = self * other.value, Jet(1.0, other.first, other.second) * self.value
        product = Jet(ours.value, _added(ours.first, theirs.first), _added(ours.second, theirs.second))
        for a, left in self.first.items():
            for b, right in other.first.items():
                cross = _times(left, _times(right, 1.0 + (a == b)))
                product.second = _added(product.second, {(min(a, b), max(a, b)): cross})
        return product

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Jet | Value) -> Jet:
        return self + -other

    def __rsub__(self, other: Jet | Value) -> Jet:
        return -self + other

    def __truediv__(self, other: Jet | Value) -> Jet:
        return self * other**-1.0

    def __rtruediv__(self, other: Jet | Value) -> Jet:
        return self**-1.0 * other

    def __pow__(self, power: float) -> Jet:
        x = np.asarray(self.value)
        return self.chain(x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2))

    __radd__, __rmul__ = __add__, __mul__


def _times(left: Value, right: Value) -> Value:
    """The product. An index's own derivative is the number one, which needs no pass over the rows."""
    if type(left) is float and left == 1:
        return right
    return left if type(right) is float and right == 1 else left * right


def _added(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
    return left | {key: left[key] + part if key in left else part for key, part in right.items()}


def where(condition: Array, yes: Jet | Value, no: Jet | Value) -> Jet:
    """Take each row from one of two jets or constants."""
    yes, no = (jet if isinstance(jet, Jet) else Jet(jet) for jet in (yes, no))
    return yes.map(lambda part: np.where(condition, part, 0.0)) + no.map(lambda part: np.where(condition, 0.0, part))


def exp(x: Jet) -> Jet:
    """The exponential."""
    value = np.exp(x.value)
    return x.chain(value, value, value)


def log(x: Jet) -> Jet:
    """The natural logarithm; NaN below zero."""
    slope = 1 / np.asarray(x.value)
    return x.chain(np.log(x.value), slope, -slope * slope)


def log_density(x: Jet) -> Jet:
    """The log of the standard normal density."""
    return x.chain(normal.log_density(x.value), -x.value, -1.0)


def log_cdf(x: Jet) -> Jet:
    """The log of the standard normal distribution function."""
    return x.chain(*normal.log_cdf(x.value))


def over_argument(x: Jet, value: Value, slope: Value, bend: Value, series: Array) -> Jet:
    """``f(x) / x``, from f and its derivatives at x; near zero, where that cancels, from the ratio's power `series`."""
    near = np.abs(x.value) < 0.05
    divisor, small = np.where(near, 1.0, x.value), np.asarray(x.value)[near]

    def patched(exact: Value, order: int) -> Array:
        exact = np.array(exact, dtype=float)
        if small.size:
            exact[near] = polynomial.polyval(small, polynomial.polyder(series, order))
        return exact

    ratio = value / divisor
    if not x.first:
        return Jet(patched(ratio, 0))
    ratio_slope = (slope - ratio) / divisor
    return x.chain(patched(ratio, 0), patched(ratio_slope, 1), patched((bend - 2 * ratio_slope) / divisor, 2))
