"""What an expression does with missing values: which calls can fill them, and which would mistake them for False."""

from __future__ import annotations

import ast
import functools
from typing import Any

import pandas as pd

from .terms import called

TESTS = {"isna", "isnull", "notna", "notnull", "isnan"}
"""The functions that ask whether a value is missing."""

COMPARISONS = {"eq", "ne", "lt", "le", "gt", "ge", "between", "isin", "equal", "not_equal"}
COMPARISONS |= {"less", "less_equal", "greater", "greater_equal", "contains", "startswith", "endswith"}
"""The functions that compare, and answer False of a missing value."""

UNLESS_MISSING = "_unless_missing_"
_CHOICES = {"where", "mask", "select"}
_FILLS = _CHOICES | {"replace", "combine_first", "fmax", "fmin"}


def may_fill(node: ast.AST) -> bool:
    """Whether `node` is a call that can have a value in a row where one of its columns has none, or the reverse."""
    keywords = {keyword.arg for keyword in getattr(node, "keywords", ())}
    across_columns = "axis" in keywords and (called(node) or "").startswith("nan")
    return called(node) in _FILLS or "fill_value" in keywords or across_columns


@functools.lru_cache(maxsize=1024)
def compared(code: str) -> tuple[str, ...]:
    """The parts of `code`, if it is a comparison or `may_fill`, that must not be missing for its value to be known."""
    tree = ast.parse(code, mode="eval").body
    if not (isinstance(tree, ast.Compare) or may_fill(tree)):
        return ()
    if may_fill(tree) and any(called(node) in TESTS for node in ast.walk(tree)):
        return ()  # The user has said what becomes of missing values.
    parts: list[ast.expr] = []
    for node in [tree] if isinstance(tree, ast.Compare) else ast.walk(tree):
        parts += _operands(node)
        if isinstance(node, ast.Call) and called(node) in _CHOICES:
            parts += [condition for first in node.args[:1] for condition in getattr(first, "elts", [first])]
    return tuple(ast.unparse(part) for part in parts if any(map(_is_column, ast.walk(part))))


def _operands(node: Any) -> list[ast.expr]:
    """What `node` compares, if it is a comparison in any spelling."""
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    # A function of each value compares it out of sight.
    is_applied = called(node) in ("apply", "map") and any(isinstance(f, (ast.Lambda, ast.Name)) for f in node.args[:1])
    is_unary = is_applied or (called(node) == "astype" and "bool" in ast.unparse(node.args))
    if not (is_unary or called(node) in COMPARISONS) or not isinstance(node.func, ast.Attribute):
        return []
    own: Any = node.func.value
    own = own.value if getattr(own, "attr", "") == "str" else own
    operands = node.args if getattr(own, "id", "") == "np" else [own, *node.args]
    return operands[: 1 if is_unary or called(node) == "isin" else None]


def unless_missing(answers: Any, *operands: object) -> Any:
    """The `answers` of a comparison, missing where one of its `operands` is."""
    for operand in operands:
        if isinstance(operand, pd.Series) and isinstance(answers, pd.Series):
            answers = (answers.astype("boolean") if answers.dtype == bool else answers).mask(operand.isna())
    return answers


class _Unknowing(ast.NodeTransformer):
    def visit(self, node: Any) -> Any:
        operands = _operands(node := self.generic_visit(node))
        if called(node) == "astype" and not operands and "int" in ast.unparse(node.args):
            node.args = [ast.Constant("float")]  # An integer cannot be missing.
        return ast.Call(ast.Name(UNLESS_MISSING), [node, *operands], []) if operands else node


@functools.lru_cache(maxsize=1024)
def with_unknowns(code: str) -> str | None:
    """
    `code` with each comparison missing where its operands are, so that a later shift carries that along.

    None if `compared` says all.
    """
    tree = ast.parse(code, mode="eval").body
    inner = (node for node in ast.walk(tree) if node is not tree or not isinstance(tree, ast.Compare))
    if not any(map(_operands, inner)) or may_fill(tree) or any(called(node) in TESTS for node in ast.walk(tree)):
        return None
    return ast.unparse(_Unknowing().visit(tree))


def _is_column(node: ast.AST) -> bool:
    """Whether `node` is one of the names ``_0``, ``_1``, ... by which a source's code calls its columns."""
    return isinstance(node, ast.Name) and node.id[0] == "_" and node.id[1:].isdigit()
