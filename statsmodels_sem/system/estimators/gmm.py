"""GMM of a linear system, and augmented 3SLS."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ...base.model import R
from ...base.moment_results import MomentResults
from ...base.multivariate import EquationsGMM
from ...base.summary import Report
from ...errors import check_flag
from ...estimation.linear.scouting import scattered_starts
from ...estimation.moments.conditions import LinearMoments, MomentCriterion, Moments
from ...estimation.moments.listed import Listed
from ...estimation.moments.plan import Plan
from ...estimation.moments.products import LinearizedMoments
from ...estimation.moments.steps import fit_gmm
from ...inference.covariance import Covariance
from ...inference.crowding import warns_if_crowded
from ...inference.estimate import Estimate, lost_by_equation
from ...inference.hypothesis_test import HypothesisTest
from ...numerics.optimization.constraints import Constraints
from ...saving.state import replaced
from ...type_names import Array, Params, Settings
from ..identification.report import analyse
from ..model import SystemModel
from ..restricted import first_step, is_strong, product_moments
from ..results import SystemResults

_STARTS = 12


class SystemGMMResults(SystemResults, MomentResults):
    """The results of a system fitted by GMM, with the tests of any moment estimator."""

    @warns_if_crowded
    def overid_test(self, method: str | None = None) -> HypothesisTest:
        classical = method == "sargan" and not self.model._structure.pattern
        return super().overid_test(method) if classical else MomentResults.overid_test(self, method)


class _MomentSystem(SystemModel[R]):
    """A system whose moments the user sees, so that they follow the instruments as those were given."""

    def _listed_instruments(self) -> list[list[int]]:
        """Each equation's instruments, the redundant ones too."""
        common, further = list(self._structure.predetermined), self._sample.parts.get("instruments")
        if further and set(further.names) == set(common):
            common = further.names
        return [self._locate(common if e.instruments is None else e.instruments) for e in self._structure.equations]

    def _usable_instruments(self) -> list[tuple[int, ...]]:
        pairs = zip(self._listed_instruments(), super()._usable_instruments(), strict=True)
        return [tuple(j for j in listed if j in usable) for listed, usable in pairs]

    def _as_listed(self, moments: Moments) -> Moments:
        products = moments.names[sum(map(len, self._instruments)) :]
        listed = Listed.of(self._sample, self._structure.names, self._listed_instruments(), self._instruments, products)
        return replaced(moments, listed=listed)


class SystemGMM(_MomentSystem[SystemGMMResults], EquationsGMM[SystemGMMResults]):
    """
    Efficient GMM, and empirical likelihood, of a linear system.

    The arguments are those of `System3SLS`. The moments are each equation's instruments times
    its residual, and with ``cov_restrictions`` the products of the residuals that are uncorrelated.
    """

    _title = "linear system"
    _results_class = SystemGMMResults
    _sigma_patterns = (None, "zeros")

    def _moments(self, params: Array | None = None) -> Moments:
        pattern = self._structure.pattern
        return self._as_listed(product_moments(self, pattern) if pattern else LinearMoments(self._system))

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        given, system = self._given(options.pop("start_params", None)), self._system
        options |= {"plan": Plan.given(given, constraints, self._names), "given": given}
        if not self._structure.pattern:
            estimate = fit_gmm(self._moments(), np.zeros(system.size), constraints, covariance, **options)
        else:
            step = first_step(self, self._structure.pattern, constraints, given=given)
            own_weight = options["weight_matrix"] is not None or options["method"] == "onestep"
            options["first"] = None if own_weight else dataclasses.replace(step.solution, notes=step.notes)
            if options["plan"].wide and not (step.classical and is_strong(system)):
                options["plan"] = dataclasses.replace(options["plan"], further=scattered_starts(system, _STARTS))
            moments = self._as_listed(step.moments)
            estimate = fit_gmm(moments, step.solution.params, constraints, covariance, **options)
        return dataclasses.replace(estimate, lost=lost_by_equation(self._system.members, estimate.solution))


class Augmented3SLSResults(SystemGMMResults):
    """The results of augmented 3SLS."""

    def _describe(self) -> Report:
        report = super()._describe()
        report.facts["Higher moments"] = "normal" if self._options["normal_errors"] else "estimated"
        report.notes += analyse(self.model._observed_structure(0), self._estimate.solution.constraints).remarks
        return report


class Augmented3SLS(_MomentSystem[Augmented3SLSResults]):
    """
    Three-stage least squares with residuals as further instruments, where errors are uncorrelated.

    The arguments are those of `System3SLS`, and ``cov_restrictions`` is required.

    Notes
    -----
    If the errors of two equations are uncorrelated, the residual of one is an instrument for the
    other. The weight allows for that residual's being estimated (Hausman, Newey and Taylor, 1987).
    Under normal errors the estimator is as efficient as FIML with the same restrictions, and it
    stays consistent, with valid standard errors, under any others.
    """

    _title = "Augmented three-stage least squares"
    _results_class = Augmented3SLSResults
    _sigma_patterns = ("zeros",)

    def fit(
        self,
        normal_errors: bool = False,
        *,
        start_params: Params | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = False,
    ) -> Augmented3SLSResults:
        """
        Fit the system.

        Parameters
        ----------
        normal_errors : bool
            Take the errors' third and fourth moments to be those of a normal distribution, rather
            than estimating them. It helps in a small sample, and the standard errors then need normality.
        start_params : array_like or dict, optional
            The one start of the first step, where only the covariance restrictions identify the system.
        cov_type, cov_kwds, use_t, small_sample
            As in `System3SLS.fit`.

        Returns
        -------
        Augmented3SLSResults
        """
        options = {"normal_errors": normal_errors, "start_params": start_params, "small_sample": small_sample}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        normal, given = check_flag("normal_errors", options["normal_errors"]), self._given(options.get("start_params"))
        step = first_step(self, self._structure.pattern, constraints, normal, given)
        first = step.solution.params
        moments = self._as_listed(LinearizedMoments(step.moments, first))
        criterion = MomentCriterion.at_variance(moments, moments.model_variance(first))
        solution = dataclasses.replace(
            criterion.minimize(first, constraints), converged=step.solution.converged, contested=step.solution.contested
        )
        lost = lost_by_equation(self._system.members, solution)
        return Estimate(criterion, solution, lost, options["small_sample"], first, step.notes)
