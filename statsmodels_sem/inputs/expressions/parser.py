"""
The language of hypotheses, identities and typed equations.

Text is parsed and never run. Names are first replaced by stand-ins, so that any name
can be used, and so that Python's parser sees only numbers, stand-ins and operators.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass

from ...errors import SpecificationError, unknown
from .powers import check_powers
from .trees import FUNCTIONS, Call, Expression

MAX_LENGTH = 10_000
"""The most characters in one string."""
MAX_DEPTH = 50
"""The most levels of nested operations; a sum of any length is one level."""

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORD = re.compile(r"[^\W\d][\w.]*")
_OPERATOR = re.compile(r"\*\*|[<>=]=?|[-+*/^(),]")
_IDLE_SPACE = re.compile(r"(?<![\w\s])\s+|\s+(?![\w\s])|^\s+|(?<=\s)\s+")
_PYTHON = {"=": "==", "^": "**"}
_BINARY = {ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_SIGNS = {ast.Eq: 0, ast.GtE: 1, ast.Gt: 1, ast.LtE: -1, ast.Lt: -1}


@dataclass(frozen=True)
class Relation:
    """``left = right``, or with a `sign` of 1 or -1, ``>=`` or ``<=``. `right` is None in a bare expression."""

    text: str
    left: Expression
    right: Expression | None = None
    sign: int = 0


def parse(text: str, names: Iterable[str], kind: str = "parameter", open_ended: bool = False) -> list[Relation]:
    """
    Parse relations separated by commas. A chain such as ``a = b = 0`` gives one for each link.

    `names` may hold any characters; the longest match wins, and spaces within them do not
    matter. With `open_ended`, other words are symbols too and ``lag(x, k)`` is allowed;
    otherwise another word is refused as an unknown `kind`.
    """
    if len(text) > MAX_LENGTH:
        raise SpecificationError(
            f"The string has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Pass a list of shorter ones."
        )
    return _Parser(text, list(names), kind, open_ended).relations()


class _Parser:
    def __init__(self, text: str, names: list[str], kind: str, open_ended: bool) -> None:
        self.text, self.names, self.kind, self.open_ended = text, names, kind, open_ended
        self.symbols: list[str] = []
        self.code = ""
        self.spans: list[tuple[int, int]] = []  # For each character of the code, its token's place in the text.

    def relations(self) -> list[Relation]:
        self._tokenize()
        try:
            tree = ast.parse(self.code, mode="eval").body
        except SyntaxError as error:
            inside = 0 < (error.offset or 0) <= len(self.spans)
            position = self.spans[(error.offset or 0) - 1][0] if inside else len(self.text)
            raise self._error("an operator, an operand or a bracket is missing or misplaced", position) from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        if "**" in self.code:
            check_powers(tree, self.text)
        items = tree.elts if isinstance(tree, ast.Tuple) and tree.elts else [tree]
        return [relation for item in items for relation in self._links(item)]

    def _tokenize(self) -> None:
        idle = {i for match in _IDLE_SPACE.finditer(self.text) for i in range(*match.span())}
        places = [i for i in range(len(self.text)) if i not in idle]
        compact = "".join(self.text[i] for i in places)
        known = {_IDLE_SPACE.sub("", name): name for name in self.names if not _NUMBER.fullmatch(name)}
        lengths = sorted({len(name) for name in known if name}, reverse=True)
        at = depth = 0
        while at < len(compact):
            if compact[at].isspace():
                at += 1
                continue
            token, length = self._token(compact, at, known, lengths, places[at])
            depth += (token == "(") - (token == ")")
            if depth > MAX_DEPTH:
                raise self._too_deep()
            self.code += token + " "
            self.spans += [(places[at], places[at + length - 1] + 1)] * (len(token) + 1)
            at += length

    def _token(self, text: str, at: int, known: dict[str, str], lengths: list[int], place: int) -> tuple[str, int]:
        """The Python for the token that starts at `at`, and the token's length."""
        for length in lengths:
            name, after = text[at : at + length], text[at + length : at + length + 1]
            if len(name) == length and name in known and not (re.match(r"\w[\w.(]", name[-1] + after)):
                return self._symbol(known[name]), length
        if text[at] == "`" and (end := text.find("`", at + 1)) > at:
            return self._word(known.get(text[at + 1 : end], text[at + 1 : end])), end + 1 - at
        if match := _NUMBER.match(self.text, place):
            if float(match[0]) > 1e300:
                raise self._error("the number is too large to be finite", place)
            return repr(float(match[0])), len(match[0])
        if match := _OPERATOR.match(self.text, place):
            return _PYTHON.get(match[0], match[0]), len(match[0])
        if not (match := _WORD.match(text, at)):
            raise self._error(f"{text[at]!r} is not arithmetic", place)
        if text[match.end() : match.end() + 1] != "(":
            rest = "" if self.open_ended else re.split(r"[-+*/^,<>=]", text[match.end() :])[0].rstrip(")")
            return self._word(match[0] + rest), len(match[0] + rest)
        function = match[0].removeprefix("np.")
        if function in FUNCTIONS or (function == "lag" and self.open_ended):
            return function, len(match[0])
        if self.open_ended:
            raise unknown("function", match[0][:60], [*FUNCTIONS, "lag"])
        written = re.match(r"[^)]*\)?(\[[^\]]*\])?", text[at : at + 100])
        raise unknown(f"{self.kind} or function", written[0] if written else match[0], [*self.names, *FUNCTIONS])

    def _word(self, word: str) -> str:
        if not self.open_ended and word not in self.names:
            raise unknown(self.kind, word[:100], self.names)
        return self._symbol(word)

    def _symbol(self, name: str) -> str:
        self.symbols.append(name)
        return f"_{len(self.symbols) - 1}"

    def _links(self, node: ast.expr) -> list[Relation]:
        if not isinstance(node, ast.Compare):
            return [Relation(self._source(node, node), self._convert(node, 0))]
        sides = [node.left, *node.comparators]
        return [
            Relation(self._source(left, right), self._convert(left, 0), self._convert(right, 0), _SIGNS[type(sign)])
            for left, sign, right in zip(sides, node.ops, sides[1:], strict=False)
        ]

    def _source(self, first: ast.expr, last: ast.expr) -> str:
        start, end = first.col_offset, last.end_col_offset or 1
        # Python's tree leaves out the brackets around a side.
        start -= len(self.code[:start]) - len(self.code[:start].rstrip("( "))
        end += len(self.code[end:]) - len(self.code[end:].lstrip(") "))
        start += self.code[start] == " "
        return self.text[self.spans[start][0] : self.spans[end - 1][1]]

    def _convert(self, node: ast.expr, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise self._too_deep()
        match node:
            case ast.Constant(value=float(value)):
                return value
            case ast.Name(id=name) if name.startswith("_"):
                return self.symbols[int(name[1:])]
            case ast.UnaryOp(op=sign, operand=operand):
                inner = self._convert(operand, depth + 1)
                return Call("neg", (inner,)) if isinstance(sign, ast.USub) else inner
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth + 1)
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _BINARY:
                return Call(_BINARY[type(operator)], (self._convert(left, depth + 1), self._convert(right, depth + 1)))
            case ast.Call(func=ast.Name(id="lag"), args=[argument, ast.Constant(value=float(count))]) if (
                count.is_integer()
            ):
                return Call("lag", (self._convert(argument, depth + 1), count))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if not name.startswith("_"):
                return Call(name, (self._convert(argument, depth + 1),))
        reason = "a function takes one argument" if isinstance(node, ast.Call) else "this is not arithmetic"
        raise self._error(reason, self.spans[node.col_offset][0])

    def _sum(self, node: ast.expr, depth: int) -> Call:
        parts = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, (ast.Add, ast.Sub)):
            part = self._convert(node.right, depth)
            parts.append(Call("neg", (part,)) if isinstance(node.op, ast.Sub) else part)
            node = node.left
        return Call("+", (self._convert(node, depth), *reversed(parts)))

    def _error(self, reason: str, position: int) -> SpecificationError:
        start = max(position - 40, 0)
        shown = re.sub(r"\s", " ", self.text[start : position + 40])
        return SpecificationError(
            f"Syntax error at position {position + 1}: {reason}.\n    {shown}\n    {' ' * (position - start)}^"
        )

    def _too_deep(self) -> SpecificationError:
        return SpecificationError(f"The expression is nested too deeply: the limit is {MAX_DEPTH} levels. Simplify it.")
