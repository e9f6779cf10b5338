"""The terms of a formula, and the variables and lags that each is made from."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from ...errors import SpecificationError
from .term_count import check_expansion

Use = tuple[str, int]
"""A variable and the lag at which it is used."""

INTERCEPT = "Intercept"
MOST_LAG = 1_000_000
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")
_BARE_LAMBDA = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)|(?<![\w.])lambda(?![\w.]|\s+\w+\s*[,:])""")
_HABITS = {
    "as.factor": "Write a factor as C(g).",
    "#": "Write an interaction as x:w, or with its main effects as x * w.",
    **dict.fromkeys("=~", "Write instruments as [x ~ z1 + z2]."),
}
_MODULES = {"np", "pd", "contr"}


def parse_terms(text: object, intercept: bool = True) -> tuple[Term, ...]:
    """Parse one side of a formula. The intercept is implicit if `intercept`, and absent otherwise."""
    if not isinstance(text, str) or not text.strip():
        raise SpecificationError(f"Expected the terms of a formula, such as 'x + z', not {text!r}.")
    _check_habits(text)
    quoted = _BARE_LAMBDA.sub(lambda match: match[1] or "`lambda`", text)
    try:
        check_expansion(quoted)
        parsed = Formula(quoted)
    except (FormulaicError, SyntaxError, RecursionError) as error:
        reason = re.sub(r"\x1b\[[\d;]*m|[⧛⧚]", "", str(error)).split("\n")[0]
        raise SpecificationError(
            f"Cannot read {text[:200]!r} as part of a formula: {reason} {_remedy(text, reason)}"
        ) from None
    terms = tuple(parsed)
    if not all(isinstance(term, Term) for term in terms):
        raise SpecificationError(f"Expected only terms in {text!r}, without '~' or '|'.")
    return terms if intercept else tuple(term for term in terms if not is_intercept(term))


def _remedy(text: str, reason: str) -> str:
    """What the writer of a `text` that cannot be parsed may have meant."""
    if "Numeric literals" in reason:
        return "For arithmetic wrap it in I(), as in I(x * 2)."
    if re.search(r"\)\.\w", text):
        return "Wrap a chain of methods in I(), as in I(x.rolling(3).mean())."
    habit = next((advice for mark, advice in _HABITS.items() if mark in text), "")
    return f"Put a column name that holds spaces or symbols between backticks. {habit}".strip()


def _check_habits(text: str) -> None:
    """Refuse what means something in other programs' formulas, and here nothing or, silently, something else."""
    outside, count = _QUOTED.sub("_", text), 1
    while count:
        # A call leaves its function's name, and any other bracket a mark that no name has.
        outside, count = re.subn(r"(\w?)[({][^(){}]*[)}]", lambda match: match[1] or "#", outside)
    for term in re.split(r"[-+]", outside):
        if power := re.fullmatch(r"\s*([^\W\d][\w.]*)\s*(?:\^|\*\*)\s*([\d.]+)\s*", term):
            raise SpecificationError(
                f"In a formula a power forms interactions, so that of one variable in {text.strip()[:200]!r} would "
                f"add nothing. For arithmetic wrap it in I(), as in I(x**{power[2]})."
            )
        if term.strip() == ".":
            raise SpecificationError("A formula has no '.' for all columns. List them, as ' + '.join(names) does.")


def column_term(name: str) -> Term:
    """The term that is just the column `name`."""
    return Term([Factor(name, eval_method="lookup")])


def is_intercept(term: Term) -> bool:
    """Whether `term` is the constant."""
    return all(factor.eval_method is Factor.EvalMethod.LITERAL for factor in term.factors)


def term_name(term: Term) -> str:
    """The name that formulaic gives to a term's column."""
    return INTERCEPT if is_intercept(term) else ":".join(factor.expr for factor in term.factors)


