"""GMM on a user's own moment conditions."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, Unpack, cast

import numpy as np
import pandas as pd

from ..base.formula_keywords import SampleKeywords, shared_keywords
from ..base.model import SEMModel
from ..base.moment_model import SEMMomentModel
from ..base.moment_results import MomentResults
from ..base.summary import Report
from ..errors import CollinearityWarning, NotApplicableError, SpecificationError, listing, warn
from ..estimation.moments.conditions import Moments
from ..estimation.moments.plan import Plan
from ..estimation.moments.steps import fit_gmm
from ..inference.covariance import SANDWICH_TYPES, Covariance
from ..inference.estimate import Estimate
from ..inference.resampling import Draw
from ..inputs.formulas.splitting import iv_parts
from ..inputs.rows.builders import array_sample, formula_sample
from ..inputs.rows.collinearity import hidden_by_rounding
from ..inputs.rows.sample import Sample
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER
from ..saving.state import replaced
from ..saving.user_objects import UserObject
from ..type_names import Array, ArrayLike, Data, Frame, Params, Settings
from .moments import UserMoments


class GMMResults(MomentResults):
    """The results of GMM on a user's own moments."""

    @property
    def jval(self) -> float:
        """The criterion ``n gbar' W gbar``, under statsmodels' name for it."""
        return 2 * self._fixed_criterion().value(self.params)

    @property
    def q(self) -> float:
        """The criterion over n, under statsmodels' name for it."""
        return self.jval / self.nobs

    def _describe(self) -> Report:
        report = super()._describe()
        report.notes.append(f"Moments: {listing(self.moment_names, 40)}")
        return report

    def _refit(self, model: SEMModel, constraints: Constraints, covariance: Covariance) -> Estimate:
        # Other starts could only be mentioned, and nobody reads a replication's notes.
        options = {**self._options, "start_params": self.params, "wide": False}
        return model._settled_estimate(constraints, covariance, **options)

    def _redrawn(self, draw: Draw) -> SEMModel:
        model = super()._redrawn(draw)
        if not self._follows_its_rows:
            # The function has data of its own, or looks at other rows, so it is the moments' rows that are drawn.
            rows = self._fitted_model.momcond
            return replaced(model, momcond=lambda p: np.asarray(rows(p))[draw.rows], _user_jacobian=lambda p: None)
        return model

    @property
    def _fitted_model(self) -> GMM:
        return cast(UserMoments, self._moments).model

    @functools.cached_property
    def _follows_its_rows(self) -> bool:
        """Whether shuffling the model's data only shuffles its moments."""
        fitted, order = self._fitted_model, np.random.default_rng(0).permutation(self.nobs)
        shuffled = fitted._with_sample(fitted._sample.with_table(fitted._sample.table.take(order)))
        with np.errstate(all="ignore"):
            own, moved = (np.asarray(model.momcond(self.params.copy()), dtype=float) for model in (fitted, shuffled))
        return own.shape == moved.shape and bool((np.abs(own[order] - moved) <= 1e-8 * np.abs(own).max(axis=0)).all())


