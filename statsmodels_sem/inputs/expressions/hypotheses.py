"""Hypotheses and constraints in any of their forms, as `Constraints`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import SEMError, SpecificationError, listing, unknown
from ...numerics.derivatives import numerical_jacobian
from ...numerics.optimization.constraints import Constraint, Constraints, LinearRestriction, Restriction
from ...saving.user_objects import UserObject
from ...type_names import Array
from ..matching import matched
from .parser import Relation, parse
from .trees import Call, Expression, constant, difference, evaluate, linear_form

_FORMS = "a string such as 'a = b, c = 0', a list of strings, a pair (R, q) or a function of the parameters"


def as_constraints(hypothesis: object, names: Sequence[str], point: Array | None = None) -> Constraints:
    """
    Read a string, a list of strings, a matrix R, a pair (R, q) or a callable.

    A callable is tried once, at `point`, to count its restrictions.
    """
    if isinstance(hypothesis, Constraints):
        return hypothesis
    if callable(hypothesis):
        return _from_callable(hypothesis, list(names), np.linspace(0.3, 0.7, len(names)) if point is None else point)
    texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
    if isinstance(texts, (list, tuple)) and texts and all(isinstance(text, str) for text in texts):
        positions = {name: j for j, name in enumerate(names)}
        return Constraints(tuple(_from_relation(r, positions) for text in texts for r in parse(text, names)))
    matrix, targets = hypothesis if isinstance(hypothesis, tuple) and len(hypothesis) == 2 else (hypothesis, 0.0)
    return _from_matrix(matrix, targets, names)


def zero_constraints(chosen: Sequence[int], names: Sequence[str]) -> Constraints:
    """The constraints that the parameters at the `chosen` positions are zero."""
    return _from_matrix(np.eye(len(names))[list(chosen)], 0.0, names)


@dataclass(frozen=True)
class ExpressionRestriction:
    """A parsed nonlinear function of the parameters."""

    expression: Expression
    positions: dict[str, int]

    def __call__(self, params: Array) -> tuple[float, Array]:
        return evaluate(self.expression, self.positions, params)


class NamedParams(pd.Series):
    """Parameters that a user's function may index by name or by position."""

    def __getitem__(self, key: Any) -> Any:
        by_position = np.asarray(key).dtype.kind == "i"
        return self.iloc[key] if by_position else super().__getitem__(key)


@dataclass(frozen=True)
class CallableRestriction:
    """One entry of a user's function of the parameters, differentiated numerically."""

    function: UserObject
    names: list[str]
    entry: int

    def values(self, params: Array) -> Array:
        """All entries of the function."""
        try:
            return np.ravel(np.asarray(self.function(NamedParams(params, self.names, copy=True)), dtype=float))
        except KeyError as error:
            raise unknown("parameter", error.args[0], self.names) from None

    def __call__(self, params: Array) -> tuple[float, Array]:
        gradient = numerical_jacobian(lambda point: self.values(point)[self.entry], params)
        return self.values(params)[self.entry], gradient


def _from_callable(function: Callable[[pd.Series], object], names: list[str], point: Array) -> Constraints:
    name = getattr(function, "__name__", "function").replace("<lambda>", "function")
    held = UserObject(f"the constraint {name}", function)
    try:
        with np.errstate(all="ignore"):
            count = len(CallableRestriction(held, names, 0).values(point))
    except SEMError:
        raise
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise SpecificationError(f"The hypothesis must take the parameters and return numbers: {error}") from error
    labels = [f"{name}(params){f'[{i}]' if count > 1 else ''} = 0" for i in range(count)]
    return Constraints(tuple(Constraint(label, CallableRestriction(held, names, i)) for i, label in enumerate(labels)))


def _from_relation(relation: Relation, positions: dict[str, int]) -> Constraint:
    expression, right = relation.left, 0.0 if relation.right is None else relation.right
    if (target := constant(right)) is None:
        expression, target = difference(expression, right), 0.0
    form = linear_form(expression)
    if constant(expression) is not None or not np.isfinite([target, *form.values()]).all():
        raise SpecificationError(
            f"{relation.text[:100]!r} must involve a parameter and only finite numbers. The parameters are: "
            f"{listing(positions)}."
        )
    function: Restriction = ExpressionRestriction(expression, positions)
    if not any(isinstance(part, Call) for part in form):
        coefficients = np.array([form.get(name, 0.0) for name in positions])
        function = LinearRestriction(coefficients, form.get(1.0, 0.0))
    return Constraint(relation.text, function, target, relation.sign)


def _from_matrix(matrix: object, targets: object, names: Sequence[str]) -> Constraints:
    rows = matrix.index if isinstance(matrix, pd.DataFrame) else None
    try:
        matrix = matched(matrix, names, "R", "parameter", "rows", fill=0.0)
    except SpecificationError as error:
        raise SpecificationError(f"{error} A hypothesis is {_FORMS}.") from None
    targets = _targets(targets, pd.RangeIndex(len(matrix)) if rows is None else rows)
    items = [
        Constraint(f"{_combination(row, names)} = {target:g}", LinearRestriction(row), float(target))
        for row, target in zip(matrix, targets, strict=True)
    ]
    return Constraints(tuple(items))


def _targets(given: Any, rows: pd.Index) -> Array:
    """The right side for each of the `rows` of R. Its labels count only if those of R say which row is which."""
    if isinstance(given, pd.Series) and len(given) > 1:
        if set(given.index) == set(rows):
            given = given.rename(str)
        elif rows.inferred_type == "integer":
            given = given.to_numpy()
    elif given is None or np.size(given) == 1:
        given = [0.0 if given is None else np.ravel(given)[0]] * len(rows)
    return matched(given, [str(label) for label in rows], "q", "restriction", "vector")


def _combination(row: Array, names: Sequence[str]) -> str:
    parts = [
        f"{'-' if row[j] < 0 else '+'} {'' if abs(row[j]) == 1 else f'{abs(row[j]):g} * '}{names[j]}"
        for j in np.flatnonzero(row).tolist()
    ]
    return " ".join(parts).removeprefix("+ ") or "0"
