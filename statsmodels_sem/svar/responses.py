"""Impulse responses with their bootstrap bands, and the variance decomposition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError, SEMError, SpecificationError, positions_of, warn
from ..inputs.rows.sample import Sample
from ..numerics.optimization.constraints import Constraints
from ..numerics.optimization.newton import Solution, minimize
from ..numerics.progress import progress
from ..numerics.random import generator
from ..numerics.recursion import shock_path
from ..plotting import Figure, GivenAxes, axes_grid, legend, time_axis, titles, variable_axes
from ..type_names import Array, Names, Seed
from .criterion import CovarianceFit, ReducedVAR, StructureCriterion, lag_matrices, long_run_total

_BATCH_VALUES = 4_000_000
_MOST_VALUES = 250_000_000
_HATCHES = (None, "///", "...", "xx")  # The colours repeat after ten shocks.


@dataclass(frozen=True, repr=False)
class ImpulseResponses:
    """
    The responses to shocks of one standard deviation.

    Attributes
    ----------
    irfs, cum_effects : ndarray
        ``[h, response, shock]``, and their running sums. ``irfs[0]`` is the impact.
    lower, upper, cum_lower, cum_upper : ndarray or None
        Their pointwise percentile bands at the level ``1 - alpha``; None without replications.
    names : list of str
        The variables, after which the shocks are named.
    failed : int
        The replications that did not converge, and were left out.
    """

    names: list[str]
    irfs: Array
    cum_effects: Array
    lower: Array | None = None
    upper: Array | None = None
    cum_lower: Array | None = None
    cum_upper: Array | None = None
    alpha: float = 0.05
    failed: int = 0

    def __repr__(self) -> str:
        columns = pd.MultiIndex.from_product([self.names] * 2, names=["response", "shock"])
        return f"Impulse responses\n{pd.DataFrame(self.irfs.reshape(len(self.irfs), -1), columns=columns)}"

    def plot(
        self,
        impulse: Names | int | Sequence[int] | None = None,
        response: Names | int | Sequence[int] | None = None,
        cumulative: bool = False,
        ax: GivenAxes = None,
    ) -> Figure:
        """
        Plot the responses, with any bands.

        Parameters
        ----------
        impulse, response : str or list of str, optional
            The shocks (columns) and the variables (rows); by default all.
        cumulative : bool
            Plot the running sums.
        ax : matplotlib Axes or an array of them, optional

        Returns
        -------
        matplotlib Figure
        """
        one = hasattr(ax, "figure")
        everything = [0] if one else range(len(self.names))
        shocks = positions_of(everything if impulse is None else impulse, self.names, "variable")
        variables = positions_of(everything if response is None else response, self.names, "variable")
        figure, axes = axes_grid(ax, len(variables), len(shocks), sharex=True)
        middle = self.cum_effects if cumulative else self.irfs
        low, high = (self.cum_lower, self.cum_upper) if cumulative else (self.lower, self.upper)
        words = {}
        for row, i in zip(axes, variables, strict=True):
            for axis, j in zip(row, shocks, strict=True):
                axis.plot(middle[:, i, j])
                if low is not None and high is not None:
                    axis.fill_between(range(len(middle)), low[:, i, j], high[:, i, j], alpha=0.2)
                axis.axhline(0, color="black", linewidth=0.8)
                words[axis] = f"{self.names[j]} shock on {self.names[i]}" + " (cumulative)" * cumulative
                time_axis(axis)
        titles(words, heighten=ax is None)
        for axis in axes[-1]:
            axis.set_xlabel("periods after")
        return figure


@dataclass(frozen=True, repr=False)
class VarianceDecomposition:
    """
    Each shock's share in the variance of the forecast errors.

    Attributes
    ----------
    decomp : ndarray
        ``[response, h, shock]``, where h = 0 is one step ahead.
    names : list of str
    """

    names: list[str]
    decomp: Array

    def __repr__(self) -> str:
        steps = range(1, self.decomp.shape[1] + 1)
        index = pd.MultiIndex.from_product([self.names, steps], names=["response", "steps"])
        table = pd.DataFrame(self.decomp.reshape(len(index), -1), index, self.names)
        return f"Variance decomposition\n{table.round(4)}"

    def plot(self, variables: Names | None = None, ax: GivenAxes = None) -> Figure:
        """Plot the stacked shares for `variables`, by default all, on `ax`; return the figure."""
        figure, axes = variable_axes(variables, self.names, ax)
        for name, axis in axes.items():
            shares, steps = self.decomp[self.names.index(name)], np.arange(1, self.decomp.shape[1] + 1)
            bars = {}
            for j, label in enumerate(f"{shock} shock" for shock in self.names):
                below, hatch = shares[:, :j].sum(axis=1), _HATCHES[j // 10 % len(_HATCHES)]
                bars[label] = axis.bar(steps, shares[:, j], 0.9, below, color=f"C{j}", hatch=hatch, label=label)
            axis.set(xlabel="steps ahead", ylim=(0, 1))
            time_axis(axis)
        legend(list(axes.values())[:3][-1] if ax is None else axis, bars, widen=ax is None)
        return figure


def bootstrap_responses(
    sample: Sample, criterion: StructureCriterion, solution: Solution, periods: int, reps: int, seed: Seed
) -> Array:
    """The responses ``[h, replication, response, shock]`` of VARs refitted to series from redrawn residuals."""
    reduced, pattern, params, constraints = criterion.reduced, criterion.pattern, solution.params, solution.constraints
    if (count := (periods + 1) * reps * len(pattern.names) ** 2) > _MOST_VALUES:
        raise SpecificationError(
            f"The bands would hold {count:,} responses, and the limit is {_MOST_VALUES:,}. Lower periods or reps."
        )
    rng, exog = generator(seed), sample.values("exog")
    residuals = sample.table.values @ reduced.residual_map
    # Fitting shrinks the residuals, and each refit would shrink them again, which moves the bands off the estimate.
    residuals = (residuals - residuals.mean(axis=0)) * np.sqrt(len(exog) / (len(exog) - exog.shape[1]))
    batch, found = max(1, _BATCH_VALUES // exog.size), []
    with progress("Bootstrap", reps) as bar:
        for start in range(0, reps, batch):
            draws = residuals[rng.integers(len(exog), size=(min(batch, reps - start), len(exog)))]
            lags, products = _refit(exog, draws, reduced)
            identities = np.broadcast_to(np.eye(products.shape[1]), products.shape)
            totals = long_run_total(lags) if pattern.restricted.size else identities
            impacts = None if constraints else pattern.closed_form(products, totals)
            if impacts is None:
                fits = (CovarianceFit(pattern, own, len(exog)) for own in products)
                impacts = np.array([_impact(*pair, params, constraints) for pair in zip(fits, totals, strict=True)])
            found.append(shock_path(lags, impacts, periods + 1))
            bar.update(len(draws))
    responses = np.concatenate(found, axis=1)
    responses = responses[:, np.isfinite(responses).all(axis=(0, 2, 3))]
    if responses.shape[1] < 2:
        raise DataError(f"Only {responses.shape[1]} of {reps} replications converged, so there are no bands.")
    if responses.shape[1] < reps:
        warn(f"{reps - responses.shape[1]:,} of {reps:,} replications did not converge, and were left out.")
    return responses


def _refit(exog: Array, draws: Array, reduced: ReducedVAR) -> tuple[Array, Array]:
    """Rebuild one series from each stack of `draws`, all at once, and fit a VAR to each."""
    (count, nobs, size), width = draws.shape, reduced.order * draws.shape[2]
    regressors, outcomes = np.tile(exog, (count, 1, 1)), np.empty(draws.shape)
    for t in range(nobs):
        outcomes[:, t] = regressors[:, t] @ reduced.coefficients + draws[:, t]
        if t + 1 < nobs:
            regressors[:, t + 1, -width:] = np.hstack([outcomes[:, t], regressors[:, t, -width:][:, : width - size]])
    upper, columns = np.asarray(np.linalg.qr(np.concatenate([regressors, outcomes], axis=2), mode="r")), exog.shape[1]
    coefficients = np.linalg.solve(upper[:, :columns, :columns], upper[:, :columns, columns:])
    rest = upper[:, columns:, columns:]
    return lag_matrices(coefficients, reduced.order), rest.transpose(0, 2, 1) @ rest / reduced.divisor


def _impact(fit: CovarianceFit, total: Array, params: Array, constraints: Constraints) -> Array:
    """The impact matrix of one replication; NaN if it does not converge."""
    pattern, failed = fit.pattern, np.full(total.shape, np.nan)
    try:
        found = minimize(fit, params, pattern.long_run_constraints(total) + constraints, 50, 1e-6)
    except SEMError:
        return failed
    if not found.converged:
        return failed
    normalised = pattern.normalised(found.params, total)
    return pattern.impact(normalised if constraints.hold_at(normalised) else found.params)