class GMM(SEMMomentModel[GMMResults]):
    """
    The generalised method of moments, and empirical likelihood, on any moment conditions.

    Parameters
    ----------
    endog, exog, instrument : array_like
        The data, with one row for each observation. `exog` and `instrument` may be None.
    k_moms, k_params : int, optional
        The numbers of moments and of parameters, as in statsmodels. Neither is needed.
    missing : {"raise", "drop"}
        What to do with a row that holds a missing value.
    moments : callable, optional
        ``moments(params, endog, exog, instrument)`` gets arrays and returns n by r: each row's
        moments. Or subclass and write ``momcond(self, params)``, as in statsmodels. The moments are named
        after the columns of a returned DataFrame, or else of `instrument` if it has r.
    jacobian : callable, optional
        With the same arguments, returns the derivative of the moments' means, r by k, or of each
        row's moments, n by r by k. A subclass may write ``gradient_momcond``. By default it is numerical.
    param_names : list of str, optional
        By default the names of `exog`, if there are as many parameters, and otherwise ``p0``, ``p1``, ....
    weights : array_like, optional
        They multiply each row's moments.

    Examples
    --------
    >>> import statsmodels_sem as sem
    >>> def mean(params, endog, exog, instrument):
    ...     return endog - params[0]
    >>> hours = sem.datasets.load("mroz")["hours"]
    >>> results = sem.GMM(hours, moments=mean, param_names=["mean"]).fit([0])
    >>> print(f"{results.params['mean']:.2f}")
    740.58
    """

    _title = "general moments"
    _results_class = GMMResults
    _cov_types = SANDWICH_TYPES
    nmoms: int | None

    def __init__(
        self,
        endog: Data,
        exog: Data | None = None,
        instrument: Data | None = None,
        k_moms: int | None = None,
        k_params: int | None = None,
        missing: str = "raise",
        *,
        moments: Callable[..., ArrayLike] | None = None,
        jacobian: Callable[..., ArrayLike] | None = None,
        param_names: Sequence[str] | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        sample = array_sample({"endog": endog, "exog": exog, "instrument": instrument}, weights, missing)
        self._setup(sample, moments, jacobian, param_names, k_params)
        self._flat_instrument = np.ndim(cast(ArrayLike, instrument)) == 1
        self.nmoms = k_moms or self.nmoms

    @classmethod
    @shared_keywords
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: ArrayLike | None = None,
        *,
        moments: Callable[..., ArrayLike] | None = None,
        jacobian: Callable[..., ArrayLike] | None = None,
        param_names: Sequence[str] | None = None,
        **shared: Unpack[SampleKeywords],
    ) -> Self:
        """
        Build `endog`, `exog` and `instrument` from a formula, as `IV2SLS.from_formula` does.

        The other arguments are those of `GMM`.
        """
        sample = formula_sample(data, iv_parts(formula), subset=subset, **shared)
        return cls._from_sample(formula, sample, moments, jacobian, param_names)

    def _setup(
        self,
        sample: Sample,
        moments: Callable[..., ArrayLike] | None,
        jacobian: Callable[..., ArrayLike] | None,
        param_names: Sequence[str] | None,
        k_params: int | None = None,
    ) -> None:
        if not callable(moments) and (moments is not None or type(self).momcond is GMM.momcond):
            raise SpecificationError("Give a function as moments=, or subclass GMM and write momcond(self, params).")
        sample.table.require_rows("A moment function")
        self._sample, self._flat_instrument = sample.with_mean_weight_one(), False
        parts = [sample.parts[name] for name in ("exog", "instrument") if name in sample.parts]
        for relation in dict.fromkeys(filter(None, (hidden_by_rounding(self._sample, part) for part in parts))):
            warn(f"{relation}. If the moments use all of these columns, remove it.", CollinearityWarning)
        self._function: Any = moments and UserObject("the moment function", moments)
        self._jacobian = jacobian and UserObject("the Jacobian", jacobian)
        self._names = self._default_names(k_params or 0) if param_names is None else [str(name) for name in param_names]
        self.nmoms = len(sample.parts.get("instrument", ())) or None

    def _default_names(self, count: int) -> list[str]:
        exog = self._sample.parts.get("exog")
        return list(exog.names) if exog and len(exog) == count else [f"p{j}" for j in range(count)]

    # A moment function reads these at every evaluation, so they are kept; a subclass may replace them.
    @functools.cached_property
    def endog(self) -> Array:
        """The first block of data: a vector if it has one column."""
        return super().endog

    @functools.cached_property
    def exog(self) -> Array | None:
        """The second block of data: a matrix, or None."""
        return super().exog

    @functools.cached_property
    def instrument(self) -> Array | None:
        """The third block of data: a matrix unless a vector was given, or None."""
        values = self._part("instrument")
        return values[:, 0] if self._flat_instrument and values is not None else values

    def momcond(self, params: Any) -> Any:
        """Each row's moments at `params`: n by r. Subclasses write their own."""
        return self._function(np.asarray(params, dtype=float), self.endog, self.exog, self.instrument)

    def _user_jacobian(self, params: Array) -> ArrayLike | None:
        if self._jacobian:
            return self._jacobian(params, self.endog, self.exog, self.instrument)
        return self.gradient_momcond(params) if type(self).gradient_momcond is not GMM.gradient_momcond else None

    def _moments(self, params: Array) -> Moments:
        return UserMoments(self, params)

    def _params(self, params: Params, what: str = "params") -> Array:
        named = self if self._names else replaced(self, _names=self._names_for({"start_params": params}))
        return super(GMM, named)._params(params, what)

    def _start(self, start: Params | None) -> Params:
        if start is not None:
            return start
        if hasattr(self, "fitstart"):
            return self.fitstart()
        raise SpecificationError("A moment function needs a start: fit(start_params=[...]), one for each parameter.")

    def _names_for(self, options: dict[str, Any]) -> list[str]:
        start = self._start(options["start_params"])
        if isinstance(start, Mapping) or (isinstance(start, pd.Series) and start.index.inferred_type == "string"):
            return self._names or [str(name) for name in start.keys()]  # noqa: SIM118 (a Series iterates over values)
        return self._names or self._default_names(np.size(start))

    def predict(self, params: Params, exog: Data | None = None, transform: bool = True) -> Array:
        """Not available: moment conditions define no prediction. A subclass may write its own."""
        raise NotApplicableError("Moment conditions define no prediction. Compute it from params.")

    def fit(
        self,
        start_params: Params | None = None,
        method: str = "twostep",
        weight_matrix: ArrayLike | None = None,
        cov_type: str = "HC0",
        centered: bool = False,
        *,
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        maxiter: int = MAXITER,
    ) -> GMMResults:
        """
        Fit the model.

        Parameters
        ----------
        start_params : array_like or dict
            Where to start. A subclass may write ``fitstart()`` instead.
        method : {"twostep", "onestep", "iterated", "cue", "el", "et"}
            GMM in one or two steps, iterated or continuously updated; empirical likelihood;
            exponential tilting.
        weight_matrix : array_like, optional
            The weight W of the first step itself, not its inverse. By default the identity.
        cov_type : str
            Sets both the efficient weight and the covariance: ``"HC0"``, ``"HC1"``, ``"HAC"``,
            ``"cluster"``, ``"hac-panel"`` or ``"hac-groupsum"``.
        centered : bool
            Subtract the moments' means when estimating their covariance.
        cov_kwds, use_t
            As in `IV2SLS.fit`.
        maxiter : int
            The most iterations of the optimiser in each step. It is not the number of steps, as in statsmodels.

        Returns
        -------
        GMMResults
        """
        options = {"method": method, "weight_matrix": weight_matrix, "centered": centered, "maxiter": maxiter}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, start_params=start_params, **options)

    def _caveat(self, estimate: Estimate) -> str:
        criterion: Any = estimate.criterion
        return criterion.moments.roughness(estimate.params)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        start = self._params(given := self._start(options.pop("start_params")), "start_params")
        moments = UserMoments(self, start)
        moments.check_jacobian(start)
        plan = Plan(self._names_for({"start_params": given}), options.pop("wide", True), keep=True)
        estimate = fit_gmm(moments, start, constraints, covariance, plan=plan, **options)
        # The first step depends on the moments' units. A weight that moves on owes it nothing, and nor should a test.
        is_kept = options["method"] in ("onestep", "twostep")
        return estimate if is_kept else dataclasses.replace(estimate, first_step=None)
