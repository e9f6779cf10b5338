"""
Expressions as a graph in which equal parts are one node, with exact derivatives.

A derivative adds a few nodes for each that it passes, and all numbers are floats. So the work grows
with the length of the text alone, however large its powers or deep its nesting.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import SpecificationError
from ..inputs.expressions.parser import parse
from ..inputs.expressions.trees import FUNCTIONS, Call, Expression
from ..type_names import Array

_SLOPES = {
    "exp": "exp(x)",
    "log": "1 / x",
    "log10": "1 / log(10) / x",
    "log1p": "1 / (1 + x)",
    "sqrt": "0.5 / sqrt(x)",
    "sin": "cos(x)",
    "cos": "-sin(x)",
    "tan": "1 + tan(x)**2",
    "tanh": "1 - tanh(x)**2",
    "arctan": "1 / (1 + x**2)",
    "arcsinh": "1 / sqrt(1 + x**2)",
    "arctanh": "1 / (1 - x**2)",
    "logistic": "logistic(x) * logistic(-x)",
    "normcdf": f"exp(-x**2 / 2) / sqrt({2 * np.pi!r})",
    "log_or_zero": "1 / x",
    "sign": "0",
}


@functools.cache
def _slope(function: str) -> Expression:
    return Call("sign", ("x",)) if function == "abs" else parse(_SLOPES[function], ["x"])[0].left


def _chain(outer: Array, inner: Array) -> Array:
    """The chain rule's product, which is zero where the inside stands still even if the outside's slope is infinite."""
    product = outer * inner
    return product if np.isfinite(np.sum(product)) else np.where(inner == 0, 0.0, product)


def _weighted_sum(weights: tuple[float, ...], *terms: Array) -> Array:
    """The constant ``weights[0]``, plus each of the `terms` times its weight."""
    total: Any = np.float64(weights[0]) if weights[0] or not terms else None
    for weight, term in zip(weights[1:], terms, strict=True):
        if weight == -1 and total is not None:
            total = total - term
        else:
            part = term if weight == 1 else weight * term
            total = part if total is None else total + part
    return total


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "chain": _chain,
    "sign": np.sign,
    # It makes the derivative of a power in its exponent zero, not NaN, where the base is zero.
    "log_or_zero": lambda x: np.log(np.where(x == 0, 1.0, x)),
    **{name: pair[0] for name, pair in FUNCTIONS.items()},
}


@dataclass(frozen=True)
class _Node:
    """An operation on earlier nodes. A ``"+"`` has `weights`, the constant first; a number is a sum of no terms."""

    operation: str
    arguments: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()


@dataclass(frozen=True)
class Program:
    """Computes nodes of a `Graph`. Each step has its node, function and arguments, and the nodes that it uses last."""

    steps: list[tuple[int, Callable[..., Array], tuple[int, ...], list[int]]]
    outputs: list[int]

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        """The outputs, given a number or a vector for each input."""
        known = dict(enumerate(inputs))
        with np.errstate(all="ignore"):
            for node, function, arguments, spent in self.steps:
                known[node] = function(*[known[argument] for argument in arguments])
                for argument in spent:
                    del known[argument]
        return [known[node] for node in self.outputs]


class Graph:
    """Nodes by number, each after its arguments. The first `count` are the inputs."""

    def __init__(self, count: int) -> None:
        self._nodes = [_Node("input")] * count
        self._inputs = [1 << j for j in range(count)]  # For each node, a bit for each input that it depends on.
        self._numbers: dict[_Node, int] = {}
        self.zero, self._one = self._sum([]), self._sum([], 1.0)

    def depends(self, node: int, inputs: Iterable[int]) -> bool:
        """Whether `node` is a function of any of `inputs`."""
        return any(self._inputs[node] >> j & 1 for j in inputs)

    def add(self, expression: Expression, symbols: Mapping[str, int]) -> int:
        """The node of `expression`, given those of its `symbols`."""
        if not isinstance(expression, Call):
            return symbols[expression] if isinstance(expression, str) else self._sum([], expression)
        parts = [self.add(argument, symbols) for argument in expression.arguments]
        if expression.name in ("+", "neg"):
            return self._sum([(1.0 if expression.name == "+" else -1.0, part) for part in parts])
        return self._apply(expression.name, *parts)

    def _node(self, node: _Node) -> int:
        if node not in self._numbers:
            self._numbers[node] = len(self._nodes)
            self._nodes.append(node)
            self._inputs.append(functools.reduce(operator.or_, (self._inputs[j] for j in node.arguments), 0))
        return self._numbers[node]

    def _value(self, node: int) -> float | None:
        return None if self._inputs[node] else self._nodes[node].weights[0]

    def _sum(self, terms: Iterable[tuple[float, int]], constant: float = 0.0) -> int:
        """The weighted sum of `terms`, with like ones collected, so that ``b - b`` is zero."""
        weights: dict[int, float] = {}
        for weight, term in terms:
            node = self._nodes[term]
            inner = zip(node.weights[1:], node.arguments, strict=True) if node.operation == "+" else [(1.0, term)]
            constant += weight * node.weights[0] if node.operation == "+" else 0.0
            for own, part in inner:
                weights[part] = weights.get(part, 0.0) + weight * own
        parts = sorted(part for part, weight in weights.items() if weight)
        numbers = (float(constant), *(weights[part] for part in parts))
        if not np.isfinite(numbers).all():
            raise SpecificationError("A constant in an equation is infinite or undefined. Correct it.")
        return parts[0] if numbers == (0, 1) else self._node(_Node("+", tuple(parts), numbers))

    def _factored(self, term: int) -> tuple[float, int]:
        """`term` as a number times a node."""
        node = self._nodes[term]
        if node.operation != "+" or len(node.arguments) + (node.weights[0] != 0) > 1:
            return 1.0, term
        return node.weights[-1], node.arguments[0] if node.arguments else self._one

    def _apply(self, operation: str, *arguments: int) -> int:
        first, last = arguments[0], arguments[-1]
        values = [self._value(argument) for argument in arguments]
        if operation == "/" and values[1] == 0:
            raise SpecificationError("An equation divides by zero. Correct it.")
        if None not in values:
            with np.errstate(all="ignore"):
                return self._sum([], float(_OPERATIONS[operation](*np.array(values))))
        if operation == "**" and values[1] in (0, 1):
            return first if values[1] else self._one
        if operation == "*" or (operation == "chain" and values != [None, None]):
            (left, first), (right, last) = self._factored(first), self._factored(last)
            factors = tuple(sorted(node for node in (first, last) if node != self._one))
            return self._sum([(left * right, self._node(_Node("*", factors)) if factors[1:] else factors[0])])
        if operation == "/" and (first in (last, self.zero) or values[1] is not None):
            return self._one if first == last else self._sum([(1 / (values[1] or 1.0), first)])
        return self._node(_Node(operation, arguments))

    def _below(self, roots: Iterable[int], inputs: int = -1) -> list[int]:
        """In order, the `roots` and the nodes that they need, as far as they depend on the bits `inputs`; or all."""
        found, pending = set(), list(roots)
        while pending:
            if (node := pending.pop()) not in found and (inputs < 0 or self._inputs[node] & inputs):
                found.add(node)
                pending += self._nodes[node].arguments
        return sorted(found)

    def derivatives(self, roots: Sequence[int], symbol: int) -> list[int]:
        """The derivative of each of `roots` in the input `symbol`."""
        slopes = {symbol: self._one}
        for node in self._below(roots, 1 << symbol)[1:]:
            slopes[node] = self._derivative(node, [slopes.get(j, self.zero) for j in self._nodes[node].arguments])
        return [slopes.get(root, self.zero) for root in roots]

    def _derivative(self, number: int, slopes: list[int]) -> int:
        """That of a node, given those of its arguments."""
        node, apply = self._nodes[number], self._apply
        (x, y), (dx, dy) = (node.arguments[0], node.arguments[-1]), (slopes[0], slopes[-1])
        match node.operation:
            case "+":
                return self._sum(term for term in zip(node.weights[1:], slopes, strict=True) if term[1] != self.zero)
            case "*" | "chain":
                return self._sum([(1.0, apply(node.operation, dx, y)), (1.0, apply(node.operation, x, dy))])
            case "/":
                return apply("/", self._sum([(1.0, dx), (-1.0, apply("*", number, dy))]), y)
            case "**":
                terms = []
                if dx != self.zero:
                    terms.append(apply("chain", apply("*", y, apply("**", x, self._sum([(1.0, y)], -1.0))), dx))
                if dy != self.zero:
                    terms.append(apply("*", apply("*", number, apply("log_or_zero", x)), dy))
                return self._sum((1.0, term) for term in terms)
        steep = node.operation in ("sqrt", "log_or_zero")
        return apply("chain" if steep else "*", self.add(_slope(node.operation), {"x": x}), dx)

    def program(self, outputs: Sequence[int]) -> Program:
        """What computes the nodes `outputs`, each part once, and keeps no vector longer than it is needed."""
        steps, needed = [], set(outputs)
        for number in reversed(self._below(outputs)):
            if (node := self._nodes[number]).operation != "input":
                function = _OPERATIONS.get(node.operation) or functools.partial(_weighted_sum, node.weights)
                steps.append((number, function, node.arguments, list(set(node.arguments) - needed)))
                needed.update(node.arguments)
        return Program(steps[::-1], list(outputs))
