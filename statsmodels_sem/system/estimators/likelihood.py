"""Maximum likelihood of a complete system (FIML) and of a part of one."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ...errors import DataError, SpecificationError, check_count
from ...estimation.likelihood.fiml import FIMLCriterion
from ...estimation.likelihood.reduced_form import SubsystemCriterion
from ...estimation.likelihood.structured_fiml import StructuredFIMLCriterion
from ...estimation.linear.scouting import least_squares_start, scattered_starts
from ...estimation.moments.gls import fit_weighted
from ...inference.covariance import Covariance
from ...inference.estimate import Criterion, Estimate, lost_by_equation
from ...inputs.rows.consecutive import check_consecutive
from ...numerics.optimization.constraints import Constraints
from ...numerics.optimization.newton import MAXITER
from ...type_names import Array, Params, Settings
from ..model import SystemLikelihoodModel
from ..restricted import first_step
from .likelihood_results import SystemLikelihoodResults
from .search import search


class SystemLikelihood(SystemLikelihoodModel[SystemLikelihoodResults]):
    """A system fitted by Gaussian maximum likelihood."""

    _results_class = SystemLikelihoodResults

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        criterion = self._criterion
        solution, notes = search(self, criterion, constraints, options)
        # Each lag of the errors gives every equation one further parameter for each equation.
        count = len(self._system.equations)
        lagged = np.repeat(np.eye(count, dtype=bool), count, axis=1)
        members = np.hstack([self._system.members, *[lagged] * self._ar_order])
        return Estimate(criterion, solution, lost_by_equation(members, solution), notes=notes)


class SubsystemLIML(SystemLikelihood):
    """
    Limited-information maximum likelihood of several equations jointly.

    The arguments are those of `System3SLS`. The endogenous variables that have no equation get an
    unrestricted reduced form. With one equation the estimate is LIML, and with all it is FIML.
    """

    _title = "Limited-information maximum likelihood of a subsystem"

    @functools.cached_property
    def _criterion(self) -> Criterion:
        self._common_instruments()
        if self._structure.lacking < 0:
            raise SpecificationError(self._structure.surplus_advice())
        return SubsystemCriterion(self._system, self._closure.endogenous)

    def fit(
        self,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        start_params: Params | None = None,
        maxiter: int = MAXITER,
    ) -> SystemLikelihoodResults:
        """
        Fit the equations. The arguments are those of `FIML.fit`.

        Returns
        -------
        SystemLikelihoodResults
        """
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, start_params=start_params, maxiter=maxiter)


class FIML(SystemLikelihood):
    """
    Full-information maximum likelihood of a complete system.

    The arguments are those of `System3SLS`. There must be one equation or identity for each
    endogenous variable.

    Notes
    -----
    The log-likelihood is ``n log|det B| - n/2 (G log 2 pi + G + log det sigma)`` for G equations,
    with sigma concentrated out. Without restrictions on sigma, the estimate and its standard
    errors do not need normal errors.

    Examples
    --------
    >>> import statsmodels_sem as sem
    >>> market = {"demand": "Q ~ P + D", "supply": "Q ~ P + F + A"}
    >>> results = sem.FIML.from_formula(market, sem.datasets.load("kmenta"), endogenous=["P"]).fit()
    >>> print(f"{results.llf:.4f}")
    -67.7681
    """

    _title = "Full-information maximum likelihood"
    _sigma_patterns = (None, "zeros", "scalar", "equicorrelated")

    @functools.cached_property
    def _criterion(self) -> Criterion:
        self._structure.check_complete("FIML")
        self._common_instruments()
        if self._structure.pattern or self._ar_order:
            return StructuredFIMLCriterion(self._system, self._closure, self._structure.pattern, self._ar_order)
        return FIMLCriterion(self._system, self._closure)

    def _check_identified(self, constraints: Constraints | None) -> None:
        self._structure.check_complete("FIML")
        super()._check_identified(constraints)

    def fit(
        self,
        ar_order: int = 0,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        start_params: Params | None = None,
        maxiter: int = MAXITER,
    ) -> SystemLikelihoodResults:
        """
        Fit the system by Newton's method, from 3SLS.

        Parameters
        ----------
        ar_order : int
            Let the errors follow a vector autoregression of this order. Its coefficients follow the
            equations' as ``ar<lag>_<equation>_<lagged equation>``, and the first rows only supply lags.
        cov_type : str
            ``"nonrobust"`` is the expected information, ``"hessian"`` the observed one and ``"opg"`` the outer
            product of the scores. The robust types of `IV2SLS.fit`, but for HC2 and HC3, use the observed one.
        cov_kwds, use_t
            As in `IV2SLS.fit`.
        start_params : array_like or dict, optional
            Where to start. By default the fit also looks for a higher maximum elsewhere.
        maxiter : int
            The most iterations.

        Returns
        -------
        SystemLikelihoodResults
        """
        options = {"ar_order": ar_order, "start_params": start_params, "maxiter": maxiter}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _fit(self, constraints: Any = None, **options: Any) -> SystemLikelihoodResults:
        order = check_count("ar_order", options["ar_order"])
        if order == self._ar_order:
            return super()._fit(constraints, **options)
        if self._ar_order:
            raise SpecificationError(
                f"This model belongs to a fit with ar_order={self._ar_order}. Fit the original model."
            )
        return self._with_autoregression(order)._fit(constraints, **options)

    def _with_autoregression(self, order: int) -> Self:
        self._sample.table.require_rows("ar_order")
        check_consecutive(self._sample.rows, self._sample.frame, f"ar_order={order}")
        model, names = self._with_sample(self._sample.with_lags(order, "for lagged errors")), self._structure.names
        added = dataclasses.replace(self._structure, ar_order=order).param_names[len(self._names) :]
        needed = max(len(e.regressors) for e in self._structure.equations) + (order + 1) * len(names)
        if model.nobs < needed:
            raise DataError(
                f"ar_order={order} leaves {model.nobs} rows, and this system then needs {needed}. Lower it."
            )
        model._ar_order, model._names = order, [*self._names, *added]
        return model

    def _starts(self, constraints: Constraints) -> Iterator[Array]:
        system, pattern, criterion = self._system, self._structure.pattern, self._criterion
        if not isinstance(criterion, StructuredFIMLCriterion):
            yield from super()._starts(constraints)
            return
        own = self._on_coefficients(constraints)
        if self._identified_without_sigma(own):
            yield criterion.with_lags(slopes := fit_weighted(system, own).params)
            if self._ar_order:
                yield np.pad(slopes, (0, len(self._names) - system.size))
            return
        # 3SLS does not exist here: it takes the errors' covariance or their lags to tell the equations apart.
        if self._ar_order and len(own) < len(constraints):
            free = criterion.descend(criterion.with_lags(least_squares_start(system)), maxiter=30, tol=1e-3)
            yield criterion.with_lags(criterion.separated(free.params[: system.size]), own=True)
        elif pattern.pairs and not self._ar_order:
            yield first_step(self, pattern, own).solution.params
        if self._ar_order or not criterion.can_scout:
            yield from (criterion.with_lags(slopes, len(own) < len(constraints)) for slopes in scattered_starts(system))
