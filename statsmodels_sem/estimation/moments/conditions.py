"""Moment conditions, and the criterion that weights them."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from scipy import linalg

from ...errors import DataError, SpecificationError, listing, one_or_several, positions_of, warn
from ...inference.covariance import Covariance
from ...inference.estimate import Criterion
from ...inference.validity import too_few_groups
from ...inputs.matching import Form, matched
from ...numerics.blocks import Block, Mapped, RowFunction
from ...numerics.factor import gram
from ...numerics.linalg import (
    COLLINEAR,
    column_norms,
    covariance_root,
    dependencies,
    flat_directions,
    independent_rows,
    is_well_conditioned,
    qr,
    whitener,
)
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import MAXITER, TOLERANCE, Solution
from ...numerics.optimization.quadratic import Quadratic, SumOfSquares
from ...numerics.optimization.scatter import promising
from ...numerics.optimization.search import minimize_quadratic
from ...numerics.table import Table
from ...saving.state import HasCaches, replaced
from ...type_names import Array
from ..linear.equations import LinearSystem
from ..linear.scouting import runaway_note
from .listed import Listed, instrument_names

Chosen: TypeAlias = str | int | Iterable[str | int]
"""One or several moments, by name or by position."""


class Moments(ABC):
    """
    Functions of a row and the parameters that have mean zero at the truth.

    Attributes
    ----------
    names : list of str
        The names of the moments as the user knows them.
    basis : ndarray or None
        Where the work is done on better-conditioned combinations g, the user's moments are ``basis @ g``.
        It is lower triangular.
    listed : Listed or None
        The moments with those of redundant instruments among them, if there are any.
    """

    table: Table
    names: list[str]
    basis: Array | None = None
    listed: Listed | None = None
    is_linear = False
    is_polynomial = False
    """Whether the moments are of the first or second degree in the parameters, so that no row can outgrow the rest."""
    is_normalised = True
    """Whether the parameters cannot shrink the moments to nothing, so that a lower criterion is a better fit."""
    accuracy = COLLINEAR
    """The relative accuracy of `jacobian`."""

    @abstractmethod
    def rows(self, params: Array) -> RowFunction:
        """Each row's moments, times its weight."""

    @abstractmethod
    def jacobian(self, params: Array) -> Array:
        """The derivative of `total`, with a row for each moment."""

    @abstractmethod
    def row_gradients(self, params: Array, direction: Array) -> RowFunction:
        """The derivative of ``rows @ direction`` in each row, with a column for each parameter."""

    def user_basis(self) -> Array:
        """The matrix that takes the working moments to the user's."""
        return np.eye(len(self.names)) if self.basis is None else self.basis

    def conditioned(self, params: Array) -> Moments:
        """The same moments, in a working basis that is well conditioned at `params`."""
        return self

    def pinned(self, params: Array) -> Moments:
        """The same moments, whose `jacobian` at `params`, which may be numerical, is taken once. Never store them."""
        known = self.jacobian(params)
        return replaced(self, jacobian=lambda at: known if np.array_equal(at, params) else self.jacobian(at))

    def default_root(self) -> Array:
        """A root of the first step's weight on the working moments, where the user gives none."""
        return np.eye(len(self.names))

    def plain_root(self, params: Array) -> Array:
        """A root of a weight under which the moments are roughly uncorrelated, and of one size, at `params`."""
        return self.default_root()

    def scattered(self, value: Callable[[Array], float], params: Array) -> list[Array]:
        """Starts in other valleys of the criterion `value`, along the parameters that enter nonlinearly."""
        return []

    def runaway(self, params: Array) -> str:
        """What to say if an equation's left side has lost all weight at `params`, and otherwise nothing."""
        return ""

    def thinned(self) -> Moments | None:
        """The same moments on a small part of many rows; None if that is not possible, or would save nothing."""
        return None

    def read(self, given: object, what: str, form: Form = "square", fill: float | None = None) -> tuple[Array, Array]:
        """
        A user's numbers for the moments, and the matrix that takes the moments of `names` to those that they are for.

        They may leave out the redundant instruments, as `names` do, or follow the instruments as listed.
        """
        try:
            return matched(given, self.names, what, "moment", form, fill=fill), np.eye(len(self.names))
        except SpecificationError:
            if self.listed is None:
                raise
        return matched(given, self.listed.names, what, "moment", form, fill=fill), self.listed.mapping

    def combinations(self, given: object, what: str) -> Array:
        """A user's linear combinations of the moments, one a row, with a column for each of `names`."""
        matrix, mapping = self.read(given, what, "rows", 0.0)
        return matrix @ mapping

    def positions(self, chosen: Chosen, kind: str = "moment") -> list[int]:
        """The sorted positions among `names` of the moments that a user chose, by name or by position."""
        positions = positions_of(chosen, self.names, kind)
        numbers = [int(item) for item in one_or_several(chosen) if not isinstance(item, str)]
        if self.listed and (moved := [j for j in numbers if self.listed.names[j] != self.names[j]]):
            warn(
                f"Positions do not count the redundant instruments that were left out, so {moved[0]} stands for "
                f"{self.names[moved[0]]} and not {self.listed.names[moved[0]]}. Give names instead."
            )
        return positions

    def total(self, params: Array) -> Array:
        """The sum of the `rows`."""
        rows = self.rows(params)
        return self.table.reduce(lambda block: np.ones(len(block.values)) @ rows(block))

    def model_variance(self, params: Array) -> Array:
        """The variance of `total` under homoskedasticity, for ``cov_type="nonrobust"``."""
        raise SpecificationError("General moments have no homoskedastic form. Use cov_type='HC0'.")

    def discounted(self, power: float, free: Array | None) -> Moments:
        """The moments with each residual divided by ``(1 - leverage) ** power``."""
        raise SpecificationError("HC2 and HC3 need leverages, which only linear models have. Use HC0 or HC1.")

    def variance(self, params: Array, covariance: Covariance, centered: bool = False) -> Array:
        """The variance of `total` under `covariance`, without a small-sample factor."""
        if not covariance.robust:
            return self.model_variance(params)
        return covariance.meat(self.table, self.centered_rows(params) if centered else self.rows(params))

    def centered_rows(self, params: Array) -> RowFunction:
        """The `rows` less their weighted mean."""
        rows, mean = self.rows(params), self.total(params) / self.table.total_weight
        return lambda block: rows(block) - (mean if block.weights is None else np.outer(block.weights, mean))

    @staticmethod
    def is_regular(variance: Array) -> bool:
        """Whether `variance` can be inverted."""
        return bool(np.isfinite(variance).all()) and len(whitener(variance)) == len(variance)

    def whitener(self, variance: Array, covariance: Covariance | None = None) -> Array:
        """A square root of the inverse of `variance`. Refuses a singular one, with its likely cause."""
        count = len(variance)
        white = whitener(variance) if np.isfinite(variance).all() else np.zeros((0, count))
        if len(white) == count:
            return white
        if shortage := too_few_groups(count, covariance, self.table.nobs):
            cause = f"{shortage}. Use fewer moments"
        elif covariance and len(covariance.groups) == 3:
            cause = "with few groups, two-way clustering is not positive definite. Cluster one way"
        else:
            basis, finite = self.user_basis(), np.where(np.isfinite(variance), variance, 0.0)
            flat = flat_directions(basis @ finite @ basis.T, (basis * np.diag(finite)) @ basis.T)
            cause = (
                f"{listing(self.names[j] for j in flat)} do not vary independently. A repeated moment, an exact fit "
                "or a dummy for a single row or cluster does this. Remove it"
            )
        raise DataError(
            f"The covariance of the {count} moments is singular, of rank {len(white)}: {cause}, or use an "
            "estimator that does not invert it (2SLS, or method='onestep')."
        )


