"""The results of a nonlinear system."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..base.data import labelled
from ..base.moment_results import MomentResults
from ..base.multivariate import EquationsResults
from ..base.prediction import Prediction, error_variances
from ..base.results import Test
from ..base.strength import first_stages, report_strength
from ..base.summary import Report
from ..base.tables import number
from ..errors import DataError, IdentificationError, NotApplicableError, SEMError, check_count, listing, plural, warn
from ..estimation.diagnostics.overid import minimised_test, surplus
from ..estimation.linear.first_stage import FirstStage
from ..estimation.moments.conditions import MomentCriterion
from ..inference.crowding import warns_if_crowded
from ..inference.estimate import free_counts
from ..inference.hypothesis_test import HypothesisTest
from ..inference.validity import too_few_groups
from ..inputs.rows.new_data import new_index
from ..numerics.blocks import RowFunction
from ..numerics.derivatives import numerical_jacobian
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER
from ..numerics.progress import progress
from ..numerics.random import generator
from ..type_names import Array, Data, Seed
from .criteria import residual_covariance, root_weights
from .first_stages import linearised_stages
from .model import NonlinearModel
from .solver import solve_rows


class NonlinearResults(EquationsResults):
    """The results of a nonlinear system. ``df_resid`` is the equations times the rows, less the free parameters."""

    model: NonlinearModel[Self]

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._residual_covariance = residual_covariance(self.model._equations, self.model._sample.table, self.params)
        self._members = self.model._members()

    def _parameter_df(self) -> Array:
        lost, members = self._estimate.lost, self._members
        if lost is not None and (members.sum(axis=0) == 1).all():
            lost = free_counts(members, self._estimate.solution.free) @ members  # Whatever the constraints cross.
        return super()._parameter_df() if self._covariance.df or lost is None else self._observations() - lost

    def _least_df(self, chosen: Array) -> float:
        """The fewest degrees of freedom among the `chosen` parameters."""
        return self._parameter_df()[chosen].min(initial=self.df_resid_inference)

    def _denominator_df(self, hypothesis: Constraints) -> float:
        return float(self._least_df(np.asarray(hypothesis.evaluate(self.params)[1].any(axis=0))))

    def _sigma(self) -> Array:
        return self._residual_covariance

    def _shocks(self, params: Array) -> RowFunction:
        return lambda block: self.model._equations.residuals(params, block.values)

    def _is_simultaneous(self) -> bool:
        slopes = self.model._equations.derivatives(self.params, self.model._sample.table.head(), 0, True)
        return sum(bool(np.any(slope)) for _, slope in slopes) > len(self.model._equations.names)

    @property
    def resid(self) -> pd.DataFrame:
        """Each equation's left side less its right."""
        return self._in_sample(lambda block: self.model._equations.residuals(self.params, block.values))

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each typed equation's right side at the observed values."""
        if not self.model._texts:
            raise AttributeError("A residual function has no fittedvalues; use solve.")
        return self._in_sample(lambda block: self.model._equations.right_sides(self.params, block.values))

    def get_prediction(self, exog: Data | None = None, transform: bool = True) -> Prediction:
        """
        Each typed equation's right side in the rows of `exog`, with standard errors and intervals by the delta method.

        Returns
        -------
        Prediction
            With one column for each equation.
        """
        equations = self.model._equations
        rows = self.model._rows_at(exog, equations.right_columns())
        predicted = equations.right_sides(self.params, rows)
        slopes = numerical_jacobian(
            lambda p: np.nan_to_num(equations.right_sides(p, rows)), self.params, np.where(self.bse > 0, self.bse, 1.0)
        )
        variances = [self._factored.times(slopes[:, i]).variances for i in range(predicted.shape[1])]
        variance = np.column_stack(variances) + 0 * predicted
        sample, members = self.model._sample, self._members
        lost = free_counts(members, self._estimate.solution.free) * self._options.get("small_sample", False)
        scale = error_variances(np.diag(self._sigma()) * self.nobs / (self.nobs - lost), sample, exog)
        df = np.array([self._least_df(own) for own in members])
        index = new_index(sample, exog, len(rows))
        return Prediction(predicted, variance, df if self.use_t else None, index, scale, equations.names)

    def solve(self, data: Data | None = None, draws: int = 0, seed: Seed = None) -> pd.DataFrame:
        """
        The endogenous variables that solve the system, by Newton's method.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            The exogenous variables, and what their lags need; by default the sample. Each row starts from
            its own endogenous values if it has them, and otherwise from the sample's medians.
        draws : int
            With 0 the errors are zero. Otherwise, average the solutions over that many draws of
            the residuals, which estimates the variables' means; in a nonlinear system the two differ.
        seed : int or Generator, optional

        Returns
        -------
        DataFrame or ndarray
            NaN in a row that is not complete; and, with a warning, in one that does not converge.
        """
        model, equations, table = self.model, self.model._equations, self.model._sample.table
        model._check_complete("Solving the system")
        exog = model._sample.parts.get("exog")
        rows, columns = model._rows_at(data, set(exog.names if exog else ())).copy(), equations.endogenous
        typical = np.median(table.values[:, columns], axis=0) if table.in_memory else table.means[columns]
        rows[:, columns] = np.where(np.isnan(rows[:, columns]), typical, rows[:, columns])
        complete = ~np.isnan(rows[:, exog.positions if exog else []]).any(axis=1)
        spread, shape = model._spread(), (int(complete.sum()), len(equations.names))
        if check_count("draws", draws):
            deviations = np.sqrt(error_variances(np.ones(shape[1]), model._sample, data))
            draw, total = self._residual_draws(generator(seed)), np.zeros(1)
            for _ in progress("Solving", draws):
                errors = draw(shape[0]) * deviations
                total = total + solve_rows(equations, self.params, rows[complete], errors, spread)[:, columns] / draws
        else:
            total = solve_rows(equations, self.params, rows[complete], np.zeros(shape), spread)[:, columns]
        solution, index = np.full((len(rows), len(columns)), np.nan), new_index(model._sample, data, len(rows))
        solution[complete] = total
        if (failed := complete & np.isnan(solution).any(axis=1)).any():
            labels = np.flatnonzero(failed) if index is None else index[failed]
            warn(
                f"No solution was found in {plural(len(labels), 'row')}, which are NaN: {listing(labels, 8)}.",
                ConvergenceWarning,
            )
        return labelled(solution, index, model._sample.parts["endog"].names)

    def _residual_draws(self, rng: np.random.Generator) -> Callable[[int], Array]:
        """Draws so many centred residuals: at a weight of one, or where weights count rows, as often as those say."""
        sample = self.model._sample
        table, shares = sample.table, None
        residuals = self.model._equations.residuals(self.params, table.values)
        if sample.inverse_variances:
            residuals = residuals * root_weights(table)
        elif table.weights is not None:
            shares = table.weights / table.total_weight
        centred = residuals - np.average(residuals, axis=0, weights=shares)
        return lambda count: centred[rng.choice(len(centred), count, p=shares)]

    @warns_if_crowded
    def overid_test(self) -> HypothesisTest:
        """
        Test the over-identifying restrictions of the instruments.

        It is the least value of the nonlinear 3SLS criterion, or under a robust covariance of the efficient GMM one.

        Returns
        -------
        HypothesisTest
        """
        constraints, covariance = self._estimate.solution.constraints, self._covariance
        try:
            moments = self.model._instrument_moments(constraints)
            surplus(count := len(moments.names), self._estimate.solution)
            if shortage := too_few_groups(count, covariance, self.nobs):
                raise DataError(f"{shortage}.")
            first = self.model._steps(moments, MAXITER).unweighted(self.params, constraints).solution
            criterion = MomentCriterion.at_variance(moments, moments.variance(first.params, covariance), covariance)
        except (IdentificationError, DataError) as error:
            raise NotApplicableError(f"The over-identification test does not apply. {error}") from None
        if not (first.converged and first.definite):
            raise NotApplicableError(
                "The over-identification test does not apply: the instruments alone do not determine the parameters."
            )
        return minimised_test("Hansen J" if covariance.robust else "Hansen-Sargan", criterion, first, count)

    def _diagnostic_tests(self) -> list[Test]:
        return [self.overid_test, self.independence_test]

    def _instrument_listing(self) -> str:
        return listing(self.model._sample.names(self.model._instruments), 40)

    def _describe(self) -> Report:
        report, model, equations = super()._describe(), self.model, self.model._equations
        texts = model._texts or ["the residual function"] * len(equations.names)
        for name, text, variance in zip(equations.names, texts, np.diag(self._sigma()), strict=True):
            report.notes.append(f"{name}: {text}    (root MSE {number(np.sqrt(variance))})")
        report.notes += [f"Identity: {text}" for text in equations.identities]
        which = " (the names that are not columns of the data)" if model._texts else ""
        report.notes.append(f"Parameters{which}: {listing(model._names, 60)}")
        report.notes.append(f"Endogenous: {listing(model._sample.parts['endog'].names, 40)}")
        return report