def distinct(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Remove repeated terms, keeping the order."""
    return tuple(dict.fromkeys(terms))


def syntax_tree(factor: Factor) -> ast.expr:
    """A factor as a Python expression, in which a name may be any column's name."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return ast.Name(factor.expr, ast.Load())
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        name = f"_quoted_{len(quoted)}_"
        quoted[name] = match[2]
        return match[1] or name

    class Unquote(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return ast.Name(quoted.get(node.id, node.id), ast.Load())

        def visit_Call(self, node: ast.Call) -> ast.AST:
            if called(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                return ast.Name(str(node.args[0].value), ast.Load())
            return self.generic_visit(node)

    return Unquote().visit(ast.parse(_QUOTED.sub(stand_in, factor.expr), mode="eval").body)


def called(node: ast.AST) -> str | None:
    """The name of the function or method that `node` calls, if it is a call."""
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None)


def shifted(node: ast.AST) -> tuple[ast.expr, int] | None:
    """The argument and the lag of ``lag(x, k)`` or ``x.shift(k)``; None for any other node."""
    if not isinstance(node, ast.Call):
        return None
    arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
    is_plain = len(arguments) <= 1 and all(keyword.arg == "periods" for keyword in node.keywords)
    if isinstance(node.func, ast.Attribute) and node.func.attr == "shift" and is_plain:
        arguments.insert(0, node.func.value)
    elif not (isinstance(node.func, ast.Name) and node.func.id == "lag"):
        return None
    count = ast.unparse(arguments[1]) if len(arguments) == 2 else "1"
    is_misnamed = any(keyword.arg not in ("offset", "periods", "data") for keyword in node.keywords)
    if len(arguments) not in (1, 2) or is_misnamed or not re.fullmatch(r"-?\d+", count):
        raise SpecificationError(
            f"Cannot read {ast.unparse(node)}: write lag(x), or lag(x, 2) with the lag as a whole number."
        )
    return arguments[0], check_lag(count, ast.unparse(node))


def check_lag(digits: str, where: str) -> int:
    """The lag that is written as `digits` in the term `where`; refused beyond `MOST_LAG`."""
    if len(digits) > 20 or abs(int(digits)) > MOST_LAG:
        raise SpecificationError(
            f"{where[:100]} reaches further than the limit of {MOST_LAG:,} rows. Use a shorter lag."
        )
    return int(digits)


def bound_names(node: ast.AST) -> set[str]:
    """The names that `node` gives a meaning of its own, if it is a lambda or a comprehension."""
    if isinstance(node, ast.Lambda):
        return {argument.arg for argument in node.args.args}
    targets = (name for loop in getattr(node, "generators", ()) for name in ast.walk(loop.target))
    return {name.id for name in targets if isinstance(name, ast.Name)}


def _looks_back(call: ast.Call) -> int:
    """How many rows, at least, a method other than a plain shift stays behind each row of its column."""
    first = next(iter(call.args), None)
    given = {keyword.arg: getattr(keyword.value, "value", None) for keyword in call.keywords}
    if called(call) == "rolling":
        return int(given.get("closed") in ("left", "neither") and not given.get("center"))
    if called(call) == "shift" and "fill_value" in given:
        periods = given.get("periods", 1) if first is None else getattr(first, "value", None)
        return periods if isinstance(periods, int) else 0
    if called(call) in ("transform", "apply", "pipe") and isinstance(first, ast.Lambda):
        return max(min((lag for name, lag in uses_in(first.body) if name in bound_names(first)), default=0), 0)
    return 0


class _WithoutCounts(ast.NodeTransformer):
    """Takes out ``len(x)``, ``x.size``, ``x.groupby(g).cumcount()`` and the like, which say nothing of x's values."""

    def visit(self, node: Any) -> Any:
        if called(node) in ("cumcount", "ngroup") and called(groups := getattr(node.func, "value", node)) == "groupby":
            return ast.Tuple([*groups.args, *(keyword.value for keyword in groups.keywords)], ast.Load())
        counts = called(node) == "len" or (isinstance(node, ast.Attribute) and node.attr in ("size", "shape", "index"))
        is_plain = all(isinstance(part, (ast.Name, ast.Load)) for part in ast.iter_child_nodes(node))
        return ast.Constant(0) if counts and is_plain else self.generic_visit(node)


def uses_in(node: ast.AST, lag: int = 0) -> Iterator[Use]:
    """Yield the names that an expression reads as values, each with its lag."""
    if (shift := shifted(node)) is not None:
        yield from uses_in(shift[0], lag + shift[1])
    elif isinstance(node, ast.Name):
        yield node.id, lag
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and (back := _looks_back(node)):
        yield from uses_in(node.func.value, lag + back)
        yield from (use for given in (*node.args, *node.keywords) for use in uses_in(given, lag))
    elif bound := bound_names(node):
        inner = (use for child in ast.iter_child_nodes(node) for use in uses_in(child, lag))
        yield from (use for use in inner if use[0] not in bound)
    elif not (isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in _MODULES):
        for child in ast.iter_child_nodes(node):
            if not (isinstance(node, ast.Call) and child is node.func and isinstance(child, ast.Name)):
                yield from uses_in(child, lag)


@functools.lru_cache(maxsize=4096)
def _factor_uses(expression: str, method: Factor.EvalMethod) -> frozenset[Use]:
    return frozenset(uses_in(_WithoutCounts().visit(syntax_tree(Factor(expression, eval_method=method)))))


def uses(term: Term) -> frozenset[Use]:
    """The variables that `term` is made from, each with its lag."""
    return frozenset().union(*(_factor_uses(factor.expr, factor.eval_method) for factor in term.factors))


def current_variables(term: Term) -> list[str]:
    """The variables that `term` holds without a lag, in the order in which they are written."""
    found = (use for factor in term.factors for use in uses_in(syntax_tree(factor)))
    return list(dict.fromkeys(name for name, lag in found if not lag))


def lag_of(term: Term) -> tuple[str, int]:
    """The name of the term that `term` lags, and by how much; its own name and 0 if it is no lag."""
    if len(term.factors) > 1 or is_intercept(term):
        return term_name(term), 0
    node, total = syntax_tree(term.factors[0]), 0
    while (shift := shifted(node)) is not None:
        node, total = shift[0], total + shift[1]
    return (ast.unparse(node), total) if total else (term_name(term), 0)


@dataclass(frozen=True)
class Endogeneity:
    """Decides which terms are endogenous: those made from a declared one without a further lag."""

    seeds: frozenset[frozenset[Use]]

    @classmethod
    def of(cls, declared: Iterable[Term]) -> Endogeneity:
        """Start from the terms that are declared endogenous."""
        return cls(frozenset(filter(None, map(uses, declared))))

    def __contains__(self, term: Term) -> bool:
        used = uses(term)
        # A future value is no more predetermined than the current one.
        used |= {(name, 0) for name, lag in used if lag < 0}
        return any(seed <= used for seed in self.seeds)