class LinearMoments(Moments, HasCaches):
    """Each equation's residual times its instruments, which are taken in an orthonormal basis."""

    is_linear = is_polynomial = True

    def __init__(self, system: LinearSystem) -> None:
        self.system, self.table = system, system.table
        projections = system.projections
        self.owner = np.repeat(np.arange(len(projections)), [len(p.upper) for p in projections])
        self.basis = linalg.block_diag(*(p.upper.T for p in projections))
        self.names = instrument_names(
            [equation.name for equation in system.equations],
            [[system.column_names[j] for j in equation.instruments or ()] for equation in system.equations],
        )
        self._coordinates = np.vstack([p.coordinates for p in projections])

    def total(self, params: Array) -> Array:
        return np.einsum("ij,ji->i", self._coordinates, self.system.residual_map(params)[:, self.owner])

    def jacobian(self, params: Array) -> Array:
        return -self._coordinates[:, self.system.columns] * (self.owner[:, None] == self.system.owner)

    def rows(self, params: Array) -> RowFunction:
        residuals, maps = self.system.residual_rows(params), self._instrument_maps
        shared, count = self.system.shares_instruments, len(self.owner)

        def rows(block: Block) -> Array:
            errors, moments = residuals(block).T, np.empty((count, len(block.values)))
            start = 0
            for i, mapping in enumerate(maps):
                if i == 0 or not shared:
                    instruments = mapping.T @ block.values.T
                np.multiply(instruments, errors[i], out=moments[start : start + len(instruments)])
                start += len(instruments)
            return moments.T

        return rows

    def row_gradients(self, params: Array, direction: Array) -> RowFunction:
        combined = np.column_stack([m @ direction[self.owner == i] for i, m in enumerate(self._instrument_maps)])
        owner, columns = self.system.owner, self.system.columns
        return lambda block: block.weighted(-(block.values @ combined))[:, owner] * block.values[:, columns]

    @functools.cached_property
    def _instrument_maps(self) -> list[Array]:
        return [projection.orthonormal_map() for projection in self.system.projections]

    def model_variance(self, params: Array) -> Array:
        return self.homoskedastic_variance(self.system.sigma(params))

    def runaway(self, params: Array) -> str:
        return runaway_note(self.system, params)

    def homoskedastic_variance(self, sigma: Array) -> Array:
        """The variance of `total` when each row's errors have the covariance `sigma`."""
        bases = np.hstack([projection.basis for projection in self.system.projections])
        return gram(bases) * sigma[np.ix_(self.owner, self.owner)]

    def discounted(self, power: float, free: Array | None) -> Moments:
        return replaced(self, system=self.system.discounted(power, free))


