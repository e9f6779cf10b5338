"""Minimum distance and indirect least squares."""

from __future__ import annotations

from typing import Any

from ...errors import IdentificationError, agreeing
from ...estimation.likelihood.reduced_form import DistanceCriterion
from ...inference.covariance import SANDWICH_TYPES, Covariance
from ...inference.estimate import Estimate, lost_by_equation
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import MAXITER
from ...type_names import Params, Settings
from ..model import SystemModel
from ..results import SystemResults
from .search import search


class MinimumDistance(SystemModel[SystemResults]):
    """
    The structure whose reduced form is nearest to the unrestricted one, in the metric of its covariance.

    The arguments are those of `System3SLS`. The system need not be complete. The estimator is
    asymptotically the same as 3SLS and FIML, and does not depend on which variable is on each left side.
    """

    _title = "Minimum distance"
    _results_class = SystemResults
    _cov_types = ("nonrobust", *SANDWICH_TYPES)

    def fit(
        self,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = False,
        maxiter: int = MAXITER,
        *,
        start_params: Params | None = None,
    ) -> SystemResults:
        """
        Fit the system. The arguments are those of `System3SLS.fit`, and `start_params` that of `FIML.fit`.

        Returns
        -------
        SystemResults
        """
        options = {"small_sample": small_sample, "maxiter": maxiter, "start_params": start_params}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        self._common_instruments()
        criterion = DistanceCriterion(self._system)
        solution, notes = search(self, criterion, constraints, options)
        lost = lost_by_equation(self._system.members, solution)
        return Estimate(criterion, solution, lost, options["small_sample"], notes=notes, details={"weighted": True})


class IndirectLS(MinimumDistance):
    """
    Indirect least squares: the structure that the OLS reduced form implies.

    The arguments are those of `System3SLS`. Every equation must be exactly identified, so that
    the distance of `MinimumDistance` is zero. Constraints beyond that are imposed by minimum distance.
    """

    _title = "Indirect least squares"

    def _check_identified(self, constraints: Constraints | None) -> None:
        super()._check_identified(constraints)
        sizes = zip(self._structure.equations, self._instruments, strict=True)
        if over := [equation.name for equation, instruments in sizes if len(instruments) > len(equation.regressors)]:
            raise IdentificationError(
                f"{agreeing(over)} over-identified, so the reduced form gives several values for a parameter, and "
                "indirect least squares is not defined. Use System2SLS, System3SLS, MinimumDistance or FIML."
            )
