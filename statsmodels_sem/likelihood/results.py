"""The results of a likelihood model of one outcome."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
import pandas as pd

from ..base.prediction import Prediction
from ..base.results import LikelihoodResults, Test
from ..base.summary import Report, Section
from ..base.tables import number
from ..errors import NotApplicableError, quietly
from ..estimation.twostep import TwoStepCriterion
from ..inference.hypothesis_test import HypothesisTest, applicable, chi2_test, f_test
from ..inference.restrictions import wald_statistic
from ..inputs.expressions.hypotheses import zero_constraints
from ..inputs.rows.new_data import new_index
from ..numerics.linalg import independent_columns, independent_rows
from ..numerics.optimization.constraints import Constraints
from ..numerics.table import RemovedTable
from ..plotting import Figure, GivenAxes
from ..type_names import Array, Data
from .margins import MarginalEffects, marginal_effects
from .model import IndexModel
from .null import null_loglike


class IndexResults(LikelihoodResults):
    """The results of a likelihood model of one outcome."""

    model: IndexModel
    _of_any_covariance = ("llnull",)

    @property
    def _is_two_step(self) -> bool:
        return isinstance(self._estimate.criterion, TwoStepCriterion)

    @property
    def _held(self) -> Constraints:
        """The constraints that bind, as equalities. The others are no part of the fitted model."""
        solution = self._estimate.solution
        binding = solution.constraints.subset(np.flatnonzero(solution.active))
        return Constraints(tuple(dataclasses.replace(item, sign=0) for item in binding.items))

    @property
    def _free(self) -> Array:
        """A basis of the moves of the parameters that the binding constraints allow."""
        free = self._estimate.solution.free
        return np.eye(len(self.params)) if free is None else free

    @property
    def _is_zero(self) -> Array:
        """Which parameters the constraints fix at zero."""
        if not self._held:
            return np.zeros(len(self.params), dtype=bool)
        negligible = np.abs(self.params) * self.model._criterion.expand(self.params).scale < 1e-9
        return negligible & ~self._free.any(axis=1)

    def _regressors(self) -> tuple[list[str], Array]:
        """The regressors that the binding constraints leave, such as the sum of two with equal coefficients."""
        names, exog = self.model._sample.parts["exog"].names, self.model.exog
        if not self._held:
            return names, exog
        free = self._free[: len(names)]
        free = free[:, independent_columns(free)]
        return [" and ".join(np.compress(column != 0, names)) for column in free.T], exog @ free

    def _wald(self, name: str, null: str, hypothesis: Constraints) -> HypothesisTest:
        """The Wald test of as much of `hypothesis` as the fit's constraints leave open."""
        if self._held and (rows := independent_rows(hypothesis.evaluate(self.params)[1] @ self._free)):
            hypothesis = hypothesis.subset(rows)
        return self._referred(f"{name} (Wald)", null, *wald_statistic(hypothesis, self.params, self._factored))

    def _referred(self, name: str, null: str, statistic: float, df: int, note: str = "") -> HypothesisTest:
        """A Wald statistic against chi-squared, or against F if the fit uses t."""
        if self.use_t:
            return f_test(name, null, statistic / df, df, self.df_resid_inference, note)
        return chi2_test(name, null, statistic, df, note)

    def _correlations(self) -> list[int]:
        return self.model._correlations()

    def _uncorrelated(self, name: str, null: str, positions: list[int]) -> HypothesisTest:
        """The Wald test that the parameters at `positions` are zero; on Fisher's scale where their own misleads."""
        test = self._wald(name, null, zero_constraints(positions, self.model._names))
        if not set(positions) <= set(self._correlations()) or (self._held and test.df < len(positions)):
            return test
        rho = self.params[positions]
        statistic = self._factored.part(positions).quadratic_form(np.arctanh(rho) * (1 - rho**2))[0]
        note = f"It is taken on Fisher's scale, since that of rho itself (p = {test.pvalue:.2g}) rejects too often."
        fisher = self._referred(test.name, null, statistic, test.df, note)
        return fisher if test.pvalue < 0.1 and fisher.pvalue > max(1.25 * test.pvalue, 0.001) else test

    def _likelihood_params(self) -> tuple[Array, Array]:
        """The likelihood's parameters, which predictions take, and their derivative in `params`."""
        return self.params, np.eye(len(self.params))

    def _loglike(self) -> float | None:
        return -self.model._criterion.value(self.params) if self._is_two_step else super()._loglike()

    def predict(self, exog: Data | None = None, transform: bool = True, which: str | None = None) -> pd.Series:
        """
        Predict.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            The rows to predict; by default the sample. A model with two designs takes a DataFrame with
            all the variables, or a pair of arrays.
        transform : bool
            Put a DataFrame through the model's formula, if it has one.
        which : str, optional
            What to predict. Each model lists its choices, the default first.

        Returns
        -------
        Series or ndarray
        """
        return self._label(self._predicted(exog, transform, which), exog)

    def _predicted(self, exog: Data | None, transform: bool, which: str | None) -> Array:
        matrices = self.model._matrices(exog, transform)
        return self.model._predicted(self._likelihood_params()[0], which, matrices, exog, False).value

    def get_prediction(self, exog: Data | None = None, transform: bool = True, which: str | None = None) -> Prediction:
        """
        Predict, with standard errors and intervals by the delta method.

        Parameters
        ----------
        exog, transform, which
            As in `predict`.

        Returns
        -------
        Prediction
        """
        model, (params, change) = self.model, self._likelihood_params()
        matrices = model._matrices(exog, transform)
        predicted = model._predicted(params, which, matrices, exog, True)
        count, is_chance = len(predicted.value), model._is_chance(which or model._targets[0])
        variance = self._factored.times(model._indices.gradients(predicted.first, matrices, count) @ change).variances
        df, index = self.df_resid_inference if self.use_t else None, new_index(model._sample, exog, count)
        return Prediction(predicted.value, variance, df, index, bounds=(0, 1) if is_chance else (-np.inf, np.inf))

    def get_margeff(self, at: str = "overall", dummy: bool = False, which: str | None = None) -> MarginalEffects:
        """
        The effect of each variable on a prediction, through every term that holds it.

        Limits that vary by row are held fixed, also where a limit is a regressor.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the effects over the sample, or take them with each numeric variable at that value
            and each factor at its shares.
        dummy : bool
            For a variable that is only 0 or 1, give the change from 0 to 1, not the derivative. A
            factor always gets the change from its base level to each other.
        which : str, optional
            As in `predict`.

        Returns
        -------
        MarginalEffects
            With ``margeff``, ``margeff_se``, ``summary()`` and ``plot()``.
        """
        params, change = self._likelihood_params()
        covariance, df = self._factored.times(change), self.df_resid_inference if self.use_t else None
        return marginal_effects(self.model, params, covariance, df, at, dummy, which or self.model._targets[0])

    def plot_margeff(
        self, at: str = "overall", dummy: bool = False, which: str | None = None, ax: GivenAxes = None
    ) -> Figure:
        """Plot the effects of `get_margeff` with their intervals, on `ax`; return the figure."""
        return self.get_margeff(at, dummy, which).plot(ax=ax)

    def _own_prediction(self, which: str | None) -> Array | None:
        return None if isinstance(self.model._sample.table, RemovedTable) else self._predicted(None, True, which)

    @property
    def fittedvalues(self) -> pd.Series:
        """The default prediction in the sample."""
        return self._own_prediction(None)

    @property
    def resid(self) -> pd.Series:
        """The outcome less its default prediction."""
        predicted = self._own_prediction(None)
        return None if predicted is None else self.model.endog - predicted

    @property
    def resid_generalized(self) -> pd.Series:
        """The derivative of each row's log-likelihood in its index, which is uncorrelated with the regressors."""
        return self._in_sample(self.model._criterion.index_scores(self._likelihood_params()[0]))

    @functools.cached_property
    def llnull(self) -> float:
        """The log-likelihood with the outcome's index constant, under the binding constraints that allow for that."""
        if self._is_two_step:
            raise AttributeError("A two-step fit maximises no likelihood, so it has no llnull.")
        with quietly():
            return null_loglike(self.model, self._held, self.params)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, ``1 - llf / llnull``. For a continuous outcome it depends on the units."""
        return 1 - self.llf / self.llnull

    @property
    def llr(self) -> float:
        """The likelihood ratio statistic against `llnull`."""
        return 2 * (self.llf - self.llnull)

    @functools.cached_property
    def llr_pvalue(self) -> float:
        """
        The p-value of `llr`; NaN unless the model of `llnull` is a special case of the one fitted.

        Under a robust covariance `llr` is not chi-squared, so this is the p-value of the Wald test of all slopes.
        """
        if self._covariance.robust and not self._is_two_step:
            return next((test.pvalue for test in applicable([self._slopes_test])), np.nan)
        df = self._slopes_df()
        return chi2_test("", "", self.llr, df).pvalue if df > 0 and self._null_is_below else np.nan

    @property
    def _null_is_below(self) -> bool:
        """False if the null model's likelihood has run off above this maximum."""
        return self.llr > -1e-6 * self._estimate.criterion.unit

    def _settle(self) -> None:
        super()._settle()
        if not (self._is_two_step or isinstance(self.model._sample.table, RemovedTable)):
            self.llr_pvalue  # noqa: B018

    def _slopes_df(self) -> int:
        """How many parameters the model of `llnull` lacks; zero if it is not nested in this one."""
        return len(self._free_slopes())

    def _without_units(self, zeros: Constraints) -> Constraints:
        """The hypothesis that some slopes are zero, in a form whose Wald test does not depend on the outcome's unit."""
        return zeros

    def _slopes_test(self) -> HypothesisTest:
        slopes, null = self._free_slopes(), f"the regressors do not move {self.model.endog_names}"
        if not slopes or (self._covariance.n_groups or np.inf) <= len(slopes):
            raise NotApplicableError("There are no free slopes to test, or too few clusters.")
        if self._covariance.robust or self._is_two_step or self._slopes_df() != len(slopes) or not self._null_is_below:
            return self._wald("All slopes", null, self._without_units(slopes))
        return chi2_test("All slopes (likelihood ratio)", null, self.llr, len(slopes))

    def _summary_tests(self) -> list[Test]:
        return [self._slopes_test]

    def _sections(self) -> list[Section]:
        model, titles = self.model, {"exog_scale": "Log standard deviation", "exog_select": "Selection"}
        pairs = zip(model._prefixes, model._indices.slices, strict=False)
        sections = [Section(titles.get(part, ""), range(own.start, own.stop)) for part, own in pairs]
        rest = range(sections[-1].positions[-1] + 1, len(self.params))
        if len(sections) == 1:
            return [Section("", range(len(self.params)))]
        return sections + [Section("Errors", rest)] * bool(rest)

    def _describe(self) -> Report:
        report = super()._describe()
        report.sections = self._sections()
        if self._is_two_step:
            report.title += " (two steps)"
        else:
            report.facts["Null log-likelihood"] = number(self.llnull)
            if self.llnull < 0 and self.llf <= 0:
                report.facts["Pseudo R-squared"] = f"{self.prsquared:.4f}"
        self.model._add_to(report)
        return report