class MomentCriterion(Criterion):
    """
    Half the squared length of ``white @ moments.total(params)``.

    `weighting` is the covariance under which that weight is efficient; None if under none.
    """

    exact_hessian = False
    combines_moments = True
    difference_name = "GMM distance test"

    def __init__(
        self, moments: Moments, white: Array, weighting: Covariance | None = None, centered: bool = False
    ) -> None:
        self.moments, self.table, self.white = moments, moments.table, white
        self.weighting, self.centered = weighting, centered
        self.efficient = weighting is not None

    @classmethod
    def at_variance(
        cls, moments: Moments, variance: Array, weighting: Covariance | None = None, centered: bool = False
    ) -> MomentCriterion:
        """The criterion weighted by the inverse of `variance`, which `weighting` (homoskedastic if None) gave."""
        return cls(moments, moments.whitener(variance, weighting), weighting or Covariance(), centered)

    def value(self, params: Array) -> float:
        return float(gram(self.white @ self.moments.total(params))) / 2

    def expand(self, params: Array) -> Quadratic:
        total = self.moments.total(params)
        if not np.isfinite(total).all():
            return Quadratic.undefined(len(params))
        return SumOfSquares(self.white @ total, self.white @ self.moments.jacobian(params), self.moments.accuracy)

    def other_starts(self, params: Array) -> list[Array]:
        starts = self.moments.scattered(self.value, params) if self.moments.is_normalised else []
        return promising(self, starts, params, self.unit)

    def thinned(self) -> Criterion | None:
        if (moments := self.moments.thinned()) is None:
            return None
        white = self.white * np.sqrt(self.table.nobs / moments.table.nobs)
        return replaced(self, moments=moments, table=moments.table, white=white)

    def combinations(self, params: Array) -> Array:
        """The matrix that takes a row's moments to its scores."""
        return -self.white.T @ (self.white @ self.moments.jacobian(params))

    def scores(self, params: Array) -> RowFunction:
        return self.influence(params, np.eye(len(params)))

    def influence(self, params: Array, inverse: Array) -> RowFunction:
        rows = self.moments.centered_rows(params) if self.centered else self.moments.rows(params)
        mapping = self.combinations(params) @ inverse
        # Moments in a working basis are well conditioned, so their products lose no digits.
        return (lambda block: rows(block) @ mapping) if self.moments.basis is None else Mapped(rows, mapping)

    def score_root(self, params: Array) -> Array | None:
        if self.weighting is not None and not self.weighting.robust:
            return None
        return covariance_root(self.moments.model_variance(params)) @ self.combinations(params)

    def discounted(self, power: float, free: Array | None) -> Criterion:
        return replaced(self, moments=self.moments.discounted(power, free))

    def pinned(self, params: Array) -> Criterion:
        return replaced(self, moments=self.moments.pinned(params))

    def balanced(self, params: Array, free: Array | None) -> MomentCriterion:
        # Under a given weight one moment may dwarf the rest. The covariance depends only on which combinations of
        # the moments are set to zero, and QR with sorted rows and pivoted columns finds those whatever their sizes.
        if self.weighting is not None:
            return self
        jacobian = self.moments.jacobian(params)
        jacobian = jacobian if free is None else jacobian @ free
        design = self.white @ jacobian
        if not (design.size and np.isfinite(design).all()) or is_well_conditioned(design):
            return self
        if self.moments.basis is not None and not dependencies(jacobian, tolerance=self.moments.accuracy):
            # Only the span of the Jacobian matters, so its own collinearity need not add to the weight's.
            design = self.white @ qr(jacobian)[0]
        else:
            design = design / column_norms(design)
        if len(independent_rows(design, self.moments.accuracy)) < design.shape[1]:
            return self
        order = np.argsort(-np.abs(design).max(axis=1))
        basis, upper, _ = linalg.qr(design[order], mode="economic", pivoting=True)
        return replaced(self, white=(basis / np.diag(upper)).T @ self.white[order])

    def with_errors(self, errors: Array) -> Criterion | None:
        if not isinstance(self.moments, LinearMoments):
            return None
        return replaced(self, moments=replaced(self.moments, system=self.moments.system.with_errors(errors)))

    def error_root(self, params: Array) -> Array | None:
        return covariance_root(self.moments.system.sigma(params)) if isinstance(self.moments, LinearMoments) else None

    def is_efficient(self, covariance: Covariance) -> bool:
        return self.weighting is not None and self.weighting.same_sums(covariance)

    def minimize(
        self, start: Array, constraints: Constraints | None = None, maxiter: int = MAXITER, tol: float = TOLERANCE
    ) -> Solution:
        if not self.moments.is_linear:
            return super().minimize(start, constraints, maxiter, tol)
        unit = self.unit
        if constraints and not constraints.is_linear and self.weighting is None:
            unit = self.least_variance(self.moments.model_variance(minimize_quadratic(self, len(start)).params))
        return minimize_quadratic(self, len(start), constraints, unit)

    def least_variance(self, variance: Array) -> float:
        """A unit for a weight that has no natural one: the least variance of a weighted moment, given the moments'."""
        spread = np.diag(self.white @ variance @ self.white.T)
        return float(spread[spread > 0].min()) if (spread > 0).any() else 1.0
