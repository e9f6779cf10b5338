"""The feasible optimal instrumental-variables estimator of a nonlinear system."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..base.results import Test
from ..base.summary import Report
from ..errors import DataError, NotApplicableError, SpecificationError, check_count, listing, plural
from ..estimation.moments.conditions import MomentCriterion, Moments
from ..inference.covariance import Covariance
from ..inference.estimate import Estimate
from ..inference.hypothesis_test import HypothesisTest
from ..inputs.rows.consecutive import check_consecutive
from ..numerics.blocks import RowFunction
from ..numerics.factor import gram
from ..numerics.linalg import independent_columns, least_squares, qr, solve_upper, whitener
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER
from ..numerics.progress import progress
from ..numerics.random import generator
from ..numerics.table import Table
from ..type_names import Array, Params, Seed, Settings
from .consistency import lagged_outcomes
from .criteria import root_weights
from .equations import Equations
from .model import NonlinearModel
from .results import NonlinearResults
from .solver import solve_rows


def filtered(series: Array, lags: Array, usable: Array) -> Array:
    """``series[t] - lags[0] series[t-1] - ...``, mixing the second axis, and zero in the rows that are not `usable`."""
    result = series.copy()
    for lag, matrix in enumerate(lags, start=1):
        result[lag:] -= np.einsum("gh,nh...->ng...", matrix, series[:-lag])
    result[~usable] = 0.0
    return result


class OptimalMoments(Moments):
    """
    The innovations of the errors times instruments that are given for each row and equation.

    `instruments` holds, for each row, the G by r instruments by rows, and last whether the row has all its lags.
    """

    def __init__(self, equations: Equations, table: Table, instruments: Table, lags: Array) -> None:
        self.equations, self.table, self._instruments, self.lags = equations, table, instruments, lags
        self.names = [f"m{j}" for j in range((instruments.width - 1) // len(equations.names))]
        self.accuracy = equations.accuracy

    def _parts(self) -> tuple[Array, Array]:
        values = self._instruments.values
        return values[:, :-1].reshape(len(values), len(self.equations.names), -1), values[:, -1] > 0

    def _innovations(self, params: Array) -> Array:
        return filtered(self.equations.residuals(params, self.table.values), self.lags, self._parts()[1])

    def rows(self, params: Array) -> RowFunction:
        products = np.einsum("ng,ngr->nr", self._innovations(params), self._parts()[0])
        return lambda block: block.weighted(products[block.rows])

    def _gradients(self, params: Array) -> Array:
        return filtered(self.equations.gradients(params, self.table.values), self.lags, self._parts()[1])

    def row_gradients(self, params: Array, direction: Array) -> RowFunction:
        slopes = np.einsum("ng,ngk->nk", self._parts()[0] @ direction, self._gradients(params))
        return lambda block: block.weighted(slopes[block.rows])

    def jacobian(self, params: Array) -> Array:
        weighted = self._parts()[0] * root_weights(self.table)[:, :, None] ** 2
        return np.tensordot(weighted, self._gradients(params), ([0, 1], [0, 1]))

    def model_variance(self, params: Array) -> Array:
        (instruments, usable), roots = self._parts(), root_weights(self.table)
        sigma, instruments = gram(self._innovations(params) * roots) / usable.sum(), instruments * roots[:, :, None]
        return np.tensordot(sigma @ instruments, instruments, ([0, 1], [0, 1]))


class OptimalIVResults(NonlinearResults):
    """The results of the optimal instrumental-variables estimator."""

    @property
    def _optimal_moments(self) -> OptimalMoments:
        criterion: Any = self._estimate.criterion
        return criterion.moments

    @property
    def ar_params(self) -> Array:
        """The errors' autoregressive matrices, ``[lag - 1, equation, lagged equation]``, from the first step."""
        return self._optimal_moments.lags

    def _shocks(self, params: Array) -> RowFunction:
        innovations = self._optimal_moments._innovations(params)
        return lambda block: innovations[block.rows]

    def _check_redrawable(self) -> None:
        if self._options["ar_order"]:
            raise NotApplicableError("Redrawing rows would break the errors' autoregression. Use method='wild'.")

    def overid_test(self) -> HypothesisTest:
        if self._options["ar_order"] and self._covariance.independent:
            test = self.get_robustcov_results("HAC").overid_test()
            return dataclasses.replace(test, note="It uses a HAC weight, since the errors are autocorrelated.")
        return super().overid_test()

    def _summary_tests(self) -> list[Test]:
        return [self.overid_test]

    def _describe(self) -> Report:
        report = super()._describe()
        report.facts["Draws"] = str(self._options["draws"])
        if self._options["ar_order"]:
            report.facts["Autoregressive order"] = str(self._options["ar_order"])
        report.notes.append(f"Instruments of the first step: {self._instrument_listing()}")
        return report


