"""Bootstrap replications of any estimate."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import DataError, SEMError, check_level, listing, quietly, warn
from ..inputs.rows.groups import Grouping
from ..numerics.progress import progress
from ..numerics.random import generator
from ..type_names import Array, Seed
from .estimate import Estimate
from .resampling import TRACE, Draw, Scheme, signs
from .sandwich import influence

_LEAST_SHARE = 0.75  # A draw holds any one row or cluster with a chance of 0.63, and one of two with 0.86.
_MOST_VAIN_TRIES = 3  # With traces, on draws that fail for a reason that these have never mended.


@dataclass(frozen=True, repr=False)
class BootstrapResults:
    """
    The replications of a bootstrap.

    Attributes
    ----------
    params : DataFrame or ndarray
        One row for each replication that succeeded. A parameter is NaN in a draw that did not determine it,
        as when a level of a factor is absent. Its statistics come from the other draws, and are NaN if those
        are fewer than three quarters.
    method : str
        How the samples were drawn.
    reps, failed : int
        The replications that were tried, and those that failed or did not converge.
    """

    params: pd.DataFrame
    method: str
    reps: int
    failed: int

    def _usable(self) -> pd.DataFrame:
        """The draws, without any of a parameter that has too few."""
        draws = np.asarray(self.params)
        return pd.DataFrame(np.where(_too_rare(draws), np.nan, draws), columns=getattr(self.params, "columns", None))

    def _like_params(self, table: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        return table if isinstance(self.params, pd.DataFrame) else table.to_numpy(copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of each parameter over the replications."""
        return self._like_params(self._usable().std())

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the parameters over the replications."""
        return self._like_params(self._usable().cov())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Percentile intervals.

        Parameters
        ----------
        alpha : float
            One less the coverage.

        Returns
        -------
        DataFrame or ndarray
            The lower and the upper end for each parameter.
        """
        ends = self._usable().quantile([check_level(alpha) / 2, 1 - alpha / 2])
        return self._like_params(ends.reset_index(drop=True).T)

    def __repr__(self) -> str:
        names = getattr(self.params, "columns", None)
        table = pd.DataFrame(np.column_stack([self.bse, self.conf_int()]), names, ["std err", "[0.025", "0.975]"])
        return f"Bootstrap ({self.method}): {self.reps:,} replications, {self.failed:,} failed\n{table.to_string()}"


def replicate(
    original: Estimate, refit: Callable[[Draw], Estimate], scheme: Scheme, reps: int, seed: Seed
) -> tuple[Array, Counter[str]]:
    """
    The parameters of each replication of the `original` estimate that succeeds, and why the others failed.

    A parameter that a draw does not determine is NaN in it.
    """
    rng, draws, spread = generator(seed), [], functools.cache(lambda: _spread(original))
    failures: Counter[str] = Counter()
    mended: set[str] = set()
    with quietly(), np.errstate(all="ignore"):
        for _ in progress("Bootstrap", reps):
            draw = scheme(rng)
            outcome = _attempt(refit, draw)
            if isinstance(outcome, Estimate):
                draws.append(outcome.reported(outcome.params))
                continue
            # Leaving out the draws that lack some level would bias the other parameters, or lose them all.
            draw = draw.with_traces(original.criterion.table)
            worthwhile = draw.traces and (outcome in mended or failures[outcome] < _MOST_VAIN_TRIES)
            traced = _attempt(refit, draw) if worthwhile else outcome
            if isinstance(traced, Estimate) and not (lost := _rests_on_traces(traced, draw.traces, spread())).all():
                draws.append(np.where(lost, np.nan, traced.reported(traced.params)))
                mended.add(outcome)
            else:
                failures[outcome] += 1
    return np.array(draws), failures


def _attempt(refit: Callable[[Draw], Estimate], draw: Draw) -> Estimate | str:
    """The estimate from `draw`, or why there is none."""
    try:
        estimate = refit(draw)
        solution = estimate.solution
        # The optimiser's Hessian may come from differences; it is the bread that decides, as for any fit.
        definite = solution.definite or estimate.criterion.bread(estimate.params).inverse_root(solution.free)[1]
    except (SEMError, np.linalg.LinAlgError) as error:
        return str(error)
    if not definite:
        return "The drawn rows did not determine the parameters."
    return estimate if solution.converged else "The fit did not converge."


