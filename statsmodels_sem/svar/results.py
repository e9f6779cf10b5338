"""The results of a structural VAR."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tsa.vector_ar.util import make_lag_names
from statsmodels.tsa.vector_ar.var_model import VAR, VARResults, VARResultsWrapper

from ..base.results import LikelihoodResults, Test
from ..base.summary import Report
from ..errors import DataError, NotApplicableError, check_choice, check_count, check_level, listing
from ..estimation.diagnostics.corrected import mean_test, spare_combinations
from ..inference.hypothesis_test import HypothesisTest, chi2_test
from ..inference.restrictions import wald_statistic
from ..inference.validity import ignored_covariance
from ..numerics import recursion
from ..numerics.factor import gram
from ..numerics.linalg import least_squares
from ..numerics.optimization.constraints import Constraints
from ..type_names import Array, Data, Hypothesis, Seed
from .criterion import CovarianceFit, StructureCriterion
from .responses import ImpulseResponses, VarianceDecomposition, bootstrap_responses

_NULL = "the over-identifying restrictions hold"


class StructuralVARResults(LikelihoodResults):
    """
    The results of a structural VAR. ``params`` are the free entries of A and B.

    Under long-run restrictions their standard errors allow for the error in the lag matrices.
    """

    model: Any  # A StructuralVAR, whose module imports this one.

    if TYPE_CHECKING:

        def predict(self, exog: Data | None = None, transform: bool = True) -> pd.DataFrame: ...

    @property
    def _likelihood(self) -> StructureCriterion:
        return self._estimate.details["likelihood"]

    def _loglike(self) -> float:
        reduced = self._likelihood.reduced
        products = reduced.products * reduced.divisor / reduced.table.nobs
        return -CovarianceFit(self._likelihood.pattern, products, reduced.table.nobs).value(self.params)

    @property
    def df_model(self) -> int:
        """The number of free entries of A and B."""
        return self._estimate.solution.n_free - len(self._likelihood.pattern.restricted)

    def _n_estimated(self) -> int:
        return self.df_model + self._likelihood.reduced.coefficients.size

    def _df_resid(self) -> int:
        solution = self._estimate.solution
        return self.model.nobs - len(self._likelihood.reduced.coefficients) + len(solution.params) - solution.n_free

    def _square(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._likelihood.pattern.names, self._likelihood.pattern.names)

    @property
    def A(self) -> pd.DataFrame:
        """The matrix A of ``A u = B e``."""
        return self._square(self._likelihood.pattern.matrices(self.params)[0])

    @property
    def B(self) -> pd.DataFrame:
        """The matrix B of ``A u = B e``."""
        return self._square(self._likelihood.pattern.matrices(self.params)[1])

    @property
    def impact(self) -> pd.DataFrame:
        """inv(A) B: the effect of each shock (column) on each variable (row) within the period."""
        return self._square(self._likelihood.pattern.impact(self.params))

    @property
    def long_run(self) -> pd.DataFrame:
        """The effects summed over all periods. Refused if the VAR is not stable."""
        effects, given = self._likelihood.reduced.total() @ self.impact.to_numpy(), self._likelihood.pattern.long_run
        return self._square(np.where(np.isnan(given), effects, given))

    @property
    def sigma(self) -> pd.DataFrame:
        """The covariance of the reduced form's residuals."""
        return self._square(self._likelihood.reduced.products)

    @property
    def resid(self) -> pd.DataFrame:
        """The reduced form's residuals."""
        mapping = self._likelihood.reduced.residual_map
        return self._in_sample(lambda block: block.values @ mapping)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The reduced form's one-step predictions."""
        residuals = self.resid
        return None if residuals is None else self.model._sample.values("endog") - residuals

    @property
    def shocks(self) -> pd.DataFrame:
        """The structural shocks in each period."""
        if (residuals := self.resid) is None:
            return None
        return self.model.data.wrap_output(np.linalg.solve(self.impact.to_numpy(), residuals.T).T, "rows")

    @property
    def var(self) -> VARResults:
        """The reduced form as statsmodels' ``VARResults``, for its coefficients, forecasts and residual tests."""
        sample, order, trend = self.model._sample, self.model._order, self.model._trend
        positions, exog, outcomes = np.flatnonzero(sample.rows.kept), sample.values("exog"), sample.values("endog")
        if (np.diff(positions) > 1).any():
            raise DataError("The sample has gaps, which statsmodels' VAR cannot have. Use consecutive periods.")
        k_trend = len(sample.parts["trend"])
        series = np.vstack([exog[0, k_trend:].reshape(order, -1)[::-1], outcomes])
        if sample.labelled:
            index = sample.rows.index[positions[0] - order : positions[-1] + 1]
            is_dated = isinstance(index, (pd.DatetimeIndex, pd.PeriodIndex))
            series = pd.DataFrame(series, index if is_dated else None, self._likelihood.pattern.names)
        # statsmodels' own fit drops a rate beside GDP in dollars, so its model is only labelled as that would leave it.
        var = VAR(series)
        var.exog_names = make_lag_names(var.endog_names, order, k_trend)
        var.nobs, var.k_trend = len(outcomes), k_trend
        var.data.cov_names = pd.MultiIndex.from_product((var.data.xnames, var.data.ynames))
        # Its trend counts from the first row that it is given, and ours from the first that the user gave.
        periods = np.arange(order, len(series)) + 1.0
        lagged = np.column_stack([np.vander(periods, k_trend, increasing=True), exog[:, k_trend:]])
        params = least_squares(lagged, outcomes)
        sigma = gram(outcomes - lagged @ params) / (len(lagged) - len(params))
        results = VARResults(var.endog, lagged, params, sigma, order, var, trend, var.endog_names, var.data.dates)
        return VARResultsWrapper(results)

    def lm_test(self, hypothesis: Hypothesis | Constraints) -> HypothesisTest:
        if "error" not in self._estimate.details:
            return super().lm_test(hypothesis)
        tested, note = self._hypothesis(hypothesis), "After two steps it equals the Wald test."
        return chi2_test("Score (LM) test", str(tested), *wald_statistic(tested, self.params, self._factored), note)

    def overid_test(self, *, method: str | None = None) -> HypothesisTest:
        """
        Test the over-identifying restrictions.

        Parameters
        ----------
        method : {"lr", "hansen"}, optional
            The likelihood ratio, which needs normal shocks; or Hansen's J of the shocks' products, which
            is the default under a robust covariance. Under long-run restrictions both allow for the error
            in the lag matrices, without which they would reject too often.

        Returns
        -------
        HypothesisTest
        """
        products = self._likelihood.reduced.products
        df = len(products) * (len(products) + 1) // 2 - self.df_model
        if df <= 0:
            raise NotApplicableError("The structural VAR is exactly identified, so it has no restrictions to test.")
        error, table = self._estimate.details.get("error"), self.model._sample.table
        if method is None and not table.in_memory and (kept := [t for t in self._report.tests if t.null == _NULL]):
            return kept[0]  # The summary's, which outlives the rows.
        default = "hansen" if self._covariance.robust and table.in_memory else "lr"
        if check_choice("method", method or default, ["lr", "hansen"]) == "hansen":
            return self._hansen_test()
        unrestricted = self.nobs * (len(products) * (np.log(2 * np.pi) + 1) + np.linalg.slogdet(products)[1]) / 2
        statistic = 2 * (self._likelihood.value(self.params) - unrestricted) - (error.relief() if error else 0.0)
        note = ignored_covariance(self._covariance, "The likelihood ratio", "method='hansen'")
        return chi2_test("Likelihood ratio", _NULL, statistic, df, note)

    def _hansen_test(self) -> HypothesisTest:
        details, free = self._estimate.details, self._estimate.solution.free
        if details.get("error") is None:
            rows, jacobian = self._likelihood.excess(self.params)
            jacobian, scale = jacobian if free is None else jacobian @ free, np.ones(len(jacobian))
        else:
            rows, jacobian, scale = details["error"].moments()
        spare = spare_combinations(jacobian, scale)
        return mean_test("Hansen J", _NULL, self.model._sample, self._covariance, lambda block: rows(block) @ spare)

    def irf(self, periods: int = 10, reps: int = 0, seed: Seed = None, alpha: float = 0.05) -> ImpulseResponses:
        """
        The responses to each structural shock.

        Parameters
        ----------
        periods : int
            The last period after the impact, up to 10,000.
        reps : int
            The replications for percentile bands. Each rebuilds the series from resampled residuals,
            and fits the VAR and the structure again.
        seed : int or Generator, optional
        alpha : float
            One less the bands' coverage.

        Returns
        -------
        ImpulseResponses
        """
        pattern, periods = self._likelihood.pattern, recursion.check_steps("periods", periods)
        irfs = recursion.shock_path(self._likelihood.reduced.lags, pattern.impact(self.params), periods + 1)
        if not check_count("reps", reps):
            return ImpulseResponses(pattern.names, irfs, irfs.cumsum(axis=0))
        levels, solution = [check_level(alpha) / 2, 1 - alpha / 2], self._estimate.solution
        draws = bootstrap_responses(self.model._sample, self._likelihood, solution, periods, reps, seed)
        (low, high), (cum_low, cum_high) = (np.quantile(x, levels, axis=1) for x in (draws, draws.cumsum(axis=0)))
        failed = reps - draws.shape[1]
        return ImpulseResponses(pattern.names, irfs, irfs.cumsum(axis=0), low, high, cum_low, cum_high, alpha, failed)

    def fevd(self, periods: int = 10) -> VarianceDecomposition:
        """
        Decompose the variance of the forecast errors by shock.

        Parameters
        ----------
        periods : int
            The longest horizon, up to 10,000.

        Returns
        -------
        VarianceDecomposition
        """
        variances = (self.irf(recursion.check_steps("periods", periods, 1) - 1).irfs ** 2).cumsum(axis=0)
        shares = variances / variances.sum(axis=2, keepdims=True)
        return VarianceDecomposition(self._likelihood.pattern.names, shares.transpose(1, 0, 2))

    def _summary_tests(self) -> list[Test]:
        return [self.overid_test]

    def _describe(self) -> Report:
        report, model, labels = super()._describe(), self.model, self.model._sample.rows.labels
        del report.facts["Dep. variable"], report.facts["Residual df"]
        first = {"Variables": listing(model._pattern.names), "Lags": str(model._order), "Trend": model._trend}
        report.facts = first | report.facts
        if isinstance(labels, (pd.DatetimeIndex, pd.PeriodIndex)):
            report.facts["Sample"] = " to ".join(labels[[0, -1]].astype(str))
        report.notes.append("A u = B e, where the shocks e have unit variance and are named after the variables.")
        if restrictions := model._pattern.long_run_constraints(np.eye(len(model._pattern.names))):
            report.notes.append(f"Long-run restrictions: {restrictions}.")
        if not recursion.is_stable(self._likelihood.reduced.lags):
            report.notes.append("The VAR is not stable, so its responses do not die out.")
        return report
