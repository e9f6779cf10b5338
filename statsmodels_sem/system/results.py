"""The results of a linear system."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
import pandas as pd

from ..base.moment_results import MomentResults
from ..base.prediction import Prediction, error_variances
from ..base.results import Test
from ..base.strength import reworded
from ..base.summary import Report, Section
from ..base.tables import number
from ..base.wrapper import wrapped
from ..errors import NotApplicableError, check_choice, listing
from ..estimation.diagnostics.overid import linear_overid_test, minimised_test
from ..estimation.likelihood.sigma import SigmaPattern
from ..estimation.linear.equations import LinearSystem
from ..inference.covariance import Covariance
from ..inference.crowding import warns_if_crowded
from ..inference.hypothesis_test import HypothesisTest, chi2_test
from ..inference.summary_cost import is_affordable, meat_work
from ..inference.validity import ignored_covariance, require_groups
from ..inputs.rows.new_data import new_index
from ..numerics.blocks import RowFunction
from ..numerics.factor import gram
from ..numerics.optimization.constraints import Constraints
from ..type_names import Array, Data
from .dynamics.simulation import SolutionMethods
from .equation import ByEquation, EquationResults
from .first_stages import FirstStages
from .forms import ReducedForm, StructuralForm, reduced_form, structural_form
from .reading import CovRestrictions
from .restricted import first_step, products_statistic
from .rsquared import SeriesWithTotal, mcelroy, with_total


class SystemResults(SolutionMethods):
    """
    The results of a linear system.

    ``df_resid`` is the number of equations times the rows, less the free parameters. Under
    ``use_t``, a test within one equation has that equation's n-k degrees of freedom.
    """

    def _sigma(self) -> Array:
        return self.model._system.sigma(self._slopes)

    def _shock_map(self, params: Array) -> Array:
        """The matrix that takes a row of the table to its `_shocks`."""
        return self.model._system.residual_map(params)

    def _shocks(self, params: Array) -> RowFunction:
        mapping = self._shock_map(params)
        return lambda block: block.values @ mapping

    def _shock_products(self, params: Array) -> Array:
        return gram(self.model._sample.table.factor @ self._shock_map(params))

    def _implied_sigma(self) -> Array:
        """The errors' covariance, with any pattern that the likelihood imposed."""
        return self._sigma() if self.model._ar_order else self._innovation_covariance()

    def _equation_df(self) -> Array:
        return self._observations() - self.model._system.free_counts(self._estimate.solution.free)

    def _parameter_df(self) -> Array:
        df = super()._parameter_df()
        if self._covariance.df is None:
            df[: self.model._system.size] = self._equation_df()[self.model._system.owner]
        return df

    def _denominator_df(self, hypothesis: Constraints) -> float:
        involved = np.asarray(hypothesis.evaluate(self.params)[1].any(axis=0))
        df = np.unique(self._parameter_df()[involved])
        within = len(np.unique(self.model._system.owner[involved[: self.model._system.size]])) == 1
        return int(df[0]) if within else self.df_resid_inference

    @property
    def resid(self) -> pd.DataFrame:
        """The structural residuals, one column for each equation."""
        mapping = self.model._system.residual_map(self._slopes)
        return self._in_sample(lambda block: block.values @ mapping)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each equation's right side at the observed values."""
        system = self.model._system
        mapping = system.residual_map(np.zeros(system.size)) - system.residual_map(self._slopes)
        return self._in_sample(lambda block: block.values @ mapping)

    @property
    def equations(self) -> dict[str, EquationResults]:
        """Each equation's own results by name, with the parameters under their plain names."""
        model, free = self.model, self._estimate.solution.free
        small_sample, found = bool(self._options.get("small_sample")), ByEquation()
        for name, own, df in zip(model._structure.names, model._system.slices, self._equation_df(), strict=True):
            estimates = model._equation_model(name), self.params[own], self._factored.part(own), self._covariance
            directions = None if free is None else free[own]
            view = EquationResults(*estimates, int(df), self.use_t, small_sample, directions, (self, name))
            found[name] = wrapped(view)
        return found

    @functools.cached_property
    def _first_stages(self) -> FirstStages:
        return FirstStages(self.model, self._estimate.solution, self._covariance)

    @property
    def first_stage(self) -> pd.DataFrame:
        """
        The strength of the instruments, by equation and endogenous regressor, under the fit's covariance.

        The rows are those of `IVResults.first_stage` for each equation alone, so they ignore all restrictions.
        An equation has none if it has fewer excluded instruments than endogenous regressors.
        """
        return self._first_stages.table()

    def _whole_rsquared(self, views: dict[str, EquationResults]) -> float:
        system = self.model._system
        outcomes = system.table.factor[:, system.outcomes]
        outcomes[0, [view._is_centred for view in views.values()]] = 0.0
        return mcelroy(system.residuals(self._slopes), outcomes)

    @property
    def rsquared(self) -> SeriesWithTotal:
        """
        Each equation's R-squared, from the structural residuals. It can be negative.

        Its ``float``, which ``summary_col`` prints, is McElroy's R-squared of the whole system.
        """
        views = self.equations
        values = {name: view.rsquared for name, view in views.items()}
        return with_total(values, self._whole_rsquared(views), self.model._sample.labelled)

    @property
    def rsquared_adj(self) -> SeriesWithTotal:
        """`rsquared`, adjusted for degrees of freedom."""
        views = self.equations
        ratio = sum(self._observations() - view._is_centred for view in views.values()) / self.df_resid
        values = {name: view.rsquared_adj for name, view in views.items()}
        return with_total(values, 1 - (1 - self._whole_rsquared(views)) * ratio, self.model._sample.labelled)

    def structural_form(self) -> StructuralForm:
        """
        The system as ``B y + C z = u``.

        Returns
        -------
        StructuralForm
            With ``B``, ``C`` and ``sigma``.
        """
        return structural_form(self.model._structure, self._slopes, self._implied_sigma())

    def reduced_form(self) -> ReducedForm:
        """
        The reduced form that a complete system implies.

        Returns
        -------
        ReducedForm
            With ``params``, ``bse`` and ``sigma``.
        """
        covariance = self.cov_params_default[: len(self._slopes), : len(self._slopes)]
        return reduced_form(self.model._structure, self._slopes, covariance, self._implied_sigma())

    def get_prediction(self, exog: Data | None = None, transform: bool = True) -> Prediction:
        """
        Each equation's right side, with standard errors and intervals.

        Parameters
        ----------
        exog, transform
            As in `predict`.

        Returns
        -------
        Prediction
            With one column for each equation.
        """
        pairs = list(zip(self.model._regressor_rows(exog, transform), self.model._system.slices, strict=True))
        predicted = np.column_stack([rows @ self.params[own] for rows, own in pairs])
        variance = np.column_stack([self._factored.part(own).times(rows).variances for rows, own in pairs])
        views = self.equations
        df = np.array([view.df_resid_inference for view in views.values()]) if self.use_t else None
        index = new_index(self.model._sample, exog, len(predicted))
        scale = error_variances(np.array([view.scale for view in views.values()]), self.model._sample, exog)
        return Prediction(predicted, variance, df, index, scale, list(views))

    @warns_if_crowded
    def overid_test(self, method: str | None = None) -> HypothesisTest:
        """
        Test the over-identifying restrictions.

        Parameters
        ----------
        method : {"sargan", "hansen"}, optional
            The Hansen-Sargan statistic ``u' (inv(S) kron P) u`` at its minimum, with S from the first
            step; or Hansen's J, under the fit's robust covariance or else HC0. By default the second
            if the fit's covariance is robust and the rows suffice for its weight.

        Returns
        -------
        HypothesisTest
        """
        if method is None and self._covariance.robust:
            try:
                return self.overid_test("hansen")
            except NotApplicableError:
                if not self._has_rows():
                    raise
                test = self.overid_test("sargan")
                return dataclasses.replace(test, note=f"{test.note} The robust form could not be computed.")
        covariance = Covariance()
        if check_choice("method", method or "sargan", ["sargan", "hansen"]) == "hansen":
            covariance = self._covariance if self._covariance.robust else Covariance("HC0")
        system, criterion, solution = (self._instrumented_system(), self._estimate.criterion, self._estimate.solution)
        if covariance.robust:
            return self._worded(linear_overid_test(system, solution, covariance, ""))
        if self.model._instrumented and self._estimate.details.get("weighted"):
            test = minimised_test("Hansen-Sargan", criterion, solution, sum(len(p.upper) for p in system.projections))
        else:
            test = linear_overid_test(system, solution, covariance, "Hansen-Sargan")
        instead = "method='hansen', which needs more rows or groups than restrictions"
        note = ignored_covariance(self._covariance, "The Hansen-Sargan test", instead)
        return self._worded(dataclasses.replace(test, note=note))

    def _worded(self, test: HypothesisTest) -> HypothesisTest:
        if self.model._instrumented:
            return test
        also = ", and the constraints hold" * bool(self._estimate.solution.active.any())
        return reworded(test, f"each equation rightly leaves out the others' regressors{also}")

    def _instrumented_system(self) -> LinearSystem:
        """The system with its instruments: for OLS and SUR, every predetermined variable."""
        model = self.model
        if model._instrumented:
            return model._system
        if self._is_simultaneous():
            raise NotApplicableError(
                "A regressor is endogenous, so least squares is inconsistent and has no valid test."
            )
        usable = model._sample.independent(model._sample.parts["exog"].positions)
        if len(usable) >= self.nobs:
            raise NotApplicableError("The test needs more rows than there are regressors in the whole system.")
        return model._linear_system([tuple(usable)] * self._equation_count)

    def cov_restrictions_test(self, cov_restrictions: CovRestrictions = None) -> HypothesisTest:
        """
        Test restrictions on the errors' covariance alone, given that the instruments are valid.

        It is the optimal test of the residuals' products, which allows for the error in the
        coefficients. After FIML the model's own restrictions are tested by the likelihood ratio.

        Parameters
        ----------
        cov_restrictions : "diagonal" or list of pairs, optional
            The zero covariances to test; by default the model's own.

        Returns
        -------
        HypothesisTest
        """
        model, names = self.model, self.model._structure.names
        pattern = model._structure.pattern if cov_restrictions is None else SigmaPattern.read(cov_restrictions, names)
        if not (pattern.pairs and model._instrumented) or model._ar_order:
            raise NotApplicableError(
                "This test needs zero covariances, such as cov_restrictions='diagonal', and an estimator with "
                "instruments and serially uncorrelated errors. After OLS or SUR use independence_test."
            )
        normal = self._options.get("normal_errors", False)
        step = first_step(model, pattern, self._estimate.solution.constraints, normal)
        statistic = products_statistic(step, self._covariance)
        note = require_groups(len(pattern.pairs), self._covariance, self.nobs)
        return chi2_test("Covariance restrictions", pattern.describe(names), statistic, len(pattern.pairs), note)

    def _costly_tests(self) -> list[str]:
        """The methods that the summary leaves to the user, since they weight many more moments than the fit did."""
        model, covariance, table = self.model, self._covariance, self.model._sample.table
        count, known = self._equation_count, len(model._structure.predetermined)
        moments = sum(known if own is None else len(own) for own in model._instruments)
        own = moments + len(model._structure.pattern.pairs) if isinstance(self, MomentResults) else len(self.params)
        sizes = {"overid_test": moments, "independence_test": count * (count - 1) // 2} if covariance.robust else {}
        fit_work = meat_work(covariance, self.nobs, own)
        return [
            n for n, size in sizes.items() if not is_affordable(meat_work(covariance, self.nobs, size), table, fit_work)
        ]

    def _summary_names(self) -> list[str]:
        return ["overid_test", "cov_restrictions_test", *["independence_test"] * (not self._is_simultaneous())]

    def _summary_tests(self) -> list[Test]:
        costly = self._costly_tests()
        return [getattr(self, name) for name in self._summary_names() if name not in costly]

    def _diagnostic_tests(self) -> list[Test]:
        return [self.overid_test, self.cov_restrictions_test, self.independence_test]

    def _is_simultaneous(self) -> bool:
        return self.model._structure.is_simultaneous

    def _describe(self) -> Report:
        report, structure = super()._describe(), self.model._structure
        report.sections = [
            Section(
                f"{name}: {view.model.endog_names}    "
                f"(R-squared {view.rsquared:.4f}, root MSE {number(np.sqrt(view.scale))})",
                range(own.start, own.stop),
                view.model.exog_names,
            )
            for (name, view), own in zip(self.equations.items(), self.model._system.slices, strict=True)
        ]
        report.notes += [f"Identity: {identity.text}" for identity in structure.identities]
        report.notes += self._roles()
        if structure.pattern:
            report.notes.append(f"Covariance restrictions: {structure.pattern.describe(structure.names)}.")
        self._first_stages.describe(report, structure.names)
        if left := [f"{name}()" for name in self._costly_tests() if name in self._summary_names()]:
            report.notes.append(f"The summary leaves out {listing(left)}: with so many moments that takes a while.")
        return report

    def _roles(self) -> list[str]:
        structure = self.model._structure
        if not self.model._instrumented:
            ignored = [name for name in structure.endogenous if any(name in e.regressors for e in structure.equations)]
            note = f"Endogenous, yet treated as exogenous where they are regressors: {listing(ignored)}"
            return [note] if ignored else []
        notes = [f"Endogenous: {listing(structure.endogenous, 40)}"]
        lists = [listing(self.model._sample.names(own), 40) for own in self.model._instruments]
        if len(set(lists)) == 1:
            notes.append(f"Instruments: {lists[0]}")
        else:
            notes += [f"Instruments of {name}: {own}" for name, own in zip(structure.names, lists, strict=True)]
        return notes + [structure.surplus_advice()] * (structure.lacking < 0 and len(set(lists)) == 1)
