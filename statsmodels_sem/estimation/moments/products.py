"""The moments that zero covariances add to a linear system: products of its residuals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ...numerics.blocks import Block, RowFunction
from ...numerics.factor import gram, weighted_gram
from ...saving.state import replaced
from ...type_names import Array
from ..linear.equations import LinearSystem
from .conditions import LinearMoments, Moments


class ProductMoments(Moments):
    """
    The instruments times the residuals, and then the product of the residuals in each of `pairs`.

    The working moments are divided by the errors' rough `deviations`, so that equal weights
    on them do not depend on units. With `normal`, the homoskedastic variance takes the
    errors' third and fourth moments to be normal ones. With `frequencies`, it takes the weights
    to count rows, as a likelihood does, and not to be inverse variances.
    """

    is_polynomial = True

    def __init__(
        self,
        system: LinearSystem,
        pairs: Sequence[tuple[int, int]],
        deviations: Array,
        normal: bool = False,
        frequencies: bool = False,
    ) -> None:
        self.linear, self.system, self.table, self.normal = LinearMoments(system), system, system.table, normal
        self.frequencies = frequencies
        self._first, self._second = np.array(pairs).T
        products = deviations[self._first] * deviations[self._second] * np.sqrt(self.table.nobs)
        self._scale = np.concatenate([deviations[self.linear.owner], products])
        self.basis = linalg.block_diag(self.linear.basis, np.eye(len(pairs))) * self._scale
        covariances = [f"cov({system.equations[i].name}, {system.equations[j].name})" for i, j in pairs]
        self.names = [*self.linear.names, *covariances]
        self.products = list(range(len(self.linear.names), len(self.names)))
        """The positions of the products among the moments."""

    def total(self, params: Array) -> Array:
        products = gram(self.system.residuals(params))[self._first, self._second]
        return np.concatenate([self.linear.total(params), products]) / self._scale

    def jacobian(self, params: Array) -> Array:
        system = self.system
        crossed = system.residuals(params).T @ self.table.factor[:, system.columns]
        products = crossed[self._second] * (self._first[:, None] == system.owner)
        products += crossed[self._first] * (self._second[:, None] == system.owner)
        return np.vstack([self.linear.jacobian(params), -products]) / self._scale[:, None]

    def rows(self, params: Array) -> RowFunction:
        linear, weighted = self.linear.rows(params), self.linear.system.residual_rows(params)
        first, second, scale = self._first, self.system.residual_map(params)[:, self._second], self._scale
        return lambda block: np.hstack([linear(block), weighted(block)[:, first] * (block.values @ second)]) / scale

    def row_gradients(self, params: Array, direction: Array) -> RowFunction:
        system, direction = self.system, direction / self._scale
        linear = self.linear.row_gradients(params, direction[: self.products[0]])
        mixing = np.zeros((len(system.equations),) * 2)
        mixing[self._first, self._second] = direction[self.products]
        partners, columns = (system.residual_map(params) @ (mixing + mixing.T))[:, system.owner], system.columns
        return lambda block: linear(block) - block.weighted((block.values @ partners) * block.values[:, columns])

    def runaway(self, params: Array) -> str:
        return self.linear.runaway(params)

    def discounted(self, power: float, free: Array | None) -> Moments:
        return replaced(self, linear=self.linear.discounted(power, free))

    def model_variance(self, params: Array) -> Array:
        sigma, nobs, i, j = self.system.sigma(params), self.table.total_weight, self._first, self._second
        if self.normal:
            linked = np.zeros((len(self.linear.names), len(i)))
            fourth = nobs * (sigma[np.ix_(i, i)] * sigma[np.ix_(j, j)] + sigma[np.ix_(i, j)] * sigma[np.ix_(j, i)])
        else:
            mapping = self.system.residual_map(params)

            def sums(block: Block) -> tuple[Array, Array, Array]:
                weights, ones = block.weighted(np.ones(len(block.values))), np.ones(len(block.values))
                counts, root = (weights, ones) if self.frequencies else (ones, np.sqrt(weights))
                errors = block.values @ mapping * root[:, None]
                products = errors[:, i] * errors[:, j]
                return (counts * root) @ block.values, (errors.T * counts) @ products, weighted_gram(products, counts)

            columns, third, fourth = self.table.reduce(sums)
            instruments = np.concatenate([columns @ p.orthonormal_map() for p in self.system.projections])
            linked = instruments[:, None] * third[self.linear.owner] / nobs
        variance = np.block([[self.linear.homoskedastic_variance(sigma), linked], [linked.T, fourth]])
        return variance / np.outer(self._scale, self._scale)


class LinearizedMoments(Moments):
    """
    `moments` to first order around a first `estimate`, which makes efficient GMM on them augmented 3SLS.

    Augmented 3SLS uses one first-step residual of each pair as an instrument for the other
    equation. Its moments are then ``P (g + G (params - estimate))``, where the matrix P of Hausman,
    Newey and Taylor (1987) allows for that residual's being estimated, and its weight is the
    inverse of ``P V P'``. P cancels from the criterion, and with it the choice of which
    residual serves which equation.
    """

    is_linear = True

    def __init__(self, moments: Moments, estimate: Array) -> None:
        self.exact, self.table, self.names, self.basis = moments, moments.table, moments.names, moments.basis
        self._estimate, self._total, self._jacobian = estimate, moments.total(estimate), moments.jacobian(estimate)

    def total(self, params: Array) -> Array:
        return self._total + self._jacobian @ (params - self._estimate)

    def jacobian(self, params: Array) -> Array:
        return self._jacobian

    def rows(self, params: Array) -> RowFunction:
        return self.exact.rows(params)

    def row_gradients(self, params: Array, direction: Array) -> RowFunction:
        return self.exact.row_gradients(self._estimate, direction)

    def model_variance(self, params: Array) -> Array:
        return self.exact.model_variance(params)

    def discounted(self, power: float, free: Array | None) -> Moments:
        return replaced(self, exact=self.exact.discounted(power, free))