class OptimalIV(NonlinearModel[OptimalIVResults]):
    """
    The feasible optimal instrumental-variables estimator of a complete nonlinear system (Robinson, 1991).

    The arguments are those of `Nonlinear3SLS`, which is its first step.

    Notes
    -----
    The best instruments are the means, given the exogenous variables, of the residuals' derivatives
    in the parameters. They are estimated by solving the system at redrawn residuals, which needs
    the errors to be independent of the exogenous variables but not to be normal. The standard errors
    hold for any number of draws.
    """

    _title = "Optimal instrumental variables"
    _results_class = OptimalIVResults

    def fit(
        self,
        draws: int = 25,
        ar_order: int = 0,
        seed: Seed = 0,
        *,
        start_params: Params | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = False,
        maxiter: int = MAXITER,
    ) -> OptimalIVResults:
        """
        Fit the system.

        Parameters
        ----------
        draws : int
            How many residuals each row is solved at. The cost is proportional to it.
        ar_order : int
            Let the errors follow a vector autoregression of this order, and filter the residuals and
            the instruments by it. No lagged endogenous variable may then be a regressor or an instrument.
        seed : int or Generator
        start_params, cov_type, cov_kwds, use_t, small_sample, maxiter
            As in `Nonlinear3SLS.fit`.

        Returns
        -------
        OptimalIVResults
        """
        options = {"draws": draws, "ar_order": ar_order, "seed": seed, "start_params": start_params, "maxiter": maxiter}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, small_sample=small_sample, **options)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        self._check_complete("OptimalIV")
        draws, order = check_count("draws", options["draws"], 1), check_count("ar_order", options["ar_order"])
        steps, start = self._begin(constraints, options)
        first = steps.weighted(start, constraints)
        table, roots = self._sample.table, root_weights(self._sample.table)
        residuals = self._equations.residuals(first.params, table.values) * roots
        lags, usable = self._autoregression(residuals, order)
        white = whitener(gram(filtered(residuals, lags, usable)), tolerance=0.0)
        slopes = white @ filtered(self._mean_gradients(first.params, residuals, draws, options["seed"]), lags, usable)
        # Any basis of the instruments gives the same estimate, and an orthonormal one is the best conditioned.
        stacked = (slopes * roots[:, :, None]).reshape(-1, len(first.params))
        kept = independent_columns(stacked, tolerance=self._equations.accuracy)
        instruments = white.T @ slopes[:, :, kept] @ solve_upper(qr(stacked[:, kept])[1], np.eye(len(kept)))
        by_row = Table(np.column_stack([instruments.reshape(table.nobs, -1), usable]))
        moments = OptimalMoments(self._equations, table, by_row, lags)
        criterion = MomentCriterion.at_variance(moments, moments.model_variance(first.params))
        solution = steps.plan.widened(False).minimize(criterion, first.params, constraints, options["maxiter"])
        converged, notes = solution.converged and first.solution.converged, (*first.notes, *solution.notes)
        solution = dataclasses.replace(solution, converged=converged, contested=first.solution.contested, notes=notes)
        return Estimate(criterion, solution, first.lost, options["small_sample"], first.params)

    def _mean_gradients(self, params: Array, residuals: Array, draws: int, seed: Seed) -> Array:
        """
        Each row's derivatives, averaged over the solutions at a few of the `residuals`.

        All rows share the draws, which are centred. The simulation error is then a smooth function of
        the exogenous variables, not noise in the instruments, and in a linear system it is zero.
        """
        equations, table, rng = self._equations, self._sample.table, generator(seed)
        drawn, roots, spread = rng.permutation(residuals)[:draws], root_weights(table), self._spread()
        total, counts = np.zeros((*residuals.shape, len(params))), np.zeros(table.nobs)
        for j in progress("Instruments", len(drawn)):
            solution = solve_rows(equations, params, table.values, (drawn[j] - drawn.mean(axis=0)) / roots, spread)
            gradients = equations.gradients(params, solution)
            found = np.isfinite(gradients).all(axis=(1, 2))
            total[found] += gradients[found]
            counts += found
        if not counts.all():
            rows = self._sample.rows.labels[counts == 0]
            raise DataError(
                f"The system has no solution at any redrawn residual in {plural(len(rows), 'row')} "
                f"({listing(rows, 5)}), so they have no optimal instruments. Raise draws, or use Nonlinear3SLS."
            )
        return total / counts[:, None, None]

    def _autoregression(self, residuals: Array, order: int) -> tuple[Array, Array]:
        """The regression of the residuals on their lags, and which rows have all of those."""
        sample, count = self._sample, residuals.shape[1]
        positions = np.arange(sample.nobs) if sample.rows.kept is None else np.flatnonzero(sample.rows.kept)
        usable = np.zeros(sample.nobs, dtype=bool)
        usable[order:] = positions[order:] - positions[: max(sample.nobs - order, 0)] == order
        if not order:
            return np.zeros((0, count, count)), usable
        check_consecutive(sample.rows, sample.frame, f"ar_order={order}")
        lagged = lagged_outcomes(sample, [*self._columns("exog"), *self._columns("instrument")], positions)
        if lagged or sample.table.is_weighted or usable.sum() <= (order + 1) * count:
            raise SpecificationError(
                f"ar_order={order} needs unweighted rows, more than {(order + 1) * count} of them with all their lags, "
                f"and no lagged endogenous variable{f' such as that of {listing(lagged)}' if lagged else ''}. Write "
                "the autoregression into the equations instead, as in '... + rho * lag(y - b * x)'."
            )
        rows = np.flatnonzero(usable)
        slopes = least_squares(np.hstack([residuals[rows - lag] for lag in range(1, order + 1)]), residuals[rows])
        return slopes.reshape(order, count, count).transpose(0, 2, 1), usable
