"""The results of the Box-Cox and inverse hyperbolic sine regressions."""

from __future__ import annotations

import dataclasses
import functools
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from ..base.results import Test
from ..base.summary import Report
from ..errors import NotApplicableError, check_level, warn
from ..inference.estimate import Estimate
from ..inference.hypothesis_test import HypothesisTest, applicable, chi2_test
from ..inference.restrictions import Contrasts, equalities, score_test
from ..inference.starts import restricted_minimum
from ..numerics.optimization.constraints import Constraints
from ..plotting import Figure, GivenAxes, axes_grid
from ..type_names import ArrayLike, Hypothesis
from .linearity import NearlyLinearDensity, SquareCriterion, one_sided, with_plain_zero
from .null import feasible
from .rescaling import Rescaling
from .results import IndexResults
from .transformed_model import TransformedModel

_WALD_NOTE = (
    "The z ratio and the Wald test of lambda = 0 reject too often, because the likelihood is even in lambda. Use "
    "lr_test or lm_test."
)


class TransformedResults(IndexResults):
    """The results of a regression whose outcome is transformed."""

    model: TransformedModel

    @property
    def fittedvalues(self) -> pd.Series:
        """x'b, on the transformed scale. `predict` gives the outcome's own."""
        return self._own_prediction("linear")

    @property
    def resid(self) -> pd.Series:
        """The transformed outcome less x'b."""
        return None if self.model.endog is None else self.model._residuals(self.params)

    def _testable(self, value: int) -> Constraints:
        """The hypothesis that lambda has `value`, unless the binding constraints impose that or rule it out."""
        hypothesis, held = self._hypothesis(f"lambda = {value}"), self._held
        if held and (not self.bse[-2] or feasible(self.params, held + hypothesis) is None):
            raise NotApplicableError(f"The constraints leave no room to test {hypothesis}.")
        return hypothesis

    def _ratio_at(self, value: int) -> float:
        """The likelihood ratio statistic of lambda's having `value`, under the binding constraints."""
        estimate = self._estimate
        if not self._held:
            return 2 * (self.llf - self.model._profile([value])[0])
        solution = restricted_minimum(estimate, estimate.working(self._held + self._testable(value)))
        return 2 * (self.llf + estimate.criterion.value(solution.params))

    def profile_loglike(self, values: ArrayLike | None = None) -> pd.Series:
        """
        The log-likelihood at fixed values of lambda, maximised over the other parameters.

        The constraints that bind in the fit hold here too, except those on lambda alone.

        Parameters
        ----------
        values : array_like, optional
            By default 61 values within four standard errors of the estimate.

        Returns
        -------
        Series
        """
        if values is None:
            grid = self.params[-2] + (self.bse[-2] or 0.25 * abs(self.params[-2]) or 0.25) * np.linspace(-4, 4, 61)
            values = grid[grid >= self.model._least_lambda]
        lambdas = pd.Index(np.atleast_1d(values), dtype=float, name="lambda")
        self.model._sample.table.require_rows("The profile likelihood")
        held = self._held
        held = held.subset(np.flatnonzero(np.delete(held.evaluate(self.params)[1], -2, axis=1).any(axis=1)))
        return pd.Series(self.model._profile(lambdas, held), lambdas)

    def plot_profile(self, values: ArrayLike | None = None, alpha: float = 0.05, ax: GivenAxes = None) -> Figure:
        """Plot `profile_loglike` on `ax`, with the level of the ``1 - alpha`` interval; return the figure."""
        figure, ((ax,),) = axes_grid(ax)
        ax.plot(self.profile_loglike(values))
        ax.axvline(self.params[-2], color="black", linestyle=":", linewidth=1, label="estimate")
        level = self.llf - special.chdtri(1, check_level(alpha)) / 2
        ax.axhline(level, color="grey", linestyle="--", linewidth=1, label=f"{100 * (1 - alpha):g}% level")
        ax.set(xlabel="lambda", ylabel="log-likelihood", title="Profile likelihood")
        ax.legend()
        return figure


