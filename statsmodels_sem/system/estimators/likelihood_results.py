"""The results of a system fitted by maximum likelihood, with their likelihood-ratio tests."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Self

import numpy as np

from ...base.multivariate import INDEPENDENCE
from ...base.results import LikelihoodResults
from ...base.summary import Report, Section
from ...errors import NotApplicableError, check_choice
from ...estimation.diagnostics.overid import NULL, surplus
from ...estimation.likelihood.reduced_form import SubsystemCriterion, unrestricted_loglike
from ...estimation.likelihood.sigma import SigmaPattern
from ...inference.crowding import warns_if_crowded
from ...inference.hypothesis_test import HypothesisTest, chi2_test
from ...inference.validity import ignored_covariance
from ...saving.state import replaced
from ...type_names import Array
from ..model import SystemLikelihoodModel
from ..reading import CovRestrictions
from ..results import SystemResults
from .innovations import NEEDS_PATTERN, InnovationMoments


class SystemLikelihoodResults(SystemResults, LikelihoodResults):
    """
    The results of a system fitted by maximum likelihood.

    ``aic`` and ``bic`` count the free entries of sigma, and after `SubsystemLIML` the reduced form of the variables
    that have no equation.
    """

    model: SystemLikelihoodModel[Self]

    def _sigma_counts(self) -> tuple[int, int]:
        """How many entries of sigma are free, and how many restrictions it has."""
        count = self._equation_count
        free = int(self.model._structure.pattern.classes(count).max()) + 1
        return free, count * (count + 1) // 2 - free

    def _n_estimated(self) -> int:
        criterion = self._estimate.criterion
        hidden = criterion.n_concentrated if isinstance(criterion, SubsystemCriterion) else self._sigma_counts()[0]
        return self._estimate.solution.n_free + hidden

    def _caveat(self, instead: str) -> str:
        """The note of a likelihood ratio. Under a robust covariance it warns, and names the test to use `instead`."""
        normal = "It assumes normal errors." if self.model._structure.pattern else ""
        return ignored_covariance(self._covariance, "The likelihood ratio", instead) or normal

    def _shock_map(self, params: Array) -> Array:
        if not self.model._ar_order:
            return super()._shock_map(params)
        system, lags = self.model._system, self._error_lags(params)
        mapping, width = system.residual_map(params[: system.size]), system.table.width // (len(lags) + 1)
        return np.vstack([mapping[:width], *(-mapping[:width] @ lag.T for lag in lags)])

    def _shock_sigma(self) -> Array:
        return self._shock_products(self.params) / self.model._sample.table.total_weight

    def _predetermined(self) -> list[int]:
        """The regressors of the unrestricted reduced form: the instruments, and any lags of the errors' terms."""
        model, table = self.model, self.model._sample.table
        given = [*model._instruments[0], *range(table.width // (model._ar_order + 1), table.width)]
        return model._sample.independent(given)

    def _innovation_moments(self, pattern: SigmaPattern) -> InnovationMoments:
        return InnovationMoments(self.model._sample, self._estimate, self._shock_map, self._predetermined(), pattern)

    @warns_if_crowded
    def overid_test(self, method: str | None = None) -> HypothesisTest:
        """
        Test the over-identifying restrictions.

        Parameters
        ----------
        method : {"lr", "sargan", "hansen"}, optional
            The likelihood ratio against the unrestricted reduced form, which counts any covariance
            restrictions too; or the tests that follow 3SLS, which ignore those. By default the first,
            or under a robust covariance Hansen's J of all the restrictions that it counts.

        Returns
        -------
        HypothesisTest
        """
        if method is None and "overid_test" in self._kept:
            return self._kept["overid_test"]
        if method is None and self._covariance.robust and self._has_rows():
            with contextlib.suppress(NotApplicableError):
                return self._hansen_test(self.model._structure.pattern)
        if check_choice("method", method or "lr", ["lr", "sargan", "hansen"]) == "hansen":
            return self._hansen_test(SigmaPattern())
        if method == "sargan":
            if self.model._ar_order:
                raise NotApplicableError(
                    "With autoregressive errors only the likelihood ratio and Hansen's J apply. Use 'lr' or 'hansen'."
                )
            return super().overid_test(method)
        model, given, count = self.model, self._predetermined(), self._equation_count
        if self.nobs < len(given) + count:
            raise NotApplicableError(
                f"The unrestricted reduced form needs {len(given) + count} rows, and there are {self.nobs}."
            )
        df = surplus(len(given) * count + self._sigma_counts()[1], self._estimate.solution)
        system = model._linear_system([tuple(given)] * count)
        if isinstance(self._estimate.criterion, SubsystemCriterion):
            unrestricted = SubsystemCriterion(system, model._closure.endogenous).unrestricted
        else:
            unrestricted = unrestricted_loglike(system, model._closure, self._slopes)
        note = self._caveat("overid_test(), on the data and with more groups than restrictions")
        return chi2_test("Likelihood ratio", NULL, 2 * (unrestricted - self.llf), df, note)

    def _row_tests(self) -> list[str]:
        return [*super()._row_tests(), *(["overid_test", "cov_restrictions_test"] if self._covariance.robust else [])]

    def _hansen_test(self, pattern: SigmaPattern) -> HypothesisTest:
        """Hansen's J of the instruments and of `pattern`."""
        if not (pattern or self.model._ar_order):
            return super().overid_test("hansen")
        count = self._equation_count
        surplus(len(self._predetermined()) * count + len(pattern.contrasts(count)), self._estimate.solution)
        return self._innovation_moments(pattern).overid_test(self._covariance)

    def _products_test(self) -> HypothesisTest:
        if not (self._is_simultaneous() and self.model._structure.pattern):
            return super()._products_test()
        # The estimate has used these very products, and only moments that have not can tell how they should vary.
        diagonal = SigmaPattern.read("diagonal", self.model._structure.names)
        return self._innovation_moments(diagonal).pattern_test(*INDEPENDENCE, self._covariance)

    def cov_restrictions_test(self, cov_restrictions: CovRestrictions = None) -> HypothesisTest:
        model = self.model
        if cov_restrictions is not None or not model._structure.pattern:
            return super().cov_restrictions_test(cov_restrictions)
        if "cov_restrictions_test" in self._kept:
            return self._kept["cov_restrictions_test"]
        constraints = self._estimate.solution.constraints
        if not model._identified_without_sigma(constraints, model._ar_order):
            raise NotApplicableError(NEEDS_PATTERN)
        pattern = model._structure.pattern
        null = pattern.describe(model._structure.names)
        if self._covariance.robust and self._has_rows():
            with contextlib.suppress(NotApplicableError):
                return self._innovation_moments(pattern).pattern_test("Covariance restrictions", null, self._covariance)
        free = replaced(model, _structure=dataclasses.replace(model._structure, pattern=SigmaPattern()))
        starts = ({**self._options, "start_params": start} for start in (None, self.params))
        estimates = [free._estimate(constraints, self._covariance, **options) for options in starts]
        statistic = -2 * (min(e.criterion.value(e.params) for e in estimates) + self.llf)
        note = self._caveat("a fit that has its data, and more groups than restrictions")
        return chi2_test("Covariance restrictions (likelihood ratio)", null, statistic, self._sigma_counts()[1], note)

    def _describe(self) -> Report:
        report, size = super()._describe(), self.model._system.size
        if len(self.params) > size:
            title = "Autoregression of the errors: ar<lag>_<equation>_<lagged equation>"
            report.sections.append(Section(title, range(size, len(self.params))))
        return report
