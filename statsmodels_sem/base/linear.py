"""One linear equation: what instrumental variables and a system's equations have in common."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..inputs.rows.new_data import new_index, new_rows
from ..type_names import Array, Data, Params
from .model import R, SEMModel
from .prediction import Prediction, error_variances
from .slopes import SlopeResults
from .summary import Report
from .tables import number


class LinearEquationModel(SEMModel[R]):
    """A model of the one column ``endog`` as linear in the columns ``exog``."""

    def predict(self, params: Params, exog: Data | None = None, transform: bool = True) -> Array:
        """
        The regressors times `params`.

        Parameters
        ----------
        params : array_like
        exog : DataFrame or array_like, optional
            The rows to predict; by default the sample.
        transform : bool
            Put a DataFrame through the model's formula, if it has one.

        Returns
        -------
        ndarray
        """
        return new_rows(self._sample, "exog", exog, transform) @ self._params(params)


class LinearEquationResults(SlopeResults):
    """Residuals, fit and predictions of a `LinearEquationModel`."""

    _small_sample: bool

    def _maps(self) -> tuple[Array, Array]:
        """The vectors that take a row of the table to its fitted value and to its residual."""
        sample = self.model._sample
        fitted, outcome = np.zeros((2, sample.table.width))
        fitted[sample.parts["exog"].positions] = self.params
        outcome[sample.parts["endog"].positions] = 1.0
        return fitted, outcome - fitted

    @property
    def fittedvalues(self) -> pd.Series:
        """The observed regressors, endogenous ones included, times the parameters."""
        mapping = self._maps()[0]
        return self._in_sample(lambda block: block.values @ mapping)

    @property
    def resid(self) -> pd.Series:
        """The outcome less the `fittedvalues`."""
        mapping = self._maps()[1]
        return self._in_sample(lambda block: block.values @ mapping)

    @property
    def ssr(self) -> float:
        """The sum of the squared residuals, with any weights scaled to average one."""
        table = self.model._sample.table
        return float(np.sum((table.factor @ self._maps()[1]) ** 2)) * table.nobs / table.total_weight

    @property
    def scale(self) -> float:
        """The error variance: `ssr` over n-k if the fit is ``small_sample``, and otherwise over n."""
        return self.ssr / (self.df_resid if self._small_sample else self.nobs)

    @property
    def _is_centred(self) -> bool:
        """Whether the fit is measured against the mean: not without a constant, nor with one that is held at zero."""
        return bool(self.k_constant or (self.model.k_constant and not self._can_be_flat(at_zero=True)))

    @property
    def rsquared(self) -> float:
        """One less `ssr` over the total sum of squares, which is centred if there is a constant. It can be negative."""
        sample = self.model._sample
        total = np.sum(sample.compressed("endog")[int(self._is_centred) :] ** 2) * self.nobs / sample.table.total_weight
        return float(1 - self.ssr / total) if total else float("nan")

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for degrees of freedom."""
        observations = self.df_resid + self.df_model + self.k_constant  # More than the rows, if weights count them.
        return 1 - (1 - self.rsquared) * (observations - self._is_centred) / self.df_resid

    def _slopes_f(self) -> tuple[float, float]:
        slopes = self._free_slopes()
        slack, jacobian = slopes.evaluate(self.params)
        if not slopes or self._factored.times(jacobian).quadratic_form(slack)[1] < len(slopes):
            return np.nan, np.nan
        test = self.f_test(slopes)
        return float(test.statistic), float(test.pvalue)

    @property
    def fvalue(self) -> float:
        """The Wald F of all free slopes; NaN if there are none, constraints rule out zero, or clusters are too few."""
        return self._slopes_f()[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._slopes_f()[1]

    def get_prediction(self, exog: Data | None = None, transform: bool = True) -> Prediction:
        """
        Predict, with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            The rows to predict; by default the sample.
        transform : bool
            Put a DataFrame through the model's formula, if it has one.

        Returns
        -------
        Prediction
            With ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``. In a weighted fit, the
            interval of an observation follows its weight in the sample, and the average weight in new rows.
        """
        sample = self.model._sample
        rows = new_rows(sample, "exog", exog, transform)
        variance, df = (self._factored.times(rows).variances, self.df_resid_inference if self.use_t else None)
        scale = error_variances(self.scale, sample, exog)
        return Prediction(rows @ self.params, variance, df, new_index(sample, exog, len(rows)), scale)

    def _describe(self) -> Report:
        report = super()._describe()
        report.facts["R-squared" if self._is_centred else "R-squared (uncentred)"] = f"{self.rsquared:.4f}"
        report.facts["Root MSE"] = number(np.sqrt(self.scale))
        return report
