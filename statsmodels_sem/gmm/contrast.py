"""
The null distribution of a Hausman statistic, where chance in the moments' derivative helps to part the estimators.

With endogenous regressors the derivative moves with the moments. A difference between two estimators that
it alone opens, as irrelevant instruments do, then points along the moments, and is larger than chi-squared
allows. An estimated weight does the same where the moments are skewed. Less their regression on the moments,
both are independent of them (Kleibergen, 2005), so the statistic can be drawn given those parts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..estimation.moments.conditions import MomentCriterion
from ..estimation.moments.gls import GLSCriterion
from ..inference.covariance import Covariance
from ..inference.estimate import Estimate
from ..numerics.blocks import Block
from ..numerics.factor import gram
from ..numerics.linalg import covariance_root, whitener
from ..type_names import Array

DRAWS = 1999
_MOST_ROWS = 20_000
_ROWS_A_MOMENT = 3
_BATCH_VALUES = 1_000_000


@dataclass(frozen=True)
class _Rows:
    """
    The rows' moments in an orthonormal basis, whose sums are ``z @ spread`` for standard normal draws z.

    `regression` takes `some` rows of anything to its coefficients on them.
    """

    standard: Array
    spread: Array
    some: slice
    regression: Array

    def moving(self, total: Array, slopes: Array) -> Callable[[Array], Array]:
        """What a `total` with these `slopes` would have been at other draws."""
        steady = total - np.tensordot(self.standard.sum(axis=0), slopes, 1)
        moves = np.tensordot(self.spread, slopes, 1)
        return lambda draws: steady + np.tensordot(draws, moves, 1)


def null_statistics(
    estimates: Sequence[Estimate], points: Sequence[Array], contrasts: Sequence[Array], covariance: Covariance
) -> Array | None:
    """
    `DRAWS` seeded values of the statistic that compares ``contrasts[i] @ params`` of two estimators at `points`.

    None where chi-squared is exact in the limit, because nothing is instrumented or the test spans all spare
    moments, and where the rows are too few to show how the derivative moves.
    """
    criteria = [own for estimate in estimates if (own := _as_moments(estimate)) is not None]
    if len(criteria) < 2:
        return None
    table = criteria[0].table
    rows = [own.table.collect(own.moments.rows(point)) for own, point in zip(criteria, points, strict=True)]
    standard = (both := np.hstack(rows)) @ whitener(gram(both)).T
    rank, least_free = standard.shape[1], min(estimate.solution.n_free for estimate in estimates)
    if len(contrasts[0]) >= rank - least_free or table.nobs < _ROWS_A_MOMENT * rank:
        return None
    spread = covariance_root(covariance.meat(table, lambda block: standard[block.rows]))
    some = slice(None, None, 1 + table.nobs // max(_MOST_ROWS, 10 * rank))
    regression = np.linalg.pinv(np.column_stack([table.whole().weighted(np.ones(table.nobs)), standard])[some])[1:]

    shared = _Rows(standard, spread, some, regression)
    first, second = (
        _effects(own, estimate.solution.free, point, moments, shared)
        for own, estimate, point, moments in zip(criteria, estimates, points, rows, strict=True)
    )
    draws, found = np.random.default_rng(0).normal(size=(DRAWS, rank)), []
    for batch in np.array_split(draws, min(1 + DRAWS * rank**2 // _BATCH_VALUES, DRAWS)):
        gaps = contrasts[0] @ first(batch) - contrasts[1] @ second(batch)
        found.append(np.sum((batch[:, None] @ np.linalg.qr(gaps.transpose(0, 2, 1))[0]) ** 2, axis=(1, 2)))
    return np.concatenate(found)


def _effects(
    criterion: MomentCriterion, free: Array | None, point: Array, moments: Array, rows: _Rows
) -> Callable[[Array], Array]:
    """For each of some draws, the matrix that takes it to the estimator's error. `moments` are its own rows."""
    table, white, some = criterion.table, criterion.white, rows.some
    root, moments = criterion.bread(point).inverse_root(free)[0], moments @ white.T
    block = Block(table.values[some], None if table.weights is None else table.weights[some], some)
    slopes = np.stack([rows.regression @ criterion.moments.row_gradients(point, row)(block) for row in white], 1)
    jacobian = rows.moving(white @ criterion.moments.jacobian(point) @ root, slopes @ root)
    loadings, variance = moments.T @ rows.standard @ rows.spread.T, None
    if criterion.weighting and criterion.weighting.robust:
        slopes = np.array([(moments[some].T * row) @ moments[some] for row in rows.regression])
        variance = rows.moving(np.eye(len(white)), slopes)

    def effects(draws: Array) -> Array:
        jacobians = jacobian(draws)
        weighted = (np.linalg.solve(variance(draws), jacobians) if variance else jacobians).transpose(0, 2, 1)
        return root @ np.linalg.solve(weighted @ jacobians, weighted @ loadings)

    return effects


def _as_moments(estimate: Estimate) -> MomentCriterion | None:
    criterion = estimate.criterion
    if isinstance(criterion, GLSCriterion):
        return criterion.as_moments()
    return criterion if isinstance(criterion, MomentCriterion) else None