def _as_reported(estimate: Estimate, moves: Array) -> Array:
    """The first-order changes in the reported parameters, for each row of `moves` in the criterion's."""
    return moves if estimate.change is None else moves @ estimate.change(estimate.params)[1].T


def _spread(estimate: Estimate) -> Array:
    """The diagonal of the inverse bread: each parameter's variance, up to a factor of order one."""
    root = estimate.criterion.bread(estimate.params).inverse_root(estimate.solution.free)[0]
    return np.sum(_as_reported(estimate, root.T) ** 2, axis=0)


def _rests_on_traces(estimate: Estimate, traces: int, usual_spread: Array) -> Array:
    """Which parameters the last `traces` rows move, or keep from an infinite variance."""
    squares = _as_reported(estimate, estimate.criterion.table.collect(influence(estimate))) ** 2
    moved = squares[-traces:].sum(axis=0) > 1e-4 * squares[:-traces].sum(axis=0)
    return (usual_spread > 0) & (moved | (_spread(estimate) > 1e-3 / TRACE * usual_spread))


def report(draws: Array, failures: Counter[str], names: Sequence[str]) -> None:
    """Say which replications failed, and which parameters the others left undetermined."""
    if failures:
        reps, cause = len(draws) + failures.total(), failures.most_common(1)[0][0]
        message = f"{failures.total():,} of {reps:,} replications failed. Most often: {cause}"
        if len(draws) < 2:
            raise DataError(f"{message} method='wild' keeps the rows as they are.")
        warn(f"{message} The rest may understate the uncertainty.")
    gaps, lost = np.isnan(draws).sum(axis=0), _too_rare(draws)
    if gaps.any():
        kept = np.asarray(names)[(gaps > 0) & ~lost]
        fates = [f"The bootstrap gives no standard error for {listing(np.asarray(names)[lost])}."] * bool(lost.any())
        if kept.size:
            fates.append(f"For {listing(kept)} it uses the other draws, which may understate the uncertainty.")
        warn(
            f"{np.isnan(draws).any(axis=1).sum():,} of {len(draws):,} draws did not determine every parameter, as when "
            f"a level of a factor is absent; those are NaN in params. {' '.join(fates)} Any other parameter has all "
            "the draws."
        )


def _too_rare(draws: Array) -> Array:
    """Which parameters lack so many draws that the rest say nothing, as for the dummy of one row or one cluster."""
    determined = np.count_nonzero(~np.isnan(draws), axis=0)
    return determined < max(_LEAST_SHARE * len(draws), 2)


def wild(estimate: Estimate, clusters: Grouping | None, frequencies: Array | None, reps: int, seed: Seed) -> Array:
    """
    Give the effect on the estimate of each cluster, or each row or copy of it, a random sign.

    For a linear estimator at a fixed weight that is a refit on the fitted values plus the
    signed residuals; for others it is the score bootstrap of Kline and Santos (2012).
    """
    table, rows, solution = estimate.criterion.table, influence(estimate), estimate.solution
    effects = table.collect(rows) if clusters is None else table.sum_by(rows, clusters.codes, clusters.count)
    rng, constraints = generator(seed), solution.constraints
    moves = np.array([signs(rng, len(effects), frequencies) @ effects for _ in progress("Bootstrap", reps)])
    draws = np.array([estimate.reported(estimate.params + move) for move in moves])
    binding = constraints.subset(np.flatnonzero(solution.active))
    if estimate.change is not None and not all(map(binding.linear_part().hold_at, draws)):
        # These constraints are curved in the criterion's parameters, so only moves of the reported ones keep them.
        draws = estimate.reported(estimate.params) + _as_reported(estimate, moves)
    broken = (constraints.inequality.any() or not constraints.is_linear) and not all(map(constraints.hold_at, draws))
    if broken or binding.inequality.any():
        warn("Wild draws keep linear equalities only, and hold a binding bound fixed. Use method='pairs' instead.")
    return draws
