"""Predictions with their standard errors and intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import SpecificationError
from ..inputs.rows.sample import Sample
from ..type_names import Array, Data
from .summary import critical_value


def error_variances(scale: Array | float, sample: Sample, data: Data | None) -> Array | float:
    """The errors' variance: by each row's weight in the sample, and for new `data` at the average weight."""
    if data is not None or not sample.inverse_variances:
        return scale
    return np.multiply.outer(1 / np.asarray(sample.table.weights), scale)


class Prediction:
    """
    Predictions and their uncertainty, as from statsmodels' ``get_prediction``.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The predictions and their standard errors; in a system, one column for each equation.
    var_resid : float, ndarray or None
        The variance of the error around the prediction, where that has a meaning.
    row_labels : Index or None
    """

    def __init__(
        self,
        predicted: Array,
        variance: Array,
        df: Array | float | None = None,
        row_labels: pd.Index | None = None,
        var_resid: Array | float | None = None,
        columns: list[str] | None = None,
        bounds: tuple[float, float] = (-np.inf, np.inf),
    ) -> None:
        self._bounds = bounds
        self.predicted = self.predicted_mean = predicted
        self.var_pred_mean = variance
        self.se = self.se_mean = np.sqrt(variance)
        self.df, self.row_labels, self.var_resid, self._columns = df, row_labels, var_resid, columns

    @property
    def se_obs(self) -> Array:
        """The standard error of a new observation around the prediction."""
        if self.var_resid is None:
            raise SpecificationError("This prediction has no additive error, so it has no interval for an observation.")
        return np.sqrt(self.var_pred_mean + self.var_resid)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """
        Intervals for the predictions.

        Parameters
        ----------
        obs : bool
            Cover a new observation, not its mean.
        alpha : float
            One less the coverage.

        Returns
        -------
        ndarray
            The lower and the upper end, along a last axis.
        """
        reach = critical_value(alpha, self.df) * (self.se_obs if obs else self.se_mean)
        return np.stack([self.predicted - reach, self.predicted + reach], axis=-1).clip(*self._bounds)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        The predictions, standard errors and intervals as a table.

        Parameters
        ----------
        alpha : float
            One less the coverage.

        Returns
        -------
        DataFrame
            In a system the columns have two levels, the first being the equation.
        """
        table = {"mean": self.predicted, "mean_se": self.se_mean}
        for kind in ["mean"] if self.var_resid is None else ["mean", "obs"]:
            ends = self.conf_int(kind == "obs", alpha)
            table |= {f"{kind}_ci_lower": ends[..., 0], f"{kind}_ci_upper": ends[..., 1]}
        if self._columns is None:
            return pd.DataFrame(table, self.row_labels)
        stacked = {(name, key): values[:, i] for i, name in enumerate(self._columns) for key, values in table.items()}
        return pd.DataFrame(stacked, self.row_labels)

    def __repr__(self) -> str:
        return repr(self.summary_frame())
