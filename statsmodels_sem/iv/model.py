"""Instrumental-variables estimators of one linear equation."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ..base.formula_keywords import SampleKeywords, shared_keywords
from ..base.linear import LinearEquationModel
from ..base.model import M, R
from ..base.moment_model import SEMMomentModel
from ..errors import SpecificationError, one_or_several, positions_of
from ..estimation.linear.equations import LinearEquation, LinearSystem
from ..estimation.linear.first_stage import FirstStage
from ..estimation.linear.roles import assign_roles, check_identified
from ..estimation.moments.conditions import Chosen, LinearMoments, Moments
from ..estimation.moments.gls import fit_unweighted
from ..estimation.moments.listed import Listed
from ..estimation.moments.plan import Plan
from ..estimation.moments.steps import fit_gmm
from ..inference.covariance import Covariance
from ..inference.estimate import Estimate
from ..inputs.formulas.splitting import iv_parts
from ..inputs.rows.builders import array_sample, formula_sample
from ..inputs.rows.sample import Part, Sample
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import MAXITER
from ..type_names import Array, ArrayLike, Data, Frame, Params, Settings
from .kclass import fit_kclass
from .results import IVGMMResults, IVResults, LIMLResults


class IVModel(LinearEquationModel[R]):
    """One linear equation with instruments."""

    def __init__(
        self,
        endog: Data,
        exog: Data,
        instrument: Data | None = None,
        *,
        weights: ArrayLike | None = None,
        missing: str = "raise",
    ) -> None:
        self._setup(array_sample({"endog": endog, "exog": exog, "instrument": instrument}, weights, missing))

    @classmethod
    @shared_keywords
    def from_formula(
        cls: type[M], formula: str, data: Frame, subset: ArrayLike | None = None, **shared: Unpack[SampleKeywords]
    ) -> M:
        """
        Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``"y ~ w + [x ~ z1 + z2]"`` or ``"y ~ w + x | w + z1 + z2"``, for an endogenous ``x``, a
            control ``w`` and excluded instruments ``z1`` and ``z2``. Without instruments the fit is OLS.
        data : DataFrame
            Of pandas, polars, Arrow or Dask.
        """
        return cls._from_sample(formula, formula_sample(data, iv_parts(formula), subset=subset, **shared))

    def _setup(self, sample: Sample) -> None:
        sample.check_outcome()
        super()._setup(sample.with_mean_weight_one())
        self._roles = assign_roles(self._sample)

    @property
    def instrument(self) -> Array | None:
        """The instruments in the sample, the exogenous regressors included."""
        return self._part("instrument" if "instrument" in self._sample.parts else "exog")

    @property
    def _listed_instruments(self) -> list[int]:
        return self._sample.parts.get("instrument", self._sample.parts["exog"]).positions

    @functools.cached_property
    def _system(self) -> LinearSystem:
        """The equation with the instruments as the user gave them, less the redundant: they name the moments."""
        listed, working = self._listed_instruments, self._roles.instruments
        usable = [j for j in working if j in listed]
        if len(usable) < len(working):
            # A regressor that the instruments span has taken the place of one of them.
            usable += [j for j in listed if j not in working]
            usable = self._sample.independent(usable)[: len(working)]
        return self._with_instruments([j for j in listed if j in usable])

    def _with_instruments(self, instruments: Sequence[int]) -> LinearSystem:
        regressors = self._sample.parts["exog"].positions
        equation = LinearEquation(self.endog_names, self._roles.outcome, regressors, tuple(instruments))
        return LinearSystem(self._sample, [equation])

    def _moments(self, params: Array | None = None) -> Moments:
        moments, (equation,) = LinearMoments(self._system), self._system.equations
        moments.listed = Listed.of(self._sample, [""], [self._listed_instruments], [equation.instruments or ()])
        return moments

    def _tested_instruments(self, chosen: Chosen) -> tuple[LinearSystem, list[int]]:
        """The equation, and the positions among its instruments of those `chosen`, which may be spanned regressors."""
        moments, controls = self._moments(), self._sample.names(self._roles.controls)
        if any(name in controls and name not in moments.names for name in one_or_several(chosen)):
            working = self._roles.instruments
            return self._with_instruments(working), positions_of(chosen, self._sample.names(working), "instrument")
        return self._system, moments.positions(chosen, "instrument")

    def _regression(self, sample: Sample, outcome: Part, regressors: Part, instruments: Part, title: str) -> IVModel:
        """An auxiliary regression among the columns of `sample`."""
        model = IV2SLS._from_sample(None, sample.with_parts(endog=outcome, exog=regressors, instrument=instruments))
        model._title = title
        return model

    def _fit(self, constraints: Any = None, **options: Any) -> R:
        # Constraints may supply what the instruments lack; if they do not, the flat criterion is refused.
        if constraints is None:
            check_identified(self._sample, self._roles, self._system)
        return super()._fit(constraints, **options)


class IV2SLS(IVModel[IVResults]):
    """
    Two-stage least squares.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The outcome.
    exog : array_like, shape (n, k)
        All regressors, endogenous or not. No constant is added.
    instrument : array_like, shape (n, L), optional
        All instruments, the exogenous regressors included. Without it the fit is OLS.
    weights : array_like, shape (n,), optional
        Inverse variances, as in ``WLS``. Rows of weight zero leave the sample.
    missing : {"raise", "drop"}
        What to do with a row that holds a missing value.

    Notes
    -----
    The estimate is ``inv(X'PX) X'Py``, where P projects on the instruments.

    Examples
    --------
    >>> import statsmodels_sem as sem
    >>> formula = "lwage ~ exper + expersq + [educ ~ fatheduc + motheduc]"
    >>> results = sem.IV2SLS.from_formula(formula, sem.datasets.load("mroz")).fit()
    >>> print(f"{results.params['educ']:.4f}")
    0.0614
    """

    _title = "Two-stage least squares"
    _results_class = IVResults

    def fit(
        self,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = True,
    ) -> IVResults:
        """
        Fit the model.

        Parameters
        ----------
        cov_type : str
            ``"nonrobust"``, ``"HC0"`` to ``"HC3"``, ``"HAC"``, ``"cluster"``, ``"hac-panel"`` or
            ``"hac-groupsum"``.
        cov_kwds : dict, optional
            The covariance's settings, such as ``groups`` or ``maxlags``.
        use_t : bool, optional
            Use t and F rather than normal and chi-squared. By default, if `small_sample`.
        small_sample : bool
            Divide the sum of squared residuals by n-k, not n.

        Returns
        -------
        IVResults
        """
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, small_sample=small_sample)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        return fit_unweighted(self._system, constraints, options["small_sample"])


class IVLIML(IVModel[LIMLResults]):
    """
    Limited-information maximum likelihood, Fuller's modification, and any k-class estimator.

    The arguments are those of `IV2SLS`. The estimate is ``inv(X'(I - kappa M)X) X'(I - kappa M)y``,
    where M annihilates the instruments. With many or weak instruments LIML is less biased than 2SLS.
    """

    _title = "Limited-information maximum likelihood"
    _results_class = LIMLResults

    def fit(
        self,
        fuller: float = 0,
        kappa: float | None = None,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = True,
    ) -> LIMLResults:
        """
        Fit the model.

        Parameters
        ----------
        fuller : float
            Subtract ``fuller / (n - L)`` from LIML's kappa, for L instruments. 1 is nearly unbiased, and
            4 has the least mean squared error.
        kappa : float, optional
            Use this kappa instead: 0 gives OLS and 1 gives 2SLS.
        cov_type, cov_kwds, use_t, small_sample
            As in `IV2SLS.fit`.

        Returns
        -------
        LIMLResults
        """
        options = {"fuller": fuller, "kappa": kappa, "small_sample": small_sample}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        fuller, kappa = options["fuller"], options["kappa"]
        for name, value in {"fuller": fuller, "kappa": 0 if kappa is None else kappa}.items():
            if not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
                raise SpecificationError(f"{name} must be a number of at least zero, not {value!r}.")
        if fuller and kappa is not None:
            raise SpecificationError("Give fuller or kappa, not both: Fuller's modification applies to LIML's kappa.")
        liml = 1 + FirstStage(self._sample, self._roles, covariance).least_ratio()
        return fit_kclass(self._system, constraints, kappa, liml, fuller, options["small_sample"])


class IVGMM(IVModel[IVGMMResults], SEMMomentModel[IVGMMResults]):
    """
    Efficient GMM, and empirical likelihood, of one linear equation.

    The arguments are those of `IV2SLS`. The moments are the instruments times the residual.
    """

    _title = "one linear equation"
    _results_class = IVGMMResults

    def fit(
        self,
        method: str = "twostep",
        cov_type: str = "HC0",
        centered: bool = False,
        *,
        start_params: Params | None = None,
        weight_matrix: ArrayLike | None = None,
        cov_kwds: Settings | None = None,
        use_t: bool | None = None,
        small_sample: bool = False,
        maxiter: int = MAXITER,
    ) -> IVGMMResults:
        """
        Fit the model.

        Parameters
        ----------
        method, centered, maxiter
            As in `GMM.fit`.
        cov_type, cov_kwds, use_t, small_sample
            As in `IV2SLS.fit`. The covariance also sets the weight.
        start_params : array_like or dict, optional
            The one start of ``"cue"``, ``"el"`` and ``"et"``. By default they start from the two-step
            estimate and, if the instruments are weak, from other points too.
        weight_matrix : array_like, optional
            The weight of the first step, which by default is 2SLS. Its rows follow the instruments as
            you gave them, which are the model's ``instrument``; a DataFrame is matched by its labels.

        Returns
        -------
        IVGMMResults
        """
        steps = {"method": method, "weight_matrix": weight_matrix, "centered": centered, "maxiter": maxiter}
        options: Settings = {**steps, "start_params": start_params}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, small_sample=small_sample, **options)

    def _estimate(self, constraints: Constraints, covariance: Covariance, **options: Any) -> Estimate:
        given = options.pop("start_params", None)
        given = None if given is None else self._params(given, "start_params")
        plan, start = Plan.given(given, constraints, self._names), np.zeros(len(self._names))
        return fit_gmm(self._moments(), start, constraints, covariance, plan=plan, given=given, **options)
