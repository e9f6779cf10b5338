"""Typed equations, with exact derivatives that are worked out once."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np

from ..errors import SpecificationError, listing
from ..inputs.expressions.trees import Call, Expression, difference, symbols
from ..type_names import Array
from .equations import Entries, Equations
from .graph import Graph, Program

Nodes = dict[tuple[int, ...], int]
"""Nodes of a graph, indexed as `Entries` are."""


class TypedEquations(Equations):
    """`sides` are the two sides of each equation and then each identity, over `params` and `columns`."""

    def __init__(
        self,
        names: list[str],
        identities: list[str],
        sides: list[tuple[Expression, Expression]],
        params: list[str],
        columns: list[str],
        endogenous: list[int],
    ) -> None:
        self.names, self.identities, self.endogenous = names, identities, endogenous
        self._sides, self._params, self._columns = sides, params, columns
        self._compiled: dict[Hashable, tuple[list[tuple[int, ...]], Program]] = {}
        graph = self._graph()
        slopes: list[list[int]] = [[] for _ in params]
        for (_, j), node in self._differentiated(graph, 1, False).items():
            slopes[j].append(node)
        if idle := [name for name, own in zip(params, slopes, strict=True) if not own]:
            raise SpecificationError(
                f"The parameter {listing(idle)} does not move the residuals, so it cannot be estimated. Remove it."
            )
        self.linear = []
        for j, own in enumerate(slopes):
            # Second derivatives are symmetric, so the earlier parameters' slopes need no second look.
            if not any(graph.depends(node, [*self.linear, j]) for node in own):
                self.linear.append(j)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": {}}

    def _graph(self) -> Graph:
        """A new graph over the parameters and then the columns. None is shared, so threads need no lock."""
        return Graph(len(self._params) + len(self._columns))

    def _nodes(self, graph: Graph, expressions: list[Expression]) -> Nodes:
        inputs = {name: j for j, name in enumerate([*self._params, *self._columns])}
        return {(i,): graph.add(expression, inputs) for i, expression in enumerate(expressions)}

    def _differentiated(self, graph: Graph, order: int, by_variable: bool) -> Nodes:
        found, count = self._nodes(graph, [difference(*sides) for sides in self._sides]), len(self._params)
        rounds = [[count + j for j in self.endogenous]] * by_variable + [list(range(count))] * order
        for depth, unknowns in enumerate(rounds):
            deeper: Nodes = {}
            for j, symbol in enumerate(unknowns):
                keys = [key for key in found if depth <= by_variable or key[-1] <= j]
                slopes = graph.derivatives([found[key] for key in keys], symbol)
                deeper |= {(*key, j): node for key, node in zip(keys, slopes, strict=True) if node != graph.zero}
            found = dict(sorted(deeper.items()))
        return found

    def _evaluate(self, key: Hashable, build: Callable[[Graph], Nodes], params: Array, values: Array) -> Entries:
        if key not in self._compiled:
            found = build(graph := self._graph())
            self._compiled[key] = list(found), graph.program(list(found.values()))
        indexes, program = self._compiled[key]
        inputs = [*np.asarray(params, dtype=float), *values.T[: len(self._columns)]]
        return list(zip(indexes, program(inputs), strict=True))

    def derivatives(self, params: Array, values: Array, order: int, by_variable: bool = False) -> Entries:
        key = order, by_variable
        return self._evaluate(key, lambda graph: self._differentiated(graph, *key), params, values)

    def right_sides(self, params: Array, values: Array) -> Array:
        rights = [right for _, right in self._sides[: len(self.names)]]
        entries = self._evaluate("right", lambda graph: self._nodes(graph, rights), params, values)
        return self._dense(entries, len(values), len(rights))

    def identity(self, number: int, values: Array) -> tuple[Array, Array]:
        """One identity's left side less its right, and the slope of that in each of the table's columns."""
        count = len(self._params)

        def build(graph: Graph) -> Nodes:
            found = self._nodes(graph, [difference(*self._sides[len(self.names) + number])])
            return found | {(j + 1,): graph.derivatives([found[0,]], count + j)[0] for j in range(len(self._columns))}

        entries = self._evaluate(("identity", number), build, np.zeros(count), values)
        found = self._dense(entries, len(values), values.shape[1] + 1)
        return found[:, 0], found[:, 1:]

    def thresholds(self, values: Array) -> dict[int, Array]:
        pairs = {j: pair for sides in self._sides for side in sides for j, pair in self._shifted(side)}
        pairs = {j: pair for j, pair in pairs.items() if j not in self.linear}
        if not pairs:
            return {}
        entries = self._evaluate(
            "thresholds", lambda graph: self._nodes(graph, [*pairs.values()]), np.zeros(len(self._params)), values
        )
        return dict(zip(pairs, self._dense(entries, len(values), len(pairs)).T, strict=True))

    def _shifted(self, expression: Expression) -> Iterator[tuple[int, Expression]]:
        """Each parameter that is added to a term of the data alone, with the value at which the two cancel."""
        if not isinstance(expression, Call):
            return
        for term in expression.arguments:
            yield from self._shifted(term)
        if expression.name == "+" and len(expression.arguments) == 2:
            for own, other in (expression.arguments, expression.arguments[::-1]):
                if not (names := set(symbols(other))) or names & set(self._params):
                    continue
                if own in self._params:
                    yield self._params.index(own), Call("neg", (other,))
                elif isinstance(own, Call) and own.name == "neg" and own.arguments[0] in self._params:
                    yield self._params.index(own.arguments[0]), other

    def right_columns(self) -> set[str]:
        return {name for _, right in self._sides[: len(self.names)] for name in symbols(right)}
