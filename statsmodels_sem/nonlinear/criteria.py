"""Least squares and instrumental-variables criteria of nonlinear equations."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..estimation.linear.equations import Projection, check_sigma
from ..estimation.moments.conditions import Moments
from ..estimation.moments.listed import Listed, instrument_names
from ..estimation.thinning import thinned_table
from ..inference.estimate import Criterion
from ..inputs.rows.sample import Sample
from ..numerics.blocks import Block, RowFunction
from ..numerics.derivatives import ILL_CONDITIONED, condition
from ..numerics.factor import gram, upper_factor
from ..numerics.linalg import covariance_root
from ..numerics.optimization.quadratic import Quadratic, SumOfSquares
from ..numerics.optimization.scatter import promising
from ..numerics.table import Table
from ..saving.state import replaced
from ..type_names import Array
from .equations import Equations


def root_weights(table: Table) -> Array:
    """The root of each row's weight, as a column."""
    return np.sqrt(table.whole().weighted(np.ones(table.nobs)))[:, None]


def _rooted(table: Table, rows: Array) -> Array:
    """The `rows`, each times the root of its weight."""
    return rows * root_weights(table) if table.is_weighted else rows


def residual_covariance(equations: Equations, table: Table, params: Array, lost: Array | float = 0.0) -> Array:
    """The residuals' weighted cross-products over n, or over the root of ``(n - lost[i]) (n - lost[j])``."""
    roots = np.sqrt(table.total_weight - lost)
    return gram(_rooted(table, equations.residuals(params, table.values))) / np.outer(roots, roots)


def check_residuals(equations: Equations, table: Table, params: Array) -> None:
    """Refuse residuals whose covariance is singular."""
    residuals = _rooted(table, equations.residuals(params, table.values))
    sizes = np.linalg.norm(_rooted(table, equations.terms(params, table.values)), axis=0)
    check_sigma(upper_factor(residuals), 1e2 * sizes, equations.names, table.nobs)


class LeastSquaresCriterion(Criterion):
    """
    Half the weighted sum over the rows of ``|white @ u|^2``.

    `sigma` is the errors' covariance where ``white.T @ white`` is not its inverse.
    """

    exact_hessian = False

    def __init__(self, equations: Equations, table: Table, white: Array, sigma: Array | None = None) -> None:
        self.equations, self.table, self.white, self.sigma = equations, table, white, sigma
        self.efficient = sigma is None

    def _residuals(self, params: Array) -> Array:
        return _rooted(self.table, np.dot(self.white, self.equations.residuals(params, self.table.values).T).T)

    def value(self, params: Array) -> float:
        return float(np.sum(self._residuals(params) ** 2)) / 2

    def other_starts(self, params: Array) -> list[Array]:
        if not self.equations.is_normalised(params, self.table):
            return []
        return promising(self, self.equations.scattered(self.value, params, self.table), params)

    def thinned(self) -> Criterion | None:
        return None if (table := thinned_table(self.table)) is None else replaced(self, table=table)

    def _factor(self, params: Array, mixing: Array, residuals: Array) -> Array:
        """The triangular factor of the gradients, mixed across equations, beside `residuals`."""
        entries, parts = self.equations.derivatives(params, self.table.values, 1), []
        for row, own in zip(mixing, residuals.T, strict=True):
            columns = np.zeros((len(own), len(params) + 1), order="F")
            for (equation, parameter), entry in entries:
                if row[equation]:
                    columns[:, parameter] += row[equation] * entry
            columns = _rooted(self.table, columns)
            columns[:, -1] = own
            parts.append(upper_factor(columns))
        return upper_factor(np.vstack(parts))

    def expand(self, params: Array) -> Quadratic:
        residuals = self._residuals(params)
        if not np.isfinite(residuals).all():
            return Quadratic.undefined(len(params))
        factor = self._factor(params, self.white, residuals)
        return SumOfSquares(factor[:, -1], factor[:, :-1], self.equations.accuracy)

    def score_root(self, params: Array) -> Array | None:
        if self.sigma is None:
            return None
        return self._factor(params, covariance_root(self.sigma) @ gram(self.white), self._residuals(params))[:, :-1]

    def scores(self, params: Array) -> RowFunction:
        equations, precision = self.equations, gram(self.white)

        def rows(block: Block) -> Array:
            weighted = equations.residuals(params, block.values) @ precision
            return -block.weighted(np.einsum("ng,ngk->nk", weighted, equations.gradients(params, block.values)))

        return rows


class InstrumentMoments(Moments):
    """Each equation's residual times the common `instruments`, which are taken in an orthonormal basis."""

    lost: Array | float = 0.0
    """The degrees of freedom that each equation's variance loses."""
    _collinear = False

    def __init__(self, equations: Equations, sample: Sample, instruments: list[int], listed: list[int]) -> None:
        self.equations, self.table, self.accuracy = equations, sample.table, equations.accuracy
        projection, count = Projection(sample.table, instruments), len(equations.names)
        self._map, self.basis = projection.orthonormal_map(), np.kron(np.eye(count), projection.upper.T)
        self._collinear = condition(projection.upper) > ILL_CONDITIONED
        self.names = instrument_names(equations.names, [sample.names(instruments)] * count)
        self.listed = Listed.of(sample, equations.names, [listed] * count, [instruments] * count)

    def scattered(self, value: Callable[[Array], float], params: Array) -> list[Array]:
        return self.equations.scattered(value, params, self.table)

    def runaway(self, params: Array) -> str:
        return self.equations.runaway(params, self.table)

    def thinned(self) -> Moments | None:
        if self.is_polynomial or (table := thinned_table(self.table)) is None:
            return None
        return replaced(self, table=table)

    def _project(self, columns: Iterable[Array]) -> Array:
        """The orthonormal instruments' weighted products with each of `columns`, one a row."""
        whole = self.table.whole()
        # Summing first is quicker, but squares the collinearity of a year and its square.
        values = whole.values @ self._map if self._collinear else whole.values
        sums = np.array(
            [whole.weighted(own if np.ndim(own) else np.full(len(values), own)) @ values for own in columns]
        )
        return sums if self._collinear else sums @ self._map

    def total(self, params: Array) -> Array:
        return self._project(self.equations.residuals(params, self.table.values).T).ravel()

    def jacobian(self, params: Array) -> Array:
        entries = self.equations.derivatives(params, self.table.values, 1)
        jacobian = np.zeros((len(self.equations.names), self._map.shape[1], len(params)))
        products = self._project(entry for _, entry in entries)
        for ((equation, parameter), _), projected in zip(entries, products, strict=True):
            jacobian[equation, :, parameter] = projected
        return jacobian.reshape(-1, len(params))

    def rows(self, params: Array) -> RowFunction:
        residuals, mapping = self.equations.residuals(params, self.table.values), self._map
        return lambda block: (
            block.weighted(residuals[block.rows])[:, :, None] * (block.values @ mapping)[:, None]
        ).reshape(len(block.values), -1)

    def row_gradients(self, params: Array, direction: Array) -> RowFunction:
        equations, mapping = self.equations, self._map @ direction.reshape(len(self.equations.names), -1).T
        return lambda block: np.einsum(
            "ng,ngk->nk", block.weighted(block.values @ mapping), equations.gradients(params, block.values)
        )

    def model_variance(self, params: Array) -> Array:
        return np.kron(residual_covariance(self.equations, self.table, params, self.lost), np.eye(self._map.shape[1]))
