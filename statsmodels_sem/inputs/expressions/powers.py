"""The limit on the size of a typed power."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable

import numpy as np

from ...errors import SpecificationError

MAX_POWER = 1000
"""The largest constant exponent of a variable or a parameter. Those of a power of a power multiply."""

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: operator.pow,
    ast.LShift: lambda value, bits: value * 2**bits,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def check_powers(tree: ast.AST, text: str) -> None:
    """Refuse the expression `text`, parsed as `tree`, if a power in it is past the limit or overflows."""
    numbers: dict[ast.AST, float] = {}  # In floating point, since Python would work out 9**9**9 exactly.
    degrees: dict[ast.AST, float] = {}
    with np.errstate(all="ignore"):
        for node in reversed(list(ast.walk(tree))):
            operands, kind = _operands(node)
            degrees[node] = max((degrees[child] for child in ast.iter_child_nodes(node)), default=1.0)
            if isinstance(node, ast.Constant) and isinstance(node.value, (int, float)):
                numbers[node] = np.float64(min(node.value, 1e308))
            elif kind in _OPERATORS and all(operand in numbers for operand in operands):
                numbers[node] = _OPERATORS[kind](*(numbers[operand] for operand in operands))
                if kind in (ast.Pow, ast.LShift) and np.isinf(numbers[node]):
                    raise SpecificationError(
                        f"A power in {text[:100]!r} is too large to be finite: the limit of a number is 1e308."
                    )
            elif kind is ast.Pow and operands[1] in numbers:
                degrees[node] *= max(1.0, abs(numbers[operands[1]]))
                if degrees[node] > MAX_POWER:
                    raise SpecificationError(
                        f"{text[:100]!r} has a power of {degrees[node]:,.10g}, and the limit is {MAX_POWER:,}. "
                        "Lower it, or take logarithms."
                    )


def _operands(node: ast.AST) -> tuple[list[ast.expr], type | None]:
    """The operands of an arithmetic `node`, and its operator."""
    match node:
        case ast.BinOp(left=left, op=sign, right=right):
            return [left, right], type(sign)
        case ast.UnaryOp(op=sign, operand=operand):
            return [operand], type(sign)
        case ast.Call(func=ast.Name(id="pow") | ast.Attribute(attr="power"), args=[base, exponent]):
            return [base, exponent], ast.Pow
    return [], None
