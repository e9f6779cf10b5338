"""Arithmetic expressions over named symbols: their trees, values, gradients and linear forms."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...type_names import Array


@dataclass(frozen=True)
class Call:
    """An operator (``+``, ``*``, ``/``, ``**``, ``neg``) or a function, applied to its arguments."""

    name: str
    arguments: tuple[Expression, ...]


Expression = float | str | Call
"""A number, a symbol's name or a call."""


def _density(x: float) -> float:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "exp": (np.exp, np.exp),
    "log": (np.log, np.reciprocal),
    "log10": (np.log10, lambda x: 1 / (x * np.log(10))),
    "log1p": (np.log1p, lambda x: 1 / (1 + x)),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "abs": (np.abs, np.sign),
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda x: -np.sin(x)),
    "tan": (np.tan, lambda x: 1 / np.cos(x) ** 2),
    "tanh": (np.tanh, lambda x: 1 - np.tanh(x) ** 2),
    "arctan": (np.arctan, lambda x: 1 / (1 + x * x)),
    "arcsinh": (np.arcsinh, lambda x: 1 / np.sqrt(1 + x * x)),
    "arctanh": (np.arctanh, lambda x: 1 / (1 - x * x)),
    "logistic": (special.expit, lambda x: special.expit(x) * special.expit(-x)),
    "normcdf": (special.ndtr, _density),
}
"""The functions that an expression may call, each with its derivative."""


def symbols(expression: Expression) -> Iterator[str]:
    """Yield the symbols in `expression` from left to right, with repeats."""
    if isinstance(expression, str):
        yield expression
    elif isinstance(expression, Call):
        for argument in expression.arguments:
            yield from symbols(argument)


def difference(left: Expression, right: Expression) -> Expression:
    """The expression ``left - right``."""
    return Call("+", (left, Call("neg", (right,))))


def evaluate(expression: Expression, positions: Mapping[str, int], point: Array) -> tuple[float, Array]:
    """The value and the exact gradient, where symbol ``s`` has the value ``point[positions[s]]``."""
    if not isinstance(expression, Call):
        gradient = np.zeros(len(point))
        if isinstance(expression, str):
            gradient[positions[expression]] = 1.0
            return point[positions[expression]], gradient
        return np.float64(expression), gradient
    pairs = [evaluate(argument, positions, point) for argument in expression.arguments]
    (x, dx), (y, dy) = pairs[0], pairs[-1]
    match expression.name:
        case "+":
            return sum(value for value, _ in pairs), np.sum([gradient for _, gradient in pairs], axis=0)
        case "neg":
            return -x, -dx
        case "*":
            return x * y, y * dx + x * dy
        case "/":
            return x / y, (dx - x / y * dy) / y
        case "**":
            return x**y, y * x ** (y - 1) * dx + (x**y * np.log(x) * dy if dy.any() else 0.0)
    function, derivative = FUNCTIONS[expression.name]
    return function(x), derivative(x) * dx


def constant(expression: Expression) -> float | None:
    """The value of an expression without symbols; None if it has any."""
    if next(symbols(expression), None) is not None:
        return None
    with np.errstate(all="ignore"):
        return float(evaluate(expression, {}, np.zeros(0))[0])


def linear_form(expression: Expression) -> dict[Expression, float]:
    """
    Write `expression` as a weighted sum of parts that are not sums or multiples themselves.

    The constant has the key ``1.0``. The expression is linear if no key is a `Call`.
    """
    if (value := constant(expression)) is not None:
        return {1.0: value}
    if not isinstance(expression, Call):
        return {expression: 1.0}
    first, last = expression.arguments[0], expression.arguments[-1]
    if expression.name == "+":
        total: dict[Expression, float] = {}
        for argument in expression.arguments:
            for part, weight in linear_form(argument).items():
                total[part] = total.get(part, 0.0) + weight
        return total
    factor = -1.0 if expression.name == "neg" else None
    if expression.name == "*" and (factor := constant(last)) is None:
        factor, first = constant(first), last
    elif expression.name == "/" and (divisor := constant(last)):
        factor = 1 / divisor
    if factor is None:
        return {expression: 1.0}
    return {part: factor * weight for part, weight in linear_form(first).items()}


def formula_code(expression: Expression) -> str:
    """Write an expression over columns as a formula's factor would: ``lag(np.log(x), 2)``."""
    if isinstance(expression, str):
        return expression if expression.isidentifier() else f"`{expression}`"
    if not isinstance(expression, Call):
        return repr(int(expression) if float(expression).is_integer() else expression)
    parts = [formula_code(argument) for argument in expression.arguments]
    match expression.name:
        case "lag":
            return f"lag({', '.join(parts)})"
        case "neg":
            return f"(-{parts[0]})"
        case "+" | "*" | "/" | "**":
            return f"({f' {expression.name} '.join(parts)})"
    return f"np.{expression.name}({parts[0]})"
