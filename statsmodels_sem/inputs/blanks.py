"""What an expression does with missing values: which calls can fill them, and which would mistake them for False."""

from __future__ import annotations

import ast
import functools

from .terms import called

TESTS = {"isna", "isnull", "notna", "notnull", "isnan"}
"""The functions that ask whether a value is missing."""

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
        if isinstance(node, ast.Compare):
            parts += [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and called(node) in _CHOICES:
            parts += [condition for condition in node.args[:1] if isinstance(condition, ast.Name)]
    return tuple(ast.unparse(part) for part in parts if any(map(_is_column, ast.walk(part))))


def _is_column(node: ast.AST) -> bool:
    """Whether `node` is one of the names ``_0``, ``_1``, ... by which a source's code calls its columns."""
    return isinstance(node, ast.Name) and node.id[0] == "_" and node.id[1:].isdigit()
