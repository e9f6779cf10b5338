"""What linear and nonlinear systems have in common."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from ..errors import NotApplicableError, check_choice, warn
from ..estimation.diagnostics.corrected import corrected_test, mean_test
from ..inference.crowding import warns_if_crowded
from ..inference.hypothesis_test import HypothesisTest, applicable, chi2_test
from ..inference.validity import ignored_covariance
from ..inputs.rows.sample import Sample
from ..numerics.blocks import Block, RowFunction
from ..numerics.linalg import diagonal_scale
from ..numerics.optimization.newton import MAXITER
from ..numerics.table import RemovedTable
from ..type_names import Array, ArrayLike, Data, Names, Params, Settings
from .data import labelled
from .model import R, SEMModel
from .moment_model import SEMMomentModel
from .results import SEMResults
from .summary import Report

Formulas: TypeAlias = Names | Mapping[str, str]
"""The equations as text: one, a list, or several by name."""

INDEPENDENCE = "Uncorrelated errors", "the errors are uncorrelated across equations"
"""The name and the null hypothesis of the test by the residuals' products."""


class EquationsModel(SEMModel[R]):
    """Several equations, each with an error."""

    _instrumented: ClassVar[bool] = True
    fit: Callable[..., R]

    def _keep(self, sample: Sample) -> None:
        self._sample = sample if "opg" in self._cov_types else sample.with_mean_weight_one()


class EquationsGMM(EquationsModel[R], SEMMomentModel[R]):
    """Equations whose moments are their residuals times instruments."""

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
    ) -> R:
        """
        Fit the equations. The arguments are those of `IVGMM.fit`.

        The first step is 2SLS. Where only covariance restrictions identify a linear system it uses
        them too, from several starting points or else from `start_params`. Of nonlinear equations
        it is nonlinear 2SLS, and `start_params` is as in `Nonlinear3SLS.fit`.

        Returns
        -------
        SystemGMMResults or NonlinearMomentResults
        """
        weighting = {"method": method, "weight_matrix": weight_matrix, "centered": centered}
        options = {"small_sample": small_sample, **weighting, "maxiter": maxiter, "start_params": start_params}
        return self._fit(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t, **options)


class EquationsResults(SEMResults):
    """The results of several equations, each with an error."""

    model: EquationsModel
    _kept: Mapping[str, HypothesisTest] = MappingProxyType({})
    """The default tests that need the rows, by their method's name, for when those have been removed."""

    if TYPE_CHECKING:

        def predict(self, exog: Data | None = None, transform: bool = True) -> pd.DataFrame: ...

    @property
    def _equation_count(self) -> int:
        return len(self.model._outcome_names() or ())

    def _df_resid(self) -> int:
        return self._observations() * self._equation_count - self._estimate.solution.n_free

    def _describe(self) -> Report:
        report = super()._describe()
        del report.facts["Dep. variable"], report.facts["Residual df"]
        report.facts = {"Equations": str(self._equation_count), **report.facts}
        return report

    def _row_tests(self) -> list[str]:
        """The methods whose default form may need the rows."""
        return ["independence_test"]

    def _has_rows(self) -> bool:
        return not isinstance(self.model._sample.table, RemovedTable)

    def _settle(self) -> None:
        super()._settle()
        if self._has_rows():
            found = {name: applicable([getattr(self, name)]) for name in self._row_tests()}
            self._kept = {name: tests[0] for name, tests in found.items() if tests}

    def _sigma(self) -> Array:
        """The final residuals' weighted cross-products over n."""
        raise AttributeError("sigma")

    def _shock_sigma(self) -> Array:
        """`_sigma` for the part of the errors that their own past does not predict."""
        table = self.model._sample.table
        return self._shock_products(self.params) / table.total_weight if self._has_rows() else self._sigma()

    def _shocks(self, params: Array) -> RowFunction:
        """Each row's part of the errors that their own past does not predict, at any `params`."""
        raise AttributeError("_shocks")

    def _shock_products(self, params: Array) -> Array:
        """The weighted cross-products of the `_shocks`."""
        shocks = self._shocks(params)
        return self.model._sample.table.reduce(lambda block: block.weighted(own := shocks(block)).T @ own)

    @property
    def sigma(self) -> pd.DataFrame:
        """The final residuals' cross-products over n, by equation."""
        names = self.model._outcome_names()
        return labelled(self._sigma(), names if self.model._sample.labelled else None, names)

    @warns_if_crowded
    def independence_test(self, *, method: str | None = None) -> HypothesisTest:
        """
        Test that the equations' errors are uncorrelated.

        Parameters
        ----------
        method : {"breusch-pagan", "moments"}, optional
            Breusch and Pagan's (1980) statistic is n times the sum of the squared residual correlations
            above the diagonal. It needs exogenous regressors and homoskedastic, independent rows, and is
            the default where the fit assumes those. Otherwise the default tests the means of the residuals'
            products, under the fit's covariance and allowing for the error in the coefficients.

        Returns
        -------
        HypothesisTest
        """
        if self._equation_count < 2:
            raise NotApplicableError("The test of independence needs at least two equations.")
        if method is not None:
            by_moments = check_choice("method", method, ["breusch-pagan", "moments"]) == "moments"
            return self._products_test() if by_moments else self._breusch_pagan()
        if not self._has_rows():
            return self._kept.get("independence_test") or self._breusch_pagan()
        instrumented = self._is_simultaneous() and self.model._instrumented
        if not (instrumented or self._covariance.robust):
            return self._breusch_pagan()
        try:
            return self._products_test()
        except NotApplicableError as error:
            raise NotApplicableError(
                f"{error} method='breusch-pagan' needs less, but assumes exogenous regressors and homoskedastic, "
                "independent rows."
            ) from None

    def _breusch_pagan(self) -> HypothesisTest:
        sigma = self._shock_sigma()
        scale = diagonal_scale(sigma)
        correlations = (sigma / np.outer(scale, scale))[np.triu_indices(len(sigma), 1)]
        instead = "independence_test() on a fit that has its data"
        notes = [ignored_covariance(self._covariance, "Breusch and Pagan's test", instead)]
        if self._is_simultaneous():
            notes.append("With endogenous regressors it ignores the error in their coefficients, so its size is wrong.")
            warn(f"Breusch and Pagan's test does not apply. {notes[-1]} Use {instead}, by 2SLS, 3SLS or FIML.")
        statistic = self.model._sample.table.total_weight * correlations @ correlations
        return chi2_test("Breusch-Pagan", INDEPENDENCE[1], statistic, len(correlations), " ".join(notes).strip())

    def _products_test(self) -> HypothesisTest:
        """The test of the products' means. Unless regressors are endogenous, the coefficients do not move those."""
        sample, shocks = self.model._sample, self._shocks(self.params)
        pairs = np.triu_indices(self._equation_count, 1)

        def rows(block: Block) -> Array:
            own = shocks(block)
            return block.weighted(own[:, pairs[0]] * own[:, pairs[1]])

        if not self._is_simultaneous():
            return mean_test(*INDEPENDENCE, sample, self._covariance, rows)
        return corrected_test(
            *INDEPENDENCE, sample, self._estimate, self._covariance, rows, lambda p: self._shock_products(p)[pairs]
        )

    def _is_simultaneous(self) -> bool:
        """Whether any equation holds an endogenous variable besides its own."""
        return False
