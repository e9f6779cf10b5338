"""OLS, SUR, 2SLS and 3SLS of a linear system."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from ...errors import SpecificationError, check_count, check_flag
from ...estimation.likelihood.fiml import DeterminantCriterion
from ...estimation.linear.scouting import runaway_note
from ...estimation.moments.gls import ITERATION_LIMIT, fit_unweighted, fit_weighted
from ...inference.covariance import Covariance
from ...inference.estimate import Estimate
from ...inference.starts import best_of
from ...inputs.matching import matched
from ...numerics.optimization.constraints import Constraints
from ...type_names import Array, ArrayLike, Params, Settings
from ..model import SystemModel
from ..results import SystemResults


class _Unweighted(SystemModel[SystemResults]):
    _results_class = SystemResults

    def fit(
        self,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = True,
    ) -> SystemResults:
        """
        Fit each equation, with the joint covariance of all.

        Parameters
        ----------
        cov_type, cov_kwds, use_t
            As in `IV2SLS.fit`.
        small_sample : bool
            Divide the residuals' cross-products by ``sqrt((n - k_i) (n - k_j))``, not n, and use t and F.

        Returns
        -------
        SystemResults
        """
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, small_sample=small_sample)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        return fit_unweighted(self._system, constraints, options["small_sample"])


class _Weighted(SystemModel[SystemResults]):
    _results_class = SystemResults

    def fit(
        self,
        iterate: bool = False,
        sigma: ArrayLike | None = None,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = False,
        maxiter: int = ITERATION_LIMIT,
        start_params: Params | None = None,
    ) -> SystemResults:
        """
        Fit the equations jointly, weighted by the inverse of their errors' covariance.

        Parameters
        ----------
        iterate : bool
            Re-estimate that covariance until the parameters settle. Otherwise it comes from an
            unweighted first step. The parameters' covariance uses the one that weighted the last step.
        sigma : array_like or DataFrame, optional
            The errors' covariance, in place of the first step's.
        cov_type, cov_kwds, use_t
            As in `IV2SLS.fit`.
        small_sample : bool
            Divide the residuals' cross-products by ``sqrt((n - k_i) (n - k_j))``, not n, and use t and F.
        maxiter : int
            The most iterations.
        start_params : array_like or dict, optional
            With `iterate`, the parameters whose residuals give the first covariance. Without them iterated
            SUR also looks for a higher maximum of its likelihood elsewhere.

        Returns
        -------
        SystemResults
        """
        if start_params is not None and (sigma is not None or not iterate):
            raise SpecificationError("start_params is where iterate=True begins, in place of sigma. Leave one out.")
        options = {"iterate": iterate, "sigma": sigma, "small_sample": small_sample, "maxiter": maxiter}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, start_params=start_params, **options)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        maxiter = check_count("maxiter", options["maxiter"], 1) if check_flag("iterate", options["iterate"]) else None
        sigma = None if options["sigma"] is None else self._given_sigma(options["sigma"])

        def fitted(start: Array | None) -> Estimate:
            picked = constraints if start is None else dataclasses.replace(constraints, start=start)
            first = start if maxiter else None
            return fit_weighted(self._system, picked, options["small_sample"], maxiter, sigma, first)

        estimate = fitted(start := self._given(options.get("start_params")))
        if maxiter and not self._instrumented and (start is None or not constraints.hold_at(start)):
            estimate = self._highest(estimate, fitted)
        elif maxiter and (note := runaway_note(self._system, estimate.params)):
            solution = dataclasses.replace(estimate.solution, converged=False)
            estimate = dataclasses.replace(estimate, solution=solution, notes=(note,))
        return dataclasses.replace(estimate, details={"weighted": True})

    def _highest(self, estimate: Estimate, fitted: Callable[[Array], Estimate]) -> Estimate:
        """Iterated SUR climbs a likelihood, which in a small sample can have a higher maximum than its first."""
        if not estimate.solution.converged:
            return estimate
        criterion, constraints = DeterminantCriterion(self._system), estimate.solution.constraints
        best, notes = best_of(criterion, [estimate.params], constraints, names=self._names)
        if best.converged and best.value < criterion.value(estimate.params) - 1e-6:
            estimate = fitted(best.params)
        if not best.converged:
            notes = (
                "The likelihood rises beyond this local maximum, towards a singular covariance of the errors. Use "
                "fewer regressors or equations, or iterate=False.",
            )
        converged = estimate.solution.converged and best.converged
        solution = dataclasses.replace(estimate.solution, converged=converged, contested=best.contested, notes=())
        return dataclasses.replace(estimate, solution=solution, notes=notes)

    def _given_sigma(self, sigma: ArrayLike) -> Array:
        if isinstance(sigma, str):
            raise SpecificationError(
                f"sigma must be a matrix of numbers, not {sigma!r}. For a pattern, see the model's cov_restrictions."
            )
        return matched(sigma, self._structure.names, "sigma", "equation")


class SystemOLS(_Unweighted):
    """
    Ordinary least squares, equation by equation, with the covariance across equations.

    Every regressor is treated as exogenous. The arguments are those of `System3SLS`.
    """

    _title = "Ordinary least squares by equation"
    _instrumented = False


class SUR(_Weighted):
    """
    Seemingly unrelated regressions: Zellner's feasible generalised least squares.

    Every regressor is treated as exogenous. The arguments are those of `System3SLS`.
    """

    _title = "Seemingly unrelated regressions"
    _instrumented = False


class System2SLS(_Unweighted):
    """
    Two-stage least squares, equation by equation, with the covariance across equations.

    The arguments are those of `System3SLS`.
    """

    _title = "Two-stage least squares by equation"


class System3SLS(_Weighted):
    """
    Three-stage least squares.

    Parameters
    ----------
    endog : array_like, shape (n, M)
        All endogenous variables.
    exog : array_like, shape (n, L)
        All predetermined variables. No constant is added.
    equations : dict, optional
        For each equation's name, ``(outcome, regressors)`` as column names, or ``(outcome,
        regressors, instruments)``. Unnamed columns are ``y1``, ``y2``, ... and ``const``, ``x1``, ....
        By default each column of `endog` is regressed on all of `exog`.
    identities : list of str
        Exact linear relations among the columns, such as ``"X = C + I + G"``.
    cov_restrictions : str or list of pairs, optional
        For the estimators that take them; see `from_formula`.
    weights : array_like, shape (n,), optional
        One weight for each row.
    missing : {"raise", "drop"}
        What to do with a row that holds a missing value.

    Notes
    -----
    The estimate minimises ``u' (inv(S) kron P) u``, where P projects on the instruments and S
    is the covariance of the 2SLS residuals. Where equations have instruments of their own it is
    GMM with the weight ``inv(Z' (S kron I) Z)``, which needs each instrument to be valid only in
    its own equation.

    Examples
    --------
    >>> import statsmodels_sem as sem
    >>> market = {"demand": "Q ~ P + D", "supply": "Q ~ P + F + A"}
    >>> results = sem.System3SLS.from_formula(market, sem.datasets.load("kmenta"), endogenous=["P"]).fit()
    >>> print(f"{results.params['demand_P']:.4f}")
    -0.2436
    """

    _title = "Three-stage least squares"
