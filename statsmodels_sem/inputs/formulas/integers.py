"""
Where an expression needs integers or flags.

Terms are computed in doubles, since integers overflow in silence. But a code such as 111 would be "111.0" as text, and
no position in a table.
"""

import ast
import copy
from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from ...errors import SEMError
from ..frames import column, floats, is_numeric
from .column_types import kind_of
from .terms import called

LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)

_TRIED_ROWS = 1000

Evaluate = Callable[[ast.expr, pd.DataFrame], pd.Series]
"""Gives the values of a marked expression in some rows."""


def marked_kind(use: ast.AST) -> str | None:
    """The kind of numbers that this use of a column was marked to get; None for doubles."""
    return getattr(use, "number_kind", None)


class IntegerUses:
    """Marks the uses of the `frame`'s columns that need their type. `is_function` knows a user's own names."""

    def __init__(self, frame: pd.DataFrame, is_function: Callable[[str], bool], evaluate: Evaluate) -> None:
        self._frame, self._is_function, self._evaluate = frame, is_function, evaluate

    def mark(self, node: ast.AST) -> bool:
        """Mark the least parts of `node` that need integers or flags, and tell whether it has any."""
        found = [self.mark(child) for child in ast.iter_child_nodes(node)]
        for part in _selectors(node):
            _mark(part, self._kinds(part))
        if any(found) or not isinstance(node, (ast.Call, ast.ListComp)):
            return any(found)
        _mark(node, needed := self._needed(node))
        return bool(needed)

    def _columns(self, node: ast.AST) -> list[str]:
        return sorted({use.id for use in _names(node) if use.id in self._frame.columns})

    def _kinds(self, node: ast.AST) -> dict[str, str]:
        kinds = {name: kind_of(column(self._frame, name)) for name in self._columns(node)}
        return {name: kind for name, kind in kinds.items() if kind in ("integers", "flags")}

    def _needed(self, node: ast.expr) -> dict[str, str]:
        if any(map(self._writes_text, ast.walk(node))):
            return self._kinds(node)
        if isinstance(node, ast.Call) and called(node) in ("map", "fillna", "replace"):
            given = (getattr(inner, "value", None) for argument in node.args for inner in ast.walk(argument))
            if any(isinstance(value, bool) for value in given):
                return {name: kind for name, kind in self._kinds(node.func).items() if kind == "flags"}
        has_function = any(self._is_function(use.id) for use in _names(node))
        return self._tried(node, kinds) if has_function and (kinds := self._kinds(node)) else {}

    def _writes_text(self, node: ast.AST) -> bool:
        match node:
            case ast.Name(id="str" | "repr" | "format" as name):
                return name not in self._frame.columns
            case ast.Call(func=ast.Attribute(attr="astype"), args=[ast.Constant(value=str(dtype)), *_]):
                return dtype.startswith(("str", "U", "<U"))
            case ast.JoinedStr() | ast.BinOp(left=ast.Constant(value=str()), op=ast.Mod()):
                return True
        return getattr(node, "attr", "") in ("format", "str_", "StringDtype")

    def _tried(self, node: ast.expr, kinds: dict[str, str]) -> dict[str, str]:
        """Those of `kinds` for which the call fails on doubles, or gives other values than on exact integers."""
        rows = self._frame[self._columns(node)].dropna().drop_duplicates(list(kinds)).head(_TRIED_ROWS)

        def values(chosen: Mapping[str, str]) -> pd.Series | None:
            _mark(trial := copy.deepcopy(node), chosen)
            try:
                return self._evaluate(trial, rows)
            except SEMError:
                return None

        # Python's own integers do not overflow, so that cannot be what differs.
        given = kinds if (wide := values({})) is None else dict.fromkeys(kinds, "exact")
        if (whole := values(given)) is None or _agree(whole, wide):
            return {}
        without = {name: {other: kind for other, kind in given.items() if other != name} for name in kinds}
        return {name: kinds[name] for name in kinds if not _agree(whole, values(without[name]))}


def widened(tree: ast.AST, uses: Collection[ast.AST]) -> ast.AST:
    """`tree` with these `uses` of variables as doubles."""

    class Widener(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return _as_double(node) if node in uses else node

    return Widener().visit(tree)


def without_overflow(node: ast.AST) -> ast.AST:
    """`node`, made safe for the short integers that pandas gives as ``date.dt.year`` or ``kind.cat.codes``."""
    if isinstance(node, ast.Attribute) and node.attr == "codes" and getattr(node.value, "attr", "") == "cat":
        return ast.Call(ast.Attribute(node, "astype", ast.Load()), [ast.Constant("int64")], [])
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow) and _makes_integers(node.left):
        node.left = _as_double(node.left)
    if isinstance(node, ast.Call) and called(node) in ("power", "square") and any(map(_makes_integers, node.args[:1])):
        node.args[0] = _as_double(node.args[0])
    return node


def _makes_integers(node: ast.AST) -> bool:
    return any(getattr(inner, "attr", "") in ("dt", "cat", "str", "astype") for inner in ast.walk(node))


def _as_double(node: ast.expr) -> ast.expr:
    return ast.BinOp(ast.Constant(1.0), ast.Mult(), node)


def _selectors(node: ast.AST) -> list[ast.AST]:
    """The parts of `node` that are logical values or positions, and are not made so by a comparison."""
    parts: list[ast.AST] = []
    if isinstance(getattr(node, "op", None), LOGICAL):
        parts += [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.Name)]
    elif isinstance(node, ast.Subscript):
        parts += [node.slice]
    elif isinstance(node, ast.Call) and called(node) == "take":
        parts += node.args[-1:]
    elif isinstance(node, ast.Call) and called(node) in ("where", "mask", "select") and node.args:
        conditions = getattr(node.args[0], "elts", node.args[:1]) if ast.unparse(node.func) != "np.where" else []
        parts += [condition for condition in conditions if isinstance(condition, ast.Name)]
    return [part for part in parts if not any(isinstance(inner, ast.Compare) for inner in ast.walk(part))]


def _names(node: ast.AST) -> Iterator[ast.Name]:
    return (inner for inner in ast.walk(node) if isinstance(inner, ast.Name))


def _mark(node: ast.AST, kinds: Mapping[str, str]) -> None:
    for use in (use for use in _names(node) if use.id in kinds):
        vars(use)["number_kind"] = kinds[use.id]


def _agree(first: pd.Series, second: pd.Series | None) -> bool:
    if second is None or not (is_numeric(first) and is_numeric(second)):
        return second is not None and first.astype(object).equals(second.astype(object))
    try:
        return np.allclose(floats(first, ""), floats(second, ""), equal_nan=True)
    except OverflowError:
        return True
