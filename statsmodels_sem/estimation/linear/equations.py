"""Linear equations among the columns of a table, worked on its triangular factor."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import DataError, listing, plural
from ...inference.estimate import free_counts
from ...inputs.memory import check_fits
from ...inputs.rows.sample import Sample
from ...numerics.blocks import Block, RowFunction
from ...numerics.factor import gram, upper_factor
from ...numerics.linalg import (
    COLLINEAR,
    column_norms,
    dependencies,
    independent_columns,
    qr,
    rounding_bound,
    solve_upper,
)
from ...numerics.table import Table
from ...saving.state import HasCaches, replaced
from ...type_names import Array


@dataclass(frozen=True)
class LinearEquation:
    """An equation by the positions of its columns. Without `instruments` it is fitted by least squares."""

    name: str
    outcome: int
    regressors: Sequence[int]
    instruments: tuple[int, ...] | None = None


class Projection:
    """
    The projection of a table's columns on linearly independent `instruments`; on everything, if None.

    Attributes
    ----------
    basis, upper : ndarray
        The QR factors of the instruments' columns of the table's factor.
    coordinates : ndarray
        Each of the table's columns, projected and written in that orthonormal basis.
    """

    def __init__(self, table: Table, instruments: Sequence[int] | None) -> None:
        factor = table.factor
        self.width, self.instruments = table.width, None if instruments is None else list(instruments)
        if self.instruments is None:
            self.basis, self.upper, self.coordinates = np.eye(len(factor)), np.eye(0), factor
        else:
            self.basis, self.upper = qr(factor[:, self.instruments])
            if (np.abs(np.diag(self.upper)) < COLLINEAR * column_norms(self.upper)).any():
                raise DataError("The instruments are collinear in these rows, as when a rare dummy is all zero.")
            self.coordinates = self.basis.T @ factor
            self.coordinates[:, self.instruments] = self.upper

    def fitted_map(self, columns: Sequence[int]) -> Array:
        """The matrix that takes a row of the table to the projections of its `columns`."""
        mapping = np.zeros((self.width, len(columns)))
        own = np.isin(columns, self.instruments) if self.instruments is not None else np.ones(len(columns), bool)
        mapping[np.asarray(columns)[own], np.flatnonzero(own)] = 1.0
        if not own.all():
            others = self.coordinates[:, np.asarray(columns)[~own]]
            mapping[np.ix_(np.array(self.instruments, dtype=int), ~own)] = solve_upper(self.upper, others)
        return mapping

    def orthonormal_map(self) -> Array:
        """The matrix that takes a row of the table to its instruments in the orthonormal basis."""
        mapping = np.zeros((self.width, len(self.upper)))
        mapping[self.instruments] = solve_upper(self.upper, np.eye(len(self.upper)))
        return mapping


class LinearSystem(HasCaches):
    """
    One or more linear equations over a table, with their parameters stacked.

    Attributes
    ----------
    owner, columns : ndarray
        For each parameter, its equation and its regressor's position in the table.
    slices : list of slice
        Each equation's parameters.
    projections : list of Projection
        Each equation's projection; one object where equations share their instruments.
    regressors : list of tuple
        The QR factors of each equation's projected regressors, in the projection's coordinates.
    """

    _rounding: Array | None = None

    def __init__(self, sample: Sample, equations: Sequence[LinearEquation]) -> None:
        table = self.table = sample.table
        self.equations, self.column_names = list(equations), sample.columns
        sizes = [len(equation.regressors) for equation in equations]
        self.size = sum(sizes)
        check_fits(0, self.size, lambda: f"Each of the {len(sizes)} equations has its own. Fit them one by one.")
        self._rounding = sample.errors()
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        self.columns = np.array([j for equation in equations for j in equation.regressors], dtype=int)
        self.outcomes = [equation.outcome for equation in equations]
        self.slices = [slice(int(end) - size, int(end)) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
        shared = {key: Projection(table, key) for key in {equation.instruments for equation in equations}}
        self.projections = [shared[equation.instruments] for equation in equations]
        self.shares_instruments = len(shared) == 1
        self.regressors = [
            qr(projection.coordinates[:, equation.regressors])
            for projection, equation in zip(self.projections, equations, strict=True)
        ]
        self._leverage_power = 0.0
        self._errors: Array | None = None
        self._free: Array | None = None

    def residual_map(self, params: Array) -> Array:
        """The matrix that takes a row of the table to its residuals."""
        mapping = np.zeros((self.table.width, len(self.equations)))
        mapping[self.outcomes, np.arange(len(self.equations))] = 1.0
        mapping[self.columns, self.owner] -= params
        return mapping

    def fitted_map(self) -> Array:
        """The matrix that takes a row of the table to the projected regressor of each parameter."""
        return np.hstack([p.fitted_map(e.regressors) for p, e in zip(self.projections, self.equations, strict=True)])

    @functools.cached_property
    def orthonormal(self) -> tuple[Array, Array]:
        """
        The matrix that takes a row to regressors that are orthonormal within each equation, and their parameters' map.

        A Hessian in those parameters does not square the regressors' own collinearity.
        """
        directions, transform = np.zeros((self.table.width, self.size)), np.zeros((self.size, self.size))
        for equation, own in zip(self.equations, self.slices, strict=True):
            transform[own, own] = upper = upper_factor(self.table.factor[:, equation.regressors])
            directions[equation.regressors, own] = solve_upper(upper, np.eye(len(upper)))
        return directions, transform

    def residuals(self, params: Array) -> Array:
        """The residuals in the factor, which have the weighted cross-products of the real ones."""
        return self.table.factor @ self.residual_map(params)

    def sigma(self, params: Array, lost: Array | None = None) -> Array:
        """The residuals' cross-products over n, or over the root of ``(n - lost[i]) (n - lost[j])``."""
        count = self.table.total_weight - (np.zeros(len(self.equations)) if lost is None else lost)
        return gram(self.residuals(params)) / np.sqrt(np.outer(count, count))

    @property
    def members(self) -> Array:
        """For each equation, whether each parameter is its own."""
        return self.owner == np.arange(len(self.equations))[:, None]

    def free_counts(self, free: Array | None) -> Array:
        """How many of each equation's parameters the constraints leave free."""
        return free_counts(self.members, None if free is None else free[: self.size])

    def sigma_root(self, params: Array, lost: Array | None = None) -> Array:
        """The upper triangular root of `sigma`. Refuses a singular one, naming the equations."""
        residuals = self.residuals(params)
        names = [equation.name for equation in self.equations]
        sizes = column_norms(self.table.factor[:, self.outcomes])
        errors = None if self._rounding is None else self._rounding @ self.residual_map(params)
        check_sigma(residuals, sizes, names, self.table.nobs, errors)
        return upper_factor(residuals) / np.sqrt(self.table.total_weight - (0 if lost is None else lost))

    def discounted(self, power: float, free: Array | None) -> LinearSystem:
        """The system whose `residual_rows` are divided by ``(1 - leverage) ** power``."""
        return replaced(self, _leverage_power=power, _free=free)

    def with_errors(self, errors: Array) -> LinearSystem:
        """The system whose `residual_rows` are `errors` in every row, times the root of its weight."""
        return replaced(self, _errors=errors)

    def residual_rows(self, params: Array) -> RowFunction:
        """Each row's residuals, times its weight."""
        if (errors := self._errors) is not None:
            return lambda block: np.outer(np.sqrt(block.weighted(np.ones(len(block.values)))), errors)
        mapping, power = self.residual_map(params), self._leverage_power
        if not power:
            return lambda block: block.weighted(block.values @ mapping)
        leverage = self._leverage()
        return lambda block: block.weighted(block.values @ mapping) / (1 - leverage(block)) ** power

    def _leverage(self) -> RowFunction:
        """The leverage of each row in each equation's regression on its projected regressors."""
        maps = []
        for projection, equation, own in zip(self.projections, self.equations, self.slices, strict=True):
            free = np.eye(len(equation.regressors)) if self._free is None else self._free[own]
            projected = projection.coordinates[:, equation.regressors] @ free
            kept = independent_columns(projected)
            mapping = projection.fitted_map(equation.regressors) @ free[:, kept]
            maps.append(solve_upper(upper_factor(projected[:, kept]), mapping.T, transpose=True).T)

        def leverage(block: Block) -> Array:
            found = block.weighted(np.column_stack([((block.values @ m) ** 2).sum(axis=1) for m in maps]))
            if found.max() > 1 - 1e-9:
                raise DataError(
                    "A row has leverage 1, as under a dummy for a single row, so HC2 and HC3 are not defined. "
                    "Use HC1, or leave out that row and its dummy."
                )
            return found

        return leverage


def check_sigma(residuals: Array, sizes: Array, names: Sequence[str], nobs: int, errors: Array | None = None) -> None:
    """
    Refuse residuals whose covariance is singular.

    `sizes` are the lengths against which they count as zero, and `errors` their rounding, as from `Sample.errors`.
    """
    exact = np.linalg.norm(residuals, axis=0) < 1e-12 * sizes + (0 if errors is None else rounding_bound(errors))
    if exact.any():
        raise DataError(
            f"The error covariance is singular: {listing(np.asarray(names)[exact])} fits the data exactly. "
            "Give it as an identity, or leave it out."
        )
    for j, others in dependencies(residuals, tolerance=1e-6, errors=errors).items():
        remedy = "Leave one of them out: shares that add to one, or a repeated equation, do this."
        if len(others) >= nobs // 2:
            remedy = f"{plural(nobs, 'row')} are too few for {len(names)} equations: fit them one by one."
        raise DataError(
            f"The error covariance is singular: the residuals of {names[j]} are a linear combination of those of "
            f"{listing(names[i] for i in others)}. {remedy}"
        )
