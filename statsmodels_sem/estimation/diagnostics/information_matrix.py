"""The information-matrix test's residuals for any index likelihood, with their covariance by quadrature."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...inference.conditional import GeneralizedResiduals, Terms, distinct_products
from ...numerics.jet import Jet
from ...numerics.linalg import qr
from ...type_names import Array
from ..likelihood.indices import IndexCriterion

Node = tuple[dict[int, Any], Any]
"""
Values for the table's outcome columns, and the width of the cell that they stand for; 1 for a point mass.

A density's ``nodes(indices, values)`` yields those that cover each row's distribution, from plain arrays
of its indices. The widths need be right only up to a factor for each row. A density that explains
regressors too yields theirs from ``regressor_nodes(indices)``, and its ``nodes`` are given those.
"""

_LINE_NODES, _REACH = 28, 7.5
_MOST_EVALUATIONS = 10_000_000


@dataclass(frozen=True)
class IndexResiduals(GeneralizedResiduals):
    """The score of each index, and then for each pair of indices the scores' product plus their derivative."""

    @property
    def has_indicators(self) -> bool:
        return True

    def information_indicators(self) -> Terms:
        pairs = itertools.combinations_with_replacement([matrix for _, matrix in self.scores], 2)
        products = [(left[:, :, None] * right[:, None, :]).reshape(len(left), -1) for left, right in pairs]
        return list(enumerate(map(distinct_products, products), start=len(self.scores)))


def index_residuals(criterion: IndexCriterion, params: Array) -> IndexResiduals | None:
    """The residuals at `params`; None if the density has no nodes, or their quadrature would take too long."""
    table, density, parts = criterion.table, criterion.density, criterion.indices.parts
    if not hasattr(density, "nodes"):
        return None
    most = _MOST_EVALUATIONS // table.nobs
    with np.errstate(all="ignore"):
        nodes = list(itertools.islice(_nodes(criterion, params), most + 1))
    if len(nodes) > most:
        return None
    # A regressor that is itself an outcome cannot multiply a residual, so its coefficient counts as a further index.
    moving = [j for j in parts[0].positions if j in nodes[0][0]]
    bases = [qr(table.values[:, [j for j in part.positions if j not in moving]])[0] for part in parts]
    explained = bases[0] @ (bases[0].T @ table.values[:, moving])
    bases += [np.ones((table.nobs, 1))] * (criterion.indices.scalars + len(moving))
    pairs = list(itertools.combinations_with_replacement(range(len(bases)), 2))

    def residuals(values: Array) -> tuple[Array, Array]:
        indices = _indices(criterion, params, values)
        slopes = dict(enumerate((values[:, moving] - explained).T, start=len(indices)))
        found = density([Jet(indices[0].value, {0: 1.0, **slopes}), *indices[1:]], values)
        first = [found.first.get(a, 0.0) for a in range(len(bases))]
        second = [found.second.get((a, b), 0.0) + first[a] * first[b] for a, b in pairs]
        return found.value, np.array(np.broadcast_arrays(*first, *second))

    def outcomes() -> Iterator[tuple[Array, Array]]:
        values = table.values.copy(order="F")
        for outcome, width in nodes:
            for column, value in outcome.items():
                values[:, column] = value
            with np.errstate(all="ignore"):
                level, there = residuals(values)
                usable = np.isfinite((chance := np.exp(level) * width) + there.sum(axis=0))
            yield np.where(usable, chance, 0.0), np.where(usable, there, 0.0).T

    observed, found = residuals(table.values)[1], outcomes()
    covariance, total = np.zeros((table.nobs, len(observed), len(observed))), np.zeros(table.nobs)
    while batch := list(itertools.islice(found, _LINE_NODES)):
        stacked = np.stack([there * np.sqrt(chance)[:, None] for chance, there in batch], axis=2)
        covariance += stacked @ stacked.transpose(0, 2, 1)
        total += sum(chance for chance, _ in batch)
    if not (total > 0).all():
        return None
    return IndexResiduals(
        observed.T,
        covariance / total[:, None, None],
        list(enumerate(bases)),
        bases[0],
        outcomes=lambda: ((chance / total, there) for chance, there in outcomes()),
    )


def _indices(criterion: IndexCriterion, params: Array, values: Array) -> list[Jet]:
    return criterion.indices.jets(params, [values[:, part.positions] for part in criterion.indices.parts])


def _nodes(criterion: IndexCriterion, params: Array) -> Iterator[Node]:
    density: Any = criterion.density
    values = criterion.table.values.copy(order="F")

    def indices() -> list[Array]:
        return [index.value for index in _indices(criterion, params, values)]

    for regressors, share in density.regressor_nodes(indices()) if hasattr(density, "regressor_nodes") else [({}, 1)]:
        for column, value in regressors.items():
            values[:, column] = value
        yield from ((regressors | outcome, share * width) for outcome, width in density.nodes(indices(), values))


def line_nodes(
    mean: Array, deviation: Array, left: Array | float = -np.inf, right: Array | float = np.inf
) -> Iterator[tuple[Array, Array]]:
    """The Gauss-Legendre nodes and widths over the part of a normal distribution that lies between the limits."""
    lower, upper = (left - mean) / deviation, (right - mean) / deviation
    low = np.maximum(lower, -np.hypot(np.minimum(upper, 0), _REACH))
    high = np.minimum(upper, np.hypot(np.maximum(lower, 0), _REACH))
    for node, weight in zip(*np.polynomial.legendre.leggauss(_LINE_NODES), strict=True):
        yield mean + deviation * (low + high + node * (high - low)) / 2, deviation * weight * (high - low) / 2