class NonlinearMomentResults(NonlinearResults, MomentResults):
    """The results of a nonlinear system fitted with instruments, with the tests of any moment estimator."""

    def overid_test(self, method: str | None = None) -> HypothesisTest:
        test = MomentResults.overid_test(self, method)
        return dataclasses.replace(test, name="Hansen-Sargan") if not self._covariance.robust else test

    overid_test.__doc__ = MomentResults.overid_test.__doc__

    @functools.cached_property
    def _stages(self) -> dict[str, FirstStage]:
        return linearised_stages(self.model, self.params, self._members.sum(axis=0) == 1, self._covariance)

    @functools.cached_property
    def _first_stage(self) -> pd.DataFrame:
        return first_stages({n: s for n, s in self._stages.items() if len(s.roles.excluded) >= len(s.roles.endogenous)})

    @property
    def first_stage(self) -> pd.DataFrame:
        """
        The strength of the instruments, by equation and parameter, under the fit's covariance.

        The rows are those of `IVResults.first_stage`, for the equation taken as linear around the estimate: each
        regressor is the residual's derivative in a parameter, and has a row unless the instruments span it. They
        ignore any constraints, and take a parameter that equations share as known.
        """
        return self._first_stage.copy()

    def _settle(self) -> None:
        super()._settle()
        if self._has_rows():
            with contextlib.suppress(SEMError):
                self._first_stage  # noqa: B018
        # The stages hold tables of their own, which a saved fit has no use for.
        self.__dict__.pop("_stages", None)

    def _describe(self) -> Report:
        report = super()._describe()
        report.notes.append(f"Instruments: {self._instrument_listing()}")
        if self.converged and self._has_rows():
            report_strength(report, self._stages, "see first_stage, and rely on weak_robust_test.")
            if self._estimate.solution.active.any() and any(stage.roles.endogenous for stage in self._stages.values()):
                report.notes.append("The instruments' strength ignores the constraints.")
        return report
