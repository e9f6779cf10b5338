"""The results of one equation with instruments."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from ..base.linear import LinearEquationResults
from ..base.moment_results import MomentResults
from ..base.results import SEMResults, Test
from ..base.strength import are_affordable, report_strength, reworded
from ..base.summary import Report
from ..base.wrapper import wrapped
from ..errors import (
    DataError,
    NotApplicableError,
    SpecificationError,
    agreeing,
    check_choice,
    check_level,
    listing,
    one_or_several,
    warn,
)
from ..estimation.diagnostics import strength
from ..estimation.diagnostics.overid import linear_overid_test
from ..estimation.diagnostics.serial import serial_correlation_test
from ..estimation.linear.first_stage import FirstStage
from ..estimation.moments.conditions import Chosen
from ..estimation.moments.gls import fit_unweighted
from ..inference.covariance import Covariance
from ..inference.crowding import crowding_note, warns_if_crowded, with_crowding
from ..inference.hypothesis_test import HypothesisTest, chi2_test, f_test
from ..inference.restrictions import wald_statistic
from ..inference.sets import ConfidenceSet
from ..inference.validity import or_not_applicable, require_groups
from ..inputs.expressions.hypotheses import zero_constraints
from ..inputs.rows.added_variables import extra_columns
from ..inputs.rows.sample import Part, Sample
from ..numerics.optimization.constraints import Constraints
from ..plotting import Figure, GivenAxes
from ..type_names import Data, Names, Params
from . import validity_tests
from .kclass import KClassCriterion, fit_kclass
from .plots import first_stage_plot
from .weak_robust import NAMES, RobustInference, weak_advice


class IVResults(LinearEquationResults, SEMResults):
    """
    The results of one equation with instruments.

    Every diagnostic follows the fit's weights and covariance, or says that it assumes
    homoskedasticity. Those of the instruments' strength and of endogeneity, and the tests that
    are robust to weak instruments, concern the equation without any constraints.
    """

    model: Any  # An IVModel, whose module imports this one.
    _estimator, _classical_overid = "2sls", "sargan"

    @property
    def _small_sample(self) -> bool:  # type: ignore[override]
        return bool(self._options.get("small_sample"))

    @functools.cached_property
    def _reduced(self) -> FirstStage:
        return FirstStage(self.model._sample, self.model._roles, self._covariance)

    def _endogenous(self, variables: Names | None = None) -> dict[str, int]:
        """The position in Y of each of `variables`; by default of every endogenous regressor."""
        exog = self.model._sample.parts["exog"]
        known = {exog.names[exog.positions.index(j)]: i + 1 for i, j in enumerate(self.model._roles.endogenous)}
        if not known:
            raise NotApplicableError("No regressor is endogenous, so this test does not apply.")
        names = one_or_several(variables)
        return {name: known[check_choice("endogenous regressor", name, known)] for name in names or known}

    def _one_endogenous(self, name: str | None) -> tuple[str, int]:
        found = self._endogenous(name)
        if len(found) > 1:
            raise SpecificationError(f"Name one of the endogenous regressors: {listing(found)}.")
        return found.popitem()

    def _regress(self, sample: Sample, outcome: Part, regressors: Part, instruments: Part, title: str) -> IVResults:
        """An auxiliary regression with this fit's weights and covariance."""
        model = self.model._regression(sample, outcome, regressors, instruments, title)
        options = {"small_sample": self._small_sample}
        estimate = model._estimate(Constraints(), self._covariance, **options)
        return wrapped(IVResults(model, estimate, self._covariance, self.use_t, options))

    def _on_instruments(self, position: int, title: str) -> IVResults:
        sample = self.model._sample
        instruments = sample.part_at(self.model._roles.instruments)
        results = self._regress(sample, sample.part_at([position]), instruments, instruments, title)
        if "instrument" in sample.designs:
            designs = {**results.model._sample.designs, "exog": sample.designs["instrument"]}
            results.model._sample = dataclasses.replace(results.model._sample, designs=designs)
        return results

    @property
    def first_stage(self) -> pd.DataFrame:
        """
        The strength of the instruments for each endogenous regressor, under the fit's ``covariance``.

        ``f_stat`` and ``pvalue`` test the excluded instruments; ``partial_r2`` and ``shea_r2`` are net of
        the controls and, for Shea's, of the other regressors; ``conditional_f`` is that of Sanderson
        and Windmeijer (2016).
        """
        return strength.first_stage_table(self._reduced)

    def first_stage_regression(self, name: str | None = None) -> IVResults:
        """
        The regression of an endogenous regressor on all the instruments.

        Parameters
        ----------
        name : str, optional
            The regressor; needed if there are several.

        Returns
        -------
        IVResults
            With this fit's weights and covariance.
        """
        name, position = self._one_endogenous(name)
        return self._on_instruments(self._reduced.variables[position], f"First stage of {name}")

    def reduced_form(self) -> IVResults:
        """
        The regression of the outcome on all the instruments.

        Returns
        -------
        IVResults
            With this fit's weights and covariance.
        """
        return self._on_instruments(self.model._roles.outcome, "Reduced form")

    def control_function(self, variables: Names | None = None) -> IVResults:
        """
        The equation with first-stage residuals, named ``resid(x)``, among its regressors.

        Its other coefficients are those of 2SLS. Its standard errors ignore that the residuals are
        estimated, so they hold only if the residuals' coefficients are zero.

        Parameters
        ----------
        variables : list of str, optional
            The endogenous regressors whose residuals are added; by default all. Others stay instrumented.

        Returns
        -------
        IVResults
        """
        reduced, chosen = self._reduced, self._endogenous(variables)
        tested = validity_tests.separate_residuals(reduced, list(chosen.values()))
        names = [f"resid({name})" for name, position in chosen.items() if position in tested]
        sample = validity_tests.with_residuals(reduced, tested, names)
        parts, roles = sample.parts, self.model._roles
        # Given its first-stage residual, a regressor is its own instrument, and takes the place of an excluded one.
        own = [reduced.variables[j] for j in chosen.values()]
        known = [*roles.controls, *own, *parts["residuals"].positions, *roles.excluded]
        regressors, instruments = parts["exog"] + parts["residuals"], sample.part_at(sample.independent(known, 1e-10))
        return self._regress(sample, parts["endog"], regressors, instruments, "Control function")

    @warns_if_crowded
    def overid_test(self, method: str | None = None) -> HypothesisTest:
        """
        Test the over-identifying restrictions.

        Parameters
        ----------
        method : {"sargan", "basmann", "hansen", "lr"}, optional
            Sargan's and Basmann's chi-squared statistics, from the fit's residuals after 2SLS and LIML;
            Hansen's J, at the weight that the fit's covariance (or else HC0) gives; or n log kappa. By default
            Hansen's if the covariance is robust, and otherwise Sargan's after 2SLS and n log kappa after LIML.

        Returns
        -------
        HypothesisTest
        """
        default = "hansen" if self._covariance.robust else self._classical_overid
        method = check_choice("method", method or default, ["sargan", "basmann", "hansen", "lr"])
        system, solution, covariance = self.model._system, self._estimate.solution, self._covariance
        if method == "hansen":
            return linear_overid_test(system, solution, covariance if covariance.robust else Covariance("HC0"), "")
        if method == "lr":
            kappa = 1 + self._reduced.least_ratio()
            solution = fit_kclass(system, solution.constraints, None, kappa, 0, False).solution
        elif not getattr(self._estimate.criterion, "is_liml", False):
            solution = fit_unweighted(system, solution.constraints, False).solution
        return validity_tests.classical_overid_test(system, solution, method, covariance)

    def endogeneity_test(self, variables: Names | None = None, method: str | None = None) -> HypothesisTest:
        """
        Test whether endogenous regressors could be treated as exogenous.

        Parameters
        ----------
        variables : list of str, optional
            The regressors to test; by default all the endogenous ones.
        method : {"wu-hausman", "durbin", "control-function"}, optional
            An F test; its chi-squared form; or the Wald test in `control_function` under the fit's
            covariance. By default the last if that covariance is robust, and otherwise the first.

        Returns
        -------
        HypothesisTest
        """
        default = "control-function" if self._covariance.robust else "wu-hausman"
        method = check_choice("method", method or default, ["wu-hausman", "durbin", "control-function"])
        chosen = self._endogenous(variables)
        strength.regressor_picks(self._reduced)  # Refuses an equation that only its constraints identify.
        null = f"{agreeing(chosen)} exogenous"
        if method == "control-function":
            return self._unconstrained(self._control_function_test(variables, null))
        tested = validity_tests.separate_residuals(self._reduced, list(chosen.values()))
        test = validity_tests.classical_endogeneity_test(self.model._system, self._reduced, tested, method, null)
        return self._unconstrained(with_crowding(test, self._estimate, self._covariance))

    def _unconstrained(self, test: HypothesisTest) -> HypothesisTest:
        """A `test` of the equation as written, with a note if the fit's constraints bind."""
        if not self._estimate.solution.active.any():
            return test
        return dataclasses.replace(test, note=f"{test.note} It ignores the constraints.".strip())

    def _control_function_test(self, variables: Names | None, null: str) -> HypothesisTest:
        with or_not_applicable("The first-stage residuals cannot be added as regressors."):
            wider = self.control_function(variables)
        added = zero_constraints(range(len(self.params), len(wider.params)), wider.model._names)
        statistic, df = wald_statistic(added, wider._estimate.params, wider._factored)
        if self.use_t:
            return f_test("Control function", null, statistic / df, df, wider.df_resid_inference)
        return chi2_test("Control function", null, statistic, df)

    @warns_if_crowded
    def orthogonality_test(self, instruments: Chosen) -> HypothesisTest:
        """
        Test some instruments, given that the others are valid: the C statistic, which is the optimal test.

        Parameters
        ----------
        instruments : list of str
            Excluded instruments, or exogenous regressors, which the alternative treats as endogenous.

        Returns
        -------
        HypothesisTest
        """
        system, tested = self.model._tested_instruments(instruments)
        constraints, centered = self._estimate.solution.constraints, bool(self._options.get("centered"))
        return validity_tests.orthogonality_test(system, constraints, self._covariance, tested, centered)

    @warns_if_crowded
    def omitted_variables_test(self, extra: Names | Data, exogenous: bool = False) -> HypothesisTest:
        """
        Test whether variables were wrongly left out of the equation, by the gradient of the GMM criterion.

        Parameters
        ----------
        extra : str, list of str or array_like
            The variables, as column names, terms or data.
        exogenous : bool
            Add them to the instruments. Otherwise each needs a spare instrument, unless it is one already.

        Returns
        -------
        HypothesisTest
        """
        sample = self.model._sample
        sample = sample.with_columns("extra", extra_columns(sample, extra, "extra"))
        equation, constraints = self.model._system.equations[0], self._estimate.solution.constraints
        return validity_tests.omitted_variables_test(sample, equation, constraints, self._covariance, exogenous)

    def serial_correlation_test(self, order: int = 1) -> HypothesisTest:
        """
        Test that the errors are not serially correlated (Cumby and Huizinga, 1992).

        It allows for endogenous regressors and lagged outcomes, and follows the fit's weights,
        constraints and covariance. After OLS with the classical covariance it is Breusch and Godfrey's
        test, which is not valid with instruments. With clusters or a panel's units, lags stay within them.

        Parameters
        ----------
        order : int
            The number of lags that are tested.

        Returns
        -------
        HypothesisTest
        """
        model, estimate = self.model, self._estimate
        if self._options.get("kappa") not in (None, 1):  # Any other fixed kappa is inconsistent.
            estimate = fit_unweighted(model._system, estimate.solution.constraints, False)
        return serial_correlation_test(model._sample, model._system, estimate, self._covariance, order)

    @warns_if_crowded
    def rank_test(self, method: str | None = None) -> HypothesisTest:
        """
        Test the null that the equation is not identified.

        Parameters
        ----------
        method : {"anderson", "cragg-donald", "kleibergen-paap"}, optional
            ``n r^2`` and ``n r^2 / (1 - r^2)`` in the least canonical correlation r, or the rk LM statistic
            under the fit's covariance. By default the last if that is robust, and otherwise the first.

        Returns
        -------
        HypothesisTest
        """
        return strength.rank_test(self._reduced, method)

    def weak_instrument_test(self) -> strength.WeakInstrumentTest:
        """
        Measure the instruments' strength.

        Returns
        -------
        WeakInstrumentTest
            With ``cragg_donald_f``, ``kleibergen_paap_f``, ``effective_f`` and ``critical_values``.
        """
        return strength.weak_instrument_test(self._reduced, self._estimator)

    def weak_robust_test(self, value: Params, method: str = "ar") -> HypothesisTest:
        """
        Test the coefficients of endogenous regressors, with the right size however weak the instruments are.

        Parameters
        ----------
        value : float, sequence or dict
            The coefficients under the null: of all endogenous regressors, or of some by name. One
            number applies to all.
        method : {"ar", "lm", "clr"}
            Anderson and Rubin's test, which is F unless the covariance is robust; Kleibergen's LM; or
            Moreira's conditional likelihood ratio, which has the most power with several instruments.

        Returns
        -------
        HypothesisTest
        """
        check_choice("method", method, NAMES)
        named = dict(value) if isinstance(value, (Mapping, pd.Series)) else None
        tested = self._endogenous(list(named or ()))
        try:
            given = value if named is None else [named[name] for name in tested]
            numbers = np.broadcast_to(np.array(given, dtype=float), len(tested))
        except (KeyError, TypeError, ValueError):
            numbers = np.array([np.nan])
        if not np.isfinite(numbers).all():
            raise SpecificationError(
                f"value must be a finite number for each of {listing(self._endogenous())}, or a dict of some."
            )
        inference, note = self._robust_inference(list(tested.values()), method)
        test = inference.test(dict(zip(tested, numbers, strict=True)), method)
        return self._unconstrained(dataclasses.replace(test, note=f"{test.note} {note}".strip()))

    def _robust_inference(self, tested: list[int], method: str) -> tuple[RobustInference, str]:
        """The weak-instrument tests, and what limits them under a robust covariance."""
        inference, covariance = RobustInference(self._reduced, tested), self._covariance
        if not covariance.robust:
            return inference, ""
        if crowding := crowding_note(self._estimate, covariance):
            warn(crowding)
        df = inference.df if method == "ar" else len(tested)
        return inference, f"{crowding} {require_groups(inference.count, covariance, self.nobs, df)}".strip()

    def weak_robust_conf_set(self, name: str | None = None, method: str = "ar", alpha: float = 0.05) -> ConfidenceSet:
        """
        The values of one coefficient that `weak_robust_test` does not reject. Both ignore any constraints.

        Parameters
        ----------
        name : str, optional
            The endogenous regressor; needed if there are several.
        method : {"ar", "lm", "clr"}
        alpha : float
            One less the coverage.

        Returns
        -------
        ConfidenceSet
            Its ``intervals`` may be none, several or infinite; ``plot()`` draws it.
        """
        name, position = self._one_endogenous(name)
        inference, j = self._robust_inference([position], method)[0], self.model._sample.parts["exog"].names.index(name)
        intervals = inference.intervals(check_choice("method", method, NAMES), check_level(alpha))

        def pvalue(value: float) -> float:
            return inference.test({name: value}, method).pvalue

        return ConfidenceSet(intervals, name, NAMES[method], alpha, pvalue, (self.params[j], self.bse[j]))

    def plot_weak_robust(
        self, name: str | None = None, method: str = "ar", alpha: float = 0.05, ax: GivenAxes = None
    ) -> Figure:
        """Plot the p-value curve of `weak_robust_conf_set`, with the set shaded, on `ax`; return the figure."""
        return self.weak_robust_conf_set(name, method, alpha).plot(ax)

    def plot_first_stage(self, name: str | None = None, ax: GivenAxes = None) -> Figure:
        """
        Plot an endogenous regressor against what the excluded instruments predict, both net of the controls.

        Parameters
        ----------
        name : str, optional
            The regressor; needed if there are several.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure
            With at most 5,000 rows, evenly spaced, and the means of 20 bins of all.
        """
        name, position = self._one_endogenous(name)
        return first_stage_plot(self._reduced, self.model._sample.table.values, name, position, self.first_stage, ax)

    def _strength_tests(self) -> list[Test]:
        """The test of each endogenous regressor's first stage, given the others', and the rank test."""
        names = list(self._endogenous()) if self.model._roles.endogenous else []
        table = functools.cache(lambda: self.first_stage)
        tests = [functools.partial(strength.conditional_f_test, table, names, j) for j in range(len(names))]
        return [*tests, self.rank_test]

    def _summary_tests(self) -> list[Test]:
        strength_tests = self._strength_tests() if are_affordable([self._reduced]) else []
        return [*strength_tests, self.overid_test, self.endogeneity_test]

    def _diagnostic_tests(self) -> list[Test]:
        robust = functools.partial(self.weak_robust_test, 0.0)
        return [*self._strength_tests(), self.overid_test, self.endogeneity_test, robust]

    def _describe(self) -> Report:
        report, sample, roles = super()._describe(), self.model._sample, self.model._roles
        if not roles.endogenous and self.model._title == "Two-stage least squares":
            report.title = "Ordinary least squares"
        if roles.endogenous or roles.excluded:
            report.notes += roles.describe(sample)
        else:
            report.tests = [reworded(test, "the constraints hold") for test in report.tests]
        sets = map(self.weak_robust_conf_set, self._endogenous() if roles.endogenous else ())
        report_strength(report, self._reduced, lambda: weak_advice(self._reduced, sets), self._estimator)
        if roles.endogenous and self._estimate.solution.active.any():
            report.notes.append("The instruments' strength and the weak-instrument sets ignore the constraints.")
        return report

    def remove_data(self) -> None:
        """Drop everything as long as the data from these results. The model that was fitted keeps its own."""
        if self.model._roles.endogenous and self.model._roles.excluded and self._covariance.robust:
            # With these, the first stage and the weak-instrument tests need no rows.
            with contextlib.suppress(DataError):
                self._reduced.score_variance, self._reduced.wald_variance  # noqa: B018
        super().remove_data()


class LIMLResults(IVResults):
    """The results of LIML or another k-class estimator."""

    _estimator, _classical_overid = "liml", "lr"

    @property
    def kappa(self) -> float:
        """The kappa of the estimate, after any modification."""
        return float(cast(KClassCriterion, self._estimate.criterion).kappa)

    def _describe(self) -> Report:
        report = super()._describe()
        report.facts["Kappa"] = f"{self.kappa:.6f}"
        if fuller := self._options["fuller"]:
            report.title = f"Fuller({fuller:g}) estimator"
        elif self._options["kappa"] is not None:
            report.title = "k-class estimator"
        return report


class IVGMMResults(IVResults, MomentResults):  # type: ignore[misc]
    """The results of GMM on one equation, with the diagnostics of `IVResults` and the tests of any moment estimator."""

    def overid_test(self, method: str | None = None) -> HypothesisTest:
        own = method in (None, "hansen", "lm") or (method == "lr" and self._options["method"] in ("el", "et"))
        return MomentResults.overid_test(self, method) if own else super().overid_test(method)
