"""Counting the terms of a formula before it is expanded."""

from __future__ import annotations

import math
import re
from typing import Any

from formulaic.parser import DefaultFormulaParser

from ...errors import SpecificationError

MOST_TERMS = 10_000
_MOST_PRODUCTS = 5_000_000


def check_expansion(text: str) -> None:
    """Refuse a formula with more than `MOST_TERMS` terms, or with a power that would take minutes to expand."""
    if text.count("+") > 20 * MOST_TERMS:
        raise _too_many(text)
    if "**" in text or "^" in text or _rough_count(text) > MOST_TERMS:
        _count(DefaultFormulaParser(include_intercept=False).get_ast(text), text)


def _rough_count(text: str) -> int:
    """A bound on the terms of a formula without a power, which spares most formulas a second parse."""
    products = len(re.findall(r"[*:/%]", text))
    pieces = products + text.count("+") + 1
    return pieces ** (products + 1) if products < 2 else 2 ** min(pieces, 64)


def _count(tree: Any, text: str) -> int:
    """The most terms that `tree` can give. A long sum is a deep tree, so this does not recurse."""
    counts: dict[int, int] = {}
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    for node in reversed(nodes):
        sides = [counts[id(side)] for side in getattr(node, "args", ())]
        counts[id(node)] = _combined(node, sides[0], sides[1], text) if len(sides) == 2 else max(sides, default=1)
        if counts[id(node)] > MOST_TERMS:
            raise _too_many(text)
    return counts[id(tree)]


def _combined(node: Any, left: int, right: int, text: str) -> int:
    if (symbol := node.operator.symbol) not in ("**", "^"):
        return {"-": left, ":": left * right, "*": left + right + left * right}.get(symbol, left + right)
    power = max((int(digits[:9]) for digits in re.findall(r"\d+", str(node.args[1]).replace("_", ""))), default=1)
    count = 0
    for size in range(1, min(power, left) + 1):
        if (count := count + math.comb(left, size)) > MOST_TERMS:
            return count
    # formulaic forms every ordered product, and only then drops the repeated ones.
    if power > 100 or power * left**power > _MOST_PRODUCTS:
        raise SpecificationError(
            f"The power {power} in {text.strip()[:200]!r} is past the limit of what can be expanded. For all "
            "interactions write a * b * c; for arithmetic wrap it in I()."
        )
    return count


def _too_many(text: str) -> SpecificationError:
    return SpecificationError(
        f"{text.strip()[:200]!r} may expand to more than the limit of {MOST_TERMS:,} terms. Lower the order of its "
        "interactions, or pass the columns as arrays."
    )
