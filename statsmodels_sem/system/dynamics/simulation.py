"""Solving, forecasting and shocking a fitted system."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ...base.data import labelled
from ...base.multivariate import EquationsResults
from ...base.summary import critical_value
from ...errors import DataError, check_flag
from ...estimation.likelihood.structured_fiml import StructuredFIMLCriterion
from ...inputs.frames import as_frame
from ...inputs.rows.new_data import new_rows
from ...numerics.delta import delta_errors
from ...numerics.recursion import check_steps, impulse_path, shock_path
from ...plotting import Figure, GivenAxes, plottable, time_axis, variable_axes
from ...type_names import Array, Data, Names
from ..model import SystemModel
from .difference_equation import Dynamics
from .multipliers import Multipliers


@dataclass(frozen=True, repr=False)
class Forecast:
    """
    A forecast of the endogenous variables, with a row for each period.

    Attributes
    ----------
    mean : DataFrame
        The solution with future shocks at zero.
    se : DataFrame
        Its standard error as a forecast, from future shocks and from the error in the parameters.
    lower, upper : DataFrame
        The normal interval at the level ``1 - alpha``.
    """

    mean: pd.DataFrame
    se: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    alpha: float

    def __repr__(self) -> str:
        return f"Forecast\n{self.mean}\n\nStandard errors\n{self.se}"

    def plot(self, variables: Names | None = None, ax: GivenAxes = None) -> Figure:
        """
        Plot the forecast with its interval.

        Parameters
        ----------
        variables : str or list of str, optional
            By default all.
        ax : matplotlib Axes or an array of them, optional
            One for each variable.

        Returns
        -------
        matplotlib Figure
        """
        figure, axes = variable_axes(variables, self.mean.columns, ax)
        periods = plottable(self.mean.index)
        for name, axis in axes.items():
            axis.plot(periods, self.mean[name], marker=".", label="forecast")
            axis.fill_between(
                periods, self.lower[name], self.upper[name], alpha=0.2, label=f"{100 * (1 - self.alpha):g}% interval"
            )
            time_axis(axis, periods)
        next(iter(axes.values())).legend()
        return figure


class SolutionMethods(EquationsResults):
    """The methods of a system's results that solve it."""

    model: SystemModel[Self]

    @property
    def _slopes(self) -> Array:
        """The equations' coefficients, without any parameters of the errors' process."""
        return self.params[: self.model._system.size]

    def _dynamics(self, purpose: str) -> Dynamics:
        return Dynamics(self.model._structure, self.model._sample, purpose)

    def _own_data(self) -> pd.DataFrame | Array:
        sample = self.model._sample
        sample.table.require_rows("Solving in the sample")
        if sample.designs:
            return sample.frame
        return labelled(sample.values("exog"), self.model.data.row_labels, sample.parts["exog"].names)

    def solve(self, data: Data | None = None, dynamic: bool = False) -> pd.DataFrame:
        """
        The endogenous variables that solve the system with its errors at zero.

        For a policy experiment, change an exogenous path in `data` and solve again.

        Parameters
        ----------
        data : DataFrame or array_like, optional
            The predetermined variables, and what their lags need; by default the model's data.
            In the array form, a column named ``lag(y)`` or ``lag(y, 2)`` is a lag of ``y``.
        dynamic : bool
            Feed the solution back as the lags of later rows. Otherwise all lags are the data's.

        Returns
        -------
        DataFrame or ndarray
            With the index of `data`, from the first row that has all its lags. The identities hold in it.
        """
        given = self._own_data() if data is None else data
        rows = given if isinstance(given, (np.ndarray, list)) else as_frame(given)
        dynamics = self._dynamics("Solving the system")
        solution, first = dynamics.solve(self._slopes, rows, check_flag("dynamic", dynamic), data is None)
        index = rows.index[first:] if isinstance(rows, pd.DataFrame) else None
        return labelled(solution, index, list(self.model._structure.endogenous))

    def plot_solution(
        self, data: Data | None = None, dynamic: bool = False, variables: Names | None = None, ax: GivenAxes = None
    ) -> Figure:
        """
        Plot the result of `solve` beside the sample's own values.

        Parameters
        ----------
        data, dynamic
            As in `solve`.
        variables, ax
            As in `Forecast.plot`.

        Returns
        -------
        matplotlib Figure
        """
        sample, names = self.model._sample, list(self.model._structure.endogenous)
        solution = pd.DataFrame(self.solve(data, dynamic), columns=names)
        figure, axes = variable_axes(variables, names, ax)
        for name, axis in axes.items():
            observed = sample.values("endog")[:, names.index(name)]
            axis.plot(plottable(sample.rows.labels), observed, color="grey", label="observed")
            axis.plot(plottable(solution.index), solution[name], label=f"{'dynamic' if dynamic else 'static'} solution")
            time_axis(axis, plottable(solution.index))
        next(iter(axes.values())).legend()
        return figure

    def _error_lags(self, params: Array) -> Array:
        """The errors' autoregressive matrices."""
        count = self._equation_count
        return params[self.model._system.size :].reshape(self.model._ar_order, count, count)

    def _expected_errors(self, params: Array, periods: int) -> Array:
        """What the sample's last errors foretell of those in the next `periods`."""
        system, lags = self.model._system, self._error_lags(params)
        # The last row holds its own lags, whereas the rows above it may lie beyond a gap.
        past = self.model._sample.table.values[-1].reshape(len(lags) + 1, -1)
        recent = past @ system.residual_map(params[: system.size])[: past.shape[1]]
        carried = np.zeros((periods, recent.shape[1]))
        for step in range(min(len(lags), periods)):
            carried[step] = np.einsum("lab,lb->a", lags[step:], recent[: len(lags) - step])
        return impulse_path(lags, carried)

    def forecast(self, exog: Data | int, alpha: float = 0.05) -> Forecast:
        """
        Forecast the periods that follow the sample.

        Parameters
        ----------
        exog : DataFrame, array_like or int
            The exogenous variables, with a row for each period; their number, up to 10,000, if the
            system has none but its constant. Lags that reach back into the sample come from there, and
            labels that do not go on from the sample's then give a warning.
        alpha : float
            One less the coverage of the intervals.

        Returns
        -------
        Forecast
            With ``mean``, ``se``, ``lower`` and ``upper``. The errors allow for future shocks and, by
            the delta method, for the parameters; not for any uncertainty in `exog`.
        """
        if isinstance(exog, numbers.Integral):
            exog = pd.DataFrame(index=pd.RangeIndex(1, check_steps("exog", exog, 1) + 1))
        future = exog if isinstance(exog, np.ndarray) and not self.model._sample.designs else as_frame(exog, "exog")
        if future.ndim < 2:
            future = new_rows(self.model._sample, "exog", future)
        if not len(future):
            raise DataError("exog has no rows. Give one for each period to forecast.")
        dynamics, size = self._dynamics("A forecast"), self.model._system.size
        rows = dynamics.future(future, self.model._ar_order)

        def path(params: Array) -> Array:
            return dynamics.path(params[:size], rows, self._expected_errors(params, len(rows)))

        lags, _, responses = dynamics.matrices(self._slopes)
        shocks = shock_path(self._error_lags(self.params), np.eye(responses.shape[1]), len(rows))
        effects = impulse_path(lags, responses @ shocks)
        variance = np.einsum("tia,ab,tib->ti", effects, self._innovation_covariance(), effects).cumsum(axis=0)
        se = np.sqrt(np.maximum(variance, 0) + delta_errors(path, self.params, self._factored) ** 2)
        index = future.index if isinstance(future, pd.DataFrame) else pd.RangeIndex(1, len(rows) + 1)
        mean, se = (pd.DataFrame(own, index, list(dynamics.structure.endogenous)) for own in (path(self.params), se))
        reach = critical_value(alpha, None) * se
        return Forecast(mean, se, mean - reach, mean + reach, alpha)

    def _innovation_covariance(self) -> Array:
        """The covariance of the shocks, under any structure that the fit gives the errors."""
        criterion = self._estimate.criterion
        if isinstance(criterion, StructuredFIMLCriterion):
            return criterion.sigma(self.params)
        return self.model._system.sigma(self.params)

    def multipliers(self, steps: int = 10) -> Multipliers:
        """
        The effects of the exogenous variables over time, and the system's stability.

        Parameters
        ----------
        steps : int
            The last period after the impact, up to 10,000.

        Returns
        -------
        Multipliers
            With ``impact``, ``interim``, ``cumulative`` and ``long_run``, each with its ``_se``; ``roots``
            and ``is_stable``.
        """
        dynamics, covariance = self._dynamics("Computing multipliers"), self._factored.part(slice(len(self._slopes)))
        return Multipliers(dynamics, self._slopes, covariance, check_steps("steps", steps))
