"""The joint density of an outcome and its endogenous regressors, and the equations of its two stages."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..estimation.diagnostics.information_matrix import Node
from ..estimation.likelihood.indices import IndexCriterion
from ..numerics import jet
from ..numerics.blocks import Mapped, RowFunction
from ..numerics.jet import Jet
from ..numerics.linalg import covariance_root, diagonal_scale, solve_upper
from ..type_names import Array
from .binary import BinaryDensity
from .limits import CensoredDensity


@dataclass(frozen=True)
class JointDensity:
    """
    The endogenous regressors' normal density, times the outcome's given their errors; either alone by `stages`.

    The indices are the structural one and each first stage's. The scalars are sigma, unless the
    outcome is binary; the outcome's correlation with each first stage; their deviations; and their correlations.
    """

    conditional: BinaryDensity | CensoredDensity
    endogenous: list[int]
    stages: tuple[int, ...] = (1, 2)

    def __call__(self, indices: Sequence[Jet], values: Array) -> Jet:
        count, binary = len(self.endogenous), isinstance(self.conditional, BinaryDensity)
        scalars = iter(indices[1 + count :])
        sigma = Jet(1.0) if binary else next(scalars)
        correlations = {(j, count): next(scalars) for j in range(count)}
        deviations = [next(scalars) for _ in range(count)]
        correlations |= {pair: next(scalars) for pair in itertools.combinations(range(count), 2)}
        # Going through the Cholesky factor of the correlations conditions each error on the earlier ones.
        lower: list[list[Jet]] = []
        shocks: list[Jet] = []
        marginal = Jet(0.0)
        for j in range(count + 1):
            row: list[Jet] = []
            for i in range(j):
                row.append((correlations[i, j] - _dot(row, lower[i])) / lower[i][i])
            expected, spread = _dot(row, shocks), (1 - _dot(row, row)) ** 0.5
            lower.append([*row, spread])
            if j < count:
                shocks.append(((values[:, self.endogenous[j]] - indices[1 + j]) / deviations[j] - expected) / spread)
                marginal = marginal + jet.log_density(shocks[j]) - jet.log(deviations[j]) - jet.log(spread)
        if 2 not in self.stages:
            return marginal
        mean = indices[0] + sigma * expected
        conditional = self.conditional([mean / spread] if binary else [mean, sigma * spread], values)
        return marginal + conditional if 1 in self.stages else conditional

    def _errors(self, indices: Sequence[Array]) -> tuple[float | Array, list[Array], Array]:
        """The outcome's deviation, those of the first stages, and the Cholesky factor of all their correlations."""
        count, scalars = len(self.endogenous), list(indices[1 + len(self.endogenous) :])
        sigma = 1.0 if isinstance(self.conditional, BinaryDensity) else scalars.pop(0)
        correlations = np.eye(count + 1)
        correlations[count, :count] = scalars[:count]
        correlations.T[np.triu_indices(count, 1)] = scalars[2 * count :]
        return sigma, scalars[count : 2 * count], np.linalg.cholesky(correlations + np.tril(correlations, -1).T)

    def regressor_nodes(self, indices: Sequence[Array]) -> Iterator[Node]:
        """The Gauss-Hermite nodes of the endogenous regressors."""
        (_, deviations, lower), (points, weights) = self._errors(indices), np.polynomial.hermite_e.hermegauss(7)
        for chosen in map(list, itertools.product(range(len(points)), repeat=len(deviations))):
            errors = deviations * (lower[:-1, :-1] @ points[chosen])
            regressors = {column: indices[1 + j] + errors[j] for j, column in enumerate(self.endogenous)}
            yield regressors, np.prod((weights * np.exp(points**2 / 2))[chosen])

    def nodes(self, indices: Sequence[Array], values: Array) -> Iterator[Node]:
        """The nodes of the outcome, given the regressors in `values`."""
        sigma, deviations, lower = self._errors(indices)
        errors = [(values[:, column] - indices[1 + j]) / deviations[j] for j, column in enumerate(self.endogenous)]
        expected = lower[-1, :-1] @ np.linalg.solve(lower[:-1, :-1], errors)
        return self.conditional.nodes([indices[0] + sigma * expected, sigma * lower[-1, -1]], values)


def _dot(left: Sequence[Jet], right: Sequence[Jet]) -> Jet:
    return sum((a * b for a, b in zip(left, right, strict=False)), Jet(0.0))


class StagedScores:
    """The two-step estimator's equations: the first stage's scores in its parameters, and the outcome's in the rest."""

    def __init__(self, stages: Sequence[IndexCriterion], params: Array, first: Array) -> None:
        self.stages, self.params, self.own = stages, params, [first, ~first]
        hessians = [stage.derivatives(params)[2] * own[:, None] for stage, own in zip(stages, self.own, strict=True)]
        scale = diagonal_scale(hessians[0] + hessians[1])
        self._back = solve_upper(stages[0].transform, np.eye(len(params)))
        self._inverse = np.linalg.inv((hessians[0] + hessians[1]) / np.outer(scale, scale)) / np.outer(scale, scale)
        # The second stage is conditional on the first, so their scores are uncorrelated (Murphy and Topel, 1985).
        self.root = covariance_root(hessians[0] * first + hessians[1] * ~first) @ self._inverse.T @ self._back.T

    def effects(self) -> RowFunction:
        """Each row's effect on the estimate."""
        pairs = zip(self.stages, self.own, strict=True)
        first, second = (stage.influence(self.params, self._back * own) for stage, own in pairs)
        return Mapped(lambda block: first(block) + second(block), self._inverse.T @ self._back.T)
