"""Nonlinear least squares, 2SLS, 3SLS and GMM."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from ..base.model import R
from ..base.multivariate import EquationsGMM
from ..errors import check_flag
from ..estimation.moments.conditions import Moments
from ..estimation.moments.steps import fit_gmm
from ..inference.covariance import Covariance
from ..inference.estimate import Estimate
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER
from ..type_names import Array, Params, Settings
from .consistency import least_squares_caveat
from .model import DEFAULT_STARTS, NonlinearModel
from .results import NonlinearMomentResults, NonlinearResults


class _WeightedSteps(NonlinearModel[R]):
    def fit(
        self,
        iterate: bool = False,
        *,
        start_params: Params | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = False,
        maxiter: int = MAXITER,
    ) -> R:
        """
        Fit the equations: first with equal weights, then weighted by the inverse of their residuals' covariance.

        Parameters
        ----------
        iterate : bool
            Re-estimate that covariance until the parameters settle.
        start_params : dict or array_like, optional
            The one start, in place of the model's values and of the search from other points.
        cov_type, cov_kwds, use_t, small_sample
            As in `System3SLS.fit`, without HC2 and HC3.
        maxiter : int
            The most iterations in each step.

        Returns
        -------
        NonlinearResults
        """
        options = {"iterate": iterate, "start_params": start_params, "small_sample": small_sample, "maxiter": maxiter}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        steps, start = self._begin(constraints, options, options["small_sample"])
        return steps.weighted(start, constraints, check_flag("iterate", options["iterate"]))


class NonlinearLS(_WeightedSteps[NonlinearResults]):
    """
    Nonlinear least squares; with several equations, nonlinear SUR.

    The arguments are those of `Nonlinear3SLS`. It is consistent only if each equation holds one
    endogenous variable, on its left side and without a parameter; otherwise it warns.
    """

    _title = "Nonlinear least squares"
    _results_class = NonlinearResults
    _instrumented = _needs_moments = False

    def _caveat(self, estimate: Estimate) -> str:
        # The estimate may have run off to where nothing shows, so the equations are judged at a start too.
        points = estimate.params, np.nan_to_num(self._given_start, nan=DEFAULT_STARTS[1])
        caveats = (least_squares_caveat(self._equations, self._sample, at, estimate.solution.free) for at in points)
        return f"{next(filter(None, caveats), '')} {super()._caveat(estimate)}".strip()


class Nonlinear3SLS(_WeightedSteps[NonlinearMomentResults]):
    """
    Nonlinear three-stage least squares.

    Parameters
    ----------
    endog, exog : array_like
        All endogenous and all exogenous variables.
    residuals : callable
        ``residuals(params, endog, exog)`` gets arrays and returns n by G. `endog` is a vector if it has
        one column. Each row of the result must depend on that row alone. Its derivatives are numerical.
    param_names : list of str, optional
    start_params : array_like or dict
    instrument : array_like, optional
        Instruments beside a constant and `exog`.
    equation_names : list of str, optional
    weights, missing
        As in `System3SLS`.

    Examples
    --------
    >>> import statsmodels_sem as sem
    >>> market = {"demand": "log(Q) = a0 + a1 * log(P) + a2 * log(D)", "supply": "Q = b0 + b1 * P + b2 * F + b3 * A"}
    >>> results = sem.Nonlinear3SLS.from_formula(market, sem.datasets.load("kmenta"), endogenous=["P"]).fit()
    >>> list(results.params.index)
    ['a0', 'a1', 'a2', 'b0', 'b1', 'b2', 'b3']
    """

    _title = "Nonlinear three-stage least squares"
    _results_class = NonlinearMomentResults


class Nonlinear2SLS(NonlinearModel[NonlinearMomentResults]):
    """Nonlinear two-stage least squares, with equal weights. The arguments are those of `Nonlinear3SLS`."""

    _title = "Nonlinear two-stage least squares"
    _results_class = NonlinearMomentResults

    def fit(
        self,
        *,
        start_params: Params | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = False,
        maxiter: int = MAXITER,
    ) -> NonlinearMomentResults:
        """
        Fit the equations. The arguments are those of `Nonlinear3SLS.fit`.

        Returns
        -------
        NonlinearResults
        """
        options = {"start_params": start_params, "small_sample": small_sample, "maxiter": maxiter}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        steps, start = self._begin(constraints, options, options["small_sample"])
        return steps.unweighted(start, constraints)


class NonlinearGMM(NonlinearModel[NonlinearMomentResults], EquationsGMM[NonlinearMomentResults]):
    """Efficient GMM, and empirical likelihood, of nonlinear equations. The arguments are those of `Nonlinear3SLS`."""

    _title = "nonlinear equations"
    _results_class = NonlinearMomentResults

    def _moments(self, params: Array | None = None) -> Moments:
        return self._instrument_moments(Constraints())

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        steps, start = self._begin(constraints, options)
        moments = steps.moments
        assert moments is not None
        # A start for moments that are linear in the parameters can only be meant for a weight that moves with them.
        given = start if options.pop("start_params") is not None and moments.is_polynomial else None
        quiet = dataclasses.replace(steps, plan=dataclasses.replace(steps.plan, warns=False))
        first = quiet.unweighted(start, constraints)
        own = first.solution if options["weight_matrix"] is None else None
        estimate = fit_gmm(
            moments, first.params, constraints, covariance, first=own, plan=steps.plan, given=given, **options
        )
        return dataclasses.replace(estimate, lost=first.lost)
