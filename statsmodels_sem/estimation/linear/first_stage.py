"""The reduced form of an IV equation with its controls partialled out, on which every diagnostic is built."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ...inference.covariance import Covariance
from ...inference.summary_cost import meat_work
from ...inputs.rows.sample import Sample
from ...numerics.blocks import Block, Mapped, RowFunction
from ...numerics.factor import gram, upper_factor
from ...numerics.linalg import column_norms, covariance_root, is_well_conditioned, solve_upper
from ...saving.state import HasCaches
from ...type_names import Array
from .equations import LinearEquation, LinearSystem, Projection
from .instruments import in_span
from .roles import Roles

_FEW_MOMENTS = 24  # Up to here a pass over the rows costs about the same for all of Y as for one combination.


class FirstStage(HasCaches):
    """
    The regressions of Y, the outcome and then the endogenous regressors, on the instruments.

    Equations that share their instruments can share the `projection` on them, and then need no
    factorisation of their own unless the covariance is robust.
    """

    _projection: Projection | None = None

    def __init__(
        self, sample: Sample, roles: Roles, covariance: Covariance, projection: Projection | None = None
    ) -> None:
        self.sample, self.roles, self._projection = sample, roles, projection
        self.covariance = covariance if covariance.robust else Covariance()
        self.variables = [roles.outcome, *roles.endogenous]
        self.df_resid = self.nobs - len(roles.instruments)

    @classmethod
    def of(
        cls, sample: Sample, outcome: int, regressors: Sequence[int], instruments: Sequence[int], covariance: Covariance
    ) -> FirstStage:
        """That of an equation among the columns of `sample`, whose `instruments` are linearly independent."""
        controls = in_span(sample, regressors, instruments)
        ordered = [*controls, *(j for j in instruments if j not in controls)]
        if len(ordered) > len(instruments):
            # Instruments that only restate a control in another basis make room for it.
            ordered = sample.independent(ordered, 1e-11)
        endogenous = [j for j in regressors if j not in controls]
        return cls(sample, Roles(outcome, controls, endogenous, ordered[len(controls) :]), covariance)

    def homoskedastic(self) -> FirstStage:
        """The same regressions with their classical covariance."""
        sample = self.sample
        if self.covariance.robust and sample.table.is_weighted:
            # The robust covariance did not take the weights for frequencies, so this must not.
            sample = dataclasses.replace(sample, inverse_variances=True)
        return FirstStage(sample, self.roles, Covariance(), self._projection)

    @property
    def nobs(self) -> int:
        """The rows; or what they stand for, where a likelihood's own covariance takes weights for frequencies."""
        sample = self.sample
        counted = not (sample.inverse_variances or self.covariance.robust)
        return max(round(sample.table.total_weight), sample.nobs) if counted else sample.nobs

    @functools.cached_property
    def _upper(self) -> Array:
        return upper_factor(self.sample.table.factor[:, [*self.roles.instruments, *self.variables]])

    @functools.cached_property
    def total(self) -> Array:
        """A factor of Y net of the controls: `explained` above `unexplained`."""
        controls, projection = self.roles.controls, self._projection
        if projection is None or self.covariance.robust:
            return self._upper[len(controls) :, len(self.roles.instruments) :]
        fitted = projection.coordinates[:, self.variables]
        residuals = self.sample.table.factor[:, self.variables] - projection.basis @ fitted
        # Any orthonormal basis serves homoskedastic statistics, and in this one only the first few rows are not zero.
        net = upper_factor(projection.coordinates[:, [*controls, *self.variables]])[len(controls) :, len(controls) :]
        count = len(self.roles.excluded)
        return np.vstack([net[:count], np.zeros((max(count - len(net), 0), len(net))), upper_factor(residuals)])

    @property
    def explained(self) -> Array:
        """Y on an orthonormal basis of the excluded instruments, net of the controls; a column for each of Y."""
        return self.total[: len(self.roles.excluded)]

    @property
    def unexplained(self) -> Array:
        """The triangular factor of Y's residuals on all the instruments."""
        return self.total[len(self.roles.excluded) :]

    def _net_of(self, count: int) -> Array:
        """The matrix that takes a row of the table to Y net of the first `count` instruments."""
        upper, size = self._upper, len(self.roles.instruments)
        mapping = np.zeros((self.sample.table.width, len(self.variables)))
        mapping[self.variables, np.arange(len(self.variables))] = 1.0
        mapping[list(self.roles.instruments[:count])] = -solve_upper(upper[:count, :count], upper[:count, size:])
        return mapping

    def partialled_map(self) -> Array:
        """The matrix that takes a row of the table to Y net of the controls."""
        return self._net_of(len(self.roles.controls))

    def residual_map(self) -> Array:
        """The matrix that takes a row of the table to Y's residuals on all the instruments."""
        return self._net_of(len(self.roles.instruments))

    def instrument_map(self) -> Array:
        """The matrix that takes a row to its excluded instruments, in the basis of a robust `explained`."""
        size = len(self.roles.instruments)
        mapping = np.zeros((self.sample.table.width, len(self.roles.excluded)))
        excluded = np.eye(size)[:, len(self.roles.controls) :]
        mapping[list(self.roles.instruments)] = solve_upper(self._upper[:size, :size], excluded)
        return mapping

    def _meat(self, errors: RowFunction, count: int, corrected: bool) -> Array:
        """The variance of the sum of `count` `errors` times the excluded instruments."""
        mapping, size = self.instrument_map(), len(self.roles.instruments)
        used, excluded = np.flatnonzero(mapping.any(axis=1)), mapping.shape[1]
        span = slice(used[0], used[-1] + 1)
        # Where most columns are excluded instruments, it is much cheaper to change their basis after summing.
        are_most = max(_FEW_MOMENTS, 0.6 * len(mapping[span])) < excluded
        afterwards = are_most and is_well_conditioned(self._upper[:size, :size])

        def rows(block: Block) -> Array:
            instruments = block.values[:, span].T if afterwards else mapping[span].T @ block.values[:, span].T
            return (np.ascontiguousarray(errors(block).T)[:, None] * instruments).reshape(-1, len(block.values)).T

        function = Mapped(rows, np.kron(np.eye(count), mapping[span])) if afterwards else rows
        return self.covariance.meat(self.sample.table, function, corrected).reshape(count, excluded, count, excluded)

    def _weighted(self, mapping: Array) -> RowFunction:
        return lambda block: block.weighted(block.values @ mapping)

    @property
    def work(self) -> float:
        """The operations that the robust covariance of the first stages takes."""
        roles, covariance, nobs = self.roles, self.covariance, self.sample.nobs
        if not (covariance.robust and roles.endogenous):
            return 0.0
        leverages = bool(covariance.leverage_power) * nobs * len(roles.endogenous) * len(roles.instruments) ** 2
        return leverages + meat_work(covariance, nobs, len(roles.endogenous) * len(roles.excluded))

    @functools.cached_property
    def wald_variance(self) -> Array:
        """
        The robust covariance of the regressors' columns of `explained`, with the fit's small-sample factor.

        Entry (i, a, j, b) belongs to the regressors i and j and the instruments a and b.
        """
        covariance, instruments, mapping = self.covariance, self.roles.instruments, self.residual_map()[:, 1:]
        errors = self._weighted(mapping)
        if covariance.leverage_power:
            system = LinearSystem(self.sample, [LinearEquation("", j, instruments) for j in self.roles.endogenous])
            slopes = -mapping[list(instruments)].T.ravel()
            errors = system.discounted(covariance.leverage_power, None).residual_rows(slopes)
        return self._meat(errors, mapping.shape[1], True) * covariance.factor(self.sample.nobs, len(instruments))

    @functools.cached_property
    def score_variance(self) -> Array:
        """As `wald_variance` for all of Y, under the null that a combination is unrelated to the instruments."""
        if not self.covariance.robust:
            return np.einsum("ij,ab->iajb", gram(self.unexplained) / self.df_resid, np.eye(len(self.explained)))
        variance = self._meat(self._weighted(self.partialled_map()), len(self.variables), False)
        if len(self.covariance.groups) < 3:
            return variance
        # A two-way estimate need not be positive, and a test would then break down at some values.
        return gram(covariance_root(variance.reshape(self.explained.size, -1))).reshape(variance.shape)

    def error_variance(self, combination: Array) -> float:
        """The variance of the residual of ``Y @ combination``, and so under homoskedasticity of its `explained`."""
        return float(gram(self.unexplained @ combination)) / self.df_resid

    def estimated_variance(self, combination: Array) -> Array:
        """The `wald_variance` of one `combination` of Y that leaves out the outcome."""
        return variance_of(self.wald_variance, combination[-len(self.wald_variance) :])

    def null_variance(self, combination: Array) -> Array:
        """The `score_variance` of one `combination` of Y, without that of the others if they are many."""
        if "score_variance" in vars(self) or self.explained.size <= _FEW_MOMENTS or len(self.covariance.groups) == 3:
            return variance_of(self.score_variance, combination)
        return self._meat(self._weighted(self.partialled_map() @ combination[:, None]), 1, False)[0, :, 0]

    def weakest(self, combinations: Array) -> tuple[Array, Array]:
        """
        The squared canonical correlations of ``Y @ combinations`` with the instruments, increasing, and their vectors.

        The vectors are combinations of Y, with unit sum of squares net of the controls.
        """
        total = self.total @ combinations
        combinations = combinations / column_norms(total)
        _, sizes, right = np.linalg.svd(total / column_norms(total), full_matrices=False)
        keep = sizes > 1e-13
        white = combinations @ right[keep].T / sizes[keep]
        _, correlations, right = np.linalg.svd(self.explained @ white)
        squares = np.append(correlations**2, np.zeros(len(right) - len(correlations)))
        return np.minimum(squares[::-1], 1 - 1e-16), white @ right[::-1].T

    def least_ratio(self, combinations: Array | None = None) -> float:
        """The least ratio of explained to unexplained sums of squares: LIML's kappa less one, if over all of Y."""
        square = self.weakest(np.eye(len(self.variables)) if combinations is None else combinations)[0][0]
        return float(square / (1 - square))


def variance_of(variance: Array, combination: Array) -> Array:
    """The covariance of ``explained @ combination``."""
    size, count = variance.shape[:2]
    return combination @ (combination @ variance.reshape(size, -1)).reshape(count, size, count)