class BoxCoxResults(TransformedResults):
    """The results of a Box-Cox regression."""

    def _without_units(self, zeros: Constraints) -> Constraints:
        rescaling = cast(Rescaling, self._estimate.change)
        return zeros.composed(dataclasses.replace(rescaling, log_factor=-rescaling.log_factor))

    def _describe(self) -> Report:
        report = super()._describe()
        if slopes := self._free_slopes():
            own, free = (Contrasts.at(h, self.params, self._factored) for h in (slopes, self._without_units(slopes)))
            if (np.abs(own.slack) * free.sd < 0.8 * np.abs(free.slack) * own.sd).any():
                report.notes.append(
                    "In these units the error in lambda inflates the slopes' standard errors. To test a slope use "
                    "lm_test, or divide the outcome by its geometric mean."
                )
        return report

    def _power_test(self, value: int, meaning: str) -> HypothesisTest:
        name, null = f"lambda = {value}", f"lambda = {value}: {meaning}"
        hypothesis = self._testable(value)
        if self._covariance.robust:
            return self._wald(name, null, hypothesis)
        return chi2_test(f"{name} (likelihood ratio)", null, self._ratio_at(value), 1)

    def _summary_tests(self) -> list[Test]:
        meanings = {0: "the logarithm fits", 1: "the outcome needs no transformation"}
        return super()._summary_tests() + [functools.partial(self._power_test, *pair) for pair in meanings.items()]


class ArcsinhResults(TransformedResults):
    """
    The results of an inverse hyperbolic sine regression.

    The likelihood is even in lambda. So `lm_test` and `lr_test` test ``lambda = 0`` through its square,
    against a one-sided alternative, and a Wald test of it warns where it may mislead.
    """

    def lm_test(self, hypothesis: Hypothesis | Constraints) -> HypothesisTest:
        """The score test, as after any fit; of ``lambda = 0``, with the score in lambda squared."""
        if (tested := with_plain_zero(equalities(self._hypothesis(hypothesis)), self.params)) is None:
            return super().lm_test(hypothesis)
        model = self.model
        solution = self._refit(model, self._held + tested, self._fit_covariance).solution
        criterion = SquareCriterion(model._sample.table, model._indices, NearlyLinearDensity(model._outcome))
        if len(tested) > 1 or self._held.evaluate(self.params)[1][:, -2:].any():
            return score_test(Estimate(criterion, solution), tested, self._covariance)
        # A sandwich of these heavy-tailed scores would have no power, so it only adds to the expected information.
        statistic = criterion.statistic(solution.params, self._regressors()[1], self._covariance)
        is_positive = criterion.expand(solution.params).gradient[-2] < 0
        return one_sided(chi2_test("Score (LM) test", str(tested), statistic * is_positive, 1))

    def lr_test(self, hypothesis: Hypothesis | Constraints) -> HypothesisTest:
        """The likelihood ratio test, as after any fit; of ``lambda = 0``, against a mixture of chi-squared."""
        if (tested := with_plain_zero(equalities(self._hypothesis(hypothesis)), self.params)) is None:
            return super().lr_test(hypothesis)
        return one_sided(super().lr_test(tested))

    @functools.cached_property
    def _ratio_misleads(self) -> bool:
        """Whether lambda's z ratio speaks against zero and the valid test leaves doubt. Half the ratio is normal."""
        is_moderate = bool(1.6 < self.tvalues[-2] < 6)
        return is_moderate and any(test.pvalue > 0.01 for test in applicable([self._linearity_test]))

    def _check_wald(self, hypothesis: Constraints) -> None:
        if with_plain_zero(hypothesis, self.params) and self._ratio_misleads:
            warn(_WALD_NOTE)

    def _linearity_test(self) -> HypothesisTest:
        hypothesis, null = self._testable(0), "lambda = 0: the outcome needs no transformation"
        if self._covariance.robust:
            return dataclasses.replace(self.lm_test(hypothesis), name="lambda = 0 (score)", null=null)
        return one_sided(chi2_test("lambda = 0 (likelihood ratio)", null, self._ratio_at(0), 1))

    def _summary_tests(self) -> list[Test]:
        return [*super()._summary_tests(), self._linearity_test]

    def _describe(self) -> Report:
        report = super()._describe()
        report.notes += [_WALD_NOTE] * self._ratio_misleads
        return report
