"""The reduced form of an IV equation with its controls partialled out, on which every diagnostic is built."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..inference.covariance import Covariance
from ..inputs.sample import Sample
from ..numerics.arrays import Array
from ..numerics.factor import gram, upper_factor
from ..numerics.linalg import column_norms, covariance_root, independent_columns, solve_upper
from ..numerics.table import Block, RowFunction
from .instruments import in_span
from .linear import LinearEquation, LinearSystem
from .roles import Roles


class ReducedForm:
    """
    The regressions of Y, the outcome and then the endogenous regressors, on the instruments.

    Attributes
    ----------
    explained : ndarray, shape (L2, 1 + q)
        Y on an orthonormal basis of the excluded instruments, net of the controls.
    unexplained : ndarray, shape (1 + q, 1 + q)
        The triangular factor of Y's residuals on all the instruments.
    total : ndarray
        Those two stacked: a factor of Y net of the controls.
    nobs, df_resid : float
        The rows, and those less all the instruments. A likelihood's weights count rows unless the covariance is robust.
    """

    def __init__(self, sample: Sample, roles: Roles, covariance: Covariance) -> None:
        self.sample, self.roles = sample, roles
        self.covariance = covariance if covariance.robust else Covariance()
        self.variables = [roles.outcome, *roles.endogenous]
        self._upper = upper_factor(sample.table.factor[:, [*roles.instruments, *self.variables]])
        controls, count = len(roles.controls), len(roles.instruments)
        self.total = self._upper[controls:, count:]
        self.explained, self.unexplained = self.total[: count - controls], self.total[count - controls :]
        self.df_resid = self.nobs - count

    @classmethod
    def of(
        cls, sample: Sample, outcome: int, regressors: Sequence[int], instruments: Sequence[int], covariance: Covariance
    ) -> ReducedForm:
        """That of an equation among the columns of `sample`, whose `instruments` are linearly independent."""
        controls = in_span(sample, regressors, instruments)
        ordered = [*controls, *(j for j in instruments if j not in controls)]
        if len(ordered) > len(instruments):
            # Instruments that only restate a control in another basis make room for it.
            ordered = [ordered[j] for j in independent_columns(sample.table.factor[:, ordered], tolerance=1e-11)]
        endogenous = [j for j in regressors if j not in controls]
        return cls(sample, Roles(outcome, controls, endogenous, ordered[len(controls) :]), covariance)

    @property
    def nobs(self) -> float:
        sample = self.sample
        counted = sample.table.is_weighted and not (sample.inverse_variances or self.covariance.robust)
        return sample.table.total_weight if counted else sample.nobs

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
        """The matrix that takes a row of the table to its excluded instruments, in the basis of `explained`."""
        size = len(self.roles.instruments)
        mapping = np.zeros((self.sample.table.width, len(self.explained)))
        mapping[list(self.roles.instruments)] = solve_upper(
            self._upper[:size, :size], np.eye(size)[:, len(self.roles.controls) :]
        )
        return mapping

    def _meat(self, errors: RowFunction, corrected: bool) -> Array:
        mapping = self.instrument_map()

        def rows(block: Block) -> Array:
            return (errors(block)[:, :, None] * (block.values @ mapping)[:, None, :]).reshape(len(block.values), -1)

        shape = len(self.variables), len(self.explained)
        return self.covariance.meat(self.sample.table, rows, corrected).reshape(*shape, *shape)

    def _homoskedastic(self) -> Array:
        return np.einsum("ij,ab->iajb", gram(self.unexplained) / self.df_resid, np.eye(len(self.explained)))

    @functools.cached_property
    def wald_variance(self) -> Array:
        """
        The covariance of `explained` as these regressions estimate it, with the fit's small-sample factor.

        Entry (i, a, j, b) belongs to the variables i and j and the instruments a and b.
        """
        covariance, instruments = self.covariance, self.roles.instruments
        if not covariance.robust:
            return self._homoskedastic()
        system = LinearSystem(self.sample, [LinearEquation("", j, instruments) for j in self.variables])
        slopes = -self.residual_map()[list(instruments)].T.ravel()
        errors = system.discounted(covariance.leverage_power, None).residual_rows(slopes)
        return self._meat(errors, True) * covariance.factor(self.sample.nobs, len(instruments))

    @functools.cached_property
    def score_variance(self) -> Array:
        """As `wald_variance`, under the null that the combination of Y at hand is unrelated to the instruments."""
        if not self.covariance.robust:
            return self._homoskedastic()
        mapping = self.partialled_map()
        variance = self._meat(lambda block: block.weighted(block.values @ mapping), False)
        if len(self.covariance.groups) < 3:
            return variance
        # A two-way estimate need not be positive, and a test would then break down at some values.
        return gram(covariance_root(variance.reshape(self.explained.size, -1))).reshape(variance.shape)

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
    return np.einsum("i,iajb,j->ab", combination, variance, combination)
