"""The dynamic multipliers of a fitted system."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

from ...base.summary import critical_value
from ...errors import NotApplicableError, check_choice, listing, warn
from ...numerics import recursion
from ...numerics.delta import delta_errors
from ...numerics.factored import Factored
from ...plotting import Figure, GivenAxes, axes_grid, time_axis, variable_axes
from ...saving.state import HasCaches
from ...type_names import Array, Names
from .difference_equation import Dynamics


class Multipliers(HasCaches):
    """
    The effects of each exogenous variable on the endogenous ones, with delta-method standard errors.

    As in the reduced form, rows are exogenous and columns endogenous variables. A variable and its
    plain lags count as one; any other term, such as a square or a difference, is a variable of its own.

    Attributes
    ----------
    impact, impact_se : DataFrame
        The effect of one more unit within the period.
    interim, interim_se : DataFrame
        The effect, ``step`` periods later, of one more unit in one period only. The rows are indexed by
        step and variable, and step 0 is the impact.
    cumulative, cumulative_se : DataFrame
        Their running sum, which is the effect of a lasting change.
    roots : ndarray
        The eigenvalues of the system's companion matrix that are not zero, the largest first.
    is_stable : bool
        Whether all lie inside the unit circle.
    """

    def __init__(self, dynamics: Dynamics, slopes: Array, covariance: Factored, steps: int) -> None:
        dynamics.check_linear()
        self._dynamics, self._slopes, self._covariance, self._steps = dynamics, slopes, covariance, steps
        varies = dict(zip(dynamics.sample.columns, dynamics.sample.table.varies, strict=True))
        varying = [name for name in dynamics.used if name not in dynamics.feedback and varies[name]]
        origin = dynamics.origin
        self._origins = {name: origin[name] if origin[name][1] >= 0 else (name, 0) for name in varying}
        self._exogenous = list(dict.fromkeys(source for source, _ in self._origins.values()))
        if entangled := dynamics.entangled(varying):
            warn(
                f"{listing(entangled)} are made from the same variables, and each one's multiplier holds the others "
                "fixed. For a variable's whole effect, change it in the data and compare the results of solve."
            )
        lags = dynamics.matrices(slopes)[0]
        self.roots, self.is_stable = recursion.roots(lags), recursion.is_stable(lags)
        index = pd.MultiIndex.from_product([range(steps + 1), self._exogenous], names=["step", "exogenous"])
        paths, errors = self._paths(slopes), delta_errors(self._paths, slopes, covariance)
        self.interim, self.cumulative = (self._table(values, index) for values in paths)
        self.interim_se, self.cumulative_se = (self._table(values, index) for values in errors)
        self.impact, self.impact_se = (self._table(values[0, 0], self._exogenous) for values in (paths, errors))

    def _table(self, values: Array, index: pd.Index | list[str]) -> pd.DataFrame:
        columns = list(self._dynamics.structure.endogenous)
        return pd.DataFrame(np.swapaxes(values, -1, -2).reshape(-1, len(columns)), index, columns)

    def _impulses(self, slopes: Array) -> tuple[Array, Array]:
        """The lag matrices, and the direct effect of each exogenous variable at each of its lags."""
        lags, reduced, _ = self._dynamics.matrices(slopes)
        longest = max([self._steps, *(lag for _, lag in self._origins.values())])
        direct = np.zeros((longest + 1, len(reduced), len(self._exogenous)))
        for name, (source, lag) in self._origins.items():
            direct[lag, :, self._exogenous.index(source)] += reduced[:, self._dynamics.used.index(name)]
        return lags, direct

    def _paths(self, slopes: Array) -> Array:
        interim = recursion.impulse_path(*self._impulses(slopes))[: self._steps + 1]
        return np.array([interim, interim.cumsum(axis=0)])

    def _limit(self, slopes: Array) -> Array:
        if not self.is_stable:
            raise NotApplicableError(
                f"The system is not stable (its largest root has modulus {abs(self.roots[0]):.4f}), so it has no long "
                "run. Use the interim or cumulative multipliers."
            )
        lags, direct = self._impulses(slopes)
        return np.linalg.solve(np.eye(direct.shape[1]) - lags.sum(axis=0), direct.sum(axis=0))

    @functools.cached_property
    def long_run(self) -> pd.DataFrame:
        """The limit of `cumulative`. Refused if the system is not stable."""
        return self._table(self._limit(self._slopes), self._exogenous)

    @functools.cached_property
    def long_run_se(self) -> pd.DataFrame:
        """The standard errors of `long_run`."""
        held = self._covariance  # A pickle may hold the matrix itself.
        covariance = held if isinstance(held, Factored) else Factored.of(held)
        return self._table(delta_errors(self._limit, self._slopes, covariance), self._exogenous)

    def __repr__(self) -> str:
        long_run = f"Long-run multipliers\n{self.long_run}" if self.is_stable else "The system is not stable."
        return f"Impact multipliers\n{self.impact}\n\n{long_run}\n\nModuli of the roots: {np.abs(self.roots).round(4)}"

    def plot(
        self,
        exogenous: str | None = None,
        variables: Names | None = None,
        cumulative: bool = False,
        alpha: float = 0.05,
        ax: GivenAxes = None,
    ) -> Figure:
        """
        Plot the multipliers of one exogenous variable, with their intervals.

        Parameters
        ----------
        exogenous : str, optional
            By default the first.
        variables : str or list of str, optional
            The endogenous variables; by default all.
        cumulative : bool
            Plot the effect of a lasting change, not of a passing one.
        alpha : float
            One less the coverage.
        ax : matplotlib Axes or an array of them, optional

        Returns
        -------
        matplotlib Figure
        """
        name = check_choice("exogenous variable", exogenous or next(iter(self._exogenous), None), self._exogenous)
        tables = (self.cumulative, self.cumulative_se) if cumulative else (self.interim, self.interim_se)
        effect, error = (table.xs(name, level="exogenous") for table in tables)
        remark = f": {'lasting' if cumulative else 'passing'} rise in {name}"
        figure, axes = variable_axes(variables, effect.columns, ax, remark)
        for variable, axis in axes.items():
            reach = critical_value(alpha, None) * error[variable]
            axis.plot(effect.index, effect[variable], marker=".")
            axis.fill_between(effect.index, effect[variable] - reach, effect[variable] + reach, alpha=0.2)
            axis.axhline(0, color="black", linewidth=0.8)
            axis.set_xlabel("periods after")
            time_axis(axis)
        return figure

    def plot_roots(self, ax: GivenAxes = None) -> Figure:
        """Plot the `roots` against the unit circle, on `ax`; return the figure."""
        figure, ((ax,),) = axes_grid(ax)
        angles = np.linspace(0, 2 * np.pi, 200)
        ax.plot(np.cos(angles), np.sin(angles), color="grey", linewidth=1)
        ax.scatter(self.roots.real, self.roots.imag)
        title = f"Roots: {'' if self.is_stable else 'not '}stable"
        ax.set(aspect="equal", xlabel="real part", ylabel="imaginary part", title=title)
        return figure
