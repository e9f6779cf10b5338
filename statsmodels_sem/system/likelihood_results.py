"""The results of a system fitted by maximum likelihood, with their likelihood-ratio tests."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..base.results import LikelihoodResults
from ..base.summary import Report, Section
from ..errors import NotApplicableError, check_choice
from ..estimation.overid import NULL, surplus
from ..estimation.sigma import SigmaPattern
from ..inference.hypothesis_test import HypothesisTest, chi2_test
from ..numerics.arrays import Array
from ..numerics.factor import gram
from ..numerics.linalg import independent_columns
from .results import SystemResults


class SystemLikelihoodResults(SystemResults, LikelihoodResults):
    """The results of a system fitted by maximum likelihood. ``aic`` and ``bic`` count the free entries of sigma."""

    def _sigma_counts(self) -> tuple[int, int]:
        """How many entries of sigma are free, and how many restrictions it has."""
        count = len(self.model._structure.equations)
        free = int(self.model._structure.pattern.classes(count).max()) + 1
        return free, count * (count + 1) // 2 - free

    def _n_estimated(self) -> int:
        return self._estimate.solution.n_free + self._sigma_counts()[0]

    def _caveat(self) -> str:
        if self._covariance.robust:
            return "It assumes homoskedastic, independent errors."
        return "It assumes normal errors." if self.model._structure.pattern else ""

    def _shock_sigma(self) -> Array:
        if not self.model._ar_order:
            return self._sigma()
        # The innovations' own cross-products, free of any pattern that the fit imposes on them.
        system, count = self.model._system, len(self.model._structure.equations)
        lags = self.params[system.size :].reshape(-1, count, count)
        mapping, width = system.residual_map(self.params[: system.size]), system.table.width // (len(lags) + 1)
        innovations = np.vstack([mapping[:width], *(-mapping[:width] @ lag.T for lag in lags)])
        return gram(system.table.factor @ innovations) / system.table.total_weight

    def overid_test(self, method: str | None = None) -> HypothesisTest:
        """
        Test the over-identifying restrictions.

        Parameters
        ----------
        method : {"lr", "sargan", "hansen"}, optional
            By default the likelihood ratio against the unrestricted reduced form, which counts any
            covariance restrictions too. The others are as after 3SLS, and ignore those.

        Returns
        -------
        HypothesisTest
        """
        if check_choice("method", method or "lr", ["lr", "sargan", "hansen"]) != "lr":
            if self.model._ar_order:
                raise NotApplicableError("With autoregressive errors only the likelihood ratio applies. Use 'lr'.")
            return super().overid_test(method)
        model, table = self.model, self.model._sample.table
        given = [*model._instruments[0], *range(table.width // (model._ar_order + 1), table.width)]
        given = [given[j] for j in independent_columns(table.factor[:, given])]
        count = len(model._structure.equations)
        if self.nobs < len(given) + count:
            raise NotApplicableError(
                f"The unrestricted reduced form needs {len(given) + count} rows, and there are {self.nobs}."
            )
        df = surplus(len(given) * count + self._sigma_counts()[1], self._estimate.solution)
        wider = model._linear_system([tuple(given)] * count)
        return chi2_test(
            "Likelihood ratio",
            NULL,
            2 * (model._unrestricted_loglike(wider, self._slopes) - self.llf),
            df,
            self._caveat(),
        )

    def cov_restrictions_test(self, cov_restrictions: Any = None) -> HypothesisTest:
        model = self.model
        if cov_restrictions is not None or not model._structure.pattern:
            return super().cov_restrictions_test(cov_restrictions)
        constraints = self._estimate.solution.constraints
        if not model._identified_without_sigma(model._on_coefficients(constraints)):
            raise NotApplicableError(
                "The system is not identified without its covariance restrictions. Use overid_test."
            )
        free = model._with_sample(model._sample)
        free._structure = dataclasses.replace(model._structure, pattern=SigmaPattern())
        estimates = [
            free._estimate(constraints, self._covariance, **{**self._options, "start_params": s})
            for s in (None, self.params)
        ]
        statistic = -2 * (min(e.criterion.value(e.params) for e in estimates) + self.llf)
        null = model._structure.pattern.describe(model._structure.names)
        return chi2_test(
            "Covariance restrictions (likelihood ratio)", null, statistic, self._sigma_counts()[1], self._caveat()
        )

    def _describe(self) -> Report:
        report, size = super()._describe(), self.model._system.size
        if len(self.params) > size:
            title = "Autoregression of the errors: ar<lag>_<equation>_<lagged equation>"
            report.sections.append(Section(title, range(size, len(self.params))))
        return report
