"""
Where an expression needs integers.

Terms are computed in doubles, since integers overflow in silence. But a code such as 111 is "111.0" as text.
"""

import ast
import re
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from ...errors import SEMError
from ..frames import floats, is_numeric
from .terms import called

_AS_TEXT = r"(?<![.\w])(str|repr)\b|\b(str_|StringDtype)\b|astype\(.(str|<?U)"
_FORMATTED = r"""\bformat\b|\bf['"]|['"] % """


def spells(code: str) -> bool:
    """Whether `code` writes values as text."""
    return bool(re.search(f"{_AS_TEXT}|{_FORMATTED}", code))


def tells_integers(tried: Callable[[str | None], pd.Series]) -> bool:
    """
    Whether a call, as of a user's function, tells integers from their doubles, other than by overflow.

    `tried` gives its values on doubles for None, and otherwise on integers with the cast that is given.
    """

    def attempt(cast: str | None) -> pd.Series | None:
        try:
            return tried(cast)
        except SEMError:
            return None

    if (wide := attempt(None)) is None:
        return attempt("") is not None
    if (exact := attempt(".astype(object)")) is None:  # Python's own integers do not overflow.
        return False
    if not (is_numeric(exact) and is_numeric(wide)):
        return not exact.astype(object).equals(wide.astype(object))
    try:
        return not np.allclose(floats(exact, ""), floats(wide, ""), equal_nan=True)
    except OverflowError:
        return False


def widened(tree: ast.AST, uses: Collection[ast.AST]) -> ast.AST:
    """`tree` with these `uses` of variables as doubles, except where they are positions."""

    class Widener(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            if isinstance(node, ast.Name) and node in uses:
                return ast.BinOp(ast.Constant(1.0), ast.Mult(), node)
            return node if isinstance(node, ast.Subscript) or called(node) == "take" else self.generic_visit(node)

    return Widener().visit(tree)
